"""Calling a limit state: checks, counting, workers, a journal and external programs."""
