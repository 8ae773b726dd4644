"""Active learning: where to call the model next, and when to stop.

- ``active`` has the public function and its diagnostics.
- ``learner`` has the loop, which fits a surrogate and chooses more calls in each round.
- ``training_set`` makes the calls, and finds those that a journal already holds.
- ``fitting`` fits Gaussian processes to the calls.
- ``survey`` samples a surrogate, to estimate pf and its uncertainty.
- ``stopping`` judges whether that uncertainty is small enough.
- ``acquisition`` chooses the calls that reduce it most.
- ``far_test`` and ``audit`` choose the calls that try to prove the surrogate wrong.
- ``result`` samples the final surrogate, and builds the ``Run``.

Throughout, ``u`` holds points in standard normal space, and ``x`` the same points in physical space. A *z-score* is a
prediction divided by its standard deviation, so it is negative where the surrogate fails, and near 0 where its sign is
uncertain.

Another processor's rounding may lead to another fit, and so to other choices. A resumed run then follows the calls in
its journal instead of its own.
"""
