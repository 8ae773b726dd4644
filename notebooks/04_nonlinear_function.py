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
# # The nonlinear test function
#
# The paper's first example asks whether failure samples can match the established estimators on an awkward function.
# We state the problem, analyse it once, and see what the indices say.
# Then we repeat that analysis a hundred times, to regenerate Figure 3 and Table 1.
#
# Until the section on improvements, the five methods are our implementation of the paper's, with [choices](../docs/paper-claims.md#Two-readings) where it is silent.
#
# **Before you start.** You need [the method](03_method.ipynb) and [its samplers](03b_samplers.ipynb), and to be able to read a box plot.
# The [table of notation](../docs/notation.md) has the symbols.

# %%
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs
from relsens_lib.compendium import charts, experiments, figures, open_notebook, sketches, tables
from relsens_lib.examples.problems import Problem
from relsens_lib.examples.reference import by_sampling
from relsens_lib.paper import era

# %% tags=["parameters"]
rho_12 = 0.5  # the correlations between the inputs
rho_13 = 0.3
rho_23 = 0.8
margin = 38.0  # the constant in g; more makes failure rarer
runs = 100
point_sets = 5  # sets of normal points, at each of which every run is analysed
n_monte_carlo = 1_000_000  # for Monte Carlo and both pick-freeze methods
n_level = 10_000  # for cross-entropy and subset simulation
replicates = 32  # of the true values
seed = 1
workers = 2

# %%
book = open_notebook("04_nonlinear_function", globals())  # checks the parameters, and keeps the runs and results
book

# %% [markdown]
# ## The problem
#
# Three correlated standard normal inputs enter a limit state from [Li, Papaioannou and Straub (2019)](../docs/bibliography.md#Li,-Papaioannou-and-Straub-(2019)).

# %%
inputs = rs.Nataf(
    {"X1": stats.norm(), "X2": stats.norm(), "X3": stats.norm()},
    correlation=[[1, rho_12, rho_13], [rho_12, 1, rho_23], [rho_13, rho_23, 1]],
)


def g(x: np.ndarray) -> np.ndarray:
    x1, x2, x3 = x.T
    return x1 * x1 * x1 + 10 * x2**2 + 0.1 * np.sin(np.pi * x2) + 10 * x3**2 + 40 * np.sin(np.pi * x3) + margin


# %% tags=["hide-input"]
# Picture: the separate failure regions in the plane of the first and the third input, for three values of the second
# A section through a failure domain spans these standard deviations of each input.
SECTION_AXIS = np.linspace(-5, 4, 250)
# A circle of this radius holds 99% of two independent standard normals.
RADIUS_OF_99_PERCENT = 3.03


def draw_sections(g: Callable, inputs: rs.Nataf, values: tuple) -> plt.Figure:
    """Draw the failure domain in the plane of the first and the last input, for each of `values` of the second.

    The values are normal scores, and any further inputs are held fixed. An ellipse outlines the likely cases.
    """
    names = inputs.names
    order = [names[1], names[0], *names[:1:-1]]
    figure, axes = plt.subplots(1, len(values), figsize=(9, 3.2), sharey=True)
    cases = inputs.sample(sketches.MOST_DOTS, rng=0)
    first, last = np.meshgrid(*(cases[:, j].mean() + cases[:, j].std() * SECTION_AXIS for j in (0, -1)))
    angles = np.linspace(0, 2 * np.pi, 100)
    for ax, value in zip(axes, values, strict=True):
        circle = np.zeros((len(angles), len(names)))
        circle[:, 0] = RADIUS_OF_99_PERCENT * np.cos(angles)
        circle[:, -1] = RADIUS_OF_99_PERCENT * np.sin(angles)
        circle[:, 1] = value
        outline = inputs.from_standard(circle, order)
        points = np.tile(np.median(outline, axis=0), (first.size, 1))
        points[:, 0] = first.ravel()
        points[:, -1] = last.ravel()
        margins = g(points).reshape(first.shape)
        if (margins <= 0).any():
            ax.contourf(first, last, margins, [margins.min() - 1, 0], colors=[sketches.FAILED], alpha=0.45)
        ax.fill(outline[:, 0], outline[:, -1], color=sketches.SAFE, alpha=0.4, lw=0)
        ax.set(title=f"{names[1]} = {outline[0, 1]:.3g}", xlabel=names[0])
    axes[0].set_ylabel(names[-1])
    return figure


figure = draw_sections(g, inputs, values=(-1.5, -0.75, 0))

# %% [markdown]
# Each panel holds $X_2$ fixed, and shades where the model fails.
# The grey ellipse holds 99% of the cases with that $X_2$.
# Failure comes in separate fingers, one for each trough of the sine in
#
# $$\begin{aligned} g = {} & X_1^3 + 10 X_2^2 + 0.1 \sin(\pi X_2) \\ & + 10 X_3^2 + 40 \sin(\pi X_3) + 38 . \end{aligned} \tag{4.1}$$
#
# Only the finger near $X_3 = -0.5$ reaches likely cases, and it needs a low $X_1$.
# No single plane describes such a domain, so FORM's alpha factors would be of little use here.
#
# ## One analysis
#
# Monte Carlo finds the failure samples, and [the paper's estimator](03_method.ipynb) turns them into indices.

# %%
run = rs.monte_carlo(g, inputs, n=n_monte_carlo, rng=seed)
print(run)
once = rs.paper.sobol_indices(run, rng=seed)
once

# %% tags=["hide-input"]
# Picture: each input and each pair of inputs, over all cases in grey and over the failures in red
figure = rs.plot_failure_samples(run)

# %% [markdown]
# The failure samples lie in a thin sheet around $X_3 = -0.5$, with $X_1$ low.
#
# How close are these indices?
# To tell, we need true values that owe nothing to a density estimate.
# `by_sampling` gets them from the definitions, with millions of model calls.
# For a first-order index, it computes the failure probability given $u_i$ on a grid of $u_i$, and takes its variance.
# For a total, it redraws $u_i$ in a quarter of a million failure samples, and counts how many become safe.
#
# `book.repeat` calls such a function many times, each time with other random numbers, and stores what it returns.
# Here the replicates give a mean and its standard error.

# %%
reference = tables.reference(book.repeat(by_sampling, replicates, g=g, inputs=inputs))
true = reference["reference"]
print(f"pf = {true['all', 'pf']:.3e}")
print(f"Largest relative standard error: {(reference['standard_error'] / true).max():.1%}")
tables.by_input(true)

# %% [markdown]
# The paper gives a failure probability of $5.34 \cdot 10^{-3}$, with an interval of about ±1%, and ours agrees.
#
# ## What the indices say

# %% tags=["hide-input"]
# Picture: the true first-order indices of the three inputs, full and independent
figure = charts.bars(true.drop("all").unstack()[["S", "S_ind"]], "true first-order index")

# %% [markdown]
# $X_1$ leads in all four indices.
# Dependence *masks* it, since its $S$ is below its $S_\mathrm{ind}$.
# $X_1$ causes failure by being very low, but then it pulls $X_2$ down too, and $10 X_2^2$ pushes $g$ back up.
#
# $X_3$ is the opposite case.
# Knowing it tells whether we are in the trough, so its $S$ is large.
# But the part of $X_3$ that $X_1$ and $X_2$ cannot predict says little about failure.

# %% tags=["hide-input"]
# Save the true values, and check the text above
book.save_table(reference.reset_index(), "reference_nonlinear_function")
with book.checks():
    book.claim("pf agrees with the paper's", 5.28e-3 < true["all", "pf"] < 5.40e-3)
    book.claim("the failures lie in one trough", np.mean(abs(run.samples[:, 2] + 0.5) < 0.5) > 0.95)
    book.claim("X1 leads in all four indices", true.drop("all").unstack().idxmax() == "X1")
    book.claim(
        "dependence masks X1, and inflates X3",
        true["X1", "S"] < true["X1", "S_ind"],
        true["X3", "S"] > 5 * true["X3", "S_ind"],
    )


# %% [markdown]
# ## Many analyses
#
# One run cannot show how much a method scatters, so the paper repeats each of five methods a hundred times.
# Three are the failure-sample method (FS), with [samples](03b_samplers.ipynb) from Monte Carlo (MC), improved cross-entropy (iCE) and subset simulation (SUS).
# The other two are [pick-freeze estimators](01_theory.ipynb).
# *Mara* applies Jansen's form in each cyclic ordering, and gets all four indices.
# *Kucherenko* ([Kucherenko, Tarantola and Annoni, 2012](../docs/bibliography.md#Kucherenko,-Tarantola-and-Annoni-(2012))) works on the inputs themselves: it freezes some, and redraws the others from their distribution given those.
# That gives the two indices which can be written in $\mathbf X$ alone, $S$ in Saltelli's form and $S^T_\mathrm{ind}$.
#
# The paper does not say how its samplers are set, or at which normal points it takes the variance in (3.2).
# There we follow the public code of the authors' group ([ERA Group, 2023](../docs/bibliography.md#ERA-Group-(2023))), whose settings the module `era` holds.
# That code uses one fixed set of 50,000 points in every run.
# The scatter depends on which set that is, so we analyse each run at several.
#
# The module `experiments` holds this experiment, since later lessons repeat it on other problems.
# One run calls a sampler and then the estimator, as we did above, and gives a table of estimates.
# `book.repeat` makes each run with its own random numbers, and stores it.

# %%
problem = Problem(inputs, g)
sizes = {"n_monte_carlo": n_monte_carlo, "n_level": n_level}
studies = experiments.repeat_the_papers_methods(book, runs, problem, **sizes, point_sets=point_sets, seed=seed)
results = tables.clipped(tables.stack(studies, true)).fillna({"points": 0})

# %% [markdown]
# Like the paper, we clip the estimates to $[0, 1]$.
# `book.repeat` uses stored runs where it has them, after it has recomputed some as a check.
# Change `g`, `inputs` or an experiment, and its runs are computed afresh, which takes a few minutes.
# [The whole experiment on any problem](14_any_problem.ipynb) does all this for a problem of your own.
#
# ## Figure 3

# %% tags=["hide-input"]
# Picture: box plots of the four indices of each input over the runs, for two pick-freeze methods and for failure samples
shown = results.query("points == 0 and method not in ['FS (iCE)', 'FS (SUS)']")
figure = figures.estimate_boxes(shown)
book.save_figure(figure, "fig3_nonlinear_function")
plt.show()
book.caption(f"**Figure 3.** The estimates of {runs} runs, at the first set of normal points.")

# %% [markdown]
# A box holds the middle half of the runs, and circles are outliers.
# Should any lie above a panel, an arrow counts them.
# We drew this from the paper's caption, and have never seen its figure.
#
# Every method puts $X_1$ first.
# For the first-order indices (a, b), the failure samples give the tightest boxes, while Mara's small indices often hit 0.
# For the totals (c, d), pick-freeze is precise, and the failure samples have outliers, just as the paper reports.
#
# Many of those boxes are too thin to judge.
# So here are the same runs as errors, on an axis that is linear up to 2% and logarithmic beyond.

# %% tags=["hide-input"]
# Picture: the same runs as relative errors, which shows a small bias in the totals from failure samples
figure = figures.error_boxes(shown)
book.save_figure(figure, "fig3_errors")

# %% [markdown]
# Now the small bias of $X_2$ in (c) shows, which the paper reports too.
# The thin boxes of $X_1$ in (c) and (d) also lie beside the true value, with next to no scatter.
# The first-order boxes are off by several percent too, partly through their fixed points.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    cell = tables.accuracy(shown).set_index(["method", "kind", "input"]).sort_index()
    book.claim("every method puts X1 first", cell["mean"].unstack().idxmax(axis=1) == "X1")
    bulk = cell["bulk_cov"].unstack("method").loc[["S", "S_ind"]]
    book.claim("failure samples give the tightest boxes", bulk["FS (MC)"] < bulk[["Mara", "Kucherenko"]].min(axis=1))
    ours = cell.loc["FS (MC)"]
    book.claim("the totals have outliers", (ours["cov"] > 1.5 * ours["bulk_cov"])[["ST", "ST_ind"]].any())
    book.claim("ST_ind of X2 has a small bias", 0 < ours.loc[("ST_ind", "X2"), "median_bias"] < 0.12)
    book.claim("the totals of X1 are biased", ours.loc[["ST", "ST_ind"], "X1", :].eval("median_bias > 5 * bulk_cov"))

# %% [markdown]
# ## Table 1
#
# The paper gives each method's model calls, and the coefficient of variation (c.o.v.) of each index over the runs.

# %%
printed = book.paper("nonlinear_function", g, inputs)
table = tables.beside_paper(tables.median_over_points(results), printed)
tables.calls(table)

# %% [markdown]
# Our Mara is cheaper than the paper's.
# In each ordering we redraw only the first input and the last, since the four indices need no others.
# Our Kucherenko is dearer, because $S$ and $S^T_\mathrm{ind}$ of a dependent input need different conditional samples.
# Subset simulation takes four levels, as in the paper, but we count no call for a chain's seed.
# Cross-entropy takes three or four.

# %%
tables.paper_shape(table)

# %% tags=["hide-input"]
# The caption
book.caption(
    f"**Table 1.** The c.o.v. of each index over {runs} runs, with the paper's in brackets. "
    f"For the failure samples, it is the median over {point_sets} sets of normal points."
)

# %% [markdown]
# These many pairs of numbers are easier to judge in a picture.

# %% tags=["hide-input"]
# Picture: our coefficients of variation against the paper's, which lie along the diagonal except for cross-entropy
if figure := figures.cov_against_paper(table):
    book.save_figure(figure, "table1_against_paper")

# %% [markdown]
# A point on the diagonal agrees with the paper, and the grey band allows for the noise of a hundred runs.
# Most of our points follow the diagonal over two orders of magnitude, but cross-entropy lies far above it, and some totals far below.
# A single outlier can double a c.o.v., so panel (b) takes our scatter from the quartiles instead.
# That panel flatters us, since the paper's numbers keep their outliers.
#
# To sum up a method, we divide each of our c.o.v. by the paper's, and take the median of these ratios.
# The paper prints two decimals, so a ratio to its 0.01 is uncertain by half, and many of Mara's are of that kind.
#
# For comparison, we also run the failure-sample methods with our own settings, which are the defaults of `rs.paper`.
# They have 100,000 fresh points in each run, a mixture of three normals in cross-entropy, and plain Metropolis chains.

# %%
by_our_settings = experiments.repeat_with_our_settings(book, runs, problem, **sizes)
at_fresh_points = tables.clipped(tables.stack(studies | by_our_settings, true))
ratios = tables.two_readings(results, at_fresh_points, printed)
ratios.round(2)

# %% [markdown]
# **Kucherenko's method and Monte Carlo are close to the paper's rows, and subset simulation is a little above.**
# The Monte Carlo row is the cleanest test of the estimator, since that sampler leaves nothing to choose.
#
# **Cross-entropy scatters several times too much with the group's settings, and too much with ours.**
# By how much depends greatly on the seed, and the next section finds out why.
#
# **Mara's method scatters more than the paper's for the smallest indices,** such as $S$ of $X_2$.
# The gap closes if negative estimates are dropped and not clipped, which may be how the published row arose.

# %%
mara = studies["Mara"].query("kind == 'S'").pivot(index="run", columns="input", values="estimate")
treatments = {"clipped to 0": mara.clip(lower=0), "dropped": mara[mara > 0]}
covs = pd.DataFrame({label: values.std() / values.mean() for label, values in treatments.items()})
covs["paper"] = table.query("method == 'Mara' and kind == 'S'").set_index("input")["paper_cov"]
covs.dropna(axis=1, how="all").round(2)

# %% tags=["hide-input"]
# Save Table 1, and check the text above
book.save_table(table, "table1_nonlinear_function")
book.save_table(ratios.reset_index(), "table1_by_reading")
with book.checks():
    overall = ratios["the group's settings"]
    book.claim("two rows are close to the paper's", overall[["Kucherenko", "FS (MC)"]].between(0.7, 1.3))
    book.claim("subset simulation is a little above", 1 < overall["FS (SUS)"] < 1.6)
    book.claim("cross-entropy scatters several times too much", overall["FS (iCE)"] > 3)
    book.claim("it scatters too much with our settings too", ratios.loc["FS (iCE)", "our own settings"] > 1.25)
    calls = table.groupby("method")["calls"].first()
    book.claim("the samplers take three or four levels", calls[["FS (iCE)", "FS (SUS)"]].between(30_000, 40_000))
    gaps = abs(covs.loc["X2"] - covs.loc["X2", "paper"])
    book.claim("dropping negative estimates closes the gap", gaps["dropped"] < gaps["clipped to 0"] / 2)

# %% [markdown]
# ## Why cross-entropy scatters
#
# The estimator is the same in all three rows, so the cause must lie in the samples.
# Cross-entropy gives each a weight, $\varphi / \eta$, which is large where its proposal $\eta$ seldom reaches.

# %%
single = rs.paper.cross_entropy(g, inputs, n=n_level, target_cov=era.TARGET_COV, components=1, rng=seed)
heaviest = np.argsort(single.weights)[-10:]
print(f"The 10 heaviest of {len(single.weights):,} samples have {single.weights[heaviest].sum():.1%} of the weight.")
failures = inputs.to_standard(run.samples)
variances = np.linalg.eigvalsh(np.cov(failures.T))
print("Variances of the failure samples along their principal axes, in standard normals:", variances.round(2))

# %% tags=["hide-input"]
# Picture: two views of the failure samples of cross-entropy with one normal, of which the heaviest lie at the edge of the cloud at a low first input
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
for ax, k in zip(axes, (1, -1), strict=True):
    view = single.samples[:, [0, k]]
    sketches.scatter(ax, view, True)
    ax.scatter(*view[heaviest].T, s=10_000 * single.weights[heaviest], facecolors="none", edgecolors="black")
    ax.set(xlabel=inputs.names[0], ylabel=inputs.names[k])
    ax.margins(0.1)

# %% [markdown]
# The circles mark the ten heaviest samples, with areas for their weights.
# The failure domain is a sheet, thin along $X_3$, that fans out towards low $X_1$.
# A normal that is fitted to it falls off much faster than $\varphi$ does at the edge of that fan.
# The mean square of the weights is the integral of $\varphi^2 / \eta$ over the domain.
# In a direction where $\eta$ has a variance below 1/2, that integrand *grows*, so the weights have no finite variance.
# Now and then a sample lands far out, and gets several percent of all the weight.
# The estimator then squares that sample's kernel, and divides it by a tiny $\varphi$.
#
# If that is the cause, heavier tails must cure it.
# To test this, we give importance sampling the best single normal: the one with the mean and covariance of our Monte Carlo failures.
# Then we change one thing, and draw a fifth of the points from a copy that is twice as wide.

# %%
centre, covariance = failures.mean(axis=0).round(3), np.cov(failures.T).round(3)


def from_the_best_normal(g: Callable, inputs: rs.Nataf, n: int, rng: np.random.Generator, wide: float) -> rs.Run:
    """Importance sampling, with the share `wide` of the points from the wider copy."""
    factors = np.where(rng.random((n, 1)) < wide, 2, 1)
    u = centre + factors * rng.standard_normal((n, len(centre))) @ np.linalg.cholesky(covariance).T
    densities = [stats.multivariate_normal(centre, factor**2 * covariance).pdf(u) for factor in (1, 2)]
    weights = stats.norm.pdf(u).prod(axis=1) / ((1 - wide) * densities[0] + wide * densities[1])
    x = inputs.from_standard(u)
    failed = g(x) <= 0
    return rs.Run.from_samples(inputs, x[failed], pf=np.mean(failed * weights), weights=weights[failed])


def by_proposal(rng: np.random.Generator, sampler: Callable) -> pd.DataFrame:
    run = sampler(g, inputs, n=n_level, rng=rng)
    indices = era.sobol_indices(run, rng=[seed, 0, 1]).to_frame().drop(columns=["low", "high"])
    return indices.assign(calls=run.calls, effective=1 / np.sum(run.weights**2), heaviest=run.weights.max())


# %%
proposals = {
    "cross-entropy, one normal": partial(rs.paper.cross_entropy, target_cov=era.TARGET_COV, components=1),
    "cross-entropy, three normals": rs.paper.cross_entropy,
    "the best single normal": partial(from_the_best_normal, wide=0),
    "the same with a wider copy": partial(from_the_best_normal, wide=0.2),
}
rows = {}
for label, sampler in proposals.items():
    found = tables.clipped(tables.stack({"FS (iCE)": book.repeat(by_proposal, runs, sampler=sampler)}, true))
    ratio = tables.cov_ratios(tables.beside_paper(tables.accuracy(found), printed)).mean()
    rows[label] = found["effective"].median(), 100 * found["heaviest"].max(), ratio
columns = ["median effective samples", "heaviest weight (%)", "c.o.v. over the paper's"]
causes = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("proposal")
causes.round(dict(zip(columns, (-2, 1, 2), strict=True)))

# %% [markdown]
# The first two rows are the samplers of the two settings.
# Their ratios differ from those above, since here both keep their weights and meet one fixed set of points.
#
# The wider copy adds no effective samples.
# But it removes the heavy weights, and that alone brings the scatter down to the paper's.
# Cross-entropy does worse than the best normal, because it must fit its own to a softened indicator and a few heavy samples.
# So the paper's proposal probably had heavier tails than a single normal.
# It does not say which one it used, and we have not searched for one that matches.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(causes.reset_index(), "cross_entropy_proposals")
with book.checks():
    book.claim("the heaviest samples lie at low X1", np.median(single.samples[heaviest, 0]) < -2.3)
    book.claim("the sheet has variances far below 1/2", variances[:2] < 0.3)
    one_normal, _, best, widened = causes.to_numpy()
    book.claim("the wider copy adds no effective samples", widened[0] < 1.1 * best[0])
    book.claim("it removes the heavy weights", widened[1] < best[1] / 2)
    book.claim("it brings the scatter down to the paper's", widened[2] < 1.25 < best[2])
    book.claim("cross-entropy does worse than the best normal", one_normal[2] > best[2])

# %% [markdown]
# ## Bias
#
# A c.o.v. says nothing of bias, and the paper prints no reference values.
# Fixed points also hide an error of their own, which is the same in every run.
# So from here on we take the runs with our own settings, which have fresh points.
# Here is the median error of each index, which outliers do not move.

# %%
accuracy = tables.accuracy(at_fresh_points)

# %% tags=["hide-input"]
# Picture: the median error of each index by each method, which is a few percent for the failure samples
figure = figures.accuracy_dots(accuracy.query("method != 'Mara'"), "median_bias", "median error (% of the true index)")

# %% [markdown]
# The failure-sample method is within 10% on every index.
# The paper calls its first-order estimates unbiased, and they nearly are: with Monte Carlo samples we find up to about 6%.
# Mara's method is left out, since its small indices scatter too much for a hundred runs to show a bias.
#
# ## Details of the text
#
# The paper's prose has $X_1$ and $X_2$ correlating at $-0.66$ on failure, $S$ of $X_2$ above its $S_\mathrm{ind}$, and $X_2$ nearly matching $X_1$ in $S$.
# It also says that $S$ and $S_\mathrm{ind}$ rank the inputs alike.

# %%
on_failure = pd.DataFrame(run.samples, columns=inputs.names).corr().rename_axis("input")
on_failure.round(2)

# %% [markdown]
# We find the same size of correlation with the other sign.
# The bars above showed $S$ of $X_2$ below its $S_\mathrm{ind}$, and $X_3$ as the runner-up in $S$, though it comes last in $S_\mathrm{ind}$.
# We worked from a preprint without its figures, so these may be no more than slips in the text.

# %% tags=["hide-input"]
# Save the correlations, and check the text above
book.save_table(on_failure.reset_index(), "failure_correlation_nonlinear_function")
with book.checks():
    bias = abs(accuracy.set_index(["method", "kind", "input"])["median_bias"].sort_index())
    book.claim("the median errors are within 10%", bias[["FS (MC)", "FS (iCE)", "FS (SUS)"]] < 0.1)
    book.claim("the first-order bias reaches about 6%", 0.05 < bias["FS (MC)"][["S", "S_ind"]].max() < 0.075)
    book.claim("the correlation is +0.66", abs(on_failure.loc["X1", "X2"] - 0.66) < 0.04)
    book.claim(
        "X2 is masked, and X3 is the runner-up",
        true["X2", "S"] < true["X2", "S_ind"],
        true["X3", "S"] > 5 * true["X2", "S"],
        true["X3", "S_ind"] < true["X2", "S_ind"],
    )


# %% [markdown]
# ## Our improvements
#
# Now we leave the paper.
# The same experiment with our estimator [`pairs`](03c_pairs.ipynb) and the library's own samplers gives three more methods.
# We compare them all by the root-mean-square error (RMSE), which counts both scatter and bias.

# %%
ours = experiments.repeat_our_methods(book, runs, problem, **sizes)
errors = pd.concat([accuracy, tables.accuracy(tables.stack(ours, true))], ignore_index=True)

# %% tags=["hide-input"]
# Picture: the error of each index by the paper's five methods and our three, on a logarithmic axis
figure = figures.accuracy_dots(errors, "rmse", "RMSE (% of the true index)", log=True)

# %% [markdown]
# Further left is better.
# On the very same Monte Carlo samples, `pairs` has the smaller error for every index.
# With our cross-entropy it is within 2% on all twelve, from 41,000 calls.

# %% tags=["hide-input"]
# Save the errors, and check the text above
book.save_table(errors.drop(columns=["covered", "bulk_cov"]), "errors_nonlinear_function")
with book.checks():
    rmse = errors.pivot_table("rmse", ["kind", "input"], "method")
    book.claim("pairs has the smaller error throughout", rmse["Monte Carlo, pairs"] < rmse["FS (MC)"])
    book.claim("our cross-entropy is within 2%", rmse["our cross-entropy, pairs"] < 0.02)

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Make the inputs independent.
# If dependence masks $X_1$, what should happen to its $S$?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# A low $X_1$ no longer drags $X_2$ away from 0, so nothing holds it back.
# Its $S$ rises, and now equals its $S_\mathrm{ind}$.
#
# </details>

# %%
# %%solution Code of solution 1
independent = rs.cross_entropy(g, rs.Nataf(inputs.marginals), n=n_level, rng=seed)
indices = rs.sobol_indices(independent)
indices

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("S of X1 rises", indices["X1", "S"].low > true["X1", "S"])
    book.claim("S and S_ind coincide", indices["X1", "S"].estimate == indices["X1", "S_ind"].estimate)


# %% [markdown]
# ### Exercise 2
#
# Write an experiment of your own that repeats Mara's method in Saltelli's form, `first_order="saltelli"`.
# Ten runs will do.
# How does its error in $S$ compare with that of Jansen's form on the same calls?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# Saltelli's form is the better one for these small indices, for the reason that [the theory](01_theory.ipynb#Pick-freeze) gave.
# Ten runs give only a rough factor, and clipping favours Jansen's form.
# [Two orders of magnitude?](07_benchmark.ipynb) measures it with more.
#
# </details>


# %%
# %%solution Code of solution 2
saltelli = partial(rs.mara, first_order="saltelli")
forms = {
    "Jansen": studies["Mara"].query("run < 10"),
    "Saltelli": book.repeat(experiments.pick_freeze, 10, problem=problem, n=n_monte_carlo, method=saltelli),
}
found = tables.accuracy(tables.clipped(tables.stack(forms, true))).query("kind == 'S'")
tables.in_percent(found, "rmse")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    by_form = found.groupby("method")["rmse"].mean()
    book.claim("Saltelli's form is better", by_form["Saltelli"] < by_form["Jansen"])

# %% [markdown]
# ## Three things to remember
#
# 1. Dependence can hide an input as well as inflate it, so $S$ may lie on either side of $S_\mathrm{ind}$. The [routes](09b_routes.ipynb#The-nonlinear-function) show why.
# 2. For first-order indices, failure samples beat pick-freeze at a fraction of its calls, apart from their outliers. For totals, they do not.
# 3. A c.o.v. hides bias, and one outlier can double it. Compare with true values where you can.
#
# Next, [The short column](05_short_column.ipynb) adds a fourth input, and with it a third dimension to each total.
