"""Sharing model calls among workers.

These terms are used throughout the package:

- The *caller* is the process that runs the sampler.
- A *batch* is all the new points that the sampler asks for at once.
- A *task* is one point of a batch or, for a vectorised function, a slice of its rows.
- A *bundle* is a run of consecutive tasks that are sent to a worker together.
"""
