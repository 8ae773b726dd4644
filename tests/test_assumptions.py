"""Broken assumptions are named, and sound models are not accused."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import SAMPLERS, normals
from scipy import stats

import relsens_lib as rs
from relsens_lib.basics import threads
from relsens_lib.indices import closed

each_sampler = pytest.mark.parametrize("sampler", SAMPLERS)


def size(sampler):
    return 500_000 if sampler is rs.monte_carlo else 3000


def plain(x):
    return 3.578 - 0.8 * x[:, 0] - 0.6 * x[:, 1]


def noisy(scale=0.5):
    rng = np.random.default_rng(1)
    return lambda x: plain(x) + scale * rng.standard_normal(len(x))


@each_sampler
def test_noise_is_named_by_the_sampler_and_again_by_the_indices(sampler, tmp_path):
    with pytest.warns(rs.ReliabilityWarning, match="model is noisy.*total indices include"):
        sampler(noisy(), normals(3), n=size(sampler), rng=0).save(tmp_path / "run")
    with pytest.warns(rs.ReliabilityWarning) as caught:
        rs.sobol_indices(rs.Run.load(tmp_path / "run", normals(3)))
    assert "noisy" in str(caught[0].message)


def test_a_journal_does_not_hide_noise(tmp_path):
    with pytest.warns(rs.ReliabilityWarning, match="noisy"):
        rs.cross_entropy(rs.Model(noisy(0.2), journal=tmp_path / "j"), normals(3), n=500, rng=0)


def test_a_noisy_limit_state_is_not_called_another_model():
    x = normals(3).sample(500_000, rng=0)
    failed = noisy()(x) <= 0
    run = rs.Run.from_samples(normals(3), x[failed], pf=failed.mean())
    with pytest.warns(rs.ReliabilityWarning, match="noisy"):
        rs.sobol_indices(run, limit_state=noisy(), rng=0)


@each_sampler
@pytest.mark.parametrize(
    "g",
    [
        lambda x: plain(x).round(2),
        lambda x: plain(x.astype("float32")),
        lambda x: np.where(plain(x) < 0, -np.inf, plain(x)),
        lambda x: np.expm1(30 * plain(x).clip(max=20)),
        noisy(1e-5),
    ],
)
def test_rounding_jumps_and_solver_tolerance_are_no_noise(sampler, g):
    assert not sampler(g, normals(3), n=size(sampler), rng=0).doubts


@each_sampler
@pytest.mark.parametrize("value", [1.5, -1.5, 0, np.inf])
def test_a_constant_model_is_named(sampler, value):
    with pytest.warns(rs.ReliabilityWarning) as caught:
        sampler(lambda x: np.full(len(x), value), normals(2), n=200, rng=0)
    text = " ".join(str(warning.message) for warning in caught)
    assert f"g is constant: it is {value:g}" in text
    assert "stalled" not in text


@pytest.mark.parametrize("tie", [lambda a, b: 0.7 * a + 0.51**0.5 * b, lambda a, b: np.copysign(a, b)])
def test_undeclared_dependence_is_named(tie):
    x = normals(4).sample(5000, rng=0)
    rs.output_indices(normals(4), x, x[:, 1])
    x[:, 3] = tie(x[:, 1], x[:, 3])
    with pytest.warns(rs.ReliabilityWarning, match="'X2' and 'X4' depend on each other"):
        rs.output_indices(normals(4), x, x[:, 1])


def test_declared_dependence_and_chance_are_not():
    inputs = rs.Nataf({f"X{j}": stats.lognorm(0.5) for j in range(30)}, 0.4 + 0.6 * np.eye(30))
    for seed in range(10):
        x = inputs.sample(150, rng=seed)
        assert not rs.output_indices(inputs, x, x[:, 0]).remarks


def test_overlapping_analyses_give_blas_its_threads_back(column_run, monkeypatch):
    """If it can, the second analysis starts inside the first and ends after it, and so puts back the first's limit."""
    inside = {name: threading.Event() for name in ("first", "second")}
    first_done, pairs = threading.Event(), closed.pairs_by_step

    def waiting(failures, u, kept):
        name = "first" if failures.pf == column_run.pf else "second"
        if not inside[name].is_set():
            inside[name].set()
            (inside["second"] if name == "first" else first_done).wait(0.5)
        return pairs(failures, u, kept)

    limits = []

    @contextmanager
    def global_limit(most):
        """A limit for the whole process that any thread may set, as OpenBLAS has."""
        before = limits[-1] if limits else 8
        limits.append(most)
        yield
        limits.append(before)

    second_run = rs.Run.from_samples(column_run.inputs, column_run.samples, pf=0.009)

    def second():
        inside["first"].wait(60)
        rs.sobol_indices(second_run)

    monkeypatch.setattr(closed, "pairs_by_step", waiting)
    monkeypatch.setattr(threads, "threadpool_limits", global_limit)
    other = threading.Thread(target=second)
    other.start()
    rs.sobol_indices(column_run)
    first_done.set()
    other.join()
    assert all(event.is_set() for event in inside.values())
    assert limits == [1, 8, 1, 8]
