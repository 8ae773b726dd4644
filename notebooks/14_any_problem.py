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
# # The whole experiment on any problem
#
# The paper compares five methods on two examples.
# Would its findings hold for your problem, and how would your own estimator fare?
# This notebook runs the whole experiment on any problem, and adds our method and yours.
# It ends with a figure and a LaTeX table of your problem's indices.
#
# **Before you start.** You need the five methods of [The nonlinear test function](04_nonlinear_function.ipynb).
# For a problem of your own, you need a [study file](../docs/study-file.md) with a model that is cheap to call.
# The [table of notation](../docs/notation.md) has the symbols.

# %%
import re
import timeit
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs
from relsens_lib.compendium import charts, figures, open_notebook, sketches, tables
from relsens_lib.compendium.experiments import from_failures, pick_freeze
from relsens_lib.compendium.own_problem import OwnProblem, load_estimator, load_problem

# %% tags=["hide-input"]
# Picture: the steps of the experiment, from a pilot run and a plan through reference values and repeated runs to the comparison
figure = sketches.steps(
    "one pilot\nrun",
    "a plan, with\nits cost",
    "reference\nvalues",
    "repeated runs\nof each method",
    "tables and\nplots",
)

# %% [markdown]
# `problem` is the path of a study file, or the name of an example: `short_column`, `nonlinear_function`, `monopile`, `linear`, `series`, `four_branches`, `oscillator`, `truss`, `flood` or `footing`.
#
# `estimator` is optional, and names a function as `file.py:function`.
# It is called as `function(run, rng=rng)` on the runs of our cross-entropy, and joins every table and plot under its name.
# It returns `Indices`, or a data frame with the columns `input`, `kind` and `estimate`.
#
# Edit the parameters here, or set them from a terminal:
#
# ```sh
# papermill 14_any_problem.ipynb mine.ipynb -p problem my/study.yml -p estimator mine.py:histogram
# ```

# %% tags=["parameters"]
problem = "short_column"  # an example's name, or a study file
estimator = ""  # your own, as file.py:function
runs = 10  # of each method
n_level = 4000  # calls a level, for cross-entropy and subset simulation
n_monte_carlo = 200_000  # for Monte Carlo and both pick-freeze methods
seed = 1
workers = 2

# %%
book = open_notebook("14_any_problem", globals())  # checks the parameters, and keeps the runs and results
book

# %% [markdown]
# ## A pilot run
#
# The cost of the experiment depends on the failure probability, so one run must come first.

# %%
case = load_problem(problem)
own_estimator = load_estimator(estimator) if estimator else None
d = len(case.inputs.names)
print(f"{case.title}: {d} inputs. The pilot will take about {5 * n_level:,} model calls for each failure mode.")
print("Timing the model will take 1,500 more.")

# %%
pilot = rs.cross_entropy(case.limit_state, case.inputs, n=n_level, rng=seed)
pilot

# %% [markdown]
# Plots have room for only a few inputs.
# If there are more than eight, we follow those with the largest first-order indices.

# %%
with warnings.catch_warnings(action="ignore"):  # with many inputs, it warns that it leaves out the totals
    leading = [row.input for row in rs.sobol_indices(pilot, method="pairs").ranked("S")[:8]]
followed = [name for name in case.inputs.names if name in leading]
print("We follow", ", ".join(followed))

# %% tags=["hide-input"]
# Picture: the leading inputs, over all cases in grey and over the pilot's failures in red
figure = rs.plot_failure_samples(pilot, [name for name in followed if name in leading[:3]])


# %% [markdown]
# The picture has the three leading inputs.
# Check that the red failures lie where you expect them, before you spend any more calls.
#
# ## The methods
#
# The paper's methods have [our own settings](../docs/paper-claims.md#Two-readings), which suit more problems than those of its group.
# `pick_freeze` and `from_failures` each make one run of a method, and return its estimates with its calls.
# Our method counts pairs for up to five inputs, and beyond that it [learns the failure domain](09_many_inputs.ipynb).
# Your own estimator is tried once on the pilot, so that any mistake in it shows at once.


# %%
def ours(run: rs.Run, rng: np.random.Generator) -> rs.Indices:
    groups = {name: [name] for name in followed}
    return rs.sobol_indices(run, method="pairs" if d <= 5 else "domain", groups=groups, rng=rng)


# %%
OURS = "our cross-entropy, pairs" if d <= 5 else "our cross-entropy, domain"
methods = {
    "Mara": (pick_freeze, n_monte_carlo, {"method": rs.mara}),
    "Kucherenko": (pick_freeze, n_monte_carlo, {"method": rs.kucherenko}),
    "FS (MC)": (from_failures, n_monte_carlo, {"sampler": rs.monte_carlo, "estimator": rs.paper.sobol_indices}),
    "FS (iCE)": (from_failures, n_level, {"sampler": rs.paper.cross_entropy, "estimator": rs.paper.sobol_indices}),
    "FS (SUS)": (from_failures, n_level, {"sampler": rs.paper.subset_simulation, "estimator": rs.paper.sobol_indices}),
    OURS: (from_failures, n_level, {"sampler": rs.cross_entropy, "estimator": ours}),
}
if own_estimator:
    own_estimator(pilot, rng=np.random.default_rng(seed))
    label = own_estimator.name if own_estimator.name not in methods else f"your {own_estimator.name}"
    methods[label] = (from_failures, n_level, {"sampler": rs.cross_entropy, "estimator": own_estimator})

# %% [markdown]
# ## The plan and its cost
#
# We run each method at its full size, and at a half and a quarter of it.
# Here is what that will cost, before any of it is spent.
#
# Two things can rule a method out.
# One that draws random points needs enough of them to fail.
# And a method may take too long, as Mara's does with many inputs, since its calls grow with their number.

# %%
FEWEST_FAILURES = 100  # with fewer, the c.o.v. of pf alone is over 10%
MOST_MINUTES = 15  # for each method; raise it if you have the time
FRACTIONS = (4, 2, 1)  # each size is divided by these
REPLICATES, REFERENCE_FACTOR = 4, 10  # the reference takes so many runs, each so many times as large
REDRAWS = 10_000  # for each total in each of those

# Each named failure mode has a run of its own, with about one level for each factor of ten.
levels = sum(np.ceil(-np.log10(pf)) + 1 for pf in pilot.modes.values() or [pilot.pf] if pf > 0)
calls_per_point = {"Mara": 2 * d, "Kucherenko": d + 1, "FS (MC)": 1, "FS (iCE)": levels, "FS (SUS)": levels}
per_run = {label: n * calls_per_point.get(label, pilot.calls / n_level) for label, (_, n, _) in methods.items()}
plan = pd.DataFrame({"calls of one run": per_run})
plan["calls in all"] = runs * plan["calls of one run"] * sum(1 / fraction for fraction in FRACTIONS)

# %%
# Drawing a point and calling the model take this long. The best of three trials ignores a busy moment of the machine.
trials = timeit.repeat(lambda: case.limit_state(case.inputs.sample(500, rng=seed)), number=1, repeat=3)
seconds_per_call = min(trials) / 500

left_out = {}
for label, (_, n, _) in methods.items():
    minutes = plan.loc[label, "calls in all"] * seconds_per_call / 60 / workers
    if label in ("Mara", "Kucherenko", "FS (MC)") and n * pilot.pf < FEWEST_FAILURES:
        needed = FEWEST_FAILURES / pilot.pf
        left_out[label] = f"only {n * pilot.pf:.2g} of its points would fail. It needs n_monte_carlo of {needed:.1e}"
    elif minutes > MOST_MINUTES and label != OURS:
        left_out[label] = f"it would take about {minutes:,.0f} minutes. Raise MOST_MINUTES, or lower its size"
for label, reason in left_out.items():
    print(f"{label} is left out: {reason}.")

plan = plan.drop(list(left_out))
for_reference = REFERENCE_FACTOR * pilot.calls + 2 * len(followed) * REDRAWS
plan.loc["reference values"] = for_reference, (REPLICATES + 1) * for_reference  # one more gives the last figure
print(f"The experiment will take about {plan['calls in all'].sum() / 1e6:,.1f} million model calls.")
minutes = plan["calls in all"] * seconds_per_call / 60 / workers
if minutes.max() > MOST_MINUTES:
    raise ValueError(
        f"{minutes.idxmax()} would take {minutes.max():,.0f} minutes. Lower n_level, or raise MOST_MINUTES"
    )
if minutes.sum() > MOST_MINUTES / 3:
    print(f"The model alone will take about {minutes.sum():,.0f} minutes for them.")
plan.round(-2).map("{:,.0f}".format)

# %% tags=["hide-input"]
# Picture: the planned calls of each method, on a logarithmic axis
figure = charts.dots(plan[["calls in all"]], "model calls in all", log=True)


# %% [markdown]
# Pick-freeze usually takes most of the calls.
# Our method and the reference values cannot be left out, so the notebook stops here if either would take too long.
#
# ## Reference values
#
# No closed form exists for an arbitrary problem.
# So we take four runs of our cross-entropy, each ten times as large as those that we compare.
# The totals come from [redrawing](09_many_inputs.ipynb#Redrawing), which is unbiased, and the first-order indices from `pairs`.


# %%
def large_analysis(rng: np.random.Generator, case: OwnProblem, n: int) -> rs.Indices:
    run = rs.cross_entropy(case.limit_state, case.inputs, n=n, rng=rng)
    groups = {name: [name] for name in followed}
    return rs.sobol_indices(run, groups=groups, limit_state=case.limit_state, n=REDRAWS, rng=rng)


def reference_run(rng: np.random.Generator, case: OwnProblem, n: int) -> pd.DataFrame:
    return large_analysis(rng, case, n).to_frame()


reference = tables.reference(book.repeat(reference_run, REPLICATES, case=case, n=REFERENCE_FACTOR * n_level))
true = reference["reference"]
print(f"Largest standard error: {reference['standard_error'].max():.4f}")
tables.by_input(true)

# %% tags=["hide-input"]
# Picture: the four reference indices of each input
figure = charts.bars(true.unstack().loc[followed], "reference index")

# %% [markdown]
# Read these as in [Ten minutes with relsens](00_start.ipynb#Read-the-four-indices).
# They share their sampler and their first-order estimator with our method, so a failure mode that it cannot find would be missing from both.
# Pick-freeze shares nothing with them, so if the plan admits it, its boxes below are the check on that.
#
# ## The paper's box plot
#
# A method can still turn out not to work on a problem, as when its sampler finds no failure.
# That size of it is then left out, with the reason.

# %%
found = []
for label, (experiment, n, parts) in methods.items():
    for size in (n // fraction for fraction in FRACTIONS if label not in left_out):
        try:
            repeated = book.repeat(experiment, runs, problem=case, n=size, **parts)
        except rs.ModelError:
            raise
        except ValueError as error:
            print(f"{label} is left out at n = {size:,}: {error}")
        else:
            found.append(repeated.assign(method=label, n=size, is_full_size=size == n))
all_sizes = tables.clipped(tables.with_truth(pd.concat(found), true)).query("input in @followed")
results = all_sizes.query("is_full_size")

# %% tags=["hide-input"]
# Picture: box plots of the four indices of each input over the runs, for every method
figure = figures.estimate_boxes(results, "reference value")
book.save_figure(figure, "any_problem_boxes")

# %% [markdown]
# As in the paper, the estimates are clipped to $[0, 1]$.
# A narrow box on the dashed line, the reference value, is good, a wide box shows scatter, and a box beside the line shows bias.
# Kucherenko's method gives only $S$ and $S^T_\mathrm{ind}$, and beyond five inputs the paper's estimator gives no totals.
#
# ## The paper's table
#
# The first table has each method's calls, and the number of its runs that gave a warning.
# The second has the c.o.v. of each index over the runs.
# The c.o.v. of an index that is 0 describes only noise.

# %%
accuracy = tables.accuracy(results)
of_each_run = results.drop_duplicates(["method", "run"]).groupby("method", sort=False)
of_each_run.agg(calls=("calls", "mean"), warned=("warned", "sum")).map("{:,.0f}".format)

# %%
tables.by_index(accuracy, "cov")

# %% [markdown]
# ## Error against calls
#
# The methods differ greatly in their calls, so a fair comparison sets the error against them.
# The error is the root-mean-square error, averaged over the inputs.
# It is absolute here, since some of your indices may be 0.

# %%
squared = all_sizes.assign(error=(all_sizes["estimate"] - all_sizes["reference"]) ** 2)
by_input = squared.groupby(["kind", "method", "n", "input"], sort=False)[["calls", "error"]].mean()
by_input["error"] **= 0.5
errors = by_input.groupby(["kind", "method", "n"], sort=False).mean().reset_index()

# %% tags=["hide-input"]
# Picture: the error of each method against its calls, with a panel for each kind of index
labelled = errors.rename(columns={"calls": "model calls", "error": "absolute error"})
panels = {charts.KIND_LABELS[kind]: labelled[labelled["kind"] == kind] for kind in tables.KINDS}
figure = figures.error_curves(panels, x="model calls", y="absolute error", hue="method")
book.save_figure(figure, "any_problem_error_against_calls")

# %% [markdown]
# Lower and further left is better.
# A few runs give only a rough picture, so raise `runs` before you quote a number.
# At the full sizes, these methods have the smallest error on your problem.

# %%
at_full_size = errors.groupby(["kind", "method"], sort=False).last()
at_full_size.loc[at_full_size.groupby("kind")["error"].idxmin(), ["calls", "error"]].round({"calls": -2, "error": 4})

# %% tags=["hide-input"]
# Save the tables, and check the text above
book.save_table(reference.reset_index(), "any_problem_reference")
book.save_table(accuracy.drop(columns="covered"), "any_problem_accuracy")
book.save_table(errors, "any_problem_error_against_calls")
with book.checks():
    if book.published:
        # Four replicates estimate their own error only roughly, so the limit is taken from the largest of all.
        gaps = abs(true - book.true_values("short_column")).dropna()
        book.claim(
            "the reference agrees with that of the column's lesson", gaps < 4 * reference["standard_error"].max()
        )
    spent = all_sizes.drop_duplicates(["method", "n", "run"]).groupby("method")["calls"].sum()
    book.claim("the plan is right within a factor of two", (spent / plan["calls in all"]).dropna().between(0.5, 2))


# %% [markdown]
# ## Limits
#
# - The study's sampler, journal, workers and groups are not used, since the notebook makes many runs side by side.
# - The experiment takes millions of calls. For a costly solver, use `relsens run` with [active learning](12_active_learning.ipynb).
# - The paper's estimator needs about $100 / p$ normal points, and has 100,000. Below $p = 10^{-3}$ it warns, and its estimates are poor.

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Write an estimator of your own for $S$, from a histogram of each input's standard normal.
# Try it on the pilot run, beside the reference values.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# By (3.3), $q$ is $p$ times the sum of each bin's squared share of the failures, divided by the bin's probability.
# Each input must come first in the ordering.
# Save this function in a file `mine.py` with its imports, and set `estimator = "mine.py:histogram"` to enter it in the experiment.
#
# </details>


# %%
# %%solution Code of solution 1
def histogram(run: rs.Run, rng: np.random.Generator) -> pd.DataFrame:
    names, edges, rows = run.inputs.names, np.r_[-np.inf, np.arange(-4, 4.1, 0.25), np.inf], []
    for i, name in enumerate(names):
        u = run.inputs.to_standard(run.samples, names[i:] + names[:i])[:, i]
        shares = np.histogram(u, edges, weights=run.weights)[0]
        q = run.pf * np.sum(shares**2 / np.diff(stats.norm.cdf(edges)))
        rows.append((name, "S", (q - run.pf) / (1 - run.pf)))
    return pd.DataFrame(rows, columns=["input", "kind", "estimate"])


by_histogram = tables.with_truth(histogram(pilot, np.random.default_rng(seed)), true).dropna()
by_histogram.round(3)

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    if book.published:
        book.claim("the histogram is close", abs(by_histogram["estimate"] / by_histogram["reference"] - 1) < 0.2)

# %% [markdown]
# ### Exercise 2
#
# Suppose that your failure were a hundred times rarer.
# How many calls would one run of Mara's method need, before the plan admits it?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# It needs a hundred failures, and so $100 / p$ random points, at $2 d$ calls each.
# That grows a hundredfold, whereas subset simulation needs only two more levels for each failure mode.
#
# </details>

# %%
# %%solution Code of solution 2
rare_pf = pilot.pf / 100
for_mara = calls_per_point["Mara"] * FEWEST_FAILURES / rare_pf
for_subsets = (levels + 2 * max(len(pilot.modes), 1)) * n_level
print(f"At pf = {rare_pf:.1e}, Mara's method needs {for_mara:.1e} calls, and subset simulation {for_subsets:.1e}.")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("Mara's method needs more calls", for_mara > for_subsets)

# %% [markdown]
# ## Three things to remember
#
# 1. A pilot run tells what the comparison will cost, and which methods stand a chance.
# 2. Judge a method by its error against its calls, with bias included.
# 3. Any function from a run to indices can enter the comparison, under its own name.
#
# This is the last lesson.
# [Adding to the library](../docs/extending.md) shows how to make your estimator a part of it.
#
# ## A figure and a table to publish
#
# One more run of the reference's size gives your problem's indices with their 95% intervals.
# `labels` holds the LaTeX for each name.
# A name such as `F2` becomes $F_2$ by itself, and you can add any other.

# %%
indices = large_analysis(np.random.default_rng([seed, REPLICATES]), case, REFERENCE_FACTOR * n_level)
symbols = {name: re.fullmatch(r"([A-Za-z])_?(\d*)", name) for name in followed}
labels = {name: f"${match[1]}_{{{match[2]}}}$".replace("_{}", "") for name, match in symbols.items() if match}

# %%
# Picture: the four indices of each input with their intervals, at the width of a journal's column
ax = indices.plot(labels=labels)

# %%
latex = indices.to_latex(labels=labels)
print(latex)

# %% tags=["hide-input"]
# Save the figure as PDF and PNG, and the table as TeX
book.save_figure(ax.figure, "any_problem_indices")
book.save_text(latex, "any_problem_indices.tex")
