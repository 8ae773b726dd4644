"""The Nataf model: given marginal distributions, joined by the Gaussian copula that yields a given correlation.

This file checks what the user states. ``dependence/gaussian.py`` has the transform.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..basics.common import Array, listing, suggest
from ..basics.diagnostics import warn
from ..basics.limits import room_for_values
from .base import Block, Inputs, input_names, linked_groups
from .block import SteppedBlock
from .dependence.gaussian import MEASURES, SMALLEST_EIGENVALUE, GaussianBlock
from .fitting.dependence_checks import check_fitted_dependence
from .fitting.fitted_blocks import FittedGaussianBlock
from .fitting.joint_measurements import as_joint_measurements
from .marginals.marginal import Marginal

# Through rounding, a stated matrix may miss its symmetry or its unit diagonal by this much.
_ROUNDING_TOLERANCE = 1e-9
# The error for a singular matrix names the inputs whose entries in its last eigenvector are larger than this.
_NEGLIGIBLE_ENTRY = 1e-6


# A matrix with an eigenvalue below minus this is impossible. Rounding a singular one to three decimals does less.
_SINGULAR_TOLERANCE = 0.01
_RANDOM_FIELD_HINT = (
    "If these are the values of a smooth random field, expand it in a few independent normals, as the section "
    "'Random fields' of docs/inputs.md shows"
)


class Nataf(Inputs):
    """Inputs with any marginals, joined by a Gaussian copula (Liu and Der Kiureghian, 1986).

    Parameters
    ----------
    marginals : mapping
        A SciPy distribution for each name. One that is independent of the rest may be discrete or have a point mass.
    correlation : array_like, optional
        The correlation matrix. By default the inputs are independent.
    measure : {"pearson", "spearman", "kendall", "gaussian"}
        What the matrix holds: the correlation of the inputs, of their ranks, Kendall's tau, or the correlation of
        their normal scores.
    units : mapping, optional
        The unit of each name, for axes and tables. Nothing is converted.

    Attributes
    ----------
    gaussian_correlation : ndarray
        The correlation of the normal scores that reproduces ``correlation``.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Nataf({"k": stats.lognorm(1), "h": stats.lognorm(1)}, [[1, 0.5], [0.5, 1]], measure="spearman")
    >>> print(inputs.gaussian_correlation[0, 1].round(4))
    0.5176
    """

    def __init__(
        self,
        marginals: Mapping[str, Any],
        correlation: ArrayLike | None = None,
        *,
        measure: str = "pearson",
        units: Mapping[str, str] | None = None,
    ) -> None:
        names = input_names(marginals)
        # Building the model holds up to four matrices of the correlation's size at once.
        if len(names) > (most := math.isqrt(room_for_values() // 4)):
            raise ValueError(f"{len(names):,} inputs are too many for the memory: the limit here is {most:,}")
        wrapped = [Marginal(name, marginals[name]).require_valid() for name in names]
        self.marginals = dict(marginals)
        self.measure = str(measure).casefold()
        if self.measure not in MEASURES:
            raise ValueError(f"Unknown measure {measure!r}. {suggest(measure, MEASURES)}")

        self.correlation = np.eye(len(names)) if correlation is None else _checked_correlation(correlation, names)
        is_correlated = np.count_nonzero(self.correlation, axis=0) > 1
        for j in np.flatnonzero(is_correlated):
            wrapped[j].require_continuous("have a correlation")

        gaussian = MEASURES[self.measure](wrapped, self.correlation)
        np.fill_diagonal(gaussian, 1)
        if involved := _inputs_that_break_definiteness(gaussian, names):
            raise ValueError(
                f"The correlation matrix is valid, but its Gaussian counterpart is not positive definite for "
                f"{involved}: no Nataf model has these marginals and correlations. Weaken the correlations. "
                + _RANDOM_FIELD_HINT
            )
        self.gaussian_correlation = gaussian
        # The blocks hold copies, so a later change to these matrices would silently have no effect.
        self.correlation.flags.writeable = False
        self.gaussian_correlation.flags.writeable = False

        blocks = [self._make_block(wrapped, columns) for columns in linked_groups(gaussian != 0)]
        super().__init__(names, blocks, units)

    @classmethod
    def fit(cls, marginals: Mapping[str, Any], data: Any, *, units: Mapping[str, str] | None = None) -> "Nataf":
        """Take the correlation from joint measurements, as that of the normal scores of their ranks.

        Parameters
        ----------
        marginals : mapping
            A continuous SciPy distribution for each name, which ``marginal`` may have fitted to the same data.
        data : data frame
            At least 20 rows, with a column for each name. A row with NaN is left out. Ties are allowed for.
        units : mapping, optional
            The unit of each name, for axes and tables.

        Returns
        -------
        Nataf

        Warns
        -----
        ReliabilityWarning
            If the gaps are not random, if ties hide much, or if extremes coincide more often than the model allows.

        Examples
        --------
        >>> import relsens_lib as rs
        >>> column = rs.examples.short_column().inputs
        >>> fitted = rs.Nataf.fit(column.marginals, column.sample(5000, rng=0))
        >>> print(fitted.correlation[0, 1].round(1))
        0.5
        """
        names = input_names(marginals)
        measurements = as_joint_measurements(data, names)
        nataf = cls(marginals, measurements.gaussian_correlation(), measure="gaussian", units=units)
        for place, (block, columns) in enumerate(nataf._blocks):
            if len(columns) > 1:
                rows = replace(measurements, names=block.names, values=measurements.values[:, columns])
                fitted = FittedGaussianBlock(
                    block.marginals, nataf.gaussian_correlation[np.ix_(columns, columns)], rows
                )
                nataf._blocks[place] = fitted, columns
                warn(*check_fitted_dependence(fitted))
        return nataf

    def _make_block(self, all_marginals: Sequence[Marginal], columns: list[int]) -> Block:
        marginals = [all_marginals[j] for j in columns]
        # An input with steps cannot be correlated, so it is alone in its block.
        if marginals[0].steps:
            return SteppedBlock(marginals[0])
        submatrix = np.ix_(columns, columns)
        return GaussianBlock(marginals, self.gaussian_correlation[submatrix], self.correlation[submatrix], self.measure)


def _checked_correlation(correlation: Any, names: Sequence[str]) -> Array:
    """Return a user's correlation matrix as an exactly symmetric array, or say which entry is wrong and why."""
    d = len(names)
    is_labelled = any(isinstance(label, str) for label in getattr(correlation, "columns", ()))
    if is_labelled:
        correlation = _in_order_of_names(correlation, names)
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (d, d):
        raise ValueError(f"correlation must be a {d} x {d} matrix for {listing(names)}, not {correlation!r}")
    diagonal = np.eye(d, dtype=bool)
    for is_wrong, reason in (
        (~np.isfinite(matrix), "it must be a number"),
        (diagonal & (np.abs(matrix - 1) > _ROUNDING_TOLERANCE), "the diagonal must be 1"),
        (~diagonal & (np.abs(matrix) > 1), "it must lie between -1 and 1"),
        (~diagonal & (np.abs(matrix) == 1), "that makes the matrix singular; compute one from the other in the model"),
        (np.abs(matrix - matrix.T) > _ROUNDING_TOLERANCE, "its mirror entry differs; the matrix must be symmetric"),
    ):
        if is_wrong.any():
            i, j = np.argwhere(is_wrong)[0]
            raise ValueError(f"correlation[{i}][{j}] ({names[i]}, {names[j]}) is {matrix[i, j]:g}: {reason}")
    if involved := _inputs_that_break_definiteness(matrix, names):
        if np.linalg.eigvalsh(matrix)[0] < -_SINGULAR_TOLERANCE:
            raise ValueError(
                f"The correlation matrix is not positive definite in the entries of {involved}: no inputs can have "
                "all these correlations at once. Two that each correlate strongly with a third must correlate too"
            )
        raise ValueError(
            f"The correlation matrix is singular or not positive definite in the entries of {involved}. "
            + _RANDOM_FIELD_HINT
        )
    return np.where(diagonal, 1, (matrix + matrix.T) / 2)


def _in_order_of_names(frame: Any, names: Sequence[str]) -> Any:
    """Sort a data frame's rows and columns by ``names``. Unlabelled rows are taken to be in the columns' order."""
    if set(frame.columns) != set(names):
        raise ValueError(f"correlation is labelled {listing(frame.columns)}, but the inputs are {listing(names)}")
    if set(frame.index) != set(names):
        frame = frame.set_axis(frame.columns)
    return frame.loc[list(names), list(names)]


def _inputs_that_break_definiteness(matrix: Array, names: Sequence[str]) -> str:
    """List the inputs that keep the matrix from being positive definite. The text is empty if there are none."""
    eigenvalues, eigenvectors = linalg.eigh(matrix, subset_by_index=[0, 0])
    if eigenvalues[0] < SMALLEST_EIGENVALUE:
        return listing(np.array(names)[np.abs(eigenvectors[:, 0]) > _NEGLIGIBLE_ENTRY])
    return ""
