"""What every part of the library shares: the run, the indices, the diagnostics and the limit state."""
