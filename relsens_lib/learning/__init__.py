"""Active learning: where to call the model next, and when to stop.

- ``active`` has the public function and its diagnostics.
- ``learner`` has the loop, which fits a surrogate and chooses more calls in each round.
- ``training_set`` makes the calls, and finds those that a journal already holds.
- ``surrogates`` fits Gaussian processes to the calls.
- ``survey`` samples a surrogate, to estimate pf and its uncertainty.
- ``acquisition`` chooses the calls that reduce this uncertainty most.
- ``validation`` chooses the calls that try to prove the surrogate wrong.
- ``result`` samples the final surrogate, and builds the ``Run``.

Throughout, ``u`` holds points in standard normal space, and ``x`` the same points in physical space. A *z-score* is a
prediction divided by its standard deviation, so it is negative where the surrogate fails, and near 0 where its sign is
uncertain.

Numbers that decide a choice are rounded to a digit or two. Another processor then mostly makes the same choices, so
that a journal still answers its calls.
"""
