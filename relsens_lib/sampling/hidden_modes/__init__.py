"""The search for ways to fail that a sampler has missed."""
