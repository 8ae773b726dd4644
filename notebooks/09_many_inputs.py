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
# # Many inputs, groups and Shapley effects
#
# The paper stops at totals of four inputs, and notes that its method cannot give an index for the monopile's soil field of 82 variables.
# From failure samples alone, no method here can.
# With a thousand more model calls for each such index, it is easy.
#
# **Before you start.** You need the number $q$ of (3.3), and [The monopile foundation](06_monopile.ipynb).

# %%
import numpy as np
from scipy import stats

import relsens_lib as rs
from relsens_lib.compendium import charts, illustrations, open_notebook, sketches

# %% tags=["parameters"]
n_level = 10_000  # calls a level of cross-entropy
extra_calls = 1000  # for each index that needs more than one dimension
beta = 3.0  # distance of failure from the origin, in the problem with 50 inputs
correlation = -0.3  # between X2 and X3, in the problem with three
threshold = 4.0  # of their sum
seed = 1

# %% tags=["hide-input"]
# Check the parameters, and open the store of results
book = open_notebook("09_many_inputs", globals())
book

# %% [markdown]
# ## Redrawing
#
# Take a failure sample, keep some of its coordinates, and draw the others afresh.

# %% tags=["hide-input"]
# Picture: twelve failure samples, each with an arrow to where a redraw of one coordinate takes it
plane = rs.examples.linear([0.9, 0.436], 2)
before = rs.monte_carlo(plane.limit_state, plane.inputs, n=10_000, rng=seed).samples[:12]
panels = sketches.planes({"Keep $u_1$": plane.limit_state, "Keep $u_2$": plane.limit_state}, (-3, 4))
for ax, redrawn in zip(panels, (1, 0), strict=True):
    after = before.copy()
    after[:, redrawn] = np.random.default_rng(seed).standard_normal(len(before))
    ax.quiver(*before.T, *(after - before).T, angles="xy", scale_units="xy", scale=1, width=0.005, color=sketches.GUIDE)
    sketches.scatter(ax, np.vstack([before, after]), plane.limit_state(np.vstack([before, after])) <= 0, size=20)

# %% [markdown]
# If we keep the important $u_1$, many samples still fail.
# If we keep only $u_2$, nearly all become safe.
#
# Recall from (3.3) that each index follows from $q_v$, the mean of $\mathbb P(\text{fail} \mid \mathbf U_v)$ over the failure samples.
# If we keep $\mathbf U_v$, the new point fails with just that probability, so
#
# $$q_v = \mathbb P(\text{it still fails after the redraw}) . \tag{9.1}$$
#
# That is a plain proportion.
# From $n$ calls its standard error is at most $0.5 / \sqrt n$, in any dimension.
#
# We check it on a linear problem with 50 inputs of falling importance, whose indices [have a closed form](01_theory.ipynb).

# %%
coefficients = 0.9 ** np.arange(50)
problem = rs.examples.linear(coefficients / np.linalg.norm(coefficients), beta)
run = rs.cross_entropy(problem.limit_state, problem.inputs, n=n_level, rng=seed)
indices = rs.sobol_indices(run, limit_state=problem.limit_state, n=extra_calls, rng=seed)
totals = indices.to_frame().set_index(["input", "kind"]).assign(exact=problem.exact_indices()).xs("ST", level="kind")
error = np.sqrt(((totals["estimate"] - totals["exact"]) ** 2).mean())
print(f"{indices.calls:,} extra calls; root-mean-square error of the 50 totals: {error:.3f}")

# %% tags=["hide-input"]
# Picture: the fifty estimated totals with their intervals, which follow the exact curve
numbers = np.arange(1, len(totals) + 1)
ax = charts.curves(totals[["exact"]].set_axis(numbers), "number of the input", "total index")
marks = ax.errorbar(
    numbers, totals["estimate"], totals["high"] - totals["estimate"], fmt=".", color=charts.COLOURS["ST"]
)

# %% [markdown]
# The estimates, with their 95% intervals, follow the exact curve down to 0.
# The typical error is 0.01, for 50,000 extra calls in all.
# These inputs are independent, so $S^T$ and $S^T_\mathrm{ind}$ coincide and share their calls.
# The first-order indices cost nothing, as before.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim("the typical error is 0.01", error < 0.02)
    book.claim("each total takes its own extra calls", indices.calls == 50 * extra_calls)

# %% [markdown]
# ## Groups: the monopile's soil field
#
# A group of inputs is moved to the front or the back of the ordering as a whole, and then treated like one input.
# That works for dependent groups too, such as the two parameters $A$ and $B$ of the load.

# %%
pile = rs.examples.monopile()
groups = {name: [name] for name in pile.inputs.names[:5]}
groups |= {"A and B": ["A", "B"], "soil field": pile.inputs.names[5:]}
run = rs.cross_entropy(pile.limit_state, pile.inputs, n=n_level, rng=seed)
indices = rs.sobol_indices(run, groups=groups, limit_state=pile.limit_state, n=extra_calls, rng=seed)
indices

# %%
# Picture: the four indices of the monopile's inputs and groups
ax = indices.plot()

# %% [markdown]
# The first-order index of the soil field cannot be told from 0, and its total is a few hundredths.
# The paper leaves the field out because earlier analyses found it negligible (Ehre, Papaioannou and Straub, 2020; Straub, Ehre and Papaioannou, 2022).
# Our reconstruction agrees: the field tips the balance in a few of every hundred failures, and explains next to nothing alone.
#
# The totals of $s_0$ and $s_1$ are somewhat larger, although their first-order indices are below $10^{-4}$.
# $A$ and $B$ show the signature of pure dependence: large full totals, and independent totals of 0.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(indices.to_frame(), "monopile_groups")
with book.checks():
    alone, in_all = indices["soil field", "S"], indices["soil field", "ST"]
    book.claim("the field explains next to nothing alone", alone.high < 0.015)
    book.claim(
        "its total is a few hundredths", 0.01 < in_all.estimate < 0.06, indices["s0", "ST"].estimate > in_all.estimate
    )
    book.claim(
        "A and B act through dependence alone", indices["A", "ST"].low > 0.8, indices["A and B", "ST_ind"].high < 0.01
    )

# %%
# Picture: the soil's strength, the load's location and the load, over all cases and over the failures
figure = rs.plot_failure_samples(run, ["s0", "A", "H"], units={"s0": "kPa", "A": "kN", "H": "kN"})

# %% [markdown]
# The failure samples tell the same story.
# Given failure, $H$ lies far in its tail and $A$ has followed it there, while $s_0$ has barely moved.
#
# ## Shapley effects
#
# Four indices per input are a full answer, but sometimes one number is wanted, with the numbers adding up to 1.
# Imagine learning the inputs one at a time, and watching the closed index $C$ climb from 0 to 1.
# Let failure be $X_1 + X_2 + X_3 > 4$, for standard normals with $X_2$ and $X_3$ correlated at $-0.3$.

# %%
problem = rs.examples.linear([1, 1, 1], threshold, [[1, 0, 0], [0, 1, correlation], [0, correlation, 1]])

# %% tags=["hide-input"]
# Picture: the gain of each input in each of the six orders in which three inputs can be learned
figure = illustrations.gains(problem.inputs.names, lambda known: problem.exact_indices({"known": known})["known", "S"])

# %% [markdown]
# Whichever input is learned last gains most, since it settles the matter.
# To be fair to all, the *Shapley effect* of $X_i$ is its mean gain over all the orders:
#
# $$\mathrm{Sh}_i = \frac1d \sum_{v \not\ni i} \binom{d - 1}{m}^{-1} \big(C_{v \cup \{i\}} - C_v\big) . \tag{9.2}$$
#
# Here $m$ is the size of $v$, and $C_v$ conditions on the inputs $\mathbf X_v$ themselves, so it comes from an ordering with $v$ first.
# Il Idrissi, Chabridon and Iooss (2021) proposed this for the failure indicator.
# It needs $q_v$ for every subset, and for few inputs the failure samples supply them all.

# %%
small = rs.cross_entropy(problem.limit_state, problem.inputs, n=n_level, rng=seed)
effects = rs.shapley_effects(small).to_frame().set_index("input").drop(columns="kind")
effects["exact"] = problem.exact_shapley()
effects.round(4)

# %% tags=["hide-input"]
# Check against the exact values
with book.checks():
    book.claim("the effects are right", abs(effects["estimate"] - effects["exact"]) < 0.01)
    book.claim("they add up to 1", abs(effects["estimate"].sum() - 1) < 1e-12)

# %% [markdown]
# $X_2$ and $X_3$ partly cancel, so each gets a little less than a third.
#
# Given the model, `shapley_effects` finds $q_v$ by redrawing, so groups of any size can take part.
# The monopile's five named inputs and its field make six groups, and it visits all 63 of their subsets.
# With more than six groups the subsets are too many, and it samples random orders instead.

# %%
# Picture: the Shapley effects of the monopile, most of which goes to the load
del groups["A and B"]
effects = rs.shapley_effects(run, groups=groups, limit_state=pile.limit_state, n=extra_calls // 2, rng=seed)
ax = effects.plot()

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim(
        "the load takes most, and A a share", effects["H", "Shapley"].low > 0.7, effects["A", "Shapley"].low > 0.05
    )
    # Single inputs and the whole set need no calls.
    book.claim("it visits all subsets", effects.calls == (63 - 5 - 1) * (extra_calls // 2))

# %% [markdown]
# The load takes most of it.
# $A$ gets a share although the model never reads it: a Shapley effect blends the two kinds of influence that the four indices keep apart.
#
# ## Ordinary outputs
#
# The paper closes by suggesting the same trick for any output $\psi$, not just failure.
# Transform one given sample to each ordering, sort it into bins of $U_i$, and take the variance of the bins' means of $\psi$ (Li and Mahadevan, 2016).
# For $\psi = X_1 + X_2 + X_3$ with the inputs above, $\mathbb V[\psi] = 2.4$, and $X_2$ has $S = 0.7^2 / 2.4 = 0.204$ and $S_\mathrm{ind} = 0.91 / 2.4 = 0.379$.

# %%
x = problem.inputs.sample(20_000, rng=seed)
found = rs.output_indices(problem.inputs, x, x.sum(axis=1), rng=seed)
found

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim(
        "X2 has 0.204 and 0.379",
        abs(found["X2", "S"].estimate - 0.204) < 0.02,
        abs(found["X2", "S_ind"].estimate - 0.379) < 0.02,
    )

# %% [markdown]
# The method does not rely on linearity.
# The function of Ishigami and Homma (1990), $\sin X_1 + 7 \sin^2 X_2 + 0.1 X_3^4 \sin X_1$, with inputs uniform on $[-\pi, \pi]$, has $S = 0.314$, $0.442$ and $0$.

# %%
box = rs.Nataf({name: stats.uniform(-np.pi, 2 * np.pi) for name in ("X1", "X2", "X3")})
x = box.sample(20_000, rng=seed)
output = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
found = rs.output_indices(box, x, output, rng=seed)
found

# %% tags=["hide-input"]
# Picture: the output against each of three inputs, with its mean in each slice, which is flat for the third
figure = illustrations.slice_means(x, output)

# %% [markdown]
# The blue line is the output's mean in each slice, and $S$ measures how much it varies.
# $X_3$ changes the spread of the output but not its mean, so its first-order index is 0 although the model uses it.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    first_order = found.to_frame().query("kind == 'S'")["estimate"]
    book.claim("the indices are 0.314, 0.442 and 0", abs(first_order - [0.314, 0.442, 0]) < 0.02)

# %% [markdown]
# ## Limits
#
# Redrawing has an absolute error, so it cannot resolve an index much below $1 / n$; the field's first-order index is only bounded here.
# Its cost grows with the number of indices, so group the inputs first, and split only the groups that matter.

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Build (9.1) yourself.
# For $g = 3 - 0.8 U_1 - 0.6 U_2$, find the total of $U_2$ from 1,000 redraws.

# %% [markdown]
# #### Solution 1

# %% [markdown]
# A total keeps all the other inputs.
# So pick failure samples by their weight, and give each a fresh $U_2$.
# The share that becomes safe is $1 - q$, and by (3.3) the total is $(1 - q) / (1 - p)$.

# %%
plane = rs.examples.linear([0.8, 0.6], 3)
found = rs.cross_entropy(plane.limit_state, plane.inputs, n=n_level, rng=seed)
rng = np.random.default_rng(seed)
points = found.samples[rng.choice(len(found.samples), 1000, p=found.weights)]
points[:, 1] = rng.standard_normal(1000)
total, exact = np.mean(plane.limit_state(points) > 0) / (1 - found.pf), plane.exact_indices()["X2", "ST"]
print(f"ST of U2: {total:.3f} by redrawing, {exact:.3f} exactly")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("the redraws give the exact total", abs(total - exact) < 4 * np.sqrt(exact * (1 - exact) / 1000))

# %% [markdown]
# ### Exercise 2
#
# For just two inputs, write (9.2) in terms of the four indices.
# Check your formula with `exact_indices` and `exact_shapley`.

# %% [markdown]
# #### Solution 2

# %% [markdown]
# If $X_1$ is learned first, it gains $C_1$, which is its $S$.
# If it is learned second, it gains $1 - C_2$, which is its $S^T_\mathrm{ind}$.
# Both orders count equally, so the Shapley effect is the mean of the two.

# %%
pair = rs.examples.linear([1, 0.5], 3, [[1, 0.6], [0.6, 1]])
four = pair.exact_indices()["X1"]
halfway, shapley = (four["S"] + four["ST_ind"]) / 2, pair.exact_shapley()["X1"]
print(f"Mean of S and ST_ind: {halfway:.4f}; Shapley effect: {shapley:.4f}")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("the Shapley effect is the mean of S and ST_ind", np.isclose(halfway, shapley))

# %% [markdown]
# ## Three things to remember
#
# 1. Redraw some inputs of a failure sample, and see whether it still fails. That gives any index in any dimension, for about a thousand calls each.
# 2. A group, such as a random field, is treated like one input.
# 3. Shapley effects add up to 1, but they blend the two kinds of influence that the four indices keep apart.
#
# Next, [Fewer calls, less time](11_speed.ipynb) measures what each of our refinements buys.
