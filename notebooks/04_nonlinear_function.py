# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The nonlinear test function
#
# The paper's first example asks whether failure samples can match the established estimators on an awkward function.
# We state the problem, analyse it once, and then repeat that analysis a hundred times to regenerate Figure 3 and Table 1.
# Until the section on improvements, every method is the paper's, with [our choices](../docs/paper-claims.md#left-open-by-the-paper) where it is silent.

# %%
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs
from relsens_lib.compendium import figures, open_notebook, tables
from relsens_lib.examples.reference import by_sampling

# %% tags=["parameters"]
rho_12 = 0.5  # the correlations between the inputs
rho_13 = 0.3
rho_23 = 0.8
margin = 38.0  # the constant in g; more makes failure rarer
runs = 100
n_monte_carlo = 1_000_000  # for Monte Carlo and both pick-freeze methods
n_level = 10_000  # for cross-entropy and subset simulation
replicates = 32  # of the true values
seed = 1
workers = 2

# %% tags=["hide-input"]
# Check the parameters, and open the store of results
book = open_notebook("04_nonlinear_function", globals())
book

# %% [markdown]
# ## The problem
#
# Three correlated standard normal inputs enter the limit state of Li, Papaioannou and Straub (2019),
#
# $$g = X_1^3 + 10 X_2^2 + 0.1 \sin(\pi X_2) + 10 X_3^2 + 40 \sin(\pi X_3) + 38 . \tag{4.1}$$
#
# It fails in the trough of the sine near $X_3 = -0.5$ if $X_1$ is low, and in other troughs if $X_1$ is very low.

# %%
inputs = rs.Nataf(
    {"X1": stats.norm(), "X2": stats.norm(), "X3": stats.norm()},
    correlation=[[1, rho_12, rho_13], [rho_12, 1, rho_23], [rho_13, rho_23, 1]],
)


def g(x: np.ndarray) -> np.ndarray:
    x1, x2, x3 = x.T
    return x1 * x1 * x1 + 10 * x2**2 + 0.1 * np.sin(np.pi * x2) + 10 * x3**2 + 40 * np.sin(np.pi * x3) + margin


# %% [markdown]
# ## One analysis
#
# Monte Carlo finds the failure samples, and [the paper's estimator](03_method.ipynb) turns them into indices.

# %%
run = rs.monte_carlo(g, inputs, n=n_monte_carlo, rng=seed)
print(run)
rs.paper.sobol_indices(run, rng=seed)

# %% [markdown]
# How close is that?
# To tell, we need true values that owe nothing to a density estimate.
# `by_sampling` gets them from the definitions, with millions of model calls.
# For a first-order index it computes the failure probability given $u_i$ on a grid of $u_i$, and takes its variance.
# For a total it redraws $u_i$ in a quarter of a million failure samples, and counts how many become safe.
#
# `book.repeat` calls such a function many times, each time with other random numbers, and stores what it returns.
# Here the replicates give a mean and its standard error.

# %%
reference = tables.reference(book.repeat(by_sampling, replicates, g=g, inputs=inputs))
true = reference["reference"]
print(f"pf = {true['all', 'pf']:.3e}; the paper gives 5.34e-3, in [5.28, 5.40]e-3")
print(f"Largest relative standard error: {(reference['standard_error'] / true).max():.1%}")
tables.by_input(true)

# %% tags=["hide-input"]
# Save the true values, and check the failure probability
book.save_table(reference.reset_index(), "reference_nonlinear_function")
book.claim(5.28e-3 < true["all", "pf"] < 5.40e-3)

# %% [markdown]
# ## A hundred analyses
#
# One run cannot show how much a method scatters, so the paper repeats each of five methods a hundred times.
# Three are the failure-sample method (FS), with [samples](03b_samplers.ipynb) from Monte Carlo (MC), improved cross-entropy (iCE) and subset simulation (SUS).
# The other two are [pick-freeze estimators](01_theory.ipynb).
# *Mara* applies Jansen's form in each cyclic ordering, and gets all four indices.
# *Kucherenko* (Kucherenko, Tarantola and Annoni, 2012) works on the inputs themselves: it freezes some, and redraws the others from their distribution given those.
# That gives the two indices which can be written in $\mathbf X$ alone, $S$ in Saltelli's form and $S^T_\mathrm{ind}$.
#
# A study is an ordinary function of a random generator that returns a table.


# %%
def as_in_paper(rng: np.random.Generator, sampler: Callable, n: int) -> pd.DataFrame:
    run = sampler(g, inputs, n=n, rng=rng)
    return rs.paper.sobol_indices(run, rng=rng).to_frame().assign(calls=run.calls)


def pick_freeze(rng: np.random.Generator, method: Callable, n: int) -> pd.DataFrame:
    indices = method(g, inputs, n=n, rng=rng)
    return indices.to_frame().drop(columns=["low", "high"]).assign(calls=indices.calls)


# %%
studies = {
    "Mara": book.repeat(pick_freeze, runs, method=rs.mara, n=n_monte_carlo),
    "Kucherenko": book.repeat(pick_freeze, runs, method=rs.kucherenko, n=n_monte_carlo),
    "FS (MC)": book.repeat(as_in_paper, runs, sampler=rs.monte_carlo, n=n_monte_carlo),
    "FS (iCE)": book.repeat(as_in_paper, runs, sampler=rs.paper.cross_entropy, n=n_level),
    "FS (SUS)": book.repeat(as_in_paper, runs, sampler=rs.paper.subset_simulation, n=n_level),
}
results = tables.clipped(tables.stack(studies, true))

# %% [markdown]
# Like the paper, we clip the estimates to $[0, 1]$.
# The published runs come from `data/runs`, after the first and the last of each study have been recomputed as a check.
# Change `g`, `inputs` or a study, and its runs are computed afresh, which takes a few minutes.
# To put in a problem of your own, also pass `edited=True` to `open_notebook` in the folded cell at the top.
# The later cells ask for the inputs by name, so keep the names, or see [your own problem](10_your_own_problem.ipynb).
#
# ## Figure 3

# %%
figure = figures.error_boxes(results.query("method in ['Mara', 'Kucherenko', 'FS (MC)']"))

# %% [markdown]
# **Figure 3.** The error of each run's estimate; a box holds the middle half of the runs, and circles are outliers.
# The paper plots the estimates themselves.
# Their scatter differs fiftyfold between methods, so we plot errors, on an axis that is linear up to 2% and logarithmic beyond.
# A box far from 0 therefore looks thinner than it is.
#
# For the first-order indices (a, b), the failure samples give the tightest boxes, while Mara's small indices often hit 0.
# For the totals (c, d), they give outliers for $X_2$ and milder ones for $X_3$, and a small bias for $X_2$ in (c), just as the paper reports.
# The thin boxes of $X_1$ in (c) and (d) show a bias too, with next to no scatter.

# %% tags=["hide-input"]
# Save the figure, and check the text above
book.save_figure(figure, "fig3_nonlinear_function")
accuracy = tables.accuracy(results)
cell = accuracy.set_index(["method", "kind", "input"]).sort_index()
bulk = accuracy.query("kind in ['S', 'S_ind']").pivot_table("bulk_cov", ["kind", "input"], "method")
book.claim(bulk["FS (MC)"] < bulk[["Mara", "Kucherenko"]].min(axis=1))
book.claim(0.02 < cell.loc[("FS (MC)", "ST_ind", "X2"), "median_bias"] < 0.06)
book.claim(cell.loc["FS (MC)", "ST"].loc[["X2", "X3"]].eval("cov > bulk_cov"))
book.claim(cell.loc["FS (MC)", ["ST", "ST_ind"], "X1"].eval("bias > 5 * cov"))

# %% [markdown]
# ## Table 1
#
# The paper gives each method's model calls, and the coefficient of variation (c.o.v.) of each index over the runs.

# %%
accuracy = tables.accuracy(results)
table = tables.beside_paper(accuracy, book.paper("nonlinear_function"))
tables.paper_shape(table)

# %% [markdown]
# **Table 1.** Model calls and c.o.v., with the paper's numbers in brackets.
#
# Our Mara is cheaper than the paper's, because it swaps only the first and last input of each ordering; the others give none of the four indices.
# Our Kucherenko is dearer, because $S$ and $S^T_\mathrm{ind}$ of a dependent input need different conditional samples.
# Both adaptive samplers take four levels, as in the paper, but we count no call for a chain's seed or for a step that stays put.
#
# To sum up each row, we take the median of our c.o.v. over the paper's.
# A single outlier can double a c.o.v., so the last column takes our scatter from the quartiles instead.
# That column is one-sided, since the paper's numbers keep their outliers.

# %%
ratios = tables.cov_ratios(table)
ratios.round(2)

# %% [markdown]
# **The Monte Carlo row is reproduced**, with a ratio of 1.2.
# It is the cleanest test of the estimator, since Monte Carlo leaves nothing to choose.
# Its one spike, for $S$ of $X_1$, is the outlier in panel (b).
# Kucherenko's row is reproduced too, and that of subset simulation is about a third higher.
#
# **Our cross-entropy row scatters about twice as much as the paper's**, and most of the excess is outliers.
# They arise at very low $X_1$, where the normal density is tiny and the proposal seldom reaches, so that one sample or one normal point can outweigh the rest.
# The paper names neither its proposal nor its chains, so these two rows cannot be expected to match closely.
#
# **Mara's row is higher for the small indices.**
# The gap closes if negative estimates are dropped and not clipped, which may be how the published row arose.

# %%
mara = studies["Mara"].query("kind == 'S'").pivot(index="run", columns="input", values="estimate")
treatments = {"clipped to 0": mara.clip(lower=0), "dropped": mara[mara > 0]}
covs = pd.DataFrame({label: values.std() / values.mean() for label, values in treatments.items()})
covs["paper"] = table.query("method == 'Mara' and kind == 'S'").set_index("input")["paper_cov"]
covs.round(2)

# %% tags=["hide-input"]
# Save Table 1, and check the text above
book.save_table(table, "table1_nonlinear_function")
overall = ratios["all indices"]
book.claim(
    round(overall["FS (MC)"], 1) == 1.2, abs(overall["Kucherenko"] - 1) < 0.2, abs(overall["FS (SUS)"] - 4 / 3) < 0.1
)
book.claim(round(overall["FS (iCE)"]) == 2, ratios.loc["FS (iCE)", "all, without our outliers"] < 1.4)
book.claim(table.query("method in ['FS (iCE)', 'FS (SUS)']")["calls"].between(30_000, 41_000))
book.claim(abs(covs.loc["X2", "dropped"] - 0.70) < abs(covs.loc["X2", "clipped to 0"] - 0.70) / 2)

# %% [markdown]
# ## Bias
#
# A c.o.v. says nothing of bias, and the paper prints no reference values.
# Here is the mean error, in percent of the true value.

# %%
tables.in_percent(accuracy, "bias")

# %% [markdown]
# The failure-sample method is within 8% on every index.
# The paper calls its first-order estimates unbiased, which is nearly so: with Monte Carlo samples we find up to 6%.
# The large numbers in Mara's row come from clipping, which raises every negative estimate.

# %% tags=["hide-input"]
# Check the text above
book.claim(abs(accuracy[accuracy["method"].str.startswith("FS")]["bias"]) < 0.08)
book.claim(round(abs(cell.loc["FS (MC)", ["S", "S_ind"], :]["bias"]).max(), 2) == 0.06)

# %% [markdown]
# ## Our improvements
#
# Now we leave the paper.
# The same study with [`pairs`](03c_pairs.ipynb) and the library's own samplers gives three more rows.
# The table shows the root-mean-square error (RMSE), which counts both scatter and bias, in percent of the true value.


# %%
def improved(rng: np.random.Generator, sampler: Callable, n: int) -> pd.DataFrame:
    run = sampler(g, inputs, n=n, rng=rng)
    return rs.sobol_indices(run).to_frame().drop(columns=["low", "high"]).assign(calls=run.calls)


ours = {
    "Monte Carlo, pairs": book.repeat(improved, runs, sampler=rs.monte_carlo, n=n_monte_carlo),
    "our cross-entropy, pairs": book.repeat(improved, runs, sampler=rs.cross_entropy, n=n_level),
    "our subset simulation, pairs": book.repeat(improved, runs, sampler=rs.subset_simulation, n=n_level),
}
errors = pd.concat([accuracy, tables.accuracy(tables.stack(ours, true))], ignore_index=True)
tables.in_percent(errors, "rmse")

# %% [markdown]
# On the very same Monte Carlo samples, `pairs` has the smaller error for every index.
# With our cross-entropy it is within 2% on all twelve, from 41,000 calls.

# %% tags=["hide-input"]
# Save the errors, and check the text above
book.save_table(errors.drop(columns=["covered", "bulk_cov"]), "errors_nonlinear_function")
rmse = errors.pivot_table("rmse", ["kind", "input"], "method")
book.claim(rmse["Monte Carlo, pairs"] < rmse["FS (MC)"], rmse["our cross-entropy, pairs"] < 0.02)

# %% [markdown]
# ## What the indices say
#
# $X_1$ leads in all four indices.
# Dependence *masks* it, since $S < S_\mathrm{ind}$.
# $X_1$ causes failure by being very low, but then it pulls $X_2$ down too, and $10 X_2^2$ pushes $g$ back up.
# $X_3$ is the opposite case: knowing it tells whether we are in the trough, but its own surprise, given the other two, hardly does.
#
# Here our results differ from the paper's prose in three details.
# It has $X_1$ and $X_2$ correlating at $-0.66$ on failure, $S$ of $X_2$ above its $S_\mathrm{ind}$, and $X_2$ nearly matching $X_1$ in $S$.

# %%
on_failure = np.corrcoef(run.samples.T)[0, 1]
relative = true[:, "S"] / true["X1", "S"]
print(f"Correlation of X1 and X2 on failure: {on_failure:+.2f}")
print(f"X2: S = {true['X2', 'S']:.4f}, S_ind = {true['X2', 'S_ind']:.4f}")
print(f"S relative to that of X1: X2 {relative['X2']:.2f}, X3 {relative['X3']:.2f}")

# %% [markdown]
# We find the same size of correlation with the other sign, $S$ of $X_2$ below its $S_\mathrm{ind}$, and $X_3$ as the runner-up.
# We worked from a preprint without its figures, so these may be no more than slips in the text.

# %% tags=["hide-input"]
# Check the text above
book.claim(abs(on_failure - 0.66) < 0.04, true["X2", "S"] < true["X2", "S_ind"], true["X1", "S"] < true["X1", "S_ind"])
book.claim(relative["X3"] > 5 * relative["X2"], true.iloc[1:].unstack().idxmax() == "X1")

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** Make the inputs independent.
# If dependence masks $X_1$, what should happen to its $S$?

# %% tags=["hide-cell"]
# Solution 1
# Nothing holds a low X1 back any more, so its S rises, and equals its S_ind.
independent = rs.cross_entropy(g, rs.Nataf(inputs.marginals), n=n_level, rng=seed)
indices = rs.sobol_indices(independent)
book.claim(indices["X1", "S"].low > true["X1", "S"], indices["X1", "S"].estimate == indices["X1", "S_ind"].estimate)
indices

# %% [markdown]
# **Exercise 2.** Write a study of your own that repeats Mara's method in Saltelli's form, `first_order="saltelli"`.
# Ten runs will do.
# How does its error in $S$ compare with that of Jansen's form on the same calls?


# %% tags=["hide-cell"]
# Solution 2
# Saltelli's form is better for each of these small indices. Ten runs give only a rough factor, and clipping
# favours Jansen's form; the benchmark in notebook 07 measures it with more.
def in_saltellis_form(rng: np.random.Generator, n: int) -> pd.DataFrame:
    indices = rs.mara(g, inputs, n=n, first_order="saltelli", rng=rng)
    return indices.to_frame().assign(calls=indices.calls)


forms = {"Jansen": studies["Mara"].query("run < 10"), "Saltelli": book.repeat(in_saltellis_form, 10, n=n_monte_carlo)}
found = tables.accuracy(tables.clipped(tables.stack(forms, true))).query("kind == 'S'")
by_form = found.pivot_table("rmse", "input", "method")
book.claim(by_form["Saltelli"] < by_form["Jansen"])
tables.in_percent(found, "rmse")
