"""What the make targets run: executing the lessons, writing the scorecard, and the benchmarks.

These serve only this repository, so they are not part of the installed package.
"""
