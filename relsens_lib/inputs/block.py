"""The interface that each kind of dependence implements. ``base.py`` explains the transform, and joins the blocks."""

import copy
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..basics.common import Array, listing
from ..basics.diagnostics import Diagnostic
from .marginals.marginal import Marginal

# An ordering lists column numbers. For example, (2, 0, 1) transforms column 2 first and column 1 last.
Order = tuple[int, ...]

# The slope of a transform is a central difference with this step in a normal score, which gives six digits or so.
DIFFERENCE_STEP = 1e-3
# Gaps in a support are looked for up to this normal score.
_LARGEST_SCORE_OF_A_GAP = 6


class Block(ABC):
    """A group of inputs that may depend on one another, but are independent of all other inputs.

    Within a block, columns and orderings number the block's inputs from 0, wherever they stand in the whole model.
    A subclass needs the three abstract methods. The next four matter only if it cannot transform in every ordering.
    The others serve reweighting, the elasticities and the report.

    Attributes
    ----------
    names : tuple of str
        The block's inputs.
    natural : tuple of int
        The ordering that is cheapest to transform.
    marginals : sequence of Marginal
        The marginal distribution of each input, if the block is defined by its marginals.
    gaussian_correlation : ndarray or None
        The correlation of the normal scores, if the copula is Gaussian.
    """

    names: tuple[str, ...]
    natural: Order
    marginals: Sequence[Marginal] = ()
    gaussian_correlation: Array | None = None

    @abstractmethod
    def scores(self, x: Array) -> Array:
        """Do the part of the transform from x to u that is the same in every ordering.

        For a copula, the result is the normal score Phi^-1(F(x)) of each input. A block that has no such part may
        return ``x`` itself. Either way, a value outside the support must become NaN.
        """

    @abstractmethod
    def to_standard(self, scores: Array, order: Order) -> Array:
        """Finish the transform: turn the result of ``scores`` into the independent normals of this ordering."""

    @abstractmethod
    def from_standard(self, u: Array, order: Order) -> Array:
        """Turn the independent normals of this ordering into physical values."""

    def nearest_order(self, order: Order, n_first: int) -> Order:
        """Return an ordering with the same ``n_first`` inputs at its start, in which all normals are known.

        If there is none, return ``order`` as it is.
        """
        return order

    def known_normals(self, order: Order) -> Order:
        """Return the inputs whose normals can be found in this ordering."""
        return order

    def require_normals(self, order: Order, columns: Sequence[int]) -> None:
        """Raise an error unless the normals of these ``columns`` can be found in this ordering."""
        if not set(columns) <= set(self.known_normals(order)):
            asked, nearest = (listing(self.names[j] for j in each) for each in (order, self.nearest_order(order, 1)))
            raise ValueError(f"This needs the ordering {asked}, which the vine does not admit. It does admit {nearest}")

    def with_new_normals(self, x: Array, order: Order, normals: Mapping[int, Array]) -> Array:
        """Return the points ``x`` after some of their normals in this ordering are replaced by new ``normals``."""
        u = self.to_standard(self.scores(x), order).copy()
        for j, column in normals.items():
            u[:, j] = column
        return self.from_standard(u, order)

    def log_density(self, x: Array) -> Array:
        """Return the logarithm of the joint density, which is -inf outside the support."""
        if not self.marginals:
            raise ValueError(f"The block of {listing(self.names)} has no marginals, so it needs its own log_density")
        total = sum(marginal.log_density(column) for marginal, column in zip(self.marginals, x.T, strict=True))
        if len(self.names) > 1:
            # A score is NaN only where the total is -inf already.
            total = total + self.log_copula_density(np.nan_to_num(self.scores(x)))
        return np.asarray(total)

    def is_impossible(self, x: Array) -> Array:
        """Tell for each point whether it lies outside the support, or in a gap of it."""
        is_outside = np.isnan(self.scores(x))
        for j, marginal in self.stated_marginals().items():
            # Far in a tail, a density can underflow to 0 although there is no gap.
            is_central = np.abs(marginal.score(x[:, j])) < _LARGEST_SCORE_OF_A_GAP
            is_outside[:, j] |= is_central & (marginal.log_density(x[:, j]) == -np.inf)
        return np.asarray(is_outside.any(axis=1))

    @np.errstate(all="ignore")
    def log_copula_density(self, scores: Array) -> Array:
        """Return the logarithm of the joint density over the product of the marginal ones.

        The transform is triangular. So the normal scores z have the density phi(u) times the product of all du_j/dz_j.
        """
        u = self.to_standard(scores, self.natural)
        total = (scores**2 - u**2).sum(axis=1) / 2
        for j, step in enumerate(DIFFERENCE_STEP * np.eye(len(self.names))):
            below, above = (self.to_standard(scores + side * step, self.natural)[:, j] for side in (-1, 1))
            total += np.log((above - below) / (2 * DIFFERENCE_STEP))
        # Where a normal has overflowed, the density is 0 for all purposes.
        return np.where(np.isfinite(total), total, -np.inf)

    def with_marginals(self, changed: Mapping[int, Marginal]) -> "Block":
        """Return the block with some of its stated marginals ``changed``, by column. Its copula stays the same."""
        block = copy.copy(self)
        block.marginals = [changed.get(j, marginal) for j, marginal in enumerate(self.marginals)]
        return block

    def restated(self, j: int, marginal: Marginal) -> "Block":
        """Return the block as it would be if the user had stated another marginal for input j."""
        return self.with_marginals({j: marginal})

    def check_failures(self, x: Array, weights: Array, pf: float) -> Iterator[Diagnostic]:
        """Warn if the block cannot be trusted as far out as these failure samples lie."""
        return iter(())

    def parents(self, j: int) -> tuple[str, ...]:
        """Return the names of the inputs that set the parameters of input j's distribution."""
        return ()

    def stated_marginals(self) -> dict[int, Marginal]:
        """Return the marginal distributions that the user stated, by column."""
        return dict(enumerate(self.marginals))

    def own_law(self, j: int, x: Array) -> Marginal:
        """Return the distribution that the user stated for input j.

        If the input has parents, this is its conditional distribution, with parameters for each row of ``x``.
        """
        return self.marginals[j]

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array | float:
        """Return the change in the copula's log density at each point, when the marginal of input j changes a little.

        The marginal changes from ``before`` to ``after``, which moves the input's normal scores by ``shift``.
        The dependence stays as the user stated it.
        """
        return 0.0

    def dependence(self) -> list[str]:
        """Describe each link between the block's inputs in a phrase, with the strongest link first."""
        return [
            f"{name} has a distribution whose parameters are set by {listing(self.parents(j))}"
            for j, name in enumerate(self.names)
            if self.parents(j)
        ]


class CopulaBlock(Block):
    """Continuous inputs with these ``marginals``, whose normal scores depend on each other as a subclass says."""

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.names = tuple(marginal.name for marginal in marginals)
        self.natural = tuple(range(len(marginals)))
        self.marginals = marginals

    def scores(self, x: Array) -> Array:
        return np.array([marginal.score(column) for marginal, column in zip(self.marginals, x.T, strict=True)]).T

    def values(self, scores: Array) -> Array:
        """Return the physical values that have these normal scores."""
        return np.array([marginal.value(z) for marginal, z in zip(self.marginals, scores.T, strict=True)]).T


class SteppedBlock(Block):
    """A single input that is discrete or has a point mass, and so is independent of all others."""

    natural = (0,)

    def __init__(self, marginal: Marginal) -> None:
        self.names = (marginal.name,)
        self.marginals = (marginal,)

    def scores(self, x: Array) -> Array:
        marginal = self.marginals[0]
        values = x[:, 0]
        # The input's name is the seed, so that the scores are repeatable, and independent of those of other inputs.
        rng = np.random.default_rng(zlib.crc32(marginal.name.encode()))
        # For a discrete input, a value between the steps is outside the support.
        off_step = np.nan if marginal.is_discrete else marginal.score(values)
        return marginal.steps.score(values, rng.random(len(values)), off_step)[:, None]

    def to_standard(self, scores: Array, order: Order) -> Array:
        return scores

    def from_standard(self, u: Array, order: Order) -> Array:
        return self.marginals[0].value(u[:, 0])[:, None]
