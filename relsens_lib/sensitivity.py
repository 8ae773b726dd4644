"""This was a package until 0.3.0. Importing it makes the old paths of its modules work."""

from . import _old_paths as _old_paths
