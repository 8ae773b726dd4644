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
# # Fewer calls, less time
#
# With a costly model the scarce thing is model calls, and with a cheap one it is your patience.
# This lesson measures both: first what each ingredient of the default method buys, and then the time beside other tools.
#
# **Before you start.** You need [Finding failure samples](03b_samplers.ipynb) and [Counting pairs](03c_pairs.ipynb).
# The [table of notation](../docs/notation.md) has the symbols.

# %%
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs
from relsens_lib.compendium import charts, open_notebook, sketches, tables
from relsens_lib.examples.problems import Problem
from relsens_lib.examples.series import Series

# %% tags=["parameters"]
runs = 30
n_level = 10_000  # calls a level, for the large budget; the small one is a tenth as published
seed = 1
workers = 2

# %%
book = open_notebook("11_speed", globals())  # checks the parameters, and keeps the runs and results
book

# %% tags=["hide-input"]
# Picture: random points, which leave gaps and clumps, beside as many Sobol' points, which cover the square evenly
point_sets = {
    "256 random points": np.random.default_rng(seed).random((256, 2)),
    "256 Sobol' points": stats.qmc.Sobol(2, rng=seed).random(256),
}
figure = sketches.clouds({title: (points, np.ones(256, bool), ["", ""]) for title, points in point_sets.items()})


# %% [markdown]
# Random points leave gaps and clumps, and each of those is an error in any average over them.
# Sobol' points are as unbiased, but they cover the square evenly.
# That is one of the ways in which our sampler gets more from the same calls.

# %% [markdown]
# ## What lowers the error
#
# Two things set the default method apart from the paper's sampler with a plain count of pairs.
#
# - **Our cross-entropy** draws evenly spread points, fits a richer mixture, and [keeps the failures of every level](03b_samplers.ipynb).
# - **Extrapolation** of the pair count to distance 0 [removes its smoothing bias](03c_pairs.ipynb).
#
# We take out one at a time, on two problems that are not the paper's.
# One is linear with three correlated inputs, and the other a series system of three inputs whose failure domain has six parts.
# Both have exact indices.
# The error is the root-mean-square error relative to the true value, averaged over all indices.


# %%
def variant(rng: np.random.Generator, problem: Problem, n: int, sampler: Callable, method: str) -> pd.DataFrame:
    run = sampler(problem.limit_state, problem.inputs, n=n, rng=rng)
    return rs.sobol_indices(run, method=method).to_frame().assign(calls=run.calls)


problems = {
    "correlated": rs.examples.linear([1, 0.7, 0.5], 5, [[1, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]]),
    "series": Series(),
}
variants = {
    "as shipped": {"sampler": rs.cross_entropy, "method": "pairs"},
    "the paper's sampler": {"sampler": rs.paper.cross_entropy, "method": "pairs"},
    "no extrapolation": {"sampler": rs.cross_entropy, "method": "plain_pairs"},
}

# %%
n_small = max(n_level // 10, min(n_level // 2, 1000))  # with less, the paper's sampler leaves too few failures
found = []
for title, problem in problems.items():
    for n in (n_level, n_small):
        studies = {label: book.repeat(variant, runs, problem=problem, n=n, **own) for label, own in variants.items()}
        found.append(tables.stack(studies, problem.exact_indices()).assign(problem=title, n=n))

keys = ["problem", "n", "method"]
ablation = tables.accuracy(pd.concat(found), by=keys).groupby(keys, sort=False)[["calls", "rmse", "covered"]].mean()
ablation.round({"calls": -2, "rmse": 4, "covered": 2})

# %% tags=["hide-input"]
# Picture: the error with each ingredient taken out, on both problems and at both budgets
by_variant = ablation["rmse"].unstack(sort=False).rename(index=lambda n: f"levels of {n:,}", level="n")
figure = charts.dots(100 * by_variant, "RMSE (% of the true index)", log=True)

# %% [markdown]
# The two budgets come to about 41,000 and 5,000 calls, and the column `covered` is the share of intervals that held the true value.
# Any warning above comes from the paper's sampler at the small budget, where it leaves too few failure samples.
#
# With the paper's sampler, the error is several times as large, on both problems and at both budgets.
# Extrapolation gains nothing on the smooth linear problem, and costs a little.
# On the series system the error is more than twice as large without it, and the intervals fail.
# A default must cope with both kinds of problem, so both ingredients stay.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(ablation.reset_index(), "ablation")
with book.checks():
    relative = by_variant.div(by_variant["as shipped"], axis=0)
    book.claim("the paper's sampler has several times the error", relative["the paper's sampler"] > 2.5)
    book.claim(
        "extrapolation costs a little on a smooth problem",
        relative.loc["correlated", "no extrapolation"].between(0.75, 1.05),
    )
    book.claim("it more than halves the error of the series system", relative.loc["series", "no extrapolation"] > 2)
    covered = ablation["covered"].unstack()
    book.claim(
        "only with it do the intervals hold",
        covered["as shipped"] > 0.85,
        covered.loc["series", "no extrapolation"] < 0.6,
    )

# %% [markdown]
# ## Time, side by side
#
# Each row sets our code beside a peer, timed in the same process, or beside a budget; the problem is the short column unless the row names another.
# A budget of "15 times the row above" allows ten times the samples fifteen times the time.
# The ratio is the other figure over ours, so more is better, and `required` is the least ratio that we aim for.
# Times depend on the machine. In a clone of the repository, `make bench` measures them again on yours.

# %%
timings = book.table("benchmarks")
print("Measured on", timings["machine"].iloc[0])
timings.drop(columns="machine").fillna("").set_index("work")

# %% tags=["hide-input"]
# Picture: the stored ratios of a peer's time or calls to ours, on a logarithmic axis
stored = timings.set_index("work")
beside_peers = stored[stored["beside"].str.contains("scipy|OpenTURNS|scikit-learn")]
figure = charts.dots(
    beside_peers[["ratio"]], "the peer's time or calls over ours", reference=1, reference_label="equal", log=True
)

# %% [markdown]
# The picture has the stored rows that compare with another library.

# %% [markdown]
# **Indices.**
# A direct kernel density estimate visits all $n^2$ pairs of $n$ samples.
# `pairs` finds a few dozen neighbours of each sample with a tree, and `kde` smooths a grid, so both grow about linearly with $n$.
# They also share the indices among up to four threads, while SciPy's estimate runs in one.
# The first row falls short of our aim.
# Half of its time is the tree's search for pairs, and fewer neighbours would cost accuracy.
# The vine is slow because none of its 45 pairs is independent.
# Most of its time goes into their copulas.
# The routes are timed beside the two totals of every input, on the same learnt domain.
#
# **Samplers.**
# Both libraries call the same vectorised Python function, and OpenTURNS gets whichever of three block sizes suits it best.
# The squared c.o.v. times the calls is the cost of a given precision, so its ratio is the saving in model calls.
# The plane and the parabola in 1,000 inputs are models that cost nothing, so their rows show what the sampler itself needs.
# The parabola misses our aim for the memory: the 156,000 failure samples that it returns take 1.25 GB by themselves.
# It needs 400 million normal numbers, and meets or misses its budget of time as the machine's speed varies.
#
# **Active learning.**
# These models cost next to nothing, so the rows are the method's own computing.
# The plane in 300 inputs ends on the default budget of 300 calls, which is too few to learn it.
# The method's Gaussian process is our own, since scikit-learn's takes no bounds, and is too slow to be refitted each round with 87 inputs.
#
# **Workers.**
# The model here only sleeps, so the rows measure what the scheduling and the journal cost.
#
# **From command to report.**
# The same study runs in a fresh process under each version, in turns, and both rows miss our aim.
# Unlike 0.3.0, this version finds the routes, and saves each figure as a PDF too.
# The column's time falls into four similar parts: imports, learning a failure domain for the routes, the other analyses, and drawing.
# On the sea states, the largest part is the error from the data, for which the vine is fitted 159 times again.
#
# ## Limits
#
# Once a model takes more than about a millisecond, its calls outweigh everything in this table.
# Then only the first half of this lesson matters, and from about a second a call, [active learning](12_active_learning.ipynb).

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Random points need a hundred times the calls for a tenth of the error, an exponent of $-1/2$.
# From the first table, what exponent does the default method reach on each problem?

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# The exponent is the logarithm of the ratio of the errors, over that of the ratio of the calls.
# It beats $-1/2$ on both problems.
# Sobol' points converge faster than random ones, and more samples also fit a better proposal.
#
# </details>

# %%
# %%solution Code of solution 1
shipped = ablation.xs("as shipped", level="method")
growth = shipped.xs(n_level, level="n") / shipped.xs(n_small, level="n")
exponents = np.log(growth["rmse"]) / np.log(growth["calls"])
exponents.round(2).to_frame("exponent")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("both exponents beat -1/2", exponents < -0.5)

# %% [markdown]
# ### Exercise 2
#
# How much of our sampler's lead on the series system is due to its richer mixture?
# Give the paper's sampler six components, one for each part of the domain, and see how much of the gap that closes.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# With three components, each must cover two distant parts, and many of its points are wasted.
# Six components close a good part of the gap, and our sampler's other refinements do the rest.
#
# </details>

# %%
# %%solution Code of solution 2
series, six_parts = problems["series"], partial(rs.paper.cross_entropy, components=6)
richer = book.repeat(variant, runs, problem=series, n=n_level, sampler=six_parts, method="pairs")
error = tables.accuracy(tables.stack({"six components": richer}, series.exact_indices()))["rmse"].mean()
three, ours = ablation.loc["series", n_level, ["the paper's sampler", "as shipped"]]["rmse"]
print(f"Error with three components: {three:.3f}; with six: {error:.3f}; as shipped: {ours:.3f}")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("six components close a good part of the gap", 0.25 < (three - error) / (three - ours) < 0.9)

# %% [markdown]
# ## Three things to remember
#
# 1. Most of our gain over the paper comes from the sampler: even points, a richer mixture, and the failures of every level.
# 2. Extrapolation matters where the failure probability jumps, and costs little elsewhere.
# 3. The library's own time counts only for very cheap models. For a costly one, count the calls.
#
# Next, [All the indices from a hundred calls](12_active_learning.ipynb) is for models that cannot be called thousands of times.
