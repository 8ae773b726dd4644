"""Cheap stand-ins for a limit state: Gaussian processes fitted to its calls."""
