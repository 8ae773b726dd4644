"""Sizes that do not fit into memory are refused at once, and those that fit still run."""

import sys

import psutil
import pytest
from scipy import stats

import relsens_lib as rs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a limit on the address space")

INPUTS = rs.Nataf({f"x{j}": stats.norm() for j in range(20)})


def g(x):
    return 2 - x[:, 0]


def never_called(x):
    pytest.fail("The model was called")


@pytest.fixture
def one_more_gigabyte():
    """Do as ulimit -v does, for the length of a test."""
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 10**9, before[1]))
    yield
    process.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.usefixtures("one_more_gigabyte")
class TestUnderALimit:
    @pytest.mark.parametrize(
        "sampler", [rs.cross_entropy, rs.subset_simulation, rs.paper.cross_entropy, rs.paper.subset_simulation]
    )
    def test_a_level_that_is_too_large_is_refused(self, sampler):
        with pytest.raises(ValueError, match=r"n=10,000,000 is too many for the memory: .* the limit here is \d"):
            sampler(never_called, INPUTS, n=1e7)

    @pytest.mark.parametrize("sampler", [rs.cross_entropy, rs.subset_simulation])
    def test_too_many_failure_samples_are_refused(self, sampler):
        with pytest.raises(ValueError, match="n_failures=10,000,000 is too many for the memory"):
            sampler(never_called, INPUTS, n=1000, n_failures=1e7)

    def test_monte_carlo_stops_once_it_knows_that_its_failures_will_not_fit(self):
        with pytest.raises(ValueError, match=r"the limit is 1,\d+,\d+ failure samples"):
            rs.monte_carlo(lambda x: x[:, 0], INPUTS, n=1e7, rng=0)

    @pytest.mark.parametrize("analysis", [rs.sobol_indices, rs.routes, rs.shapley_effects])
    @pytest.mark.parametrize("limit_state", [None, never_called])
    @pytest.mark.parametrize("n", [1e7, 1e10])
    def test_too_many_redraws_are_refused(self, analysis, limit_state, n):
        run = rs.monte_carlo(g, INPUTS, n=20_000, rng=0)
        with pytest.raises(ValueError, match=r"is too many.* the limit (here )?is \d"):
            analysis(run, limit_state=limit_state, n=n, groups={"a": INPUTS.names[:1], "b": INPUTS.names[1:]})

    def test_too_many_inputs_are_refused(self):
        with pytest.raises(ValueError, match="30,000 inputs are too many for the memory: the limit here is 5,"):
            rs.Nataf(dict.fromkeys(map(str, range(30_000)), stats.norm()))

    @pytest.mark.slow
    @pytest.mark.parametrize("sampler", [rs.cross_entropy, rs.subset_simulation])
    def test_a_size_near_the_named_limit_runs(self, sampler):
        with pytest.raises(ValueError, match="too many") as refusal:
            sampler(never_called, INPUTS, n=1e7)
        limit = int(str(refusal.value).split()[-1].replace(",", ""))
        run = sampler(g, INPUTS, n=round(0.8 * limit), rng=0)
        assert run.pf == pytest.approx(stats.norm.sf(2), rel=4 * run.pf_cov)
