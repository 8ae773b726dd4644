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
# # The short column
#
# The paper's second example has four inputs, so each total needs a density in three dimensions.
# Do failure samples still suffice?
# This lesson regenerates Tables 2 and 3 and Figure 4.
#
# **Before you start.** Read [The nonlinear test function](04_nonlinear_function.ipynb), whose steps we take again.
# The [table of notation](../docs/notation.md) has the symbols.

# %%

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import relsens_lib as rs
from relsens_lib.compendium import charts, experiments, figures, open_notebook, sketches, tables
from relsens_lib.examples.problems import Problem
from relsens_lib.examples.reference import by_sampling
from relsens_lib.paper import era

# %% tags=["hide-input"]
# Picture: the short column from the front and from the side, under an axial force and two bending moments
figure = sketches.column()

# %% tags=["parameters"]
moment_correlation = 0.5  # between the two moments
force_correlation = 0.3  # between the axial force and each moment
mean_strength = 40.0  # N/mm²
capacity = 1.0  # the constant in g; more makes failure rarer
exponent = 2.0  # of the axial force's term
runs = 100
point_sets = 5  # sets of normal points, at each of which every run is analysed
n_monte_carlo = 1_000_000  # for Monte Carlo and both pick-freeze methods
n_level = 10_000  # for cross-entropy and subset simulation
replicates = 32  # of the true values
seed = 1
workers = 2

# %%
book = open_notebook("05_short_column", globals())  # checks the parameters, and keeps the runs and results
book


# %% [markdown]
# ## The problem
#
# A column with section moduli $W_1 = 0.03$ m³ and $W_2 = 0.015$ m³ and area $\Omega = 0.19$ m² carries moments $M_1$ and $M_2$ and an axial force $P$ ([Der Kiureghian, 2005](../docs/bibliography.md#Der-Kiureghian-(2005))).
# With yield strength $Y$, it fails when
#
# $$g = 1 - \frac{M_1}{W_1 Y} - \frac{M_2}{W_2 Y} - \left(\frac{P}{\Omega Y}\right)^2 \le 0 . \tag{5.1}$$


# %%
def g(x: np.ndarray) -> np.ndarray:
    m1, m2, force, y = x.T
    strength = 1000 * y  # in kN/m², to match the loads
    return capacity - m1 / (0.03 * strength) - m2 / (0.015 * strength) - (force / (0.19 * strength)) ** exponent


# %% [markdown]
# ## Table 2: the inputs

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

# %% tags=["hide-input"]
# Picture: each input and each pair of inputs, over all cases in grey and over the failures in red
figure = rs.plot_failure_samples(run, units={name: unit for name, unit in units.items() if name in inputs.names})

# %% [markdown]
# On failure, all three loads are high and the strength is low.
# Look at the totals in the table with some suspicion.
# The paper's estimator throws an outlier now and then, which may even be negative, though no share of a variance can be.
# The repeated runs below show how often that happens.
#
# ## What the indices say
#
# The true values come from the same route as before, which uses no density estimate.

# %%
reference = tables.reference(book.repeat(by_sampling, replicates, g=g, inputs=inputs))
true = reference["reference"]
print(f"pf = {true['all', 'pf']:.3e}")
tables.by_input(true)

# %% tags=["hide-input"]
# Picture: the four true indices of each input, with this one run's estimates marked on them
estimated = tables.estimates(once).to_frame("FS (iCE)")
figure = charts.dots(estimated.sort_index(level="kind"), "index, from one run", reference=true)

# %% [markdown]
# The paper gives a failure probability of $9.29 \cdot 10^{-3}$, with an interval of about ±1%, and ours agrees.
# So does its ranking: by each index $Y$ comes first, then $P$, then the two moments.
# The moments tie by symmetry, since $M_1 / W_1$ and $M_2 / W_2$ have the same distribution.
# Their $S_\mathrm{ind}$ is a tenth of their $S$, so the part of a moment that the other loads cannot predict says little by itself.
# It still matters jointly with the rest, as its $S^T_\mathrm{ind}$ shows.

# %% tags=["hide-input"]
# Save the true values, and check the text above
book.save_table(reference.reset_index(), "reference_short_column")
with book.checks():
    grid = true.drop("all").unstack()
    book.claim("pf agrees with the paper's", 9.21e-3 < true["all", "pf"] < 9.36e-3)
    book.claim("Y comes first, then P", grid.loc["Y"] > grid.loc["P"], grid.loc["P"] > grid.loc[["M1", "M2"]].max())
    book.claim("S_ind of a moment is a tenth of its S", round(true["M1", "S_ind"] / true["M1", "S"], 1) == 0.1)


# %% [markdown]
# ## Many analyses
#
# We repeat the paper's five methods: two by pick-freeze, and the failure-sample method (FS) with each of three samplers.
# As before, we take the settings of the authors' group where the paper is silent.

# %%
problem = Problem(inputs, g)
sizes = {"n_monte_carlo": n_monte_carlo, "n_level": n_level}
studies = experiments.repeat_the_papers_methods(book, runs, problem, **sizes, point_sets=point_sets, seed=seed)
results = tables.clipped(tables.stack(studies, true)).fillna({"points": 0})

# %% [markdown]
# ## Figure 4

# %% tags=["hide-input"]
# Picture: box plots of the four indices of each input over the runs, for two pick-freeze methods and for failure samples
shown = results.query("points == 0 and method not in ['FS (MC)', 'FS (SUS)']")
figure = figures.estimate_boxes(shown)
book.save_figure(figure, "fig4_short_column")
plt.show()
book.caption(f"**Figure 4.** The estimates of {runs} runs, clipped to $[0, 1]$, at the first set of normal points.")

# %% [markdown]
# We drew this from the paper's caption, and have never seen its figure.
#
# We see much what the paper describes.
# All four panels rise from the moments to $P$ and $Y$.
# For the first-order indices (a, b), 30,000 calls give boxes about as tight as Mara's from eight million, or tighter.
# For the totals (c, d), the failure samples scatter much more than pick-freeze, and have far outliers.

# %% tags=["hide-input"]
# Picture: the same runs as relative errors, which shows first-order indices that are too high and totals that are too low
figure = figures.error_boxes(shown)
book.save_figure(figure, "fig4_errors")

# %% [markdown]
# Most first-order boxes of the failure samples lie a little too high, and most of the totals too low.
# Both come from the [overshoot](03_method.ipynb#The-blur-at-the-edge) of the kernels.
# The fixed normal points also shift each box up or down: most by up to 10% or so, but the moments' independent totals by more.
# That is why the two moments differ here, though they are symmetric.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    cell = tables.accuracy(shown).set_index(["method", "kind", "input"]).sort_index()
    bulk = cell["bulk_cov"].unstack("method")
    over_best = bulk["FS (iCE)"] / bulk[["Mara", "Kucherenko"]].min(axis=1)
    # A spread from the quartiles of 100 runs has an error of 12%, and a ratio of two has 17%.
    book.claim(
        "the first-order boxes are about as tight as Mara's", (bulk["FS (iCE)"] / bulk["Mara"])[["S", "S_ind"]] < 1.5
    )
    book.claim("the totals scatter much more", over_best[["ST", "ST_ind"]] > 2)
    bias = cell.loc["FS (iCE)", "median_bias"]
    book.claim("most first-order indices are too high", bias[["S", "S_ind"]].median() > 0)
    book.claim("most totals are too low", bias[["ST", "ST_ind"]].median() < 0)
    by_set = tables.accuracy(results.query("method == 'FS (iCE)'"), by=["points"])
    shifts = by_set.groupby(["kind", "input"])["median_bias"].agg(lambda own: abs(own - own.mean()).max())
    book.claim("most boxes shift by up to 10%", shifts.median() < 0.1)
    book.claim("the moments' independent totals shift by more", shifts["ST_ind"][["M1", "M2"]].max() > 0.1)

# %% [markdown]
# ## Table 3

# %%
printed = book.paper("short_column", g, inputs)
table = tables.beside_paper(tables.median_over_points(results), printed)
tables.calls(table)

# %% [markdown]
# The paper's caption speaks of $5 \times 10^4$ samples on each of four levels, but its effort column says $4 \times 10^4$ in all.
# We follow the column, and take $10^4$ a level.
# Cross-entropy then stops after three levels.
# Since $p$ is just below $0.1^2$, subset simulation mostly needs three levels to find it, and a short fourth to fill up the failure samples.

# %%
tables.paper_shape(table)

# %% tags=["hide-input"]
# The caption
book.caption(
    f"**Table 3.** The c.o.v. of each index over {runs} runs, with the paper's in brackets. "
    f"For the failure samples, it is the median over {point_sets} sets of normal points."
)

# %% tags=["hide-input"]
# Picture: our coefficients of variation against the paper's, along the diagonal with a few far off on either side
if figure := figures.cov_against_paper(table):
    book.save_figure(figure, "table3_against_paper")

# %% [markdown]
# The paper's table has two spikes near 0.7 in its rows of failure samples, among far smaller neighbours.
# Ours has spikes too, and each is the mark of an outlier or two.
# As before, we sum up each method by the median ratio of our c.o.v. to the paper's, and set our own settings beside the group's.

# %%
by_our_settings = experiments.repeat_with_our_settings(book, runs, problem, **sizes)
at_fresh_points = tables.clipped(tables.stack(studies | by_our_settings, true))
ratios = tables.two_readings(results, at_fresh_points, printed)
ratios.round(2)

# %% [markdown]
# **With the group's settings, four methods match the paper's within the noise, and cross-entropy is within a half.**
# Its outliers make it depend most on the set of points.
# None of the group's settings was chosen to fit this table.
#
# With our own settings, Monte Carlo and subset simulation scatter more.
# Fresh normal points add a steady noise of 4 to 5%, which is as much as the paper's whole c.o.v. for most first-order indices.
# Fixed points do not remove that error, but make it the same in every run, where no c.o.v. can show it.

# %% tags=["hide-input"]
# Save Table 3, and check the text above
book.save_table(table, "table3_short_column")
book.save_table(ratios.reset_index(), "table3_by_reading")
with book.checks():
    overall = ratios["the group's settings"]
    book.claim("four methods match the paper's", overall.drop("FS (iCE)").between(1 / 1.25, 1.25))
    book.claim("cross-entropy is within a half", 1 / 1.5 < overall["FS (iCE)"] < 1.5)
    book.claim(
        "two scatter more with our own settings", (ratios["our own settings"] > overall)[["FS (MC)", "FS (SUS)"]]
    )
    book.claim("cross-entropy stops after three levels", round(cell.loc["FS (iCE)", "calls"].mean() / n_level) == 3)
    examples = [era.subset_simulation(g, inputs, n=n_level, rng=k).levels for k in range(20)]
    has_short_fourth = [len(levels) == 4 and levels[-1].calls < n_level / 4 for levels in examples]
    book.claim("subset simulation mostly has a short fourth level", np.mean(has_short_fourth) > 0.5)

# %% [markdown]
# ## Bias
#
# Here we take the runs with our own settings, in which the error of the fresh points averages out.
# Outliers drag a mean about, so we look at the median error.

# %%
accuracy = tables.accuracy(at_fresh_points)

# %% tags=["hide-input"]
# Picture: the median error of each index by each method, positive for first-order indices and negative for totals
figure = figures.accuracy_dots(accuracy.query("method != 'Mara'"), "median_bias", "median error (% of the true index)")

# %% [markdown]
# With Monte Carlo samples, the failure-sample method is within 10% on every index.
# The other two samplers leave fewer effective samples, so the kernels are wider, and the largest error grows to about 15%.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    largest = abs(accuracy["median_bias"]).groupby(accuracy["method"]).max()
    book.claim("Monte Carlo samples are within 10%", largest["FS (MC)"] < 0.1)
    book.claim("the largest error grows to about 15%", 0.11 < largest[["FS (iCE)", "FS (SUS)"]].max() < 0.19)


# %% [markdown]
# ## Our improvements
#
# As before, three more methods use `pairs` and the library's own samplers.

# %%
ours = experiments.repeat_our_methods(book, runs, problem, **sizes)
errors = pd.concat([accuracy, tables.accuracy(tables.stack(ours, true))], ignore_index=True)

# %% tags=["hide-input"]
# Picture: the error of each index by the paper's five methods and our three, on a logarithmic axis
figure = figures.accuracy_dots(errors, "rmse", "RMSE (% of the true index)", log=True)

# %% [markdown]
# On the same Monte Carlo samples, `pairs` again has the smaller error for every index, and for the totals by a factor of two or more.
# With our cross-entropy, its root-mean-square error is below 3% on all sixteen.

# %% tags=["hide-input"]
# Save the errors, and check the text above
book.save_table(errors.drop(columns=["covered", "bulk_cov"]), "errors_short_column")
with book.checks():
    rmse = errors.pivot_table("rmse", ["kind", "input"], "method")
    gain = rmse["FS (MC)"] / rmse["Monte Carlo, pairs"]
    book.claim("pairs has the smaller error throughout", gain > 1, gain[["ST", "ST_ind"]] > 2)
    book.claim("our cross-entropy is within 3%", rmse["our cross-entropy, pairs"] < 0.03)

# %% [markdown]
# ## Limits
#
# The paper concludes from this example that four inputs are enough to make its totals inaccurate, and we agree.
# [How far can one run be trusted?](08_accuracy.ipynb) shows how far `pairs` goes.

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Part of the scatter comes from the normal points, and not from the failure samples.
# Keep `run`, and repeat only the estimator, with `n=20_000` points and with the default of 100,000.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# With the default, the points alone cause a scatter of several percent, as much as many entries of Table 3.
# Only about the share $p$ of them lands where failure is likely, so 100,000 points are worth only a thousand.
# The scatter falls roughly with the square root of their number.
#
# </details>

# %%
# %%solution Code of solution 1
scatter = {}
for points in (20_000, 100_000):
    repeated = pd.DataFrame(tables.estimates(rs.paper.sobol_indices(run, n=points, rng=k)) for k in range(10))
    scatter[points] = (repeated.std() / repeated.mean()).median()
    print(f"{points:,} points: median c.o.v. {scatter[points]:.3f}")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("the points cause several percent of scatter", 0.03 < scatter[100_000] < 0.07)
    book.claim("fewer points scatter more", scatter[20_000] > 1.5 * scatter[100_000])

# %% [markdown]
# ### Exercise 2
#
# Let the two moments correlate at 0.95.
# Predict what happens to $S$ and to $S^T_\mathrm{ind}$ of $M_1$, and check with the library.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# Knowing $M_1$ now tells us both moments, so its $S$ rises.
# But $M_2$ predicts nearly all of $M_1$, so little remains once all the other inputs are known, and $S^T_\mathrm{ind}$ falls.
#
# </details>

# %%
# %%solution Code of solution 2
column = rs.examples.short_column()
correlation = column.inputs.correlation.copy()
correlation[0, 1] = correlation[1, 0] = 0.95
tied = rs.cross_entropy(column.limit_state, rs.Nataf(column.inputs.marginals, correlation), n=n_level, rng=seed)
indices = rs.sobol_indices(tied)
before = book.true_values("short_column")["M1"]
pd.DataFrame({"at 0.5": before, "at 0.95": tables.estimates(indices)["M1"]}).round(3)

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim(
        "S rises and ST_ind falls",
        indices["M1", "S"].low > before["S"],
        indices["M1", "ST_ind"].high < before["ST_ind"],
    )

# %% [markdown]
# ## Three things to remember
#
# 1. All four indices rank the strength first, then the axial force, then the moments.
# 2. From 30,000 calls, the paper's first-order indices rival those of pick-freeze from millions.
# 3. Its totals already suffer in three dimensions, from both bias and outliers.
#
# Next, [The monopile foundation](06_monopile.ipynb) takes the method to a finite element model with 87 inputs.
