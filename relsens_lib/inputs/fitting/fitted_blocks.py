"""Blocks whose dependence was fitted to rows of measurements. They keep the rows, and can be fitted to them again."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...basics.common import Array
from ..block import Block, CopulaBlock
from ..dependence.gaussian import SMALLEST_EIGENVALUE, GaussianBlock
from ..dependence.vine import VineBlock
from ..dependence.vine_structure import vine_library
from ..marginals.marginal import Marginal
from .joint_measurements import JointMeasurements

# A vine is made of these families. They have tail dependence in neither, one or both tails, and Tawn's is asymmetric.
_ONE_PARAMETER_FAMILIES = ("gaussian", "clayton", "gumbel", "frank", "joe")
_FURTHER_FAMILIES = ("student", "bb1", "tawn")
# The further families take twenty times as long to try. So if a vine has one, the bootstrap chooses its families again
# only up to this many rows. With more, the choice is mostly clear.
_MOST_ROWS_FOR_A_NEW_CHOICE = 500
# A column is fitted by the limits of its ranks if its ties take more than this share of its variance. That is slower,
# and makes no difference below this.
_NEGLIGIBLE_TIES = 1e-3


class FittedBlock(CopulaBlock):
    """A block whose dependence was fitted to these ``rows``."""

    rows: JointMeasurements

    @abstractmethod
    def refitted(self, weights: Array) -> Block:
        """Return the block with its dependence fitted again, while the rows have these weights."""


class FittedGaussianBlock(GaussianBlock, FittedBlock):
    """A Gaussian copula with the correlation of the rows' normal scores."""

    def __init__(self, marginals: Sequence[Marginal], correlation: Array, rows: JointMeasurements) -> None:
        super().__init__(marginals, correlation, correlation, "gaussian")
        self.rows = rows

    def refitted(self, weights: Array) -> Block:
        correlation = self.rows.gaussian_correlation(weights)
        # The correction for ties can take a strong correlation past what is possible.
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        correlation = (eigenvectors * eigenvalues.clip(SMALLEST_EIGENVALUE)) @ eigenvectors.T
        return GaussianBlock(self.marginals, correlation, correlation, "gaussian")


class FittedVineBlock(VineBlock, FittedBlock):
    """A vine copula from ``fit_vine``."""

    def __init__(self, marginals: Sequence[Marginal], copula: Any, rows: JointMeasurements) -> None:
        super().__init__(marginals, copula)
        self.rows = rows

    def refitted(self, weights: Array) -> Block:
        """Keep the trees, and choose again among the families in use and those with one parameter.

        Independence is not among them, since it would hide a weak dependence that the rows cannot rule out.
        """
        library = vine_library()
        simple = _families(_ONE_PARAMETER_FAMILIES)
        others = {edge.copula.family for edge in self._structure.edges if not edge.is_independence} - set(simple)
        controls = library.FitControlsVinecop(
            family_set=[*simple, *sorted(others, key=str)],
            selection_criterion="bic",
            weights=weights,
            select_families=not others or len(self.rows) <= _MOST_ROWS_FOR_A_NEW_CHOICE,
        )
        return VineBlock(self.marginals, _fitted(copy.deepcopy(self._copula), self.rows, controls, weights))


def fit_vine(rows: JointMeasurements) -> Any:
    """Choose the trees and the pair copulas for these rows, and return the ``Vinecop``."""
    library = vine_library()
    families = _families(("indep", *_ONE_PARAMETER_FAMILIES, *_FURTHER_FAMILIES))
    # The pairs of a tree, and their families, are tried side by side.
    controls = library.FitControlsVinecop(family_set=families, selection_criterion="bic", num_threads=2)
    return _fitted(library.Vinecop.from_dimension(len(rows.names)), rows, controls)


def _families(names: Sequence[str]) -> list[Any]:
    return [getattr(vine_library().BicopFamily, name) for name in names]


def _fitted(copula: Any, measurements: JointMeasurements, controls: Any, weights: Array | None = None) -> Any:
    """Fit the ``Vinecop`` in place, and return it. If it has no trees yet, they are chosen too."""
    lower, upper = measurements.rank_limits(weights)
    # pyvinecopulib allows for ties if a variable is called discrete, and gets its lower limits in a further column.
    has_ties = measurements.resolutions < 1 - _NEGLIGIBLE_TIES
    copula.var_types = np.where(has_ties, "d", "c").tolist()
    copula.select(np.hstack([np.where(has_ties, upper, (lower + upper) / 2), lower[:, has_ties]]), controls)
    copula.var_types = ["c"] * copula.dim
    return copula
