"""Discrete inputs and point masses, against closed forms."""

import itertools

import numpy as np
import pytest
from helpers import KINDS, agrees, misses, two_input_indices
from scipy import stats

import relsens_lib as rs

sf = stats.norm.sf
SAMPLERS = {
    "cross_entropy": lambda g, inputs: rs.cross_entropy(g, inputs, n=5000, rng=0),
    "subset_simulation": lambda g, inputs: rs.subset_simulation(g, inputs, n=10_000, rng=0),
    "monte_carlo": lambda g, inputs: rs.monte_carlo(g, inputs, n=10**6, rng=0),
    "active_learning": lambda g, inputs: rs.active_learning(g, inputs, rng=0),
}


def first_order(mean_square, pf):
    return (mean_square - pf**2) / (pf * (1 - pf))


class OwnPointMass(stats.rv_continuous):
    """As a user would write it: 0 with probability 0.7."""

    def _cdf(self, x):
        return 0.7 + 0.3 * stats.gamma(4, scale=2).cdf(x)

    def _ppf(self, q):
        return stats.gamma(4, scale=2).ppf(np.maximum(q - 0.7, 0) / 0.3)


@pytest.mark.parametrize(
    ("sampler", "chance", "weak"), [*((name, 0.1, 2) for name in SAMPLERS), ("cross_entropy", 0.001, 0)]
)
def test_a_switch(sampler, chance, weak):
    inputs = rs.Nataf({"b": stats.bernoulli(chance), "U": stats.norm()})
    run = SAMPLERS[sampler](lambda x: np.where(x[:, 0], weak, 3.5) - x[:, 1], inputs)
    pf = chance * sf(weak) + (1 - chance) * sf(3.5)
    squares = chance * sf(weak) ** 2 + (1 - chance) * sf(3.5) ** 2, chance**2 * (sf(weak) - sf(3.5)) + sf(3.5)
    assert agrees(run, pf)
    indices = rs.sobol_indices(run)
    assert not misses(indices, two_input_indices("bU", [first_order(square, pf) for square in squares]))
    assert max(row.high - row.low for row in indices.rows) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "sampler"),
    [
        (OwnPointMass(a=0)(), "cross_entropy"),
        (rs.marginal("gamma", shape=4, scale=2, point_mass=(0, 0.7)), "cross_entropy"),
        (rs.marginal("gamma", shape=4, scale=2, point_mass=(0, 0.7)), "active_learning"),
    ],
    ids=["own", "ours", "ours, learnt"],
)
def test_a_point_mass(load, sampler):
    strength, gamma = stats.norm(16, 5), stats.gamma(4, scale=2)
    run = SAMPLERS[sampler](lambda x: x[:, 1] - x[:, 0], rs.Nataf({"Q": load, "R": strength}))
    assert agrees(run, 3.258e-2)
    of_strength = strength.cdf(0) + 0.09 * strength.expect(lambda r: gamma.sf(r) ** 2, lb=0, ub=60)
    assert not misses(rs.sobol_indices(run), two_input_indices("QR", [0.3187, first_order(of_strength, 3.258e-2)]))


@pytest.mark.parametrize("redraws", [False, True], ids=["pairs", "redraw"])
def test_inputs_that_are_all_discrete(redraws):
    laws = {"a": stats.binom(4, 0.2), "b": rs.marginal("discrete", values=[-0.5, 0.1, 2.5]), "c": stats.bernoulli(0.3)}
    values = [np.arange(5), np.array([-0.5, 0.1, 2.5]), np.arange(2)]
    chances = np.einsum("i,j,k", *(law.pmf(own) for law, own in zip(laws.values(), values, strict=True)))

    def g(x):
        return 5 - x.sum(axis=1)

    fails = (g(np.array(list(itertools.product(*values)))) <= 0).reshape(chances.shape)
    pf, exact = chances[fails].sum(), {}

    def closed(summed):
        return first_order(((chances * fails).sum(axis=summed) ** 2 / chances.sum(axis=summed)).sum(), pf)

    for j, name in enumerate(laws):
        alone, total = closed(tuple({0, 1, 2} - {j})), 1 - closed(j)
        exact |= {(name, kind): total if "T" in kind else alone for kind in KINDS}
    run = rs.monte_carlo(g, rs.Nataf(laws), n=200_000, rng=0)
    indices = rs.sobol_indices(run, limit_state=g if redraws else None, n=5000, rng=0)
    assert not misses(indices, exact)
    assert max(row.high - row.low for row in indices.rows) < 0.15


@pytest.mark.slow
def test_totals_are_not_blurred_by_the_steps():
    inputs = rs.Nataf({"b": stats.bernoulli(0.3), "U": stats.norm(), "V": stats.norm(), "n": stats.poisson(2)})
    run = rs.cross_entropy(lambda x: 4.5 - x @ [0.7, 0.8, 0.6, 0.4], inputs, n=10_000, rng=0)
    counts = np.arange(40)
    with_b, without_b = (stats.poisson(2).pmf(counts) @ sf(4.5 - shift - 0.4 * counts) for shift in (0.7, 0))
    pf = 0.3 * with_b + 0.7 * without_b
    total = rs.sobol_indices(run)["b", "ST"]
    assert abs(total.estimate - 0.3 * 0.7 * (with_b - without_b) / (pf * (1 - pf))) < total.high - total.low < 0.05


def test_the_order_of_the_samples_does_not_matter_and_a_stray_value_is_refused():
    inputs = rs.Nataf({"U": stats.norm(), "n": stats.poisson(2)})
    run = rs.monte_carlo(lambda x: 6 - x.sum(axis=1), inputs, n=50_000, rng=0)
    first, second = (rs.Run.from_samples(inputs, x, pf=run.pf) for x in (run.samples, run.samples[::-1]))
    assert rs.sobol_indices(first) == rs.sobol_indices(second)
    with pytest.raises(ValueError, match=r"n = 2\.5 lies outside"):
        rs.Run.from_samples(inputs, np.vstack([run.samples, [4, 2.5]]), pf=run.pf)


def test_the_plot_has_one_point_for_each_value():
    inputs = rs.Nataf({"b": rs.marginal("discrete", values=[2, 3], probabilities=[0.1, 0.9]), "U": stats.norm()})
    run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=10_000, rng=0)
    ax = rs.plot_failure_probability(run).axes[0]
    assert ax.lines[0].get_xdata().tolist() == [2, 3]
    low, high = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert (np.abs(ax.lines[0].get_ydata() - sf([2, 3])) < high - low).all()


@pytest.mark.parametrize(
    ("law", "what"),
    [
        (stats.poisson(3), "is discrete"),
        (stats.Binomial(n=3, p=0.5), "is discrete"),
        (OwnPointMass(a=0), "has a point"),
    ],
)
def test_dependence_is_refused(law, what):
    laws = {"n": law, "U": stats.norm()}
    for build in (
        lambda: rs.Nataf(laws, [[1, 0.3], [0.3, 1]], measure="spearman"),
        lambda: rs.Copula(laws, "frank", tau=0.3),
        lambda: rs.Conditional({"n": law, "U": lambda n: stats.norm(n)}),
    ):
        with pytest.raises(ValueError, match=f"'n' {what}.*independent of the rest"):
            build()
    u = rs.Conditional(laws).to_standard(rs.Nataf(laws).sample(5000, rng=0))
    assert stats.kstest(u[:, 0], "norm").pvalue > 1e-4
