"""Problems with known answers, on which ``tuning`` tries the library's constants.

Each public function that returns ``Scores`` is a trial.
It gives the share of its results that miss, and mostly an error for each of its cases.
"""
