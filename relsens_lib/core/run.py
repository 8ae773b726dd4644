"""The result of a reliability analysis."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri, stdtrit

from ..basics.common import UPPER_LEVEL, Array, listing
from ..basics.diagnostics import Diagnostic, messages, warn
from ..basics.files import PathLike
from ..basics.limits import parts
from ..basics.weights import effective_size
from ..inputs.base import Inputs, check_failures, from_natural
from ..surrogates.surrogate import Surrogate
from . import run_file
from .imported import imported_fields
from .one_mode import PER_SAMPLE, fields_of_mode
from .stages import FarCalls, Level, Step

# If n samples show no such event, 3 / n bounds its probability at 95%.
RULE_OF_THREE = 3

Dependence = Literal["none", "replicates", "chains"]
Origin = Literal["sampled", "surrogate", "imported"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """A failure probability with the failure samples behind it. Samplers return one, and every analysis takes one.

    Attributes
    ----------
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    pf : float
        The failure probability.
    pf_cov : float or None
        Its coefficient of variation, if that is known. It includes the error of any surrogate, and ``unreached``.
    unreached : float
        After ``reweight``, the probability of failure that may lie where the samples do not reach.
    pf_upper : float or None
        A 95% upper bound, if Monte Carlo found no failure.
    samples : ndarray, shape (n, d)
        The failure samples, in physical space.
    weights : ndarray, shape (n,)
        The weight of each sample. They add up to 1.
    origin : {"sampled", "surrogate", "imported"}
        Whether the samples were drawn on the model itself, were drawn on a surrogate, or came from another tool.
    method : str
        The sampler's name.
    calls : int
        The model calls that were made.
    converged : bool
        If False, the run has warned and should not be relied on.
    diagnostics : tuple of Diagnostic
        What each check of the run found. Every analysis of the run repeats the warnings among them.
    dependence : {"none", "replicates", "chains"}
        How samples with the same label in ``chains`` depend on each other. Replicates are the points of one Sobol'
        sequence, which spread more evenly than random ones. Chains are the states of one Markov chain, which cluster.
    chains : ndarray or None
        For each sample, the label of its replicate or Markov chain.
    ancestors : ndarray or None
        In subset simulation, a label for the first-level points that each sample descends from. Samples with the same
        label depend on each other even if they are in different chains.
    modes : dict
        The probability of each named mode. Modes may overlap, so their sum can exceed ``pf``.
    in_mode : ndarray or None
        Whether each sample fails in each named mode, shape (n, modes).
    mode_covs : dict
        The coefficient of variation of each mode's probability, if each mode was sampled by itself.
    drawn_for : ndarray or None
        In that case, the place in ``modes`` of the mode for which each sample was drawn.
    levels : tuple
        Each stage of the sampler, with its ``calls``, ``failures`` and ``threshold``.
    surrogate : callable or None
        After active learning, the stand-in for g on which the samples were drawn.
    history : tuple
        After active learning, ``calls``, ``pf``, ``low`` and ``high`` after each batch. The last entry is the result.
    far_calls : tuple or None
        The calls of the search for hidden modes, as standard normals ``u`` and whether each ``failed``.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> round(run.pf, 3), round(run.beta), run.origin, run.doubts
    (0.009, 2, 'sampled', ())
    """

    inputs: Inputs
    pf: float
    pf_cov: float | None
    samples: Array
    weights: Array
    origin: Origin
    method: str
    calls: int
    converged: bool = True
    diagnostics: tuple[Diagnostic, ...] = ()
    pf_upper: float | None = None
    unreached: float = 0.0
    dependence: Dependence | None = None
    chains: Array | None = None
    ancestors: Array | None = None
    modes: dict[str, float] = field(default_factory=dict)
    in_mode: Array | None = None
    mode_covs: dict[str, float] = field(default_factory=dict)
    drawn_for: Array | None = None
    levels: tuple[Level, ...] = ()
    surrogate: Surrogate | None = None
    history: tuple[Step, ...] = ()
    far_calls: FarCalls | None = None

    def __post_init__(self) -> None:
        # A frozen dataclass can only set its fields in this way.
        object.__setattr__(self, "converged", bool(self.converged))
        if self.chains is None:
            object.__setattr__(self, "dependence", "none")
        elif self.dependence in (None, "none"):
            object.__setattr__(self, "dependence", "chains")
        for array in (self.weights, *(getattr(self, name) for name in PER_SAMPLE)):
            if array is not None:
                array.flags.writeable = False

    @property
    def notes(self) -> tuple[str, ...]:
        """The messages of the notes in ``diagnostics``, which say how the result came about."""
        return messages(self.diagnostics, "note")

    @property
    def doubts(self) -> tuple[str, ...]:
        """The messages of the warnings in ``diagnostics``."""
        return messages(self.diagnostics, "warning")

    @property
    def beta(self) -> float:
        """The reliability index, -Phi^-1(pf)."""
        return float(-ndtri(self.pf))

    @property
    def pf_interval(self) -> tuple[float, float]:
        """The 95% limits of ``pf``. They are NaN if its error is unknown."""
        if self.pf_upper is not None:
            return 0.0, self.pf_upper
        if self.pf_cov is None:
            return math.nan, math.nan
        if self.pf == 1 and self.origin == "sampled":
            return max(1 - RULE_OF_THREE / len(self.samples), 0), 1.0
        if not 0 < self.pf < 1:
            return 0.0, 1.0
        if self.history:
            return self.history[-1].low, self.history[-1].high
        # On the scale of the log odds, the error is close to normal and the limits stay between 0 and 1.
        half_width = stdtrit(self._degrees_of_freedom(), UPPER_LEVEL) * self.pf_cov / (1 - self.pf)
        return float(expit(logit(self.pf) - half_width)), float(expit(logit(self.pf) + half_width))

    @property
    def beta_interval(self) -> tuple[float, float]:
        """The 95% limits of ``beta``."""
        low, high = self.pf_interval
        return float(-ndtri(high)), float(-ndtri(low))

    def _degrees_of_freedom(self) -> float:
        """Our samplers estimate ``pf_cov`` from the scatter among a few independent sets of samples. Count those."""
        labels = self.chains if self.ancestors is None else self.ancestors
        if labels is None or self.origin == "imported":
            return math.inf
        return max(effective_size(np.bincount(labels, self.weights)) - 1, 1)

    def __repr__(self) -> str:
        if self.pf_upper is not None:
            pf = f"pf < {self.pf_upper:.2e} (95% bound)"
        else:
            cov = "unknown" if self.pf_cov is None else f"{self.pf_cov:.2g}"
            pf = f"pf = {self.pf:.3e} (c.o.v. {cov})"
        text = f"Run by {self.method}: {pf}, {len(self.samples):,} failure samples, {self.calls:,} model calls"
        if not self.converged:
            text += ", NOT converged"
        if self.modes:
            text += "; by mode: " + listing(f"{name} {probability:.3e}" for name, probability in self.modes.items())
        return text

    def of_mode(self, name: str) -> "Run":
        """Return the run of one named mode, as if the model had no other. Every analysis takes it.

        An analysis that is given the whole model as ``limit_state`` reads only this mode's margin.

        Parameters
        ----------
        name : str
            One of ``modes``.

        Returns
        -------
        Run
            The mode's probability and failure samples. Its ``calls`` are still those of the whole run.

        Examples
        --------
        >>> import relsens_lib as rs
        >>> inputs = rs.examples.linear([1, 1], 0).inputs
        >>> model = rs.Model(lambda x: [2, 4] - x, modes=["often", "seldom"])
        >>> run = rs.cross_entropy(model, inputs, n=2000, rng=0)
        >>> rs.sobol_indices(run).order()[0], rs.sobol_indices(run.of_mode("seldom")).order()[0]
        ('X1', 'X2')
        """
        return replace(self, **fields_of_mode(self, name))

    @classmethod
    def from_samples(
        cls,
        inputs: Inputs,
        x: ArrayLike,
        *,
        pf: float,
        pf_cov: float | None = None,
        weights: ArrayLike | None = None,
        chains: ArrayLike | None = None,
    ) -> "Run":
        """Wrap failure samples from another tool.

        Parameters
        ----------
        inputs : Nataf, Copula, Vine, Conditional or Joint
            The distribution of the inputs.
        x : array_like, shape (n, d)
            At least 30 points that failed, in physical space. A data frame is read by name.
        pf : float
            The failure probability that the other tool found.
        pf_cov : float, optional
            Its coefficient of variation. Without it, intervals treat ``pf`` as exact.
        weights : array_like, optional
            The weights of importance samples, on any scale.
        chains : array_like, optional
            For samples from Markov chains, the label of each row's chain.

        Returns
        -------
        Run

        Warns
        -----
        ReliabilityWarning
            If the samples lie further out than ``pf`` allows, or if ``x`` has a column ``weight`` or ``chain`` that
            is not used.

        Examples
        --------
        >>> import relsens_lib as rs
        >>> column = rs.examples.short_column()
        >>> x = column.inputs.sample(20_000, rng=0)
        >>> failed = column.limit_state(x) <= 0
        >>> rs.Run.from_samples(column.inputs, x[failed], pf=failed.mean()).origin
        'imported'
        """
        run = cls(**imported_fields(inputs, x, pf, pf_cov, weights, chains))
        warn(*run.diagnostics)
        return run

    def save(self, path: PathLike) -> None:
        """Write the run in full or not at all, as a NumPy ``.npz`` archive without pickles.

        Parameters
        ----------
        path : path-like
            The file, which is replaced if it exists.
        """
        run_file.write(path, vars(self))

    @classmethod
    def load(cls, path: PathLike, inputs: Inputs) -> "Run":
        """Read a run that this or an earlier release has saved.

        Parameters
        ----------
        path : path-like
            The file.
        inputs : Nataf, Copula, Vine, Conditional or Joint
            The input model that the run was made with. Any other is refused.

        Returns
        -------
        Run
        """
        return cls(**run_file.read(path, inputs))


def sampled_run(inputs: Inputs, u: Array, weights: Array, levels: list[Level], **fields: Any) -> Run:
    """Assemble a sampler's result from failure samples ``u`` in standard space, with ``weights`` on any scale.

    The physical values take the place of ``u`` in its array, since there may be no memory for both.
    """
    for rows in parts(*u.shape):
        u[rows] = from_natural(inputs, u[rows])
    return Run(
        inputs=inputs,
        samples=u,
        weights=weights / weights.sum(),
        origin="sampled",
        calls=sum(level.calls for level in levels),
        levels=tuple(levels),
        **fields,
    )


def with_input_checks(run: Run) -> Run:
    """Return the run with a warning for any part of the input model that cannot be trusted where it fails."""
    found = list(check_failures(run.inputs, run.samples, run.weights, run.pf))
    return replace(run, diagnostics=tuple(dict.fromkeys([*run.diagnostics, *found]))) if found else run


def check_run(run: Run) -> None:
    """Refuse an argument that is not a run, or a run whose indices are undefined."""
    if not isinstance(run, Run):
        raise ValueError(f"Expected a Run, from a sampler or from Run.from_samples, not {run!r}")
    if not 0 < run.pf < 1:
        cause = "every sample fails" if run.pf else "the run found no failure"
        raise ValueError(f"The indices are undefined for pf = {run.pf:g}, and so is any other analysis: {cause}")
