import re

import numpy as np
import pytest
from helpers import SAMPLERS, Counted, misses, normals
from scipy import stats

import relsens_lib as rs
from relsens_lib.cli import main
from relsens_lib.examples.series import Series
from relsens_lib.sampling import completion

sf = stats.norm.sf
EVERY = [*SAMPLERS, rs.paper.cross_entropy, rs.paper.subset_simulation]


def size(sampler):
    return 400_000 if sampler is rs.monte_carlo else 2000


@pytest.mark.parametrize("sampler", EVERY)
def test_each_mode_is_explored_whatever_its_unit(sampler):
    g = Counted(lambda x: np.c_[1e6 * (2.8 - x[:, 0]), 1e-3 * (3.1 - x[:, 1])])
    run = sampler(rs.Model(g, modes=["bending", "sway"]), normals(3), n=size(sampler), rng=0)
    assert run.pf_cov < 0.2
    assert run.pf == pytest.approx(1 - (1 - sf(2.8)) * (1 - sf(3.1)), rel=4.5 * run.pf_cov)
    # The smaller mode has a quarter of pf, and so about twice its error.
    assert run.modes == pytest.approx({"bending": sf(2.8), "sway": sf(3.1)}, rel=9 * run.pf_cov)
    assert run.calls == g.calls == sum(level.calls for level in run.levels)
    assert "by mode: bending" in repr(run)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS[1:])
def test_overlapping_modes_count_once_and_the_error_is_honest(sampler, monkeypatch):
    """The second mode lies inside the first, and the third is the first again."""
    # No mode hides another here, so the search would only take time.
    monkeypatch.setattr(completion, "find_regions", lambda *_: ([], False, None))
    model = rs.Model(lambda x: np.c_[3 - x[:, 0], 3.2 - x[:, 0], 9 - 3 * x[:, 0]], modes=["a", "b", "c"])
    runs = [sampler(model, normals(2), n=500, rng=seed) for seed in range(60)]
    pf = np.array([run.pf for run in runs]) / sf(3)
    assert abs(pf.mean() - 1) < 4 * stats.sem(pf)
    # A deviation from 60 runs has a standard error of 9%.
    assert 1 / 1.45 < np.sqrt(np.mean([run.pf_cov**2 for run in runs])) / pf.std() < 1.45


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_indices_are_those_of_the_system(sampler):
    series = Series(3)
    model = rs.Model(lambda x: (3.2 - abs(x)) * [1, 1e3, 1e-3], modes=["a", "b", "c"])
    run = sampler(model, series.inputs, n=size(sampler) * 5, rng=0)
    indices = rs.sobol_indices(run, limit_state=model, rng=0)
    assert max(row.high - row.low for row in indices.rows) < 0.25
    assert not misses(indices, series.exact_indices())


@pytest.mark.parametrize("sampler", SAMPLERS[1:])
def test_a_mode_that_cannot_fail_and_one_that_only_crashes(sampler):
    def g(x):
        return np.c_[1 + x[:, 0] ** 2, np.where(x[:, 1] > 4, -np.inf, np.inf), 4.2 - x[:, 2]]

    run = sampler(rs.Model(g, modes=["never", "crash", "plain"]), normals(3), n=1000, rng=0)
    assert run.converged
    assert run.modes["never"] == 0
    assert run.pf_cov < 0.2
    assert run.pf == pytest.approx(sf(4) + sf(4.2), rel=4.5 * run.pf_cov)
    assert "never" in run.notes[-1]


def test_a_sampler_that_does_not_search_cannot_vouch_for_a_mode_without_failures():
    model = rs.Model(lambda x: np.c_[np.where(x[:, 0] > 4, -1, 1), 4.2 - x[:, 1]], modes=["crash", "plain"])
    with pytest.warns(rs.ReliabilityWarning, match="Mode 'crash'.*stalled"):
        assert not rs.paper.subset_simulation(model, normals(2), n=500, rng=0).converged


def test_a_warning_names_its_mode():
    model = rs.Model(lambda x: np.c_[3 - x[:, 0], -np.ones(len(x))], modes=["sound", "wrong sign"])
    with pytest.warns(rs.ReliabilityWarning, match="Mode 'wrong sign': g is constant"):
        assert rs.cross_entropy(model, normals(2), n=200, rng=0).pf == 1


def test_a_journal_changes_nothing_and_serves_every_mode(tmp_path):
    def margins(x):
        return [2.5, 2700] - x * [1, 1000]

    def run(function, **options):
        return rs.cross_entropy(rs.Model(function, modes=["a", "b"], **options), normals(2), n=200, rng=0)

    plain = run(margins)
    stored = run(margins, journal=tmp_path / "j")
    resumed = run(again := Counted(margins), journal=tmp_path / "j")
    assert plain.modes == stored.modes == resumed.modes
    assert again.calls == 1


@pytest.mark.slow
def test_the_report_gives_each_modes_probability(unrendered_figures, tmp_path):
    law = "{distribution: normal, mean: 0, std: 1}"
    (tmp_path / "study.yml").write_text(
        f"inputs: {{M: {law}, w: {law}}}\nlimit_state: m.py:g\nmodes: [bending, <sway>]"
    )
    (tmp_path / "m.py").write_text("g = lambda x: ([4.5, 5.2] - x) * [40, 0.004]")
    assert main(["run", str(tmp_path / "study.yml")]) == 0
    run = rs.Run.load(tmp_path / "results/run.npz", rs.Nataf(dict.fromkeys("Mw", stats.norm())))
    assert run.modes == pytest.approx({"bending": sf(4.5), "<sway>": sf(5.2)}, rel=0.02)  # c.o.v. 0.003
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    shown = re.search(r"<th>&lt;sway&gt;</th>\s*<td><span[^>]*>(.*?)<", page)[1]
    assert float(shown) == pytest.approx(run.modes["<sway>"], rel=0.005)


def planes(*betas):
    """Each mode reads the first input and one of its own, so that the modes overlap."""
    a = np.c_[np.full(len(betas), 0.8), 0.6 * np.eye(len(betas))]
    names = [f"mode {k}" for k in range(len(betas))]
    truths = {name: rs.examples.linear(row, beta) for name, row, beta in zip(names, a, betas, strict=True)}
    return rs.Model(lambda x: betas - x @ a.T, modes=names), truths


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [*SAMPLERS, rs.active_learning])
def test_the_run_of_a_mode_has_that_modes_probability_and_indices(sampler):
    model, truths = planes(2, 2.7)
    options = {} if sampler is rs.active_learning else {"n": 400_000 if sampler is rs.monte_carlo else 10_000}
    run = sampler(model, normals(3), rng=0, **options)
    for name, truth in truths.items():
        mode = run.of_mode(name)
        assert abs(mode.pf / truth.pf - 1) < 4 * mode.pf_cov < 1.5
        assert not misses(rs.sobol_indices(mode), truth.exact_indices(), widest=1)


@pytest.mark.slow
def test_a_very_rare_mode_inside_a_common_one_keeps_its_own_samples(tmp_path):
    model, truths = planes(1.5, 5.5)
    whole, truth = rs.cross_entropy(model, normals(3), n=4000, rng=0), truths["mode 1"]
    whole.save(tmp_path / "run.npz")
    mode = rs.Run.load(tmp_path / "run.npz", whole.inputs).of_mode("mode 1")
    assert abs(mode.pf / truth.pf - 1) < 4 * mode.pf_cov < 0.1
    assert not misses(rs.sobol_indices(mode), truth.exact_indices())
    # Given the whole model, an analysis reads this mode's margin alone.
    assert not misses(rs.sobol_indices(mode, limit_state=model, rng=0), truth.exact_indices())
    assert rs.design_point(mode, limit_state=model)["beta"].tolist() == pytest.approx([5.5] * 3, abs=0.01)
    shifted = rs.Nataf({"X1": stats.norm(0.2), "X2": stats.norm(), "X3": stats.norm()})
    for reweighted in (rs.reweight(mode, shifted), rs.reweight(whole, shifted).of_mode("mode 1")):
        assert abs(reweighted.pf / sf(5.5 - 0.16) - 1) < 4 * reweighted.pf_cov < 0.1


def test_a_mode_that_is_unknown_or_never_fails_is_refused(column_run):
    run = rs.monte_carlo(planes(1, 9)[0], normals(3), n=1000, rng=0)
    with pytest.raises(ValueError, match="Did you mean 'mode 0'"):
        run.of_mode("Mode 0")
    with pytest.raises(ValueError, match="no failure sample of the mode 'mode 1'"):
        run.of_mode("mode 1")
    with pytest.raises(ValueError, match="no named modes"):
        column_run.of_mode("any")
