import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import values
from scipy import stats

import relsens_lib as rs


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


@pytest.mark.slow
def test_bars_and_intervals_are_the_indices(column_run):
    indices = rs.sobol_indices(column_run)
    ax = indices.plot()
    limits = [segment[:, 0] for lines in ax.collections for segment in lines.get_segments()]
    drawn = np.c_[[bar.get_width() for bar in ax.patches], limits]
    np.testing.assert_allclose(drawn, values(indices).reshape(4, 4, 3).transpose(1, 0, 2).reshape(16, 3))


def test_the_conditional_failure_probability_is_in_the_inputs_units():
    inputs = rs.Nataf({"R": stats.norm(50, 8), "S": stats.norm(20, 6)})
    run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=20_000, rng=0)
    r, drawn = rs.plot_failure_probability(run).axes[0].lines[0].get_data()
    near = (r > 21) & (r < 37)
    assert near.sum() == 8
    # Each window holds at least 400 samples.
    np.testing.assert_allclose(drawn[near], stats.norm.sf(r[near], 20, 6), rtol=4.5 / np.sqrt(400))
    assert drawn[near].tolist() == rs.conditional_pf(run, "R", r[near])["estimate"].tolist()


def test_of_many_inputs_the_influential_ones_are_drawn():
    problem = rs.examples.linear(np.r_[np.zeros(16), np.ones(4)], 6)
    figure = rs.plot_failure_samples(rs.cross_entropy(problem.limit_state, problem.inputs, n=2000, rng=0))
    assert {ax.get_xlabel() for ax in figure.axes} - {""} == {"X17", "X18", "X19", "X20"}


@pytest.mark.parametrize("plot", [rs.plot_failure_probability, rs.plot_failure_samples])
def test_units_appear_on_the_axes(column_run, plot):
    figure = plot(column_run, ["P", "Y"], units={"P": "kN"})
    assert {ax.get_xlabel() for ax in figure.axes} - {""} == {"P (kN)", "Y"}
    with pytest.raises(ValueError, match="Did you mean 'P'"):
        plot(column_run, units={"p": "kN"})
