"""Testing whether a model still gives the answers that its journal holds, by repeating one call.

No signature can cover all that a model depends on, such as a data file that it opens, or the version of a solver.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...basics.common import Array
from ...basics.diagnostics import Diagnostic, warn
from ...core.answers import format_point

# Another processor may change an answer's last digits. It may move by the lesser of these shares, of the answers' size
# and of their interquartile range. The second moves a pf of 1e-3 by less than half a percent.
_SHARE_OF_SIZE = 1e-4
_SHARE_OF_RANGE = 1e-3
# A noisy model is called up to this often, until the stored answer is within this many standard deviations of the new
# ones. With normal noise, about one unchanged model in 3,000 is then refused.
_MOST_REPEATS = 8
_MOST_DEVIATIONS = 5

# A call at one point gives the values, which are NaN if there is an error, and that error.
Answer = tuple[Array, Exception | None]


def check_answers(name: str, x: Array, values: Array, g: Array, call: Callable[[Array], Answer]) -> bool:
    """Refuse the journal ``name`` if its ``values`` at the points ``x`` are stale. Tell whether the model answered.

    ``g`` is the limit state at those points.
    """
    tolerance = _tolerance(values)
    for row in _telling_rows(x, values, g):
        answer, error = call(x[row])
        if error:
            # A model that answers elsewhere can be run. Only then is it a change if it no longer answers here.
            if len(x) == 1 or call(x[0 if row else 1])[1]:
                warn(Diagnostic.warning("journal_unchecked", _unchecked_message(name, error)))
                return False
            answer, error = call(x[row])
        if error or not _is_repeated(values[row], answer, tolerance, partial(call, x[row])):
            now = f"no answer ({error})" if error else format_point(answer)
            raise ValueError(
                f"The model has changed since the journal {name} was made: at x = {format_point(x[row])} it gave "
                f"{format_point(values[row])}, and now gives {now}. Restore its code, its data files and its solver, "
                "or choose another journal file"
            )
    return True


def _unchecked_message(name: str, error: Exception) -> str:
    return (
        f"The calls in the journal {name} are used without a check that the model still gives them, since it cannot be "
        f"run: {error}"
    )


def _telling_rows(x: Array, values: Array, g: Array) -> list[int]:
    """Return the stored call that is most likely to show a change of pf, or two for a model that only gives flags."""
    # A value that recurs is a flag or a clipped one, which stays as it is under many changes.
    recurrences = [np.unique(column, return_inverse=True, return_counts=True)[1:] for column in values.T]
    unique_values = np.sum([counts[rows] == 1 for rows, counts in recurrences], axis=0, where=np.isfinite(values.T))
    failing, safe = np.flatnonzero(g <= 0), np.flatnonzero(g > 0)
    if unique_values.any() or not len(failing) or not len(safe):
        return [int(np.lexsort((np.abs(g), -unique_values))[0])]
    # Whichever way the edge of the failure domain has moved, it has passed one of the closest two points across it.
    scaled = x / np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    distances, nearest = KDTree(scaled[failing]).query(scaled[safe])
    return [safe[distances.argmin()], failing[nearest[distances.argmin()]]]


def _tolerance(values: Array) -> Array:
    """Return how far rounding may have moved a value of each column."""
    finite = np.where(np.isfinite(values), values, 0)
    lower, upper = np.quantile(finite, [0.25, 0.75], axis=0)
    by_range = np.where(upper > lower, _SHARE_OF_RANGE * (upper - lower), np.inf)
    return np.minimum(_SHARE_OF_SIZE * np.median(np.abs(finite), axis=0), by_range)


def _is_repeated(stored: Array, answer: Array, tolerance: Array, call_again: Callable[[], Answer]) -> bool:
    """Tell whether the stored values differ from the new ones only by rounding, or by the model's own noise."""
    answers = [answer]
    allowed = tolerance
    with np.errstate(invalid="ignore"):
        while (differs := ~np.isclose(stored, np.mean(answers, axis=0), rtol=0, atol=np.nan_to_num(allowed))).any():
            is_steady = len(answers) > 1 and not np.ptp(answers, axis=0)[differs].all()
            if is_steady or len(answers) == _MOST_REPEATS:
                return False
            answers.append(call_again()[0])
            noise = np.std(answers, axis=0, ddof=1) * np.sqrt(1 + 1 / len(answers))
            allowed = tolerance + _MOST_DEVIATIONS * noise
    return True
