"""What to do about a failure: where it begins, what to change, and what is worth measuring."""
