# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # All the indices from a hundred calls
#
# A finite element model that takes ten minutes allows a few hundred calls, and [our sampler](03b_samplers.ipynb) wants thousands.
# But a sampler uses each call only once, and mostly its sign, although a smooth $g$ tells much about its neighbourhood too.
# *Active learning* fits a cheap *surrogate* to the calls so far, and calls the model where that surrogate's sign is most in doubt ([Echard, Gayton and Lemaire, 2011](../docs/bibliography.md#Echard,-Gayton-and-Lemaire-(2011))).
# The sampler and the estimators then run on the surrogate, for free.
# We build the idea in two dimensions, see how it can go wrong in silence, and measure the library's version.
#
# **Before you start.** You need [Hidden failure modes](03d_modes.ipynb), and the conditional distribution of jointly normal variables.
# The [table of notation](../docs/notation.md) has the symbols.

# %%
import warnings
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import relsens_lib as rs
from relsens_lib.compendium import charts, figures, open_notebook, sketches, tables
from relsens_lib.examples import costly, engineering, held_out
from relsens_lib.examples.problems import Problem
from relsens_lib.examples.systems import RandomSystem
from relsens_lib.plots import history_figure

# %% tags=["parameters"]
length = 3.0  # of the plain kernel, in standard deviations
runs = 20
realistic_runs = 10
systems = 40  # random series systems
n_reference = 50_000  # calls a level, and for each total, of the reference values
seed = 1
workers = 2

# %%
book = open_notebook("12_active_learning", globals())  # checks the parameters, and keeps the runs and results
book


# %% tags=["hide-input"]
# Picture: a surrogate of one input with its band of doubt, before and after one more call where its sign was unsure
def draw_surrogate(g: Callable, called: tuple) -> plt.Figure:
    """Draw a Gaussian process of one input, before and after one more call at the point where its mean crosses 0."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True)
    u = np.linspace(min(called) - 0.5, max(called) + 0.5, 400)
    points = np.array(called, dtype=float)

    def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return 9 * np.exp(-(np.subtract.outer(a, b) ** 2) / 8)

    for ax in axes:
        weights = np.linalg.solve(kernel(points, points), kernel(points, u))
        mean = g(points) @ weights
        std = np.sqrt(np.abs(kernel(u, u).diagonal() - (weights * kernel(points, u)).sum(axis=0)))
        ax.fill_between(
            u, mean - 2 * std, mean + 2 * std, color=charts.KIND_COLOURS["S_ind"], alpha=0.4, lw=0, label="doubt"
        )
        ax.plot(u, mean, color=charts.KIND_COLOURS["S"], lw=2, label="surrogate")
        ax.plot(u, g(u), **charts.dashed("true margin"))
        ax.plot(points, g(points), "o", color="black", label="calls")
        ax.axhline(0, color=sketches.FAILED, lw=1)
        ax.set(title=f"{len(points)} calls", xlabel="$u$")
        points = np.append(points, u[np.abs(mean).argmin()])
    axes[0].set_ylabel("margin $g$")
    charts.legend_on_top(figure, axes[0])
    return figure


figure = draw_surrogate(lambda u: 2.2 - u + 0.6 * np.sin(1.6 * u), called=[-2, 0, 1, 4.5])


# %% [markdown]
# Here is the whole idea on a line.
# On the left, four calls leave a wide band of doubt around the point where the surrogate crosses 0.
# The true margin crosses elsewhere, but the method cannot know that, and calls the model at the surrogate's crossing.
# On the right, that call has narrowed the band, and moved the surrogate's crossing close to the true one.

# %% [markdown]
# ## A surrogate that knows its own error
#
# Take two standard normals and a wavy limit state.
# In two dimensions a fine grid can stand in for the sampler: each of its points has a probability, and $p$ is their sum where $g \le 0$.


# %%
def wavy(u: np.ndarray) -> np.ndarray:
    return 3 - u[:, 1] + 0.5 * np.sin(u[:, 0] + 0.7) - 0.08 * u[:, 0] ** 2


axis = np.linspace(-7, 7, 281)
grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
mass = stats.norm.pdf(grid).prod(axis=1) * (axis[1] - axis[0]) ** 2
exact = mass @ (wavy(grid) <= 0)
print(f"pf = {exact:.2e}")


# %% [markdown]
# A *Gaussian process* treats the unknown $g$ as random ([Rasmussen and Williams, 2006](../docs/bibliography.md#Rasmussen-and-Williams-(2006))).
# Its values at any points are jointly normal, and the covariance of two values, the *kernel*, falls with their distance.
# Let $\mathbf g$ be the values called so far, $\mathbf G$ their covariance matrix, and $\mathbf b$ their covariances with the value at a new point $\mathbf u$, whose variance is $\sigma_0^2$.
# Conditioning the normal distribution gives that value a mean and a variance:
#
# $$\mu = \mathbf b^\top \mathbf G^{-1} \mathbf g , \qquad \sigma^2 = \sigma_0^2 - \mathbf b^\top \mathbf G^{-1} \mathbf b . \tag{12.1}$$
#
# The mean is the surrogate.
# It passes through every call, and $\sigma$ grows from 0 with the distance from the calls.


# %%
def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Matérn's kernel of order 5/2, for functions with two derivatives, and a constant for the unknown mean."""
    r = np.sqrt(5) * cdist(a, b) / length
    return 4**2 + 1.5**2 * (1 + r + r**2 / 3) * np.exp(-r)


def predict(called: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of failure and the standard deviation at each point of the grid, by (12.1)."""
    covariances = kernel(called, grid)
    weights = np.linalg.solve(kernel(called, called) + 1e-8 * np.eye(len(called)), covariances)
    deviation = np.sqrt(kernel(grid[:1], grid[:1]).item() - (weights * covariances).sum(axis=0))
    return stats.norm.cdf(-(values @ weights) / deviation), deviation


# %% [markdown]
# ## Where to call next
#
# Only the sign of $g$ matters, and the surrogate's sign is wrong with the chance $\Phi(-|\mu| / \sigma)$.
# A wrong sign does harm only where points are likely.
# So the *misplaced probability*, which we expect to lie on the wrong side of the surrogate's edge, is
#
# $$\epsilon = \int \Phi\big(-|\mu| / \sigma\big) \, \varphi(\mathbf u) \, \mathrm d \mathbf u . \tag{12.2}$$
#
# We call the model where the integrand times $\sigma^2$ is largest, since a call beside an earlier one would teach little.
# We repeat that until $\epsilon$ is below 3% of $p$, or 60 calls are spent.


# %%
def learn_plainly(g: Callable) -> list[tuple[np.ndarray, np.ndarray]]:
    """The calls and the chance of failure, after each call."""
    called, steps = np.array([[0, 0], [2, 1], [-1, 2], [-2, -1.2], [1.2, -2]]), []
    while True:
        chance, deviation = predict(called, g(called))
        steps.append((called, chance))
        misplaced = mass * np.minimum(chance, 1 - chance)
        if misplaced.sum() < 0.03 * mass @ (chance >= 0.5) or len(called) == 60:
            return steps
        called = np.vstack([called, grid[(misplaced * deviation**2).argmax()]])


steps = learn_plainly(wavy)
called, chance = steps[-1]
plain_pf = mass @ (chance >= 0.5)
print(f"After {len(called)} calls, pf is {plain_pf / exact:.3f} times the exact one.")

# %% tags=["hide-input"]
# Picture: three stages of learning, in which the calls gather along the edge and the band of doubt closes there
# These chances of failure lie at 2, 1 and 0 standard deviations from a surrogate's predicted edge, on either side.
CHANCE_CONTOURS = [0.025, 0.16, 0.5, 0.84, 0.975]


def draw_stages(g: Callable, axis: np.ndarray, panels: dict[str, tuple[np.ndarray, np.ndarray | None]]) -> plt.Figure:
    """Draw stages of active learning in two standard normals.

    `panels` maps each title to the points (n, 2) at which the model was called, and to the surrogate's chance of
    failure on the square grid of `axis`, or None if there is no surrogate.
    """
    figure, axes = plt.subplots(1, len(panels), figsize=(1.2 + 2.8 * len(panels), 3.3), sharey=True)
    g_on_grid = sketches.evaluate_on_grid(g, axis)
    for ax, (title, (points, chance)) in zip(axes, panels.items(), strict=True):
        if chance is not None:
            chance_on_grid = chance.reshape(g_on_grid.shape)
            shades = ax.contourf(axis, axis, chance_on_grid, CHANCE_CONTOURS, cmap="OrRd", extend="max")
        ax.contour(axis, axis, np.sign(g_on_grid), [0], colors="black", linewidths=1.2)
        ax.scatter(*points.T, s=22, c=np.where(g(points) <= 0, "black", "white"), edgecolors="black", lw=0.8, zorder=3)
        ax.set(title=title, xlabel="$u_1$", aspect="equal", xlim=axis[[0, -1]], ylim=axis[[0, -1]])
    axes[0].set_ylabel("$u_2$")
    figure.colorbar(shades, ax=axes, label="chance of failure", shrink=0.8)
    return figure


shown = {f"{len(step[0])} calls": step for step in (steps[0], steps[len(steps) // 3], steps[-1])}
figure = draw_stages(wavy, axis, shown)

# %% [markdown]
# The black line is the true edge, which the method never sees.
# White dots are safe calls, and black ones failed.
# The calls gather along the part of the edge that is nearest to the origin, and there the band of doubt closes.
# Far out it stays wide, where it costs no probability.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim("few calls give the exact pf", len(called) < 40, abs(plain_pf / exact - 1) < 0.02)


# %% [markdown]
# ## Sure of itself, and wrong
#
# The band of doubt comes from the kernel, which assumes that $g$ is smooth.
# Add a [hidden mode](03d_modes.ipynb) in a larger unit, which gives no sign in $g$ until it has all but failed.


# %%
def two_modes(u: np.ndarray) -> np.ndarray:
    return np.minimum(wavy(u), 100 * (3 + 0.6 * u[:, 0] + 0.8 * u[:, 1]))


exact_of_two = mass @ (two_modes(grid) <= 0)
fooled_calls, fooled_chance = learn_plainly(two_modes)[-1]
fooled = mass @ (fooled_chance >= 0.5) / exact_of_two
print(f"The plain method stops after {len(fooled_calls)} calls, at {fooled:.2f} times the exact pf.")


# %% [markdown]
# No call came near the second mode, so the surrogate never had a reason to doubt.
# `rs.active_learning` therefore does not take its surrogate's word.
#
# - **It calls far out, where the surrogate sees no danger.** A safe call rules out every mode that would have held it, whatever that mode's unit. It imagines 2,000 modes in random directions, small flat ones and larger curves and corners, and goes on until 98% of them are ruled out.
# - **It fits $g$ as the least of several smooth pieces**, if that makes the calls more probable. Each call gives the value of one piece, and shows that the others lie above it. A crash, $-\infty$, is a piece of which only the sign is known.
# - **It tries other joints too.** Where failure needs two conditions at once, $g$ is the *greatest* of two pieces. At a jump, a *gate* switches a piece on, and the gate is again a process that knows only signs.
# - **It audits itself**, by two dozen calls that take no notice of its error bars. They are drawn by probability, among the likely inputs and on both sides of its edge. It follows up any gross miss, and stops only after a round without one.
# - **It checks its own error bars.** Each new call is a test of the last fit. If the latest calls missed by more than they should, it widens its bars by that factor.
#
# It also tunes the kernel to the calls, with a length for each input and a power of each positive one, and uses cross-entropy in place of our grid.


# %%
def calls_and_history(rng: np.random.Generator, g: Callable) -> pd.DataFrame:
    run = rs.active_learning(g, rs.Nataf({"U1": stats.norm(), "U2": stats.norm()}), rng=rng)
    history = pd.DataFrame(run.history).rename(columns={"pf": "estimate"})
    return pd.concat([pd.DataFrame(run.surrogate.x, columns=["u1", "u2"]), history])


learnt = book.repeat_loosely(calls_and_history, 1, g=two_modes)
points, history = learnt[["u1", "u2"]].dropna(), learnt[["calls", "estimate", "low", "high"]].dropna()
last = history.iloc[-1] / exact_of_two
print(
    f"After {len(points)} calls: {last['estimate']:.3f} times the exact pf ({last['low']:.3f} to {last['high']:.3f})."
)

# %% tags=["hide-input"]
# Picture: the plain method's calls, which miss the second mode, beside the library's, which reach both edges and fill the space between
panels = {"The plain method": (fooled_calls, fooled_chance), "The library's calls": (points.to_numpy(), None)}
figure = draw_stages(two_modes, axis, panels)

# %% [markdown]
# On the left, the straight edge of the second mode runs through the region that the plain surrogate holds to be safe.
# On the right, the far calls have found it, and the audit has spread its calls over the safe region.
#
# The error bar comes from the process as well.
# We draw a few hundred functions that fit all the calls, and compute $p$ and each index for each of them.
# `rs.plot_learning(run)` shows how the bounds close.

# %%
# Picture: the estimate of the failure probability and its bounds against the calls
figure = history_figure(history.to_numpy())

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim("the plain method is fooled", fooled < 0.7)
    book.claim(
        "the library's bounds close on the exact pf", abs(last["estimate"] - 1) < last["high"] - last["low"] < 0.1
    )


# %% [markdown]
# ## How few calls?
#
# We run the same default settings on the paper's three problems and on four standard benchmarks.
# Five more problems are awkward on purpose: a kink where two conditions meet, a jump, a ripple as a coarse mesh would cause, two modes in very different units, and a hidden crash.


# %%
def in_normals(d: int, g: Callable) -> Problem:
    return Problem(rs.Nataf({f"U{j + 1}": stats.norm() for j in range(d)}), g)


def kink(u: np.ndarray) -> np.ndarray:
    return np.maximum(2 - u[:, 0], 2.2 - 0.8 * u[:, 1] - 0.6 * u[:, 2])


def jump(u: np.ndarray) -> np.ndarray:
    return 3.5 - u[:, 0] - 0.3 * u[:, 2] - (u[:, 1] > 1)


def ripple(u: np.ndarray) -> np.ndarray:
    return 3.2 - u.sum(axis=1) / 2 - 0.03 * u[:, 0] ** 2 + 0.02 * np.sin(u @ [300, 630, 210, 390])


def units(u: np.ndarray) -> np.ndarray:
    return np.minimum(336 - 40 * u[:, :4].sum(axis=1), 0.0192 - 0.002 * u[:, 4:].sum(axis=1))


def crash(u: np.ndarray) -> np.ndarray:
    return np.where(u[:, 0] + 0.5 * u[:, 1] < -3.5, -np.inf, 3.2 - 0.6 * u[:, 1] - 0.8 * u[:, 2])


standard = {
    "short column": rs.examples.short_column(),
    "nonlinear function": rs.examples.nonlinear_function(),
    "monopile": rs.examples.monopile(),
    "four branches": costly.four_branches(),
    "oscillator": costly.oscillator(),
    "rare oscillator": costly.oscillator(force=(0.45, 0.075)),
    "truss": costly.truss(),
}
awkward = {g.__name__: in_normals(d, g) for d, g in ((3, kink), (3, jump), (4, ripple), (8, units), (3, crash))}


# %% [markdown]
# The true values of the paper's problems come from their own notebooks; of the monopile's 87 inputs we follow the load $H$ and its location $A$.
# The other models are cheap, so a few hundred thousand calls give a reference.


# %%
def results(run: rs.Run, indices: rs.Indices) -> pd.DataFrame:
    """The indices, and then pf, each with its 95% interval."""
    table, half = indices.to_frame(), 1.96 * run.pf_cov * run.pf
    table.loc[len(table)] = ["all", "pf", run.pf, run.pf - half, run.pf + half]
    return table.assign(calls=run.calls, converged=run.converged)


def by_learning(rng: np.random.Generator, problem: Problem, **settings: float) -> pd.DataFrame:
    groups = {"H": ["H"], "A": ["A"]} if "H" in problem.inputs.names else None
    with warnings.catch_warnings(action="ignore"):  # of a budget that ran out, which `converged` tells too
        run = rs.active_learning(problem.limit_state, problem.inputs, rng=rng, **settings)
        return results(run, rs.sobol_indices(run, groups=groups))


def by_brute_force(rng: np.random.Generator, problem: Problem, n: int) -> pd.DataFrame:
    run = rs.cross_entropy(problem.limit_state, problem.inputs, n=n, rng=rng)
    return results(run, rs.sobol_indices(run, limit_state=problem.limit_state, n=n, rng=rng))


# %%
def true_values(title: str, problem: Problem) -> pd.DataFrame:
    if title in ("short column", "nonlinear function", "monopile"):
        return book.table(f"reference_{title.replace(' ', '_')}")
    found = book.repeat(by_brute_force, 1, problem=problem, n=n_reference)
    error = (found["high"] - found["low"]) / 4
    return found[tables.INDEX].assign(reference=found["estimate"], standard_error=error)


found = []
for title, problem in (standard | awkward).items():
    own = book.repeat_loosely(by_learning, runs, problem=problem)
    found.append(own.merge(true_values(title, problem), on=tables.INDEX).assign(problem=title))
found = pd.concat(found, ignore_index=True)

# %% [markdown]
# The errors below are root-mean-square errors, relative to the true value.
# The worst index is taken among those above 0.003, since an input that hardly matters has no useful relative error.
# An interval *covers* if it holds the true value, allowing for the reference's own error.

# %%
miss = (found["estimate"] - found["reference"]).abs()
found["covers"] = miss <= np.hypot(tables.half_width(found), 1.96 * found["standard_error"])
found["square"] = (miss / found["reference"]) ** 2
pf, indices = found.query("kind == 'pf'"), found.query("kind != 'pf'")
by_index = indices.query("reference > 0.003").groupby(["problem", *tables.INDEX])["square"].mean() ** 0.5
of_pf = pf.groupby("problem", sort=False)
summary = pd.DataFrame(
    {
        "median calls": of_pf["calls"].median(),
        "most calls": of_pf["calls"].max(),
        "converged": of_pf["converged"].mean(),
        "error of pf": of_pf["square"].mean() ** 0.5,
        "worst index": by_index.groupby("problem").max(),
        "pf covers": of_pf["covers"].mean(),
        "indices cover": indices.groupby("problem")["covers"].mean(),
    },
    index=[*standard, *awkward],
)
summary.round(3)

# %% tags=["hide-input"]
# Picture: the calls of every run on each problem, which lie between about forty and two hundred
figure = charts.strips(pf.set_index("problem")["calls"], "model calls of each run", reference=None)

# %% [markdown]
# On all twelve problems it stops by itself in nearly every run, with pf within about 1%.
# The column's sixteen indices are within 2% from some 50 calls, which is as good as our cross-entropy with 41,000.
# The monopile, with its 87 inputs, usually takes under 200.
# The awkward problems cost little accuracy, and take under 100 calls at the median.
# Pooled, the intervals cover at least 95% of the time.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(summary.reset_index(names="problem"), "active_learning")
print(
    f"Pooled, {pf['covers'].mean():.1%} of the intervals of pf cover, and {indices['covers'].mean():.1%} of the others."
)
with book.checks():
    calls = summary["median calls"]
    book.claim("nearly every run stops by itself", summary["converged"].mean() > 0.97)
    book.claim("pf is within about 1%", summary["error of pf"] < 0.015)
    book.claim(
        "the column takes some 50 calls",
        abs(calls["short column"] - 50) < 10,
        summary.loc["short column", "worst index"] < 0.02,
    )
    book.claim("the monopile takes under 200", calls["monopile"] < 200)
    book.claim("the awkward problems take under 100", calls[list(awkward)] < 100)
    book.claim("the intervals cover", pf["covers"].mean() >= 0.95, indices["covers"].mean() >= 0.95)


# %% [markdown]
# ## Models from practice
#
# Real models have more inputs, which depend on each other and have bounds.
# A strip footing settles under the worst of three columns, on a random soil.
# Twelve springs in series stretch by $P \sum_j 1 / k_j$, which is steep where a stiffness $k_j$ nears 0.
# A kernel in $k_j$ takes that for noise, so the surrogate works on a power of each positive input, and tunes the powers too.
#
# Those two problems shaped the method, which may therefore suit them too well.
# The other three had a smaller part in its design, but are no independent test either: salt in concrete, a slope, and a building in an earthquake.


# %%
def by_long_sampling(rng: np.random.Generator, problem: Problem, n: int) -> pd.DataFrame:
    run = rs.cross_entropy(problem.limit_state, problem.inputs, n=3 * n, rng=rng)
    return results(run, rs.sobol_indices(run, limit_state=problem.limit_state, n=n // 2, rng=rng))


footing = engineering.Footing()
realistic = {
    "footing": Problem(footing.inputs, footing.limit_state),
    "springs": engineering.springs(),
    "chloride": held_out.chloride(),
    "slope": held_out.slope(),
    "building": held_out.building(),
}
rows = {}
for title, problem in realistic.items():
    truth = book.repeat_loosely(by_long_sampling, 1, problem=problem, n=n_reference)
    own = book.repeat_loosely(by_learning, realistic_runs, problem=problem)
    own = own.merge(truth, on=tables.INDEX, suffixes=("", "_true"))
    own["miss"] = own["estimate"] - own["estimate_true"]
    own["covers"] = own["miss"].abs() <= np.hypot(tables.half_width(own), tables.half_width(own, "_true"))
    own_pf, totals = own.query("kind == 'pf'"), own.query("kind in ['ST', 'ST_ind']")
    rows[title] = {
        "inputs": len(problem.inputs.names),
        "converged": own_pf["converged"].mean(),
        "fewest calls": own_pf["calls"].min(),
        "median calls": own_pf["calls"].median(),
        "most calls": own_pf["calls"].max(),
        "error of pf": ((own_pf["miss"] / own_pf["estimate_true"]) ** 2).mean() ** 0.5,
        "worst total": (totals["miss"] ** 2).groupby([totals["input"], totals["kind"]]).mean().max() ** 0.5,
        "pf covers": own_pf["covers"].mean(),
        "indices cover": own.query("kind != 'pf'")["covers"].mean(),
    }
in_practice = pd.DataFrame.from_dict(rows, orient="index")
in_practice.round(3)

# %% [markdown]
# The error of pf is again relative, but that of the worst total index is absolute.
# These models take up to about 180 calls at the median, and end with pf within 3% and every total within 0.03.
# That is rougher than before, and on purpose.
# The longer a run lasts, the less one more call gains, so the stopping rule then asks only for what the indices need.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(in_practice.reset_index(names="problem"), "active_learning_in_practice")
with book.checks():
    book.claim("nearly every run stops by itself", in_practice["converged"] >= 0.9)
    book.claim("they take up to about 180 calls", in_practice["median calls"] < 205)
    book.claim("pf is within 3%", in_practice["error of pf"] < 0.03)
    book.claim("every total is within 0.03", in_practice["worst total"] < 0.03)
    book.claim("the intervals cover", in_practice["indices cover"].mean() > 0.9)

# %% [markdown]
# ## Error against calls
#
# Now we add active learning to the [plot of error against calls](07_benchmark.ipynb).
# For fewer calls we cut the budget short, and for more we ask for a finer tolerance.

# %%
settings = {
    "short column": [{"budget": 20}, {"budget": 30}, {}, {"budget": 200, "tolerance": 0.002}],
    "nonlinear function": [{"budget": 30}, {"budget": 50}, {}],
}
varied = pd.concat(
    tables.with_truth(
        book.repeat_loosely(by_learning, runs, problem=standard[title], **own),
        book.true_values(title.replace(" ", "_")),
    ).assign(problem=title, n=place)
    for title in settings
    for place, own in enumerate(settings[title])
)
accuracy = tables.accuracy(varied, by=["problem", "n"])
ours = accuracy.groupby(["problem", "kind", "n"], as_index=False)[["calls", "rmse"]].mean()

# %% tags=["hide-input"]
# Picture: the error against the calls of every method, with active learning far to the left of all the others
errors = pd.concat([book.table("error_against_calls"), ours.assign(method="active learning")], ignore_index=True)
labelled = errors.rename(columns={"calls": "model calls", "rmse": "relative error"}).query("kind in ['S', 'ST_ind']")
symbols = {"S": "$S$", "ST_ind": r"$S^T_\mathrm{ind}$"}
panels = {f"{symbols[kind]}, {problem}": own for (kind, problem), own in labelled.groupby(["kind", "problem"])}
figure = figures.error_curves(panels, x="model calls", y="relative error", hue="method")
book.save_figure(figure, "error_against_calls_with_learning")

# %%
by_setting = accuracy.query("kind != 'pf'").groupby(["problem", "n"], sort=False)
effort = by_setting.agg(calls=("calls", "mean"), worst=("rmse", "max"), covers=("covered", "mean"))
effort.index = [f"{title}: {own or 'the defaults'}" for title in settings for own in settings[title]]
effort.round(3)

# %% [markdown]
# The error falls far faster than a sampler's, since the surrogate gains from the smoothness of $g$.
# Under 100 calls give every index of the column within 1%.
# A budget that is far too small gives poor estimates, but most of their intervals still cover.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(effort.reset_index(names="settings"), "active_learning_budgets")
with book.checks():
    finest = effort.iloc[len(settings["short column"]) - 1]
    book.claim("under 100 calls give the column within 1%", finest["worst"] < 0.01, finest["calls"] < 100)
    book.claim("most intervals cover at any budget", effort["covers"] > 0.8)


# %% [markdown]
# ## Systems that hide their modes
#
# The [random systems](03d_modes.ipynb) have two to five modes in units from $10^{-3}$ to $10^6$, and some modes only crash.
# The method sees their least margin alone, here in six inputs.


# %%
def on_a_system(rng: np.random.Generator, d: int) -> pd.DataFrame:
    system = RandomSystem(d, rng)
    run = rs.active_learning(system.limit_state, system.inputs, rng=rng)
    calls, *ratios = run.history[-1]
    return pd.DataFrame([np.divide(ratios, system.pf)], columns=["estimate", "low", "high"]).assign(calls=calls)


tried = book.repeat_loosely(on_a_system, systems, d=6)
tried = tried.assign(covers=(tried["low"] < 1) & (tried["high"] > 1), error=(tried["estimate"] - 1).abs())
outcomes = tried.groupby(tried["warned"].map({False: "stopped by itself", True: "warned"}).rename("outcome"))
verdicts = outcomes.agg(
    systems=("run", "size"), calls=("calls", "median"), covers=("covers", "mean"), largest_error=("error", "max")
)
verdicts.round(3)

# %% tags=["hide-input"]
# Picture: the bounds of the failure probability of forty systems, relative to the true value, which nearly all of them hold
relative = tried.set_index("run")
ax = charts.curves(relative[[]], "system", "pf over the true value")
ax.vlines(relative.index, relative["low"], relative["high"], color=np.where(relative["covers"], "0.4", "#CC3311"), lw=2)
ax.axhline(1, **charts.TRUE_VALUE)
limits = ax.set_ylim(0.85, 1.15)

# %% [markdown]
# Each stroke is one system's bounds, and the red ones miss the true value.
# Most of these runs stop by themselves, after about 100 calls at the median, and most of their bounds cover.
# A run whose bounds lie clearly too low has missed a small mode.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(verdicts.reset_index(), "active_learning_systems")
with book.checks():
    alone = verdicts.loc["stopped by itself"]
    book.claim("most runs stop by themselves", alone["systems"] >= 0.8 * systems, alone["calls"] < 120)
    book.claim("most of their bounds cover", alone["covers"] > 0.8)


# %% [markdown]
# ## Wells and kinks
#
# The audit is there for models that give a surrogate no reason to doubt.
# It was designed on the first two below: a corner in which three inputs must be high at once, and a *well*, which is a small pocket of failures among the likely inputs.
# The other six were written once the design was settled, and are reported as they came.


# %%
def well(u: np.ndarray, centre: list[float], size: float, depth: float) -> np.ndarray:
    return depth * np.exp(-((u[:, : len(centre)] - centre) ** 2).sum(axis=1) / size)


def designed_on_a_well(u: np.ndarray) -> np.ndarray:
    return 3 - u[:, 0] - well(u, [-0.5, 1.5], 0.3, 5)


def designed_on_a_corner(u: np.ndarray) -> np.ndarray:
    return np.minimum(3 - u[:, 0], 5 * (1.1 - u[:, 1:4]).max(axis=1))


def narrow_well(u: np.ndarray) -> np.ndarray:
    return 3.2 - 0.6 * u[:, 0] - 0.8 * u[:, 1] - 0.05 * u[:, 0] ** 2 - well(u, [0.9, -1.4], 0.12, 6)


def well_in_three(u: np.ndarray) -> np.ndarray:
    return 3 - u.sum(axis=1) / np.sqrt(3) - well(u, [-1.2, 0.8, -0.6], 0.7, 6)


def well_in_two_of_six(u: np.ndarray) -> np.ndarray:
    return 3.1 - u[:, 2:].sum(axis=1) / 2 - 0.1 * u[:, 0] - well(u, [-1.6, -1.0], 0.4, 3)


def gap_that_closes(u: np.ndarray) -> np.ndarray:
    load = np.exp(0.25 * u[:, :5].sum(axis=1) / np.sqrt(5)) + 0.4 * np.maximum(u[:, 9] - 1.6, 0)
    return 2.6 * np.exp(0.15 * u[:, 5:9].sum(axis=1) / 2) - load


def notch(u: np.ndarray) -> np.ndarray:
    return 3.3 - u[:, :3].sum(axis=1) / np.sqrt(3) - 1.5 * np.maximum(1 - abs(u[:, 3] + 0.8) / 0.3, 0)


def corner_of_two_in_eight(u: np.ndarray) -> np.ndarray:
    return np.minimum(3 - u[:, :6].sum(axis=1) / np.sqrt(6), 20 * np.maximum(1.9 + u[:, 6], 1.8 - u[:, 7]))


# %% tags=["hide-input"]
# Run each against ten million plain samples
def pf_by_learning(rng: np.random.Generator, problem: Problem) -> pd.DataFrame:
    run = rs.active_learning(problem.limit_state, problem.inputs, rng=rng)
    return pd.DataFrame(run.history[-1:]).rename(columns={"pf": "estimate"}).assign(converged=run.converged)


def pf_by_counting(rng: np.random.Generator, problem: Problem) -> pd.DataFrame:
    run = rs.monte_carlo(problem.limit_state, problem.inputs, n=10**7, rng=rng)
    return pd.DataFrame({"pf": [run.pf], "error": [run.pf * run.pf_cov]})


deceptive = {designed_on_a_corner: 5, designed_on_a_well: 2, narrow_well: 2, well_in_three: 3}
deceptive |= {well_in_two_of_six: 6, gap_that_closes: 10, notch: 4, corner_of_two_in_eight: 8}
rows = {}
for g, d in deceptive.items():
    true = book.compute_once(pf_by_counting, problem=in_normals(d, g)).iloc[0]
    own = book.repeat_loosely(pf_by_learning, runs, problem=in_normals(d, g))
    covers = (own["low"] - 2 * true["error"] < true["pf"]) & (true["pf"] < own["high"] + 2 * true["error"])
    missed = own["converged"] & ~covers
    rows[g.__name__.replace("_", " ")] = {
        "inputs": d,
        "median calls": own["calls"].median(),
        "converged and covers": (own["converged"] & covers).sum(),
        "did not converge": (~own["converged"]).sum(),
        "converged but misses": missed.sum(),
        "worst such error": (own["estimate"] / true["pf"] - 1).abs().where(missed, 0).max(),
    }
audited = pd.DataFrame.from_dict(rows, orient="index")
audited.round(2)

# %% [markdown]
# The table counts the twenty runs of each problem.
# The two that shaped the audit are right, and so are nearly all runs on the three new kinks.
# The new wells are harder.
# The narrow one often ends on its budget and says so, but on the well in three inputs, nearly half of the runs converge far too low.
# Two dozen calls leave wide gaps in three dimensions, and no check can see what no call has shown.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(audited.reset_index(names="problem"), "active_learning_audit")
with book.checks():
    wrong = audited["converged but misses"] / runs
    book.claim("the first two are right", wrong.iloc[:2] <= 0.1)
    book.claim("so are nearly all runs on the kinks", wrong.iloc[-3:].mean() < 0.1)
    book.claim("the narrow well often ends on its budget", audited.loc["narrow well", "did not converge"] > 0.3 * runs)
    book.claim("the well in three inputs is often missed", 0.2 < wrong["well in three"] < 0.7)

# %% [markdown]
# ## Limits
#
# - A hundred calls cannot search everywhere. A few flat modes in a hundred escape the far calls, and about one curved mode in ten. So may a well, a thin band or a narrow corner. Name the modes that you know: each then has a process of its own, which every call informs.
# - A crash or a pass-or-fail answer tells only on which side a point lies, so mapping its edge takes some thirty calls for each input.
# - The doubt cannot close if there is noise beyond a few percent of the spread of $g$, a staircase of jumps, or many kinks of both kinds. The run then ends on its budget or finds its surrogate rough, and warns. Use `rs.cross_entropy` there.

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Leave the density $\varphi$ out of (12.2) when choosing the next call, so that any doubtful point is as good as another.
# With the same number of calls, what happens to the misplaced probability?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# The calls then spread along the whole edge, out to where no probability is.
# Few are left for the part that matters, and over ten times as much probability is misplaced.
#
# </details>

# %%
# %%solution Code of solution 1
spread = steps[0][0]
while len(spread) < len(called):
    other_chance, deviation = predict(spread, wavy(spread))
    spread = np.vstack([spread, grid[(np.minimum(other_chance, 1 - other_chance) * deviation**2).argmax()]])
other_chance, _ = predict(spread, wavy(spread))
with_density, without = (mass @ np.minimum(each, 1 - each) / exact for each in (chance, other_chance))
print(f"Misplaced, as a share of pf: {with_density:.1%} with the density, and {without:.1%} without")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("over ten times as much is misplaced", without > 10 * with_density)


# %% [markdown]
# ### Exercise 2
#
# Give the library the two margins of `two_modes` as named modes.
# Does it need more calls or fewer, and what else do we learn?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# It needs fewer.
# Each call now tells about both modes, so none is spent on finding the second, or on telling which mode gave which value.
# We also get each mode's probability.
#
# </details>


# %%
# %%solution Code of solution 2
def with_names(rng: np.random.Generator) -> pd.DataFrame:
    model = rs.Model(lambda u: {"wavy": wavy(u), "flat": 100 * (3 + u @ [0.6, 0.8])}, modes=["wavy", "flat"])
    run = rs.active_learning(model, rs.Nataf({"U1": stats.norm(), "U2": stats.norm()}), rng=rng)
    return pd.DataFrame(run.history[-1:]).rename(columns={"pf": "estimate"}).assign(**run.modes)


named = book.repeat_loosely(with_names, 1).iloc[0]
print(f"{named['calls']} calls against {len(points)}; wavy {named['wavy']:.2e}, flat {named['flat']:.2e}")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("it needs fewer calls", named["calls"] < len(points))
    book.claim("the flat mode's probability is right", abs(named["flat"] / stats.norm.sf(3) - 1) < 0.02)

# %% [markdown]
# ## Three things to remember
#
# 1. A surrogate that knows its own doubt tells where the next call is worth most.
# 2. That doubt rests on assumptions, so the library tests its surrogate with real calls before it stops.
# 3. About a hundred calls give $p$ and all the indices, if $g$ consists of a few smooth pieces.
#
# Next, [From indices to a decision](13_decisions.ipynb) asks what to do with the answers.
