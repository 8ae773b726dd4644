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
# # The short column
#
# The paper's second example has four inputs, so each total needs a density in three dimensions.
# Do failure samples still suffice?
# This notebook regenerates Tables 2 and 3 and Figure 4, in the same steps as [the last one](04_nonlinear_function.ipynb).

# %%
from collections.abc import Callable

import numpy as np
import pandas as pd

import relsens_lib as rs
from relsens_lib.compendium import figures, open_notebook, tables
from relsens_lib.examples.reference import by_sampling

# %% tags=["parameters"]
moment_correlation = 0.5  # between the two moments
force_correlation = 0.3  # between the axial force and each moment
mean_strength = 40.0  # N/mm²
capacity = 1.0  # the constant in g; more makes failure rarer
exponent = 2.0  # of the axial force's term
runs = 100
n_monte_carlo = 1_000_000  # for Monte Carlo and both pick-freeze methods
n_level = 10_000  # for cross-entropy and subset simulation
replicates = 32  # of the true values
seed = 1
workers = 2

# %% tags=["hide-input"]
# Check the parameters, and open the store of results
book = open_notebook("05_short_column", globals())
book

# %% [markdown]
# ## The problem
#
# A column with section moduli $W_1 = 0.03$ m³ and $W_2 = 0.015$ m³ and area $\Omega = 0.19$ m² carries moments $M_1$ and $M_2$ and an axial force $P$ (Der Kiureghian, 2005).
# With yield strength $Y$, it fails when
#
# $$g = 1 - \frac{M_1}{W_1 Y} - \frac{M_2}{W_2 Y} - \left(\frac{P}{\Omega Y}\right)^2 \le 0 . \tag{5.1}$$


# %%
def g(x: np.ndarray) -> np.ndarray:
    m1, m2, force, y = x.T
    strength = 1000 * y  # in kN/m², to match the loads
    return capacity - m1 / (0.03 * strength) - m2 / (0.015 * strength) - (force / (0.19 * strength)) ** exponent


# %%
units = {"M1": "kNm", "M2": "kNm", "P": "kN", "Y": "N/mm²"}
inputs = rs.Nataf(
    {
        "M1": rs.marginal("normal", mean=250, cov=0.3),
        "M2": rs.marginal("normal", mean=125, cov=0.3),
        "P": rs.marginal("gumbel", mean=2500, cov=0.2),
        "Y": rs.marginal("weibull", mean=mean_strength, cov=0.1),
    },
    correlation=[
        [1, moment_correlation, force_correlation, 0],
        [moment_correlation, 1, force_correlation, 0],
        [force_correlation, force_correlation, 1, 0],
        [0, 0, 0, 1],
    ],
)

# %% tags=["hide-input"]
# Lay out Table 2, and save it
model = tables.marginals(inputs.marginals, units)
model[list(inputs.names)] = inputs.correlation
book.save_table(model, "table2_short_column_inputs")
model.set_index("input").round(3)

# %% [markdown]
# **Table 2.** The inputs; the last four columns are the correlation matrix.
#
# The paper prints 1.3 as the third diagonal entry, which must be 1.
# It also leaves three choices open: we take the Gumbel of maxima, the Weibull with two parameters, and convert $Y$ to kN/m² inside $g$.
# The failure probability will show whether we chose as the authors did.
#
# ## One analysis
#
# The paper's figure for this example uses cross-entropy, so we do too.

# %%
run = rs.paper.cross_entropy(g, inputs, n=n_level, rng=seed)
print(run)
once = rs.paper.sobol_indices(run, rng=seed)
once

# %% [markdown]
# We have met an outlier at the first attempt: a share of a variance cannot be negative, yet $S^T$ of $M_1$ is.
# The hundred runs below show how often that happens.

# %% tags=["hide-input"]
# Check the text above
book.claim(once["M1", "ST"].estimate < 0)

# %% [markdown]
# The true values come from the same route as before, which uses no density estimate.

# %%
reference = tables.reference(book.repeat(by_sampling, replicates, g=g, inputs=inputs))
true = reference["reference"]
print(f"pf = {true['all', 'pf']:.3e}; the paper gives 9.29e-3, in [9.21, 9.36]e-3")
tables.by_input(true)

# %% [markdown]
# The probability agrees, and so does the paper's ranking: by each index $Y$ comes first, then $P$, then the two moments.
# The moments tie by symmetry, since $M_1 / W_1$ and $M_2 / W_2$ have the same distribution.
# Their $S_\mathrm{ind}$ is a tenth of their $S$, so little of what they tell about failure is theirs alone.

# %% tags=["hide-input"]
# Save the true values, and check the text above
book.save_table(reference.reset_index(), "reference_short_column")
grid = true.iloc[1:].unstack()
book.claim(9.21e-3 < true["all", "pf"] < 9.36e-3, round(true["M1", "S_ind"] / true["M1", "S"], 1) == 0.1)
book.claim(grid.loc["Y"] > grid.loc["P"], grid.loc["P"] > grid.loc[["M1", "M2"]].max())

# %% [markdown]
# ## A hundred analyses
#
# We repeat the paper's five methods: two by pick-freeze, and the failure-sample method (FS) with each of three samplers.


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
# ## Figure 4

# %%
figure = figures.error_boxes(results.query("method in ['Mara', 'Kucherenko', 'FS (iCE)']"))

# %% [markdown]
# **Figure 4.** The error of each run's estimate, clipped to $[0, 1]$, on an axis that is linear up to 2% and logarithmic beyond.
#
# We see much what the paper describes.
# For the first-order indices (a, b), 30,000 calls give boxes at least as tight as Mara's from eight million.
# They match Kucherenko's for the moments.
# For $P$ and $Y$ they are about twice as wide, largely through the noise of our normal points, although the axis makes a box far from 0 look thinner.
# For the totals (c, d), the failure samples scatter more than pick-freeze, and have far outliers.
# The true values add one thing: the first-order boxes lie a little too high, and those of the totals too low.
# Both are the [overshoot](03_method.ipynb) of the kernels.

# %% tags=["hide-input"]
# Save the figure, and check the text above
book.save_figure(figure, "fig4_short_column")
cell = tables.accuracy(results).set_index(["method", "kind", "input"]).sort_index()
bulk = cell["bulk_cov"].unstack("method")
lead = bulk["FS (iCE)"] / bulk[["Mara", "Kucherenko"]].min(axis=1)
book.claim((bulk["FS (iCE)"] / bulk["Mara"])[["S", "S_ind"]] < 1.05, lead["S"].round() == [1, 1, 2, 2])
book.claim(lead[["ST", "ST_ind"]] > 2)
book.claim(
    cell.loc["FS (iCE)", "median_bias"][["S", "S_ind"]] > 0, cell.loc["FS (iCE)", "median_bias"][["ST", "ST_ind"]] < 0
)

# %% [markdown]
# ## Table 3

# %%
accuracy = tables.accuracy(results)
table = tables.beside_paper(accuracy, book.paper("short_column"))
tables.paper_shape(table)

# %% [markdown]
# **Table 3.** Model calls and c.o.v., with the paper's numbers in brackets.
#
# The paper's caption speaks of $5 \times 10^4$ samples on each of four levels, but its effort column says $4 \times 10^4$ in all.
# We follow the column, and take $10^4$ a level.
# Cross-entropy then stops after three levels.
# Since $p$ is just below $0.1^2$, subset simulation mostly needs three levels to find it, and a short fourth to fill up the failure samples.
#
# The paper's table has two entries near 0.7 among neighbours near 0.1, and ours has such spikes too, in other places.
# Each is the mark of an outlier or two.
# As before, we sum up each row by the median of our c.o.v. over the paper's.

# %%
ratios = tables.cov_ratios(table)
ratios.round(2)

# %% [markdown]
# Pooled with that of Table 1, the Monte Carlo row gives:

# %%
both = pd.concat([book.table("table1_nonlinear_function"), table], ignore_index=True).query("method == 'FS (MC)'")
pooled = tables.cov_ratios(both)
pooled.round(2)

# %% [markdown]
# Over both examples the Monte Carlo rows have a ratio of 1.3.
# **On the column alone it is 1.5**, for two reasons.
# The 100,000 normal points add a steady noise of 4 to 5%, which is as much as the paper's whole c.o.v. for most first-order indices; the first exercise measures it.
# And now and then one of the points lands on a kernel far out, which makes an outlier.
#
# The paper does not say how many points it used.
# We [chose the power of ten](03_method.ipynb) at which totals scatter about as much as its own, so this agreement is not independent evidence, and we have not adjusted the number further.
#
# The rows of both pick-freeze methods and of cross-entropy match the paper's at the median.
# That of subset simulation is a third higher, as on the nonlinear function; our plain Markov chains may mix more slowly than the paper's.

# %% tags=["hide-input"]
# Save Table 3, and check the text above
book.save_table(table, "table3_short_column")
overall = ratios["all indices"]
book.claim(pooled["all indices"].round(1) == 1.3, round(overall["FS (MC)"], 1) == 1.5)
book.claim(abs(overall[["Mara", "Kucherenko", "FS (iCE)"]] - 1) < 0.15, abs(overall["FS (SUS)"] - 4 / 3) < 0.1)
book.claim(cell.loc["FS (iCE)", "calls"] == 3 * n_level)
examples = [rs.paper.subset_simulation(g, inputs, n=n_level, rng=k).levels for k in range(20)]
book.claim(np.mean([len(levels) == 4 and levels[-1].calls < n_level / 4 for levels in examples]) > 0.5)

# %% [markdown]
# ## Bias
#
# Outliers drag a mean about, so this table has the median error, in percent of the true value.

# %%
tables.in_percent(accuracy, "median_bias")

# %% [markdown]
# With Monte Carlo samples the failure-sample method is within 7% on every index.
# The other two samplers leave fewer effective samples, and the error grows: up to 11% with cross-entropy, and 15% with subset simulation.

# %% tags=["hide-input"]
# Check the text above
largest = abs(cell["median_bias"]).groupby("method").max()
book.claim(largest[["FS (MC)", "FS (iCE)", "FS (SUS)"]].round(2) == [0.07, 0.11, 0.15])

# %% [markdown]
# ## Our improvements
#
# As before, three more rows use `pairs` and the library's own samplers.
# The table shows the root-mean-square error (RMSE), in percent of the true value.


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
# On the same Monte Carlo samples, `pairs` again has the smaller error for every index, and for the totals by a factor of three or more.
# With our cross-entropy its RMSE is about 2% at worst.
# With our subset simulation it is below the paper's c.o.v. throughout.

# %% tags=["hide-input"]
# Save the errors, and check the text above
book.save_table(errors.drop(columns=["covered", "bulk_cov"]), "errors_short_column")
rmse = errors.pivot_table("rmse", ["kind", "input"], "method")
gain = rmse["FS (MC)"] / rmse["Monte Carlo, pairs"]
book.claim(gain > 1, gain[["ST", "ST_ind"]] > 3, rmse["our cross-entropy, pairs"] < 0.025)
published = table.query("method == 'FS (SUS)'").set_index(["kind", "input"])["paper_cov"].sort_index()
book.claim(rmse["our subset simulation, pairs"] < published)

# %% [markdown]
# ## Limits
#
# The paper concludes from this example that four inputs are enough to make its totals inaccurate, and we agree.
# How far `pairs` goes is the subject of [the notebook on accuracy](08_accuracy.ipynb).
#
# ## Exercises
#
# **Exercise 1.** Part of the scatter comes from the normal points, and not from the failure samples.
# Keep `run`, and repeat only the estimator, with `n=20_000` points and with the default of 100,000.

# %% tags=["hide-cell"]
# Solution 1
# With the default, the points alone cause a scatter of 4 to 5%, as much as many entries of Table 3.
# It falls roughly with the square root of their number.
scatter = {}
for points in (20_000, 100_000):
    repeated = pd.DataFrame(tables.estimates(rs.paper.sobol_indices(run, n=points, rng=k)) for k in range(10))
    scatter[points] = (repeated.std() / repeated.mean()).median()
    print(f"{points:,} points: median c.o.v. {scatter[points]:.3f}")
book.claim(0.035 < scatter[100_000] < 0.055, scatter[20_000] > 1.5 * scatter[100_000])

# %% [markdown]
# **Exercise 2.** Let the two moments correlate at 0.95.
# Predict what happens to $S$ and to $S^T_\mathrm{ind}$ of $M_1$, and check with the library.

# %% tags=["hide-cell"]
# Solution 2
# M1 now speaks for both moments, so S rises. It has little left of its own, so ST_ind falls.
correlation = inputs.correlation.copy()
correlation[0, 1] = correlation[1, 0] = 0.95
indices = rs.sobol_indices(rs.cross_entropy(g, rs.Nataf(inputs.marginals, correlation), n=n_level, rng=seed))
book.claim(indices["M1", "S"].low > true["M1", "S"], indices["M1", "ST_ind"].high < true["M1", "ST_ind"])
pd.DataFrame({"as stated": true["M1"], "at 0.95": tables.estimates(indices)["M1"]}).round(3)
