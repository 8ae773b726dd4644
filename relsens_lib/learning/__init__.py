"""Active learning: where to call the model next, and when to stop.

Figures that decide a choice are rounded to a digit or two, here and in ``surrogates``. Another processor then mostly
chooses alike, so that a journal still answers its calls.
"""
