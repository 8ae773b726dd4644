"""Fitting the pieces of a surrogate to the calls of a model. The package ``surrogates`` explains what pieces are.

``one_piece`` fits a Gaussian process, with the help of ``hyperparameters`` and ``bounds``. ``pieces`` fits several to
the same calls, and ``piece_search`` and ``planes`` find out which call belongs to which. ``model_fit`` does all
that for each mode of a model, and is what the learner uses.
"""
