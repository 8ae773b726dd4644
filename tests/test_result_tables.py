"""Tables of all Monte Carlo runs, with response columns and a failure criterion."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import io, stats

import relsens_lib as rs

INPUTS = rs.Nataf({"F": stats.norm(30, 3), "fy": stats.norm(355, 10)})
# About 4% of the rows fail. That makes 82 with a standard deviation of 9, well above the 30 that are needed.
X = INPUTS.sample(2000, rng=0)
TABLE = pd.DataFrame({"F": X[:, 0], "fy": X[:, 1], "stress": 10 * X[:, 0], "g": X[:, 0] - 30})
FAILS = (TABLE["stress"] > TABLE["fy"]).to_numpy()


def read(tmp_path, table=TABLE, inputs=INPUTS, **options):
    table.to_csv(tmp_path / "all.csv", index=False)
    return rs.read_samples(tmp_path / "all.csv", inputs, **options)


def assert_has_the_failures(run):
    np.testing.assert_allclose(run.samples, X[FAILS])
    assert run.pf == FAILS.mean()
    assert run.pf_cov == pytest.approx(FAILS.std() / len(FAILS) ** 0.5 / run.pf)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TABLE, {"failure": "stress > fy"}),
        (TABLE, {"failure": "c * F > fy", "constants": {"c": 10}}),
        (TABLE.rename(columns={"stress": "Stress [MPa]"}), {"failure": "stress / fy >= 1"}),
        (TABLE.rename(columns={"stress": "von Mises"}), {"failure": "`von Mises` > fy"}),
        (TABLE.rename(columns={"stress": "P3"}), {"failure": "stress > fy", "columns": {"stress": "P3"}}),
        (TABLE.rename(columns={"stress": "weight"}), {"failure": "weight > fy"}),
        (TABLE.assign(g=TABLE["fy"] - TABLE["stress"]), {"failure": "g <= 0"}),
        (TABLE.assign(failed=FAILS * 1), {"failure": "failed > 0"}),
        (TABLE.assign(failed=FAILS), {"failure": "failed == 1"}),
        (TABLE.assign(stress=np.where(FAILS, np.inf, 0)), {"failure": "stress > fy"}),
    ],
)
def test_pf_and_its_error_come_from_the_file(tmp_path, table, options):
    assert_has_the_failures(read(tmp_path, table, **options))


def test_other_formats(tmp_path):
    TABLE[["F", "fy"]].assign(failed=FAILS).to_excel(tmp_path / "all.xlsx", index=False)
    TABLE.assign(failed=FAILS).to_csv(tmp_path / "all.txt", sep=";", decimal=",")
    np.savez(tmp_path / "all.npz", x=X, failed=FAILS)
    io.savemat(tmp_path / "all.mat", {"F": X[:, 0], "fy": X[:, 1], "failed": FAILS})
    for path in tmp_path.iterdir():
        assert_has_the_failures(rs.read_samples(path, INPUTS, failure="failed > 0"))


def test_a_table_that_stands_twice_gives_a_warning(tmp_path):
    with pytest.warns(rs.ReliabilityWarning, match=f"only {FAILS.sum()} are distinct"):
        read(tmp_path, pd.concat([TABLE, TABLE]), failure="stress > fy")


def test_named_modes_and_a_given_pf(tmp_path):
    run = read(tmp_path, failure={"yielding": "stress > fy", "weak": "fy < 335"})
    assert run.modes == pytest.approx({"yielding": FAILS.mean(), "weak": (X[:, 1] < 335).mean()})
    assert read(tmp_path, TABLE[FAILS], failure="stress > fy", pf=0.04).pf == 0.04
    with pytest.warns(rs.ReliabilityWarning, match="The file implies"):
        read(tmp_path, failure="stress > fy", pf=0.004)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(F=np.linspace(21, 39, len(X))), "F does not follow"),
        (TABLE.assign(fy=355 + 10 * (0.2 * (X[:, 0] - 30) + 0.08 * (X[:, 1] - 355))), "F and fy depend"),
    ],
    ids=["a design of experiments", "undeclared correlation"],
)
def test_a_table_that_is_no_sample_of_the_inputs_gives_a_warning(tmp_path, table, message):
    with pytest.warns(rs.ReliabilityWarning, match=f"no Monte Carlo sample.*{message}"):
        assert read(tmp_path, table, failure="stress > 340").doubts


@pytest.mark.parametrize(
    ("table", "failure", "message"),
    [
        (TABLE, None, "Give pf"),
        (TABLE, "stres > fy", "no column for stres.*Did you mean 'stress'"),
        (TABLE, "stress > 1e6", "0 of 2,000 rows fail, so pf is below 0.0015"),
        (TABLE[FAILS], "stress > fy", "only failures, give pf"),
        (TABLE.assign(weight=X[:, 0]), "stress > fy", "have weights"),
        (TABLE.assign(chain=1), "stress > fy", "in chains"),
        (TABLE.assign(stress=TABLE["stress"].mask(TABLE.index == 7)), "stress > fy", "line 9: the cell of stress"),
        (TABLE, "sqrt(stress - 400) > 1", "line 2: .* is undefined at stress ="),
    ],
)
def test_what_cannot_give_pf_is_refused(tmp_path, table, failure, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, table, failure=failure)


def importance_sample(path, weight_name, scale=1.0):
    """Write a whole importance sample of a load N(10, 2) against a resistance N(16, 1.5), and return its inputs."""
    inputs, centre = rs.Nataf({"Q": stats.norm(10, 2), "R": stats.norm(16, 1.5)}), np.array([1.92, -1.44])
    u = centre + np.random.default_rng(0).standard_normal((20_000, 2))
    weights = scale * np.exp(centre @ centre / 2 - u @ centre)
    pd.DataFrame(inputs.from_standard(u), columns=["Q", "R"]).assign(**{weight_name: weights}).to_csv(path, index=False)
    return inputs


def test_an_importance_sample_without_its_weights_warns(tmp_path):
    inputs = importance_sample(tmp_path / "all.csv", "ratio")
    with pytest.warns(rs.ReliabilityWarning, match="do not follow the stated inputs.*no weights"):
        rs.read_samples(tmp_path / "all.csv", inputs, pf=8.2e-3, failure="Q > R")


def test_a_list_of_failures_with_an_unused_column_like_weights_warns(tmp_path):
    inputs = importance_sample(tmp_path / "all.csv", "w")
    pd.read_csv(tmp_path / "all.csv").query("Q > R").to_csv(tmp_path / "failures.csv", index=False)
    with pytest.warns(rs.ReliabilityWarning, match="The column 'w' was not used"):
        rs.read_samples(tmp_path / "failures.csv", inputs, pf=8.2e-3)
    for role in ("w", None):
        assert not rs.read_samples(tmp_path / "failures.csv", inputs, pf=8.2e-3, columns={"weight": role}).doubts


def test_the_weights_of_a_whole_importance_sample_tell_pf(tmp_path):
    inputs = importance_sample(tmp_path / "all.csv", "ratio")
    run = rs.read_samples(tmp_path / "all.csv", inputs, failure="Q > R", columns={"weight": "ratio"})
    assert abs(run.pf / stats.norm.sf(2.4) - 1) < 4 * run.pf_cov < 0.06
    found = rs.sobol_indices(run)["Q", "S"]
    assert abs(found.estimate - rs.examples.linear([0.8, 0.6], 2.4).exact_indices()["X1", "S"]) < found.high - found.low
    with pytest.warns(rs.ReliabilityWarning, match="The weights imply pf"):
        rs.read_samples(tmp_path / "all.csv", inputs, pf=0.02, failure="Q > R", columns={"weight": "ratio"})


@pytest.mark.parametrize("scale", [1 / 20_000, 0.9, 1.1])
def test_weights_of_another_scale_do_not(tmp_path, scale):
    inputs = importance_sample(tmp_path / "all.csv", "weight", scale)
    with pytest.raises(ValueError, match="cannot be shown to be the ratios"):
        rs.read_samples(tmp_path / "all.csv", inputs, failure="Q > R")


def test_chains_of_subset_simulation_without_their_ancestors_warn():
    problem = rs.examples.linear([0.8, 0.6], 3.6)
    run = rs.paper.subset_simulation(problem.limit_state, problem.inputs, n=5000, rng=0)

    def codes(labels):
        imported = rs.Run.from_samples(run.inputs, run.samples, pf=run.pf, pf_cov=run.pf_cov, chains=labels)
        with warnings.catch_warnings(action="ignore"):
            return [found.code for found in rs.sobol_indices(imported).diagnostics]

    assert "unknown_ancestors" in codes(run.chains)
    assert "unknown_ancestors" not in codes(run.ancestors)
