"""The store of repeated runs must never answer with the runs of another study."""

import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import relsens_lib as rs
from relsens_lib.compendium import store

THRESHOLD = 2.0
INPUTS = rs.Nataf({"R": rs.marginal("lognormal", mean=1, cov=0.5), "E": rs.marginal("normal", mean=2e11, cov=0.1)})


def margin(x):
    return THRESHOLD - x[:, 0]


def probability(rng, n, sampler=rs.monte_carlo):
    run = sampler(margin, INPUTS, n=n, rng=rng)
    return pd.DataFrame({"what": ["pf", "mean"], "value": [run.pf, run.samples[:, 0].mean()], "none": np.nan})


def study(seed=1, **arguments):
    return store.Experiment(probability, {"n": 5000} | arguments, seed)


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_workers_change_nothing(tmp_path):
    def in_page(rng):
        return pd.DataFrame({"kind": ["a", "b"], "value": rng.random(2), "calls": 7})

    own = store.Experiment(in_page, {}, 5)
    whole = store.repeat(own, 4, [tmp_path], 1).table
    path = tmp_path / own.file_name
    text = path.read_text()
    path.write_text(text[: len(text) * 2 // 3])
    with pytest.raises(ValueError, match="2 runs .* are not stored"):
        store.repeat(own, 4, [tmp_path], None)
    pd.testing.assert_frame_equal(store.repeat(own, 4, [tmp_path], 2).table, whole)
    assert path.read_text() == text
    np.testing.assert_allclose(whole.query("run == 3")["value"], np.random.default_rng([5, 3]).random(2), rtol=1e-5)


def test_arguments_and_seed_are_part_of_a_studys_name():
    others = [
        study(seed=2),
        study(n=5001),
        study(sampler=rs.cross_entropy),
        study(sampler=rs.paper.cross_entropy),
        study(sampler=partial(rs.paper.cross_entropy, components=1)),
        study(sampler=partial(rs.paper.cross_entropy, components=2)),
        study(sampler=rs.examples.linear([1, 2], 3)),
        study(sampler=rs.examples.linear([2, 1], 3)),
        study(sampler=rs.examples.monopile().limit_state),
        study(sampler=rs.examples.monopile(strain_50=0.006).limit_state),
        study(sampler=rs.examples.monopile(fluctuation=2).limit_state),
    ]
    assert len({each.file_name for each in [study(), study(), *others]}) == 1 + len(others)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("THRESHOLD", 2.0001),
        ("margin", lambda x: THRESHOLD - x[:, 1]),
        ("INPUTS", rs.Nataf(INPUTS.marginals, [[1, 0.01], [0.01, 1]])),
        ("INPUTS", rs.Nataf(INPUTS.marginals | {"R": rs.marginal("lognormal", mean=1, cov=0.501)})),
    ],
)
def test_so_is_all_that_it_refers_to_in_the_page(monkeypatch, name, value):
    before = study().file_name
    monkeypatch.setattr(sys.modules[__name__], name, value)
    assert study().file_name != before


def test_a_change_in_the_library_is_noticed(tmp_path, monkeypatch):
    before = store.repeat(study(), 3, [tmp_path], 1).table
    pd.testing.assert_frame_equal(store.repeat(study(), 3, [tmp_path], None).table, before)
    monkeypatch.setattr(sys.modules[rs.monte_carlo.__module__], "batches", lambda n, d: [n // 2, n // 2])
    with pytest.raises(AssertionError, match="no longer gives the runs"):
        store.repeat(study(), 3, [tmp_path], None)
    after = store.repeat(study(), 3, [tmp_path], 1).table
    assert (after["value"] != before["value"]).groupby(after["run"]).any().all()


def test_a_rerun_reads_the_published_runs_and_leaves_them_alone(tmp_path):
    published, own = tmp_path / "published", tmp_path / "own"
    store.repeat(study(), 2, [published], 1)
    text = (published / study().file_name).read_text()
    assert list(store.repeat(study(), 3, [published, own], 1).table["run"].unique()) == [0, 1, 2]
    assert (published / study().file_name).read_text() == text
    assert (own / study().file_name).read_text().count('"run"') == 1


@pytest.mark.parametrize(("factor", "is_rounding"), [(1 + 2e-5, True), (1 + 1e-3, False)])
def test_recomputed_runs_keep_the_published_digits_only_if_they_agree(tmp_path, monkeypatch, factor, is_rounding):
    published, fresh, plain = tmp_path / "published", tmp_path / "fresh", tmp_path / "plain"
    before = store.repeat(study(), 3, [published], 1).table
    packed = store._packed

    def scaled(column, digits):
        return packed(column * factor if column.name == "value" else column, digits)

    monkeypatch.setattr(store, "_packed", scaled)
    recomputed = store.repeat(study(), 3, [plain], 1).table
    assert not recomputed.equals(before)

    found = store.repeat(study(), 3, [fresh], 1, published).table
    assert found.equals(before if is_rounding else recomputed)
    name = study().file_name
    assert (fresh / name).read_text() == ((published if is_rounding else plain) / name).read_text()


def test_a_rerun_survives_another_that_takes_over_its_file(tmp_path):
    def overtaken(rng):
        for path in tmp_path.iterdir():
            path.unlink()
        return pd.DataFrame({"value": [rng.random()]})

    assert list(store.repeat(store.Experiment(overtaken, {}, 1), 3, [tmp_path], 1).table["run"]) == [0, 1, 2]


def test_warnings_and_wrong_results_are_passed_on(tmp_path):
    table, computed, warnings = store.repeat(study(n=200), 2, [tmp_path], 1)
    assert table["warned"].all()
    assert [warning.split()[0] for warning in warnings] == ["Only", "Only"]
    assert (computed, store.repeat(study(n=200), 3, [tmp_path], 1).computed) == (2, 1)
    with pytest.raises(ValueError, match="must return a data frame"):
        store.repeat(store.Experiment(np.random.Generator.random, {}, 1), 2, [tmp_path], 1)
