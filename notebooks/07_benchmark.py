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
# # Two orders of magnitude?
#
# The paper finds that failure samples need about a hundred times fewer model calls than pick-freeze, at no loss of accuracy.
# It says so of the nonlinear function, and its conclusion says so of first-order indices in general.
# Its tables compare the methods at one size each.
# Here we vary the size, and compare the calls that each method needs *for the same error*.
#
# **Before you start.** You need the five methods of [The nonlinear test function](04_nonlinear_function.ipynb), and to be able to read logarithmic axes.
# The [table of notation](../docs/notation.md) has the symbols.

# %%
from functools import partial

import numpy as np
import pandas as pd

import relsens_lib as rs
from relsens_lib.compendium import charts, figures, open_notebook, tables
from relsens_lib.compendium.experiments import from_failures, pick_freeze
from relsens_lib.examples.problems import Problem

# %% tags=["parameters"]
runs = 30
n_monte_carlo = 1_000_000  # the largest size of the pick-freeze methods
n_level = 10_000  # the largest level size of cross-entropy and subset simulation
seed = 1
workers = 2

# %%
book = open_notebook("07_benchmark", globals())  # checks the parameters, and keeps the runs and results
book

# %% [markdown]
# ## What to expect
#
# Every one of these methods learns from failures alone.
# So first ask what a thousand failures cost.

# %% tags=["hide-input"]
# Picture: the calls for a thousand failure samples, which soar for random points as failure gets rarer and hardly grow for adaptive samplers
pf = np.logspace(-1, -7, 7)
# Subset simulation takes a level of a thousand calls for each factor of ten, and one more for the failure samples.
needed = pd.DataFrame({"Monte Carlo": 1000 / pf, "the paper's subset simulation": 1000 * (1 - np.log10(pf))}, index=pf)
ax = charts.curves(needed, "failure probability $p$", "calls for 1,000 failures", xscale="log", yscale="log")
ax.invert_xaxis()


# %% [markdown]
# An adaptive sampler needs only one more level for each factor of ten.
# But of $N$ random calls, only $N p$ fail.
# A pick-freeze estimator draws random points, so
#
# $$\text{error} \propto \frac{1}{\sqrt{N p}} . \tag{7.1}$$
#
# On logarithmic axes that is a line of slope $-1/2$, and halving the error takes four times the calls.
# The paper's two analytic examples have $p$ near 1%, where the two curves are only thirty times apart.
#
# ## Error against calls
#
# We run each method at three sizes on the [nonlinear function](04_nonlinear_function.ipynb) and the [short column](05_short_column.ipynb).
# The error is the root-mean-square error relative to the true value, averaged over the inputs.
# We use $S$ and $S^T_\mathrm{ind}$, the two indices that every method provides.
#
# To be fair to pick-freeze, we run Mara's method in both of [its forms](01_theory.ipynb).
# Jansen's matches the paper's tables, but Saltelli's is better for small indices.
# We call the pick-freeze methods the *rivals*, and the failure-sample methods the *challengers*.
# The two marked FS are our implementation of the paper's samplers and estimator.
# They have [our own settings](../docs/paper-claims.md#Two-readings), since an error must include that of the normal points, and the group's single normal would be unfair to cross-entropy.
# As in the paper, every estimate is clipped to $[0, 1]$.

# %%
rivals = {
    "Mara": rs.mara,
    "Mara, Saltelli's form": partial(rs.mara, first_order="saltelli"),
    "Kucherenko": rs.kucherenko,
}
by_pairs = partial(rs.sobol_indices, method="pairs")
challengers = {
    "FS (iCE)": {"sampler": rs.paper.cross_entropy, "estimator": rs.paper.sobol_indices},
    "FS (SUS)": {"sampler": rs.paper.subset_simulation, "estimator": rs.paper.sobol_indices},
    "our cross-entropy, pairs": {"sampler": rs.cross_entropy, "estimator": by_pairs},
    "our subset simulation, pairs": {"sampler": rs.subset_simulation, "estimator": by_pairs},
}

# %%
smallest = max(n_level // 10, min(n_level, 1000))  # below 1,000 the paper's samplers leave too few failure samples
level_sizes = sorted({smallest, max(n_level // 4, smallest), n_level})


def errors_of(problem: Problem, true: pd.Series) -> pd.DataFrame:
    """The calls of each method at three sizes, and its error in each index, before and after clipping."""
    found = []
    for label, method in rivals.items():
        for n in (n_monte_carlo // 30, n_monte_carlo // 6, n_monte_carlo):
            found.append(book.repeat(pick_freeze, runs, problem=problem, n=n, method=method).assign(method=label, n=n))
    for label, parts in challengers.items():
        for n in level_sizes:
            found.append(book.repeat(from_failures, runs, problem=problem, n=n, **parts).assign(method=label, n=n))
    results = tables.with_truth(pd.concat(found), true).query("kind in ['S', 'ST_ind']")
    raw, clipped = (tables.accuracy(each, by=["method", "n"]) for each in (results, tables.clipped(results)))
    return clipped[["kind", "method", "n", "input", "calls", "rmse"]].assign(unclipped=raw["rmse"])


by_problem = {
    "nonlinear function": errors_of(rs.examples.nonlinear_function(), book.true_values("nonlinear_function")),
    "short column": errors_of(rs.examples.short_column(), book.true_values("short_column")),
}
by_input = pd.concat(own.assign(problem=title) for title, own in by_problem.items())
errors = by_input.groupby(["problem", "kind", "method", "n"], sort=False).mean(numeric_only=True).reset_index()

# %% tags=["hide-input"]
# Picture: the error of each method against its calls, for two indices and two problems
labelled = errors.rename(columns={"calls": "model calls", "rmse": "relative error"})
symbols = {"S": "$S$", "ST_ind": r"$S^T_\mathrm{ind}$"}
panels = {f"{symbols[kind]}, {problem}": own for (kind, problem), own in labelled.groupby(["kind", "problem"])}
figure = figures.error_curves(panels, x="model calls", y="relative error", hue="method")
book.save_figure(figure, "error_against_calls")
book.save_table(errors, "error_against_calls")

# %% [markdown]
# In the top row, the failure-sample curves lie far to the left of the dashed pick-freeze lines.
# In the bottom row Mara's two forms coincide, and only `pairs` keeps a clear lead, since a total is a large number that pick-freeze estimates well.
# The curves of the paper's estimator are uneven, because a few outliers make much of its error.
#
# Before clipping, the pick-freeze lines have the slope of (7.1), so we may extend them.

# %%
lines = errors[errors["method"].isin(rivals)]
slopes = lines.groupby(["problem", "kind", "method"]).apply(
    lambda line: np.polyfit(np.log(line["calls"]), np.log(line["unclipped"]), 1)[0]
)
print(f"Slopes from {slopes.min():.2f} to {slopes.max():.2f}")

forms = lines.query("problem == 'nonlinear function' and kind == 'S'").pivot_table("unclipped", "n", "method")
forms.round(2)

# %% [markdown]
# The table has the error of $S$ on the nonlinear function, before clipping.
# From the same calls, Saltelli's form has less than a third of the error of Jansen's.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim("the slopes are near -1/2", abs(slopes + 0.5) < 0.2)
    book.claim("Saltelli's form has under a third of the error", forms["Mara, Saltelli's form"] < forms["Mara"] / 3)


# %% [markdown]
# ## The saving at equal error
#
# By (7.1), calls times squared error is a constant along each line, the method's *cost*.
# For each problem and index we take pick-freeze at its best: the least cost among its three variants, at their largest size.
# To match a challenger, pick-freeze would need that cost, divided by the challenger's squared error, in calls.
# The saving is that number over the challenger's own calls, at the paper's size.


# %%
def savings(errors: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each challenger's saving over the best rival, for each value of the keys."""
    theirs = errors[errors["method"].isin(rivals) & (errors["n"] == n_monte_carlo)]
    costs = theirs.assign(cost=theirs["calls"] * theirs["rmse"] ** 2)
    best = costs.sort_values("cost").groupby(keys).first()[["method", "calls", "cost"]]
    best.columns = ["best rival", "calls of rival", "cost"]

    ours = errors[errors["method"].isin(challengers) & (errors["n"] == n_level)]
    table = ours.join(best, on=keys).set_index([*keys, "method"]).sort_index()
    table["calls to match"] = table["cost"] / table["rmse"] ** 2
    table["saving"] = table["calls to match"] / table["calls"]
    table["extrapolated"] = ~(table["calls to match"] / table["calls of rival"]).between(1 / 30, 1)
    return table


saving = savings(errors, ["kind", "problem"])
each_input = savings(by_input, ["kind", "problem", "input"])
saving["least saving of an input"] = each_input["saving"].groupby(["kind", "problem", "method"]).min()
saving = saving[["best rival", "calls to match", "saving", "extrapolated", "least saving of an input"]]

# %% tags=["hide-input"]
# Round the table to two digits, and save it
book.save_table(saving.reset_index(), "saving_in_calls")
book.save_table(each_input[["saving", "extrapolated"]].reset_index(), "saving_by_input")
saving.map(lambda value: tables.significant_digits(value) if isinstance(value, float) else value)

# %% [markdown]
# A saving is *extrapolated* if the calls to match lie outside the range over which we ran pick-freeze.
# It then rests on (7.1), and not on a measurement.
# **That is so for every factor well above a hundred.**
# An average also hides how the inputs differ, so here is the saving for $S$ of each.

# %%
of_first_order = each_input.loc["S", "saving"].unstack("method")[list(challengers)]

# %% tags=["hide-input"]
# Picture: the saving in calls for the first-order index of each input, beside a line at a hundredfold
figure = charts.dots(
    of_first_order, "saving in calls at equal error", reference=100, reference_label="a hundredfold", log=True
)

# %%
theirs = ["FS (iCE)", "FS (SUS)"]
of_first_order[theirs].T.map("{:,.0f}".format)

# %% [markdown]
# **The claim holds on the nonlinear function only on average.**
# Our largest pick-freeze runs take about a hundred times the calls, so any factor beyond that is extrapolated.
# The average is dominated by the small index of $X_2$, with which pick-freeze struggles.
# For $X_1$, the leading input, the saving is far less than a hundredfold.
#
# **On the column it does not hold on average.**
# There the paper's methods save a factor of some tens at best for $S$, and less for the leading input $Y$.
# Only for the small index of a moment may they reach a hundredfold.
# For totals they save little or nothing, as the paper's own remarks on that example suggest.
#
# **With our cross-entropy and `pairs`**, the extrapolated saving is over a hundredfold for both indices of every input, on both problems.
# Subset simulation saves less, since the error of its failure probability passes straight into the indices.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    factor, by_one = saving["saving"].unstack("method"), each_input["saving"].unstack("method")
    book.claim("every saving well above a hundred is extrapolated", saving.query("saving > 200")["extrapolated"])
    book.claim("the claim holds on average", factor.loc["S", "nonlinear function"][theirs].max() > 100)
    book.claim("X1 saves far less than a hundredfold", by_one.loc["S", "nonlinear function", "X1"][theirs].min() < 50)
    book.claim("the column saves some tens at best", factor.loc["S", "short column"][theirs] < 100)
    book.claim("Y saves less", by_one.loc["S", "short column", "Y"][theirs] < factor.loc["S", "short column"][theirs])
    book.claim("totals save little or nothing", factor.loc["ST_ind"][theirs].median() < 10)
    book.claim("our cross-entropy saves over a hundredfold", by_one["our cross-entropy, pairs"] > 100)
    book.claim(
        "subset simulation saves less", factor["our subset simulation, pairs"] < factor["our cross-entropy, pairs"]
    )

# %% [markdown]
# ## Limits
#
# Each factor rests on thirty runs, so only its order of magnitude counts.
# Those of the paper's estimator hang on its outliers, and on our reading of what it leaves open.
# That matters most for cross-entropy, which [scatters more in our runs](04_nonlinear_function.ipynb#Why-cross-entropy-scatters) than in the paper's table.
# Here is the saving for $S$ of $X_1$ that the paper's own calls and c.o.v. imply, if its estimates have no bias.

# %%
printed = book.paper("nonlinear_function").query("kind == 'S' and input == 'X1'").set_index("method")
printed_cost = printed["calls"] * printed["cov"] ** 2
implied = printed_cost[["Mara", "Kucherenko"]].min() / printed_cost[theirs]
implied.round().to_frame("saving by the paper's table")

# %% tags=["hide-input"]
# Check the text below
with book.checks():
    book.claim(
        "the table implies a hundredfold for cross-entropy alone", implied["FS (iCE)"] > 100 > implied["FS (SUS)"]
    )

# %% [markdown]
# So its table agrees with us on subset simulation, but implies far more than a hundredfold for cross-entropy.
# We could not reproduce the scatter on which that rests.
#
# We count all the calls of a pick-freeze design, although $S$ alone could be had for about two thirds of Kucherenko's.
# All three rivals draw plain random points, as in the paper; pick-freeze on importance samples would be another method.
# For rarer failures the saving grows quickly, as the first picture shows.

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# A model takes one second a call.
# How long would the best pick-freeze method take to reach a 5% error in $S$ on the nonlinear function?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# By (7.1), the calls are the method's cost divided by the squared error.
# This is an extrapolation, and it comes to a year or more.
#
# </details>

# %%
# %%solution Code of solution 1
calls = savings(errors, ["kind", "problem"]).loc["S", "nonlinear function"]["cost"].iloc[0] / 0.05**2
print(f"{calls:.1e} calls, or {calls / 86_400:.0f} days")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("it takes a year or more", calls > 365 * 86_400)

# %% [markdown]
# ### Exercise 2
#
# Check that the saving grows as failure gets rarer.
# For $g = \beta - 0.8 U_1 - 0.6 U_2$, compare the intervals of $S^T_\mathrm{ind}$ at $\beta = 2$ and $\beta = 3.5$, by Kucherenko's method and by ours.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# Failure gets a hundred times rarer, so by (7.1) the pick-freeze interval grows about tenfold.
# Ours does not grow at all, since the sampler finds as many failures as before.
#
# </details>

# %%
# %%solution Code of solution 2
widths = {}
for beta in (2, 3.5):
    problem = rs.examples.linear([0.8, 0.6], beta)
    by_freezing = rs.kucherenko(problem.limit_state, problem.inputs, n=n_monte_carlo, rng=seed)
    ours = rs.sobol_indices(rs.cross_entropy(problem.limit_state, problem.inputs, n=n_level, rng=seed))
    widths[beta] = [indices["X2", "ST_ind"].high - indices["X2", "ST_ind"].low for indices in (by_freezing, ours)]
widths = pd.DataFrame(widths, index=["Kucherenko", "our cross-entropy, pairs"]).rename_axis(columns="beta")
widths.round(4)

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    growth = widths[3.5] / widths[2]
    book.claim(
        "only the pick-freeze interval grows", 7 < growth["Kucherenko"] < 14, growth["our cross-entropy, pairs"] < 1
    )

# %% [markdown]
# ## Three things to remember
#
# 1. Compare methods by the calls that they need for the same error, and not at one size each.
# 2. The paper's two orders of magnitude hold for small first-order indices. In our implementation they do not hold for the leading inputs, or for totals.
# 3. The rarer the failure, the greater the saving.
#
# That completes the paper, and [the scorecard](../docs/scorecard.md) sums up what we could reproduce.
# Next, [Counting pairs](03c_pairs.ipynb) goes past it, with an estimator that has neither the blur nor the outliers.
