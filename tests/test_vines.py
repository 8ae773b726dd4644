"""Vines, and dependence that is fitted to rows of measurements."""

import decimal
import itertools
import pickle
import sys
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from helpers import agrees, misses
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs
from relsens_lib.examples.engineering import SeaStates
from relsens_lib.examples.problems import Problem
from relsens_lib.inputs.base import Coordinates, blocks_of, has_normals, nearest_order, with_new_normals
from relsens_lib.inputs.description import dependence
from relsens_lib.inputs.fitting.joint_measurements import as_joint_measurements

SEA = SeaStates()


def pair(family, *parameters, rotation=0):
    values = np.array(parameters, float)[:, None]
    return pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=values)


def vine_of(structure, pairs):
    """Standard normals, joined by these pair copulas in turn."""
    turn = itertools.cycle(pairs)
    trees = [[next(turn) for _ in range(structure.dim - 1 - tree)] for tree in range(structure.trunc_lvl)]
    copula = pv.Vinecop.from_structure(structure=structure, pair_copulas=trees)
    return rs.Vine({f"X{j + 1}": stats.norm() for j in range(structure.dim)}, copula)


def gaussian_chain(d, correlation=0.6):
    """A vine that is also a Nataf model, with its correlation matrix."""
    vine = vine_of(pv.DVineStructure(list(range(1, d + 1)), 1), [pair("gaussian", correlation)])
    return vine, correlation ** abs(np.subtract.outer(range(d), range(d)))


LOPSIDED = [
    pair("clayton", 1.5, rotation=90),
    pair("tawn", 0.4, 0.9, 2.5),
    pair("gumbel", 1.6),
    pair("student", 0.5, 4),
]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(3, 6), st.integers(1, 5), st.integers(0, 1000))
def test_each_input_can_come_first_and_every_layout_is_the_same_vine(d, trees, seed):
    structure = pv.RVineStructure.sample(d, seeds=[seed])
    structure.truncate(min(trees, d - 1))
    vine = vine_of(structure, LOPSIDED)
    u = np.random.default_rng(seed).standard_normal((20, d)).clip(-2, 2)
    for first in range(d):
        order = nearest_order(vine, (first, *(j for j in range(d) if j != first)), 1)
        names = [vine.names[j] for j in order]
        x = vine.from_standard(u, names)
        assert order[0] == first
        assert x[:, first] == pytest.approx(u[:, first], abs=1e-6)
        assert vine.to_standard(x, names) == pytest.approx(u, abs=1e-4)
        # The transform is triangular, so the product of its slopes turns the normal density into the vine's.
        steps = 1e-4 * np.eye(d)
        slopes = [
            (vine.to_standard(x + steps[j], names) - vine.to_standard(x - steps[j], names))[:, j] for j in range(d)
        ]
        density = stats.norm.logpdf(u).sum(axis=1) + np.log(np.array(slopes) / 2e-4).sum(axis=0)
        expected = vine.copula.logpdf(stats.norm.cdf(x)) + stats.norm.logpdf(x).sum(axis=1)
        assert density == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("correlation", [0.3, 0.99])
def test_the_last_normal_of_an_inner_input_is_that_of_the_nataf_model(correlation):
    vine, matrix = gaussian_chain(4, correlation)
    nataf, order = rs.Nataf(vine.marginals, matrix), (0, 2, 3, 1)
    x = nataf.from_standard(1.2 * np.random.default_rng(0).standard_normal((300, 4)))
    assert not has_normals(vine, order, [0])
    assert Coordinates(vine, x).standard(order, [1]) == pytest.approx(
        Coordinates(nataf, x).standard(order, [1]), abs=0.02
    )
    new = np.linspace(-3, 3, len(x))[:, None]
    assert with_new_normals(vine, x, order, [1], new) == pytest.approx(
        with_new_normals(nataf, x, order, [1], new), abs=0.02
    )


def test_the_integral_agrees_with_the_closed_form_where_there_is_one():
    vine = vine_of(pv.RVineStructure.sample(4, seeds=[1]), LOPSIDED)
    ((block, _),) = blocks_of(vine)
    x, last = vine.sample(1000, rng=0), block.natural[-1]
    errors = block._map_last(x, last, x[:, last], to_standard=True) - vine.to_standard(x)[:, last]
    assert np.quantile(abs(errors), 0.99) < 0.02


def test_an_ordering_that_is_not_admitted_is_refused():
    vine, _ = gaussian_chain(3)
    for transform in (vine.to_standard, vine.from_standard):
        with pytest.raises(ValueError, match="X1, X3, X2, which the vine does not admit"):
            transform([0, 0, 0], ["X1", "X3", "X2"])
    with pytest.raises(ValueError, match="does not admit"):
        rs.mara(lambda x: 1 - x.sum(axis=1), vine, n=1000, rng=0)


def test_bad_arguments_and_a_missing_library_are_named(monkeypatch):
    vine, _ = gaussian_chain(3)
    with pytest.raises(ValueError, match="joins 3 variables, but there are 1"):
        rs.Vine({"a": stats.norm()}, vine.copula)
    with pytest.raises(ValueError, match="must be a pyvinecopulib.Vinecop"):
        rs.Vine(vine.marginals, "gumbel")
    with pytest.raises(ValueError, match="is discrete"):
        rs.Vine(vine.marginals | {"X1": stats.poisson(3)}, vine.copula)
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    with pytest.raises(ValueError, match="needs the package pyvinecopulib"):
        rs.Vine(vine.marginals, vine.copula)


@cache
def gaussian_case():
    vine, matrix = gaussian_chain(4)
    inputs = rs.Joint(vine, rs.Nataf({"X5": stats.norm()}))
    exact = rs.examples.linear([1, 0.7, -0.5, 0, 0.6], 4.5, np.pad(matrix, (0, 1)) + np.diag([0, 0, 0, 0, 1]))
    return exact, rs.cross_entropy(exact.limit_state, inputs, n=3000, rng=0)


@pytest.mark.slow
@pytest.mark.parametrize("on_the_model", [False, True])
def test_a_gaussian_vine_has_the_indices_of_the_closed_form(on_the_model):
    exact, run = gaussian_case()
    indices = rs.sobol_indices(run, limit_state=exact.limit_state if on_the_model else None, rng=0)
    assert len(indices.rows) == 20
    assert not misses(indices, exact.exact_indices())
    assert any("for X3: X3, X4, X2, X1" in note for note in indices.notes)


@pytest.mark.slow
def test_groups_get_what_the_vine_admits_and_a_reason_for_the_rest():
    exact, run = gaussian_case()
    groups = {"ends": ["X1", "X4"], "middle": ["X2", "X3"], "front": ["X1", "X2"], "mixed": ["X2", "X5"]}
    with pytest.warns(rs.ReliabilityWarning, match="Left out: .* of ends, middle. They need an ordering"):
        indices = rs.sobol_indices(run, groups=groups)
    left_out = set(exact.exact_indices(groups).index) - {row[:2] for row in indices.rows}
    assert left_out == {("ends", "S"), ("ends", "ST"), ("middle", "S_ind"), ("middle", "ST_ind")}
    assert not misses(indices, exact.exact_indices(groups), widest=0.3)

    with pytest.raises(ValueError, match="vine does not admit"):
        rs.shapley_effects(run)
    with pytest.warns(rs.ReliabilityWarning, match="Left out: the value of ends"):
        found = rs.value_of_information(
            run, failure_cost=100, repair_cost=1, groups={"ends": groups["ends"], "X2": ["X2"]}
        )
    assert [row.input for row in found.rows] == ["X2"]


@pytest.mark.slow
def test_shapley_effects_of_three_inputs_in_a_vine():
    vine, matrix = gaussian_chain(3)
    exact = rs.examples.linear([1, 0.5, 0.8], 5, matrix)
    effects = rs.shapley_effects(rs.cross_entropy(exact.limit_state, vine, n=3000, rng=0))
    assert not misses(effects, {(name, "Shapley"): value for name, value in exact.exact_shapley().items()})


@pytest.mark.slow
def test_the_decisions_and_a_saved_run_are_those_of_the_nataf_model(tmp_path):
    exact, run = gaussian_case()
    twin = rs.reweight(run, exact.inputs)
    assert twin.pf == pytest.approx(run.pf, rel=1e-6)
    for analysis in (rs.elasticities, lambda each: rs.value_of_information(each, failure_cost=100, repair_cost=1)):
        ours, theirs = (analysis(each).to_frame()["estimate"] for each in (run, twin))
        assert ours.to_numpy() == pytest.approx(theirs, rel=0.02, abs=1e-3)
    ours, theirs = (rs.design_point(each, limit_state=exact.limit_state)["value"] for each in (run, twin))
    assert ours.to_numpy() == pytest.approx(theirs, abs=0.01)

    run.save(tmp_path / "run.npz")
    assert rs.Run.load(tmp_path / "run.npz", run.inputs).pf == run.pf
    with pytest.raises(ValueError, match="another distribution or correlation"):
        rs.Run.load(tmp_path / "run.npz", rs.Joint(gaussian_chain(4, 0.5)[0], rs.Nataf({"X5": stats.norm()})))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "options"),
    [(rs.monte_carlo, {"n": 200_000}), (rs.subset_simulation, {"n": 3000}), (rs.active_learning, {})],
)
def test_every_sampler_takes_a_vine(sampler, options):
    vine, matrix = gaussian_chain(3)
    exact = rs.examples.linear([1, 0.5, 0.8], 4, matrix)
    run = sampler(exact.limit_state, vine, rng=0, **options)
    assert abs(run.pf / exact.pf - 1) < 4 * run.pf_cov
    assert not misses(rs.sobol_indices(run, n=3000), exact.exact_indices(), widest=0.4)


def truss_under_six_loads(x):
    diagonals = np.sqrt(2) * np.array([2, 6, 10, 10, 6, 2]) / 2.1e8
    chords = np.array([36, 100, 140, 140, 100, 36]) / 4.2e8
    return 0.11 - x @ (diagonals + chords)


def truss_under_a_vine():
    """A truss that deflects too far under six loads (N), after Torre, Marelli, Embrechts and Sudret (2019).

    The source is "A general framework for data-driven uncertainty quantification under complex input dependencies using
    vine copulas". Our dependence has not been checked against their text.

    A Gumbel copula joins P1 to each other load, and those are independent given P1.
    """
    pair = pv.Bicop(family=pv.BicopFamily.gumbel, parameters=np.array([[1.1]]))
    # pyvinecopulib lists the centre of a star last.
    star = pv.CVineStructure([6, 5, 4, 3, 2, 1], trunc_lvl=1)
    copula = pv.Vinecop.from_structure(structure=star, pair_copulas=[[pair] * 5])
    loads = {f"P{k + 1}": rs.marginal("gumbel", mean=5e4, std=7.5e3) for k in range(6)}
    return Problem(rs.Vine(loads, copula), truss_under_six_loads)


@pytest.mark.slow
def test_the_truss_under_gumbel_copulas():
    """The values are from 150,000 redraws on the model, by an implementation that shares no code with ours."""
    truss = truss_under_a_vine()
    run = rs.cross_entropy(truss.limit_state, truss.inputs, n=10_000, rng=0)
    assert run.pf == pytest.approx(5.10e-4, rel=4 * run.pf_cov)
    known = {"P1": (0.180, 0, 0.987, 0.092), "P2": (0.033, 0.0005, 0.732, 0.371), "P3": (0.068, 0.0016, 0.857, 0.544)}
    found = rs.sobol_indices(run, groups={name: [name] for name in known}).to_frame()["estimate"]
    assert found.to_numpy() == pytest.approx(np.ravel(list(known.values())), abs=0.02)


@pytest.mark.slow
def test_failures_that_reach_the_clipping_bring_a_warning():
    vine, _ = gaussian_chain(3)
    with pytest.warns(rs.ReliabilityWarning, match="clips probabilities at 1e-10"):
        run = rs.cross_entropy(lambda x: 6.2 - x[:, 0], vine, n=1000, rng=0)
    assert [found.code for found in run.diagnostics].count("clipped_vine") == 1
    assert not rs.cross_entropy(lambda x: 4.5 - x[:, 0], vine, n=1000, rng=0).doubts


# Tails

# Each family has weak and strong dependence, up to the bounds that pyvinecopulib sets.
PARAMETERS = {
    "gaussian": [[0.1], [-0.99]],
    "student": [[0.1, 50], [0.5, 2], [-0.99, 3]],
    "frank": [[0], [0.01], [-5], [35]],
    "clayton": [[1e-10], [2], [28]],
    "gumbel": [[1], [1.001], [2], [50]],
    "joe": [[1.01], [3], [30]],
    "bb1": [[0, 1], [0.001, 2], [1, 1.5], [7, 7]],
    "bb6": [[1, 1], [2, 2], [6, 8]],
    "bb7": [[1, 0.01], [2, 2], [6, 25]],
    "bb8": [[1, 1e-4], [3, 0.7], [8, 0.999], [8, 1]],
    "tawn": [[0, 0.5, 3], [0.4, 0.9, 2.5], [1, 0.3, 5], [0.01, 1, 60], [1, 1, 60]],
}
# The distribution functions as Joe (2014) gives them.
TEXTBOOK = {
    "frank": lambda u, v, t: -(1 + ((-t * u).exp() - 1) * ((-t * v).exp() - 1) / ((-t).exp() - 1)).ln() / t,
    "clayton": lambda u, v, t: (u**-t + v**-t - 1) ** (-1 / t),
    "gumbel": lambda u, v, t: (-(((-u.ln()) ** t + (-v.ln()) ** t) ** (1 / t))).exp(),
    "joe": lambda u, v, t: 1 - ((1 - u) ** t + (1 - v) ** t - ((1 - u) * (1 - v)) ** t) ** (1 / t),
    "bb1": lambda u, v, t, d: (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t),
    "bb6": lambda u, v, t, d: 1 - (1 - TEXTBOOK["gumbel"](1 - (1 - u) ** t, 1 - (1 - v) ** t, d)) ** (1 / t),
    "bb7": lambda u, v, t, d: 1 - (1 - TEXTBOOK["clayton"](1 - (1 - u) ** t, 1 - (1 - v) ** t, d)) ** (1 / t),
    "bb8": lambda u, v, t, d: (
        (1 - (1 - (1 - (1 - d * u) ** t) * (1 - (1 - d * v) ** t) / (1 - (1 - d) ** t)) ** (1 / t)) / d
    ),
    "tawn": lambda u, v, p, q, t: u ** (1 - p) * v ** (1 - q) * TEXTBOOK["gumbel"](u**p, v**q, t),
}


def every_pair(family):
    if family == "tll":
        rows = pair("tawn", 0.4, 0.9, 4).sample(500, seeds=[1])
        return [pv.Bicop.from_data(rows, controls=pv.FitControlsBicop(family_set=[pv.BicopFamily.tll]))]
    rotations = [0] if family in ("gaussian", "student", "frank") else [0, 90, 180, 270]
    return [pair(family, *values, rotation=rotation) for values in PARAMETERS[family] for rotation in rotations]


def vine_of_two(copula):
    return vine_of(pv.DVineStructure([1, 2]), [copula])


def assert_round_trips(vine, points):
    for order in itertools.permutations(range(len(vine.names))):
        if has_normals(vine, order, order):
            names = [vine.names[j] for j in order]
            for there, back in itertools.permutations([vine.from_standard, vine.to_standard]):
                images = there(points, names)
                is_within = abs(images).max(axis=1) < 6.36
                assert np.isfinite(images).all()
                assert is_within.any()
                np.testing.assert_allclose(back(images[is_within], names), points[is_within], atol=0.01)


@pytest.mark.parametrize("family", [*PARAMETERS, "tll"])
def test_every_pair_makes_the_round_trip_up_to_the_clipping(family):
    grid = np.array(list(itertools.product(np.linspace(-6.35, 6.35, 15), repeat=2)))
    for copula in every_pair(family):
        assert_round_trips(vine_of_two(copula), grid)


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_larger_vines_make_the_round_trip_although_scores_between_the_trees_lie_farther_out(d, seed):
    pairs = [*LOPSIDED, pair("bb7", 2, 2, rotation=180), pair("joe", 3), pair("bb6", 2, 1.5, rotation=270)]
    vine = vine_of(pv.RVineStructure.sample(d, seeds=[seed]), pairs[2 * seed :] + pairs)
    assert_round_trips(vine, np.random.default_rng(seed).uniform(-6.35, 6.35, (500, d)))


@pytest.mark.parametrize("family", [*PARAMETERS, "tll"])
def test_every_pair_keeps_the_far_tails_of_its_marginals(family):
    first, step = np.linspace(-6.35, 6.35, 1001, retstep=True)
    for copula, side in itertools.product(every_pair(family), (-1, 1)):
        normals = vine_of_two(copula).to_standard(np.c_[first, np.full_like(first, side * 4.753)], ["X1", "X2"])
        tail = step * stats.norm.pdf(first) @ stats.norm.sf(side * normals[:, 1])
        assert tail == pytest.approx(stats.norm.sf(4.753), rel=0.002)


@pytest.mark.parametrize("family", TEXTBOOK)
def test_the_tails_are_those_of_the_textbook_formula_in_long_arithmetic(family):
    # The first parameters of a family may be a limit, at which its formula divides by 0.
    for values in PARAMETERS[family][1:]:
        vine = vine_of_two(pair(family, *values))
        ((block, _),) = blocks_of(vine)
        u = np.array([[-6, -5], [-5, 6], [0.5, 1], [1, -6], [5, 6], [6, -5]])
        x = vine.from_standard(u, ["X1", "X2"])
        is_within = abs(x).max(axis=1) < 6.36
        for point, normal in zip(x[is_within], u[is_within, 1], strict=True):
            with decimal.localcontext(prec=120):
                a, b = (1 - Decimal(stats.norm.sf(z)) if z > 0 else Decimal(stats.norm.cdf(z)) for z in point)
                step = Decimal("1e-20")
                (plain, up), (right, both) = (
                    [TEXTBOOK[family](a + i * step, b + j * step, *map(Decimal, values)) for j in (0, 1)]
                    for i in (0, 1)
                )
                h, density = (right - plain) / step, (both - right - up + plain) / step**2
            assert stats.norm.ppf(float(h)) == pytest.approx(normal, abs=1e-4)
            assert block.log_copula_density(point[None]) == pytest.approx(float(density.ln()), abs=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "student", "clayton", "gumbel", "tawn", "tll"])
def test_the_rotations_and_both_orderings_are_those_of_pyvinecopulib(family):
    for copula in every_pair(family):
        vine = vine_of_two(copula)
        x = vine.sample(20, rng=0)
        levels = stats.norm.cdf(x)
        ((block, _),) = blocks_of(vine)
        assert block.log_copula_density(x) == pytest.approx(vine.copula.logpdf(levels), abs=1e-4)
        for j, names, h in ((1, ["X1", "X2"], copula.hfunc1), (0, ["X2", "X1"], copula.hfunc2)):
            assert stats.norm.cdf(vine.to_standard(x, names)[:, j]) == pytest.approx(h(levels), abs=1e-4)


def test_an_input_that_the_model_ignores_has_no_effect_of_its_own_far_in_a_gumbel_tail():
    def g(x):
        return 4.753 - x[:, 1]

    vine = vine_of(pv.DVineStructure([2, 1]), [pair("gumbel", 2)])
    run = rs.cross_entropy(g, vine, n=10_000, rng=0)
    assert agrees(run, stats.norm.sf(4.753))
    (index,) = (row for row in rs.sobol_indices(run, limit_state=g, rng=0).rows if row[:2] == ("X1", "ST_ind"))
    assert index.low == 0
    assert index.high < 0.02


def test_clipping_between_the_trees_brings_a_warning_only_for_a_nonparametric_pair():
    # Given X2, X1 lies 7 deviations out, although all normals of the ordering X1, X2, X3 are within reach.
    point, weights = np.array([[5.0, -1.0, 4.0]]), np.ones(1)
    for last, n_warnings in ((pair("gaussian", 0.9), 0), (*every_pair("tll"), 1)):
        vine = vine_of(pv.DVineStructure([1, 2, 3]), [pair("gaussian", 0.6), pair("gaussian", 0), last])
        ((block, _),) = blocks_of(vine)
        assert len(list(block.check_failures(point, weights, 1e-6))) == n_warnings


def test_a_pair_without_a_density_is_refused():
    with pytest.raises(ValueError, match="correlation of 1 or -1"):
        vine_of_two(pair("gaussian", 1))


# Fits


def gaussian_rows(n, correlation=0.7, seed=0):
    scores = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], n)
    return pd.DataFrame(scores, columns=["a", "b"])


TWO = {"a": stats.norm(), "b": stats.lognorm(0.5)}


def test_a_correlation_comes_from_the_ranks_alone_and_columns_go_by_name():
    rows = gaussian_rows(3000)
    fitted = rs.Nataf.fit(TWO, rows)
    assert fitted.gaussian_correlation[0, 1] == pytest.approx(0.7, abs=4 * (1 - 0.7**2) / 3000**0.5)
    bent = pd.DataFrame({"time": "noon", "b": np.exp(rows["b"]), "a": rows["a"] ** 3})
    for same in (bent, rows.to_numpy(), rows.to_dict("list")):
        assert rs.Nataf.fit(TWO, same).gaussian_correlation == pytest.approx(fitted.gaussian_correlation)


def test_ties_do_not_weaken_the_dependence():
    rows = gaussian_rows(5000)
    exact = rs.Nataf.fit(TWO, rows).gaussian_correlation[0, 1]
    assert rows.round().corr().iloc[0, 1] < exact - 0.04
    assert rs.Nataf.fit(TWO, rows.round()).gaussian_correlation[0, 1] == pytest.approx(exact, abs=0.02)


@pytest.mark.slow
def test_a_vine_finds_tail_dependence_with_ties_and_gaps_where_a_gaussian_copula_warns():
    rows = SEA.measure(1500, rng=0)
    with pytest.warns(rs.ReliabilityWarning, match="very high and .* very high .* A vine can follow"):
        rs.Nataf.fit(SEA.marginals, SEA.measure(5000, rng=0))
    coarse = rows.round({"U": 0, "Hs": 0, "Tp": 0}).mask(np.random.default_rng(0).random(rows.shape) < 0.03)
    for data in (rows, coarse):
        vine = rs.Vine.fit(SEA.marginals, data)
        high = vine.sample(100_000, rng=0) > [law.isf(0.01) for law in SEA.marginals.values()]
        # Three values of a Gumbel copula with a theta of 2 all exceed their 99% quantiles with this probability.
        all_three = 1 - 3 * 0.99 + 3 * 0.99 ** (2**0.5) - 0.99 ** (3**0.5)
        assert high.all(axis=1).mean() == pytest.approx(all_three, rel=0.25)
    assert f"(left out: {coarse.isna().any(axis=1).sum()} rows with gaps)" in dependence(vine)[0]


@pytest.mark.parametrize("fit", [rs.Nataf.fit, rs.Vine.fit])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:12], "Only 12 of the 12 rows"),
        (lambda rows: rows.assign(a=rows["a"].where(rows.index < 5)), "Only 5 of the 200 rows"),
        (lambda rows: rows[["a"]], "one column 'b', not 0"),
        (lambda rows: rows.assign(b=1.0), "b needs at least 5 distinct"),
        (lambda rows: rows.apply(np.sort), "sorted by itself"),
        (lambda rows: rows.assign(b=[*rows["b"][:-1], "n/a"]), "Row 199 .* b = n/a"),
        (lambda rows: rows.assign(b=[np.inf, *rows["b"][1:]]), "Row 0 .* b = inf"),
    ],
)
def test_rows_that_cannot_be_fitted_are_refused(fit, change, message):
    with pytest.raises(ValueError, match=message):
        fit(TWO, change(gaussian_rows(200)))


@pytest.mark.parametrize(
    ("fit", "change", "message"),
    [
        (rs.Nataf.fit, lambda rows: rows.assign(b=rows["b"].where(rows["a"] < 1)), "gaps are not random"),
        (rs.Nataf.fit, lambda rows: rows.assign(b=rows["b"].clip(0.3)), "of the rows have b = 0.3"),
        (rs.Vine.fit, lambda rows: rows[:40], "40 rows are too few to show how the extremes"),
    ],
)
def test_doubtful_rows_bring_a_warning(fit, change, message):
    with pytest.warns(rs.ReliabilityWarning, match=message):
        fit(TWO, change(gaussian_rows(200)))


def test_the_dependence_of_single_draws_is_not_taken_for_that_of_their_maxima():
    rows = gaussian_rows(200)
    with pytest.warns(rs.ReliabilityWarning, match="a is the extreme of 365 draws"):
        rs.Nataf.fit(TWO | {"a": rs.marginal("normal", data=rows["a"], max_of=365)}, rows)


def test_a_vine_can_be_sent_to_another_process():
    vine, _ = gaussian_chain(3)
    assert np.array_equal(pickle.loads(pickle.dumps(vine)).sample(5, rng=0), vine.sample(5, rng=0))


@pytest.mark.slow
def test_very_many_rows_with_gaps_bring_no_warning_of_scipys():
    rows = pd.DataFrame(
        np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 300_000), columns=[*"ab"]
    )
    rows.loc[:15_000, "b"] = np.nan
    assert as_joint_measurements(rows, ["a", "b"]).incomplete_rows == 15_001
    rows.loc[:15_000, "a"] += 0.1
    with pytest.warns(rs.ReliabilityWarning, match="gaps are not random"):
        as_joint_measurements(rows, ["a", "b"])
