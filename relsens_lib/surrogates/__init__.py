"""Cheap stand-ins for a limit state: Gaussian processes that are fitted to its calls.

One Gaussian process copes badly with kinks and jumps, so a surrogate is built from several, in three layers:

- A *piece* is a Gaussian process for one smooth margin.
- A *branch* is the maximum of its pieces, so it fails where all of them fail, as a parallel system does.
- The margin of a mode is the minimum of its branches, as in a series system.

A jump is a branch with a *gate*. That is a piece of which only the sign is known, and which switches its branch off
where it is positive.

``kernel``, ``features`` and ``process`` define a piece, and ``surrogate`` puts the pieces together. A run of active
learning carries its surrogate, and saves it. The package ``learning`` fits one.
"""
