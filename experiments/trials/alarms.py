"""Trials of the thresholds for warnings. A miss is an alarm on sound input, or silence on faulty input."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import relsens_lib as rs

from .scores import FEW_RUNS, Scores, prepared

Case = Callable[[np.random.Generator], Any]
INPUTS = rs.Nataf({name: stats.norm() for name in "ABC"})


def _is_alarm(case: Case, seed: int) -> bool:
    """Whether it warns or refuses."""
    with warnings.catch_warnings(record=True, action="always", category=rs.ReliabilityWarning) as caught:
        try:
            case(np.random.default_rng(seed))
        except ValueError:
            return True
    return any(own.category is rs.ReliabilityWarning for own in caught)


def _verdicts(sound: list[Case], faulty: list[Case], runs: int = FEW_RUNS) -> Scores:
    cases = [(case, case in faulty) for case in sound + faulty]
    return {"misses": np.mean([_is_alarm(case, seed) != due for case, due in cases for seed in range(runs)])}


def _failures(rng: np.random.Generator, n: int, pf: float) -> np.ndarray:
    """Exact samples of the event that A is among its highest values."""
    return np.c_[stats.norm.isf(pf * rng.random(n)), rng.standard_normal((n, 2))]


def _given(n: int = 1000, pf: float = 1e-3, change: Callable[..., Any] = np.asarray, **stated: Any) -> Case:
    def analysis(rng: np.random.Generator) -> rs.Indices:
        run = rs.Run.from_samples(INPUTS, change(_failures(rng, n, pf)), pf=pf, **stated)
        return rs.sobol_indices(run, groups={"A": ["A"]})

    return analysis


def _measured(slope: float, measurements: int) -> Case:
    """A measured input adds to a normal load."""

    def analysis(rng: np.random.Generator) -> rs.Indices:
        inputs = rs.Nataf({"A": rs.marginal(data=rng.standard_normal(measurements)), "B": stats.norm()})
        limit = 2.5 * np.hypot(1, slope)
        return rs.sobol_indices(rs.monte_carlo(lambda x: limit - x @ [slope, 1], inputs, n=100_000, rng=rng))

    return analysis


def sample_alarms() -> Scores:
    places = np.arange(5000)
    sound = [
        _given(n=300),
        _given(pf=0.3),
        _given(pf=1e-9),
        _given(change=partial(np.round, decimals=2)),
        _given(n=5000, weights=stats.lognorm(1).rvs(5000, random_state=0)),
        _given(n=5000, chains=places % 12),
        _given(n=250, weights=np.where(places[:250] < 5, 3, 1)),
        _measured(0, 20),
        _measured(0.1, 100),
    ]
    faulty = [
        _given(n=120),
        _given(n=5000, chains=places % 5),
        _given(n=5000, weights=np.where(places < 5, 150, 1)),
        lambda rng: rs.sobol_indices(rs.Run.from_samples(INPUTS, INPUTS.sample(1000, rng=rng), pf=0.07)),
        _given(change=lambda x: np.vstack([x, x[:300]])),
        _given(change=lambda x: x * [1, 6, 1]),
        _given(change=lambda x: x[x[:, 0] > 3.135]),  # a seventh of pf is missing from the samples
        _measured(0.5, 50),
        _measured(1, 500),
    ]
    return _verdicts(sound, faulty)


@prepared
def _plain_run() -> rs.Run:
    return rs.Run.from_samples(INPUTS, _failures(np.random.default_rng(0), 1000, stats.norm.sf(3)), pf=stats.norm.sf(3))


def model_alarms() -> Scores:
    """Noise, as a sampler and an analysis test for it, and a limit state that is not quite the run's."""

    def model(rng: np.random.Generator, noise: float, shift: float = 0, steepness: float = 1) -> Callable[..., Any]:
        return lambda x: np.sinh(steepness * (3 + shift - x[:, 0] + noise * rng.standard_normal(len(x))))

    def sampled(**options: float) -> Case:
        return lambda rng: rs.cross_entropy(model(rng, **options), INPUTS, n=500, rng=rng)

    def checked(**options: float) -> Case:
        return lambda rng: rs.sobol_indices(_plain_run(), limit_state=model(rng, **options), groups={"A": ["A"]}, rng=0)

    sound = [use(noise=noise) for use in (sampled, checked) for noise in (0, 1e-3)]
    sound += [sampled(noise=0, steepness=20), checked(noise=0, shift=0.01)]
    faulty = [use(noise=noise) for use in (sampled, checked) for noise in (0.05, 0.3)]
    faulty += [checked(noise=0, shift=shift) for shift in (0.2, 1)]
    return _verdicts(sound, faulty, 2 * FEW_RUNS)


def output_alarms() -> Scores:
    """A sample for ``output_indices`` that is shifted, correlated or repeated."""

    def given(n: int, change: Callable[..., Any] = np.asarray) -> Case:
        def analysis(rng: np.random.Generator) -> rs.Indices:
            x = change(rng.standard_normal((n, 3)))
            return rs.output_indices(INPUTS, x, x[:, 0], rng=0)

        return analysis

    def mixed(share: float) -> Callable[..., Any]:
        return lambda x: x @ [[1, share, 0], [0, 1, 0], [0, 0, 1]]

    sound = [given(100), given(3000), given(100_000, lambda x: x + 0.03), given(100_000, mixed(0.02))]
    faulty = [given(1000, lambda x: x + 0.35), given(100_000, lambda x: x + 0.06), given(100_000, mixed(0.05))]
    faulty += [given(1000, lambda x: np.vstack([x, x[:100]]))]
    return _verdicts(sound, faulty, FEW_RUNS // 2)


def learning_alarms() -> Scores:
    """Smooth models, against a sharp corner and a staircase, which a surrogate rounds off."""

    plane = rs.Nataf({name: stats.norm() for name in "AB"})

    def learnt(g: Callable[..., Any]) -> Case:
        return lambda rng: rs.active_learning(g, plane, budget=120, rng=rng)

    sound = [learnt(lambda u: 3 - u[:, 0] + 0.3 * np.sin(1.5 * u[:, 1])), learnt(lambda u: 3 - u[:, 0] * u[:, 1])]
    faulty = [
        learnt(lambda u: 3 - u[:, 0] + np.sqrt(np.abs(u[:, 1]))),
        learnt(lambda u: 3 - u[:, 0] + 0.3 * np.floor(u[:, 1])),
    ]
    return _verdicts(sound, faulty, 1)


def decision_alarms() -> Scores:
    """The notes that an edge is too bent for a design point, and that an elasticity at a bound is left out."""

    def noted(notes: tuple[str, ...], words: str) -> None:
        if any(words in note for note in notes):
            warnings.warn(words, rs.ReliabilityWarning, stacklevel=1)

    def bent(curvature: float) -> Case:
        def analysis(rng: np.random.Generator) -> None:
            run = rs.cross_entropy(
                lambda u: 3 - u[:, 0] + curvature * (u[:, 1:] ** 2).sum(axis=1), INPUTS, n=1000, rng=rng
            )
            noted(rs.design_point(run).attrs["notes"], "far from flat")

        return analysis

    def bounded(pull: float) -> Case:
        """The lower ``pull`` is, the fewer failures reach the lower bound of A, which depends on B."""

        def analysis(rng: np.random.Generator) -> None:
            inputs = rs.Nataf({"A": stats.expon(), "B": stats.norm()}, [[1, 0.1], [0.1, 1]])
            run = rs.cross_entropy(lambda x: 3 - x[:, 1] + pull * (x[:, 0] - 1), inputs, n=1000, rng=rng)
            noted(rs.elasticities(run).notes, "Left out")

        return analysis

    return _verdicts([bent(0), bent(0.15), bent(-0.05), bounded(-2)], [bent(1), bent(-0.3), bounded(0), bounded(-0.3)])
