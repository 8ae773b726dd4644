"""The numbers by which a network sees a point: each input's normal score, its value, and the square of its score.

A sum of loads is linear in their values, and a product of lognormal factors in their scores. With both at hand, the
edges of many failure domains are nearly flat. Each feature depends on one input only. So a network that gives an input
no weight does not depend on it at all, however that input is correlated with the others.
"""

import numpy as np
from scipy.special import ndtr

from ...basics.common import TINY, Array
from ...basics.normal import FAR
from ...inputs.base import Inputs, Order, even_points, marginals_of

# An input's normal score is interpolated between these nodes, which gives it to about 0.001.
_SCORE_NODES = np.linspace(-FAR, FAR, 181)
# If an input's marginal distribution is not stated, only the quantiles at these scores are estimated.
_ESTIMATED_SCORE_NODES = np.linspace(-3, 3, 7)
# A feature is dropped if the input's earlier features explain all but this share of its standard deviation.
_LEAST_NEW_SHARE = 0.003
# A feature is cut off at this many standard deviations, so that a value from a very heavy tail cannot overflow.
_LARGEST_FEATURE = 30


class Features:
    """Turns points into the features of the inputs in these ``columns``, and a last feature that is always 1.

    The features of one input are centred and made uncorrelated over the points ``x``, which speeds up the training.

    Attributes
    ----------
    columns : list of int
        The input to which each feature belongs. The constant has -1.
    enters_bends : ndarray of bool
        Whether each feature enters the network's bends. The normal scores and the constant do.
    """

    def __init__(self, inputs: Inputs, columns: Order, x: Array) -> None:
        self._score_tables = _score_tables(inputs, columns)
        self._means = {}
        self._mixing = {}
        for j in columns:
            raw = self._raw_features(j, x)
            self._means[j] = raw.mean(axis=1, keepdims=True)
            self._mixing[j] = _decorrelating_matrix(raw - self._means[j])
        self.columns = [*(j for j, matrix in self._mixing.items() for _ in matrix), -1]
        is_score = [place == 0 for matrix in self._mixing.values() for place in range(len(matrix))]
        self.enters_bends = np.array([*is_score, True])

    def __call__(self, x: Array) -> Array:
        """Return the features of the points ``x``, with one row for each point."""
        rows = [matrix @ (self._raw_features(j, x) - self._means[j]) for j, matrix in self._mixing.items()]
        clipped = (row.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE) for row in rows)
        return np.vstack([*clipped, np.ones(len(x))], dtype=np.float32).T

    def _raw_features(self, j: int, x: Array) -> Array:
        score = np.interp(x[:, j], *self._score_tables[j])
        return np.array([score, x[:, j], score**2])


def _score_tables(inputs: Inputs, columns: Order) -> dict[int, tuple[Array, Array]]:
    """Return rising values of each input, and their normal scores. A discrete value gets the mean score of its step."""
    marginals = marginals_of(inputs)
    points = None if marginals.keys() >= set(columns) else even_points(inputs)
    tables = {}
    for j in columns:
        if j in marginals or points is None:
            scores, values = _SCORE_NODES, marginals[j].value(_SCORE_NODES)
        else:
            scores, values = _extended_quantiles(points[:, j])
        is_finite = np.isfinite(values)
        distinct_values, step = np.unique(values[is_finite], return_inverse=True)
        scores = scores[is_finite]
        density = np.exp(-(scores**2) / 2)
        tables[j] = distinct_values, np.bincount(step, density * scores) / np.bincount(step, density)
    return tables


def _extended_quantiles(sample: Array) -> tuple[Array, Array]:
    """Return some normal scores and the sample's quantiles there. Both ends go on in a straight line."""
    scores = _ESTIMATED_SCORE_NODES
    values = np.quantile(sample, ndtr(scores))
    slopes = np.diff(values) / np.diff(scores)
    reach = _LARGEST_FEATURE - scores[-1]
    return (
        np.r_[-_LARGEST_FEATURE, scores, _LARGEST_FEATURE],
        np.r_[values[0] - reach * slopes[0], values, values[-1] + reach * slopes[-1]],
    )


def _decorrelating_matrix(centred: Array) -> Array:
    """Return the matrix that keeps the first row of ``centred``, and of each further row only what is new.

    This is the method of Gram and Schmidt. The new parts are scaled to a variance of 1.
    """
    unit_vectors = np.eye(len(centred))
    matrix = [unit_vectors[0]]
    for combination in unit_vectors[1:]:
        whole_std = (combination @ centred).std()
        for earlier in matrix:
            feature = earlier @ centred
            combination = combination - earlier * (feature @ (combination @ centred)) / (feature @ feature + TINY)
        new_std = (combination @ centred).std()
        if new_std > _LEAST_NEW_SHARE * whole_std:
            matrix.append(combination / new_std)
    return np.array(matrix)
