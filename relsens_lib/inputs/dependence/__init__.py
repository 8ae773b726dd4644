"""The ways in which inputs may depend on each other. Each is a ``Block``, with a transform in any ordering."""
