"""Our estimators of the Sobol' indices and Shapley effects, and the indices of an ordinary output.

An analysis has three stages. ``failures`` prepares the failure samples of a run. An estimator (``pairs``, ``kde`` or
``redraw``) turns them into estimates of one quantity, q, which ``estimate`` defines. ``sobol`` and ``shapley`` then
combine these estimates into indices. ``closed`` chooses the estimator, and ``domain`` learns a stand-in for the model
on which to redraw.
"""
