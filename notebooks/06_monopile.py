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
# # The monopile foundation
#
# An offshore wind turbine stands on a steel tube driven into clay.
# Is it the wind or the soil that decides whether the tube is overstressed?
# This is the paper's third example, with a finite element model and 87 inputs, three of them in a hierarchy.
# We regenerate Figures 5 and 6 and Tables 4 and 5.
#
# The paper takes its finite element model from other work, so ours is a **reconstruction**.
# The first three parameters below are our assumptions.
# On the way, one of our results will miss the paper's by a factor of four, and we will track down the likely cause.
#
# **Before you start.** You need [hierarchical models](02_transformations.ipynb#Hierarchical-models) and [the method](03_method.ipynb).
# You need no soil mechanics.
# The [table of notation](../docs/notation.md) has the symbols.

# %%
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from types import ModuleType

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import stats

import relsens_lib as rs
from relsens_lib.compendium import charts, figures, open_notebook, sketches, tables
from relsens_lib.examples.problems import Monopile
from relsens_lib.examples.reference import by_critical_load, load_indices
from relsens_lib.paper import era
from relsens_lib.paper.estimator import closed_index

# %% tags=["parameters"]
load_height = 30.0  # m above the mudline
strain_50 = 0.005  # the clay's strain at half its strength
depth_factor = 0.5  # Matlock's J
stress_limit = 80.0  # MPa
fluctuation = 1.9  # m, the scale on which the soil varies
mean_b = 389.85  # kN, the mean of the load's scale as we infer it below
n_cross_entropy = 10_000  # points a level
n_subset = 30_000
copies = 100  # of the bootstrap
copy_size = 10_000
point_sets = 5  # sets of normal points, at each of which every copy is analysed
seed = 1
workers = 2

# %%
book = open_notebook("06_monopile", globals())  # checks the parameters, and keeps the runs and results
book

# %% [markdown]
# ## Figure 5: the pile

# %%
assumed = {
    "strain_50": strain_50,
    "depth_factor": depth_factor,
    "stress_limit": stress_limit,
    "fluctuation": fluctuation,
}
pile = rs.examples.monopile(load_height=load_height, **assumed)
g = pile.limit_state

u = np.random.default_rng(seed).standard_normal(87)
u[:5] = 0  # median parameters, with one draw of the field
x = pile.inputs.from_standard(u)


# %% tags=["hide-input"]
# Picture: a steel tube in layered clay, held by springs and loaded horizontally high above the ground
def draw_pile(pile: Monopile, strength: np.ndarray) -> plt.Figure:
    """Draw Figure 5: the pile to scale, in ground that is shaded by the shear `strength` at each pile element."""
    figure, ax = plt.subplots(figsize=(5.2, 5.4))
    length = pile.LENGTH
    radius = pile.DIAMETER / 2
    height = pile.pile.load_height
    soil = ax.imshow(strength[:, None], extent=(-22, 22, length, 0), cmap="YlOrBr", vmin=0, aspect="equal", alpha=0.8)
    figure.colorbar(soil, shrink=0.42, anchor=(0, 0.06), label="shear strength $s(z)$ (kPa)")
    ax.add_patch(plt.Rectangle((-radius, 0), 2 * radius, length, facecolor="0.75", edgecolor="0.1", lw=1.5))
    ax.add_patch(plt.Rectangle((-radius, -height), 2 * radius, height, facecolor="0.95", edgecolor="0.4", ls="--"))

    # Each soil spring is a zigzag line that ends at a short wall.
    zigzag = 0.7 * np.r_[0, 0, [1, -1] * 4, 0, 0, 0]
    for depth in np.linspace(2, length - 2, 8):
        ax.plot(np.linspace(radius, radius + 7, len(zigzag)), depth + zigzag, color="0.1", lw=0.9)
        ax.plot([radius + 7] * 2, [depth - 1, depth + 1], color="0.1", lw=1.5)

    # The load and the dimensions are labelled.
    sketches.draw_arrow(ax, (-15, -height), (-radius, -height), "-|>", sketches.FAILED)
    ax.text(-21, -height - 1.5, r"$H \sim$ Gumbel$(A, B)$", color=sketches.FAILED)
    for top, bottom, text in ((0, length, rf"$\ell$ = {length:g} m"), (-height, 0, f"{height:g} m\n(assumed)")):
        sketches.draw_arrow(ax, (-7, top), (-7, bottom), "<->")
        ax.text(-8, (top + bottom) / 2, text, ha="right", va="center")
    ax.text(radius + 1, -height / 2, f"$D$ = {2 * radius:g} m\n$t$ = {pile.WALL:g} m", va="center")
    ax.text(21.5, -0.8, "mudline", ha="right")
    ax.text(11, 6, "soil\nsprings", va="center")
    ax.plot([-22, 22], [0, 0], color="0.1", lw=1)
    ax.set(xlim=(-22, 22), ylim=(length + 1, -height - 5), xticks=[], yticks=[0, 10, 20, 30], ylabel="depth $z$ (m)")
    ax.grid(False)
    ax.spines[:].set_visible(False)
    return figure


figure = draw_pile(pile, pile.shear_strength(x[None])[0])
book.save_figure(figure, "fig5_monopile")

# %% [markdown]
# **Figure 5.** The pile, of length $\ell$, diameter $D$ and wall thickness $t$, in one realisation of the soil.
# The clay grows stronger with depth, in layers about a metre thick.

# %% [markdown]
# ## Table 4: the soil and the load
#
# At depth $z$ the clay has the undrained shear strength
#
# $$s(z) = s_0 + s_1 \gamma z \, e^{\tilde s(z)} , \tag{6.1}$$
#
# where $s_0$ is the strength at the sea bed, which is called the *mudline*, $s_1$ its gain with depth, and $\gamma = 18$ kN/m³ the unit weight.
# The Gaussian random field $\tilde s$ has standard deviation 0.3 and correlation $e^{-2 \Delta z / 1.9\,\mathrm m}$ over a distance $\Delta z$.
# Its values at the midpoints of 82 cells are generated by 82 standard normals $\boldsymbol\xi$.
# The horizontal load $H$ is Gumbel, with uncertain location $A$ and scale $B$, which together stand for the site's wind *climate*.

# %%
soil = {
    "s0": rs.marginal("lognormal", mean=33.7094, cov=0.3692),
    "s1": rs.marginal("lognormal", mean=0.7274, cov=0.8019),
}
climate = {
    "A": rs.marginal("lognormal", mean=2274.97, cov=0.2),
    "B": rs.marginal("lognormal", mean=225.02, cov=0.2),
}
loads = rs.Conditional(climate | {"H": lambda A, B: stats.gumbel_r(A, B)})
field = rs.Nataf({f"xi{k}": stats.norm() for k in range(1, 83)})
inputs = rs.Joint(rs.Nataf(soil), loads, field)

# %% tags=["hide-input"]
# Lay out Table 4, and save it
model = tables.marginals(soil | climate, units={"s0": "kPa", "A": "kN", "B": "kN"})
model.loc[4] = [loads.names[-1], "kN", "Gumbel(A, B)", np.nan, np.nan]
model.loc[5] = ["xi1 .. xi82", "-", "normal", 0, np.nan]
book.save_table(model, "table4_monopile_inputs")
model.set_index("input").round(4).astype(object).fillna("")

# %% [markdown]
# **Table 4.** The inputs, as the paper prints them, except that $s_1$ must be dimensionless.
#
# ## The finite element model
#
# The pile is 82 Euler–Bernoulli beam elements with Young's modulus 210 GPa.
# The paper calls the pile concrete, but gives this modulus and a wall of 7 cm, so we take it to be steel.
# Where the pile deflects by $y$, the clay pushes back with a force per length $r$, which follows the curve of [Matlock (1970)](../docs/bibliography.md#Matlock-(1970)):
#
# $$\begin{aligned} r &= \tfrac12 \, r_u \left(\frac{y}{2.5 \, \varepsilon_{50} D}\right)^{1/3} \le r_u, \\ r_u &= \min\big((3 s + \gamma z) D + J s z, \ 9 s D\big) . \end{aligned} \tag{6.2}$$
#
# The curve is made linear at very small deflections; $\varepsilon_{50}$ is `strain_50` and $J$ is `depth_factor`.
# Newton's method finds the equilibrium, and the test suite checks it against the closed form of a beam on an elastic foundation.
# The limit state is 80 MPa less the largest bending stress.
# The pile also fails if the soil cannot carry the load at all.
# We load the pile in the soil of Figure 5 at three intensities.

# %%
cases = np.tile(x, (3, 1))
cases[:, 4] = np.array([1.0, 1.5, 2.0]) * 2400 * min(1, 30 / max(load_height, 1))
print("Margins (MPa):", g(cases).round(1))


# %% tags=["hide-input"]
# Picture: the soil's strength, the pile's deflection and its bending moment against depth, for three loads
def draw_profiles(pile: Monopile, x: np.ndarray) -> plt.Figure:
    """Draw the soil's strength, the deflection and the bending moment along the pile, for each row of `x`."""
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.8), sharey=True)
    response = pile.response(x)
    nodes = pile.pile.nodes
    for k, colour in enumerate(sns.color_palette("viridis", len(x))):
        axes[0].plot(pile.shear_strength(x)[k], pile.pile.midpoints, color="0.3")
        axes[1].plot(1000 * response.deflection[k], nodes, color=colour, label=f"H = {x[k, 4]:,.0f} kN")
        axes[2].plot(response.moment[k] / 1000, nodes, color=colour)
    limiting_moment = pile.STRESS_LIMIT * pile.section_modulus
    axes[2].axvline(limiting_moment, color=sketches.FAILED, ls="--")
    axes[2].text(limiting_moment, 28, f"{pile.STRESS_LIMIT:.0f} MPa ", color=sketches.FAILED, ha="right")
    axes[0].set(xlabel="shear strength (kPa)", ylabel="depth (m)", ylim=(pile.LENGTH, 0))
    axes[1].set_xlabel("deflection (mm)")
    axes[2].set_xlabel("bending moment (MNm)")
    charts.legend_on_top(figure, axes[1])
    return figure


figure = draw_profiles(pile, cases)

# %% [markdown]
# The pile bends and turns about a point some 20 m down, so its toe kicks back against the load.
# The moment peaks a few metres below the mudline, and most of it is simply the load times its lever.
# It takes nearly twice the typical load of 2,400 kN to reach the limit.

# %% tags=["hide-input"]
# Check the text above
with book.checks():
    book.claim("only the greatest load fails", (g(cases) > 0) == [True, True, False])

# %% [markdown]
# ## What the indices say
#
# The pile fails when $H$ exceeds a critical load that depends on the soil alone.
# We solve for that load in 28,000 soils, and integrate numerically over the rest.
# That gives true values with no density estimate.

# %%
reference = tables.reference(book.repeat(by_critical_load, 32, g=g, inputs=inputs))
true = reference["reference"]
print(f"pf = {true['all', 'pf']:.2e}")
names = [*soil, loads.names[-1], *climate]
tables.by_input(true.loc[names], digits=6)

# %% tags=["hide-input"]
# Picture: the true first-order indices of five inputs, of which only the load and its location are visible
figure = charts.bars(true.unstack().loc[names, ["S", "S_ind"]], "true first-order index")

# %% [markdown]
# Most of the paper's conclusions hold.
# The load dominates, $A$ comes second, and the first-order indices of the soil are negligible.
# $A$ and $B$ never enter the model, so their independent indices are 0.
#
# **One conclusion does not hold.**
# The paper finds an $S_\mathrm{ind}$ of about 0.25 for $H$, beside an $S$ of about 0.75.
# We find 0.06 beside 0.88.

# %% tags=["hide-input"]
# Save the true values, and check the text above
book.save_table(reference.reset_index(), "reference_monopile")
with book.checks():
    book.claim("the load dominates", true["H", "S"] > true["A", "S"] > true["B", "S"])
    book.claim("the soil is negligible", true["s0", "S"] < 1e-4, true["s1", "S"] < 1e-4)
    book.claim("H has 0.06 beside 0.88", round(true["H", "S"], 2) == 0.88, round(true["H", "S_ind"], 2) == 0.06)

# %% [markdown]
# ## The independent index of the load
#
# There are three suspects: the paper's estimator, our pile, and the load model.
# The estimator has its errors, but none of a factor of four.
# Figure 6 will show that it comes nowhere near 0.25 on these inputs.
#
# The pile is our reconstruction, so we suspect it next, and take it out altogether.
# Let failure be just that $H$ exceeds a fixed threshold, which gives the load all the influence that it can have.

# %%
load, rows = loads.names[-1], {}
for threshold in (2000, 2500, 3000, 4400, 5500):
    (pf,), values = load_indices(inputs, np.array([threshold]), np.ones(1))
    rows[threshold] = pf, values[load, "S_ind"]
thresholds = pd.DataFrame.from_dict(rows, "index", columns=["pf", "S_ind of H"]).rename_axis("threshold (kN)")
thresholds.map("{:.2g}".format)

# %% [markdown]
# The index reaches only 0.18, where failure is nearly as likely as not, and it falls as failure gets rarer.
# So no pile can give 0.25, and the load model is left.
#
# ## A clue in Table 4
#
# Nobody measures a load's location to six digits.
# The means 2274.97 and 225.02 must have been computed from rounder numbers, and their *sum* gives those away.

# %%
location, second = (law.mean() for law in climate.values())
print(f"{location:.2f} + {second:.2f} = {location + second:.2f} kN")

# %% [markdown]
# So the load was probably meant to have a mean of 2,500 kN.
# But the mean of a Gumbel distribution is not its location plus its scale.
# With Euler's constant 0.5772, its mean and its standard deviation are
#
# $$\mathbb E[H] = A + 0.5772 \, B, \qquad \sigma_H = \frac{\pi}{\sqrt 6} \, B . \tag{6.3}$$
#
# Suppose, then, that the printed 225.02 is not the scale, but the mean less the location.
# That makes a prediction which could fail: the load's c.o.v. should be a round number too.

# %%
rows = {}
for reading, scale in {
    "225.02 is the scale": second,
    "it is the mean less the location": second / np.euler_gamma,
}.items():
    typical = stats.gumbel_r(location, scale)
    rows[reading] = scale, typical.mean(), typical.std() / typical.mean()
clue = pd.DataFrame.from_dict(rows, "index", columns=["scale (kN)", "mean (kN)", "c.o.v."]).rename_axis("reading")
clue.round({"scale (kN)": 2, "mean (kN)": 2, "c.o.v.": 5})

# %% [markdown]
# Under our supposition, the load has a mean of 2,500 kN and a c.o.v. of 0.2, both within one part in ten thousand.
# The printed reading happens to give a round c.o.v. too, but no round mean, and it leaves the round sum unexplained.
# A mean of exactly 2,500 kN and a c.o.v. of 0.2 give a scale of 389.85 kN.
# We put that in for the mean of $B$, and change nothing else.

# %%
scale = rs.marginal("lognormal", mean=mean_b, cov=0.2)
inferred_loads = rs.Conditional(climate | {"B": scale, "H": lambda A, B: stats.gumbel_r(A, B)})
inferred_inputs = rs.Joint(rs.Nataf(soil), inferred_loads, field)
inferred_reference = tables.reference(book.repeat(by_critical_load, 32, g=g, inputs=inferred_inputs))

models = {"B inferred": inferred_inputs, "B as printed": inputs}
truths = pd.DataFrame({"B inferred": inferred_reference["reference"], "B as printed": true})
truths.loc[[(load, "S_ind"), (load, "S"), ("A", "S"), ("B", "S"), ("all", "pf")]].map("{:.2g}".format)

# %% [markdown]
# $S_\mathrm{ind}$ of the load is now 0.28, against the paper's "about 0.25".
# $S$ of $A$ has become small beside that of $H$, as the paper describes it.
# Neither went into the inference, but both also depend on our pile, as we are about to see.
# A wider scatter within each climate leaves more to the load's own part, and less to the climate.
#
# **This is an inference.**
# No author or erratum has confirmed it.
# We take it that the paper's results were computed with the larger scale, and that its table has a slip.

# %% tags=["hide-input"]
# Save the tables, and check the text above
book.save_table(thresholds.reset_index(), "monopile_thresholds")
book.save_table(clue.reset_index(), "monopile_load_readings")
book.save_table(inferred_reference.reset_index(), "reference_monopile_inferred")
with book.checks():
    book.claim("S_ind reaches only 0.18", round(thresholds["S_ind of H"].max(), 2) == 0.18)
    book.claim("the mean and the c.o.v. are round", abs(clue.iloc[1, 1:] / [2500, 0.2] - 1) < 1e-4)
    book.claim("as printed the mean is not round", 2 < clue.iloc[0, 1] % 10 < 8)
    book.claim("they give a scale of 389.85", round(rs.marginal("gumbel", mean=2500, cov=0.2).args[1], 2) == 389.85)
    book.claim("S_ind of the load is 0.28", round(truths.loc[(load, "S_ind"), "B inferred"], 2) == 0.28)
    book.claim("S of A is small", truths.loc[("A", "S"), "B inferred"] < 0.07)

# %% [markdown]
# ## What stays unexplained
#
# $S$ of the load is now 0.92, further from the paper's 0.75 than before.
# Could the pile explain that?
# Our weightiest assumption is the lever, the height at which the load acts, so let us vary that.


# %%
def with_lever(rng: np.random.Generator, height: int) -> pd.DataFrame:
    return by_critical_load(rng, rs.examples.monopile(load_height=height, **assumed).limit_state, inferred_inputs)


by_height = {height: book.repeat(with_lever, 4, height=height) for height in (10, 15, 22, 30, 40, 50, 65)}
levers = pd.DataFrame({height: tables.reference(found)["reference"] for height, found in by_height.items()}).T
of_load = levers[load].assign(pf=levers["all", "pf"]).rename_axis(index="lever (m)", columns=None)
of_load.map("{:.2g}".format)

# %% tags=["hide-input"]
# Picture: the two first-order indices of the load against the lever, which meet the paper's two values at different levers
ax = charts.curves(of_load[["S", "S_ind"]], "height of the load above the mudline (m)", "index of the load", marker="o")
for kind, value in (("S", 0.75), ("S_ind", 0.25)):
    ax.axhline(value, color=charts.COLOURS[kind], ls="--", lw=1)
    ax.text(of_load.index[-1], value - 0.015, f"the paper's {value}", ha="right", va="top")

# %% [markdown]
# No lever gives both of the paper's values.
# Its $S$ asks for less than 15 m, where $S_\mathrm{ind}$ is far too small and failure is very rare.
# The paper's 0.75 is an estimate, and Figure 6 will show that a part of the gap may be its error.
# Its soil may also matter more than ours, but we cannot tell.
# So we keep the lever that we assumed at the start, and leave this difference open.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(of_load.reset_index(), "monopile_lever")
with book.checks():
    book.claim("S of the load is 0.92", round(truths.loc[(load, "S"), "B inferred"], 2) == 0.92)
    book.claim("the paper's S asks for less than 15 m", of_load.loc[10, "S"] < 0.75 < of_load.loc[15, "S"])
    book.claim("S_ind is far too small there", of_load.loc[15, "S_ind"] < 0.17, of_load.loc[15, "pf"] < 1e-4)

# %% [markdown]
# ## One run with each sampler
#
# For this example the paper does not repeat its analysis, but makes one run with each of [its two samplers](03b_samplers.ipynb).
# We do that for both readings of $B$, with the settings of the authors' group where the paper is silent.

# %%
runs = {}
for reading, model in models.items():
    runs[reading] = {
        "FS (iCE)": era.cross_entropy(g, model, n=n_cross_entropy, rng=seed),
        "FS (SUS)": era.subset_simulation(g, model, n=n_subset, rng=seed),
    }
    print(f"{reading}:", *runs[reading].values(), sep="\n  ")

# %% [markdown]
# The paper asks for the first-order indices of five inputs.
# Each needs [one standard normal](03_method.ipynb) of the failure samples: that of the input, when it comes first or last.
# The soil's parameters depend on nothing, so only the three load variables have to be reordered.


# %%
def standard_normals(run: rs.Run) -> dict[tuple[str, str], np.ndarray]:
    """For each index, the one normal that it needs, as a column."""
    found = {}
    for name, column in zip(soil, rs.Nataf(soil).to_standard(run.samples[:, :2]).T, strict=True):
        found[name, "S"] = found[name, "S_ind"] = column[:, None]
    for first, name in enumerate(loads.names):
        order = [*loads.names[first:], *loads.names[:first], *soil, *field.names]
        u = run.inputs.to_standard(run.samples, order)[:, 2:5]
        found[name, "S"] = u[:, [first]]
        found[loads.names[first - 1], "S_ind"] = u[:, [first - 1]]
    return found


# %% [markdown]
# ## Figure 6
#
# In place of repetitions, the paper makes *bootstrap copies*: it draws 10,000 of a run's failure samples with replacement, and analyses those.
# `closed_index` is the library's form of (3.2).


# %%
def bootstrap(_: np.random.Generator, model: rs.Joint, sampler: Callable, n: int, sets: int | None) -> pd.DataFrame:
    """The indices of each copy of one run, at so many fixed sets of normal points, or with None at fresh points."""
    run = sampler(g, model, n=n, rng=seed)
    rng, rows, normals = np.random.default_rng(seed), [], standard_normals(run)
    equal_weights = np.full(copy_size, 1 / copy_size)
    for _ in range(copies):
        drawn = rng.choice(len(run.samples), copy_size, p=run.weights)
        for name, kind, k in product(names, ["S_ind", "S"], range(sets or 1)):
            points = (np.random.default_rng([seed, k, 1]), era.POINTS) if sets else (rng,)
            rows.append((name, kind, k, closed_index(normals[name, kind][drawn], equal_weights, run.pf, *points)))
    return pd.DataFrame(rows, columns=["input", "kind", "points", "estimate"]).assign(calls=run.calls)


def bootstrap_both(reading: str, settings: ModuleType, sets: int | None) -> pd.DataFrame:
    """The copies for both samplers of a module. They take a minute, so they are stored."""
    stored = partial(book.compute_once, bootstrap, model=models[reading], sets=sets)
    by_method = {
        "FS (iCE)": stored(sampler=settings.cross_entropy, n=n_cross_entropy),
        "FS (SUS)": stored(sampler=settings.subset_simulation, n=n_subset),
    }
    return tables.stack(by_method, truths[reading])


results = {reading: bootstrap_both(reading, era, point_sets) for reading in models}

# %% tags=["hide-input"]
# Picture: box plots of the first-order indices of five inputs over the bootstrap copies, for the inferred and the printed scale
figure, axes = plt.subplots(2, 2, figsize=(9, 6.6), sharey="row")
for letters, kind, row in zip(("ab", "cd"), ("S_ind", "S"), axes, strict=True):
    for letter, (reading, found), ax in zip(letters, results.items(), row, strict=True):
        figures.draw_boxes(
            ax, found.query("points == 0 and kind == @kind"), "estimate", "method", names, [*runs[reading]]
        )
        places = np.arange(len(names))
        ax.hlines(truths[reading][:, kind][names], places - 0.45, places + 0.45, **charts.TRUE_VALUE)
        papers = {"S_ind": 0.25, "S": 0.75}[kind]
        ax.plot(names.index(load), papers, "*", color=sketches.FAILED, ms=10, label="the paper's text")
        ax.set(xlabel="", ylabel="estimate")
        ax.set_title(f"({letter}) {charts.KIND_LABELS[kind]}, {reading}", loc="left")
charts.legend_on_top(figure, axes[0, 0])
book.save_figure(figure, "fig6_monopile")
plt.show()
book.caption(
    f"**Figure 6.** First-order indices over {copies} bootstrap copies, at the first set of normal points. "
    f"The mean of $B$ is {mean_b:g} kN on the left, as we infer it, and on the right as printed."
)

# %% [markdown]
# We drew this from the paper's caption, and have never seen its figure.
#
# Both samplers give the same picture: $H$ first, $A$ second, and nothing else to speak of.
# Only on the left does the estimator come near the paper's $S_\mathrm{ind}$, which the star marks.
# A box can be thin and still miss the true value, since all copies share the error of their run and of the fixed points.
# Another set of points moves $S$ of $H$ by a tenth or so, which is much of the way to the paper's 0.75.
#
# The other indices are too small to see, so the next figure gives each a scale of its own, for the inferred reading.


# %% tags=["hide-input"]
# Picture: the same box plots with a panel and a scale for each index
def draw_each_index(copies: pd.DataFrame) -> plt.Figure:
    """Draw box plots of bootstrap estimates, with a panel for each first-order index and a box for each method."""
    names = copies["input"].unique()
    figure, axes = plt.subplots(2, len(names), figsize=(9.5, 5.6), squeeze=False)
    for letter, kind, row in zip("ab", tables.KINDS[:2], axes, strict=True):
        for name, ax in zip(names, row, strict=True):
            of_index = copies[(copies["kind"] == kind) & (copies["input"] == name)]
            figures.draw_boxes(ax, of_index, "estimate", "method", [name], list(copies["method"].unique()))
            ax.axhline(of_index["reference"].iloc[0], **charts.TRUE_VALUE)
            ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True, useOffset=False)
            ax.set(xlabel="", ylabel="")
        row[0].set_ylabel(f"({letter}) {charts.KIND_LABELS[kind]}")
    charts.legend_on_top(figure, axes[0, 0])
    return figure


figure = draw_each_index(results["B inferred"].query("points == 0"))
book.save_figure(figure, "fig6_by_input")

# %% [markdown]
# For the tiny indices, the boxes often lie apart, and mostly above the true value.
# Noise in a density estimate can only add to a variance.
# So each run has a floor, of $10^{-5}$ to $10^{-3}$ or so, which all its copies share.

# %% tags=["hide-input"]
# Save the estimates, and check the text above
all_copies = pd.concat(results, names=["reading"]).reset_index("reading")
medians = all_copies.groupby(["reading", "method", "input", "kind"], sort=False)[["estimate", "reference"]].median()
by_set = all_copies.groupby([*medians.index.names, "points"])["estimate"].median()
ranges = by_set.groupby(medians.index.names).agg(lowest="min", highest="max")
book.save_table(medians.join(ranges).reset_index(), "monopile_estimates")
with book.checks():
    by_index = medians["estimate"].unstack(["input", "kind"])
    book.claim("H comes first and A second", by_index["H", "S"] > by_index["A", "S"], by_index["A", "S"] > 0.04)
    book.claim(
        "the estimator is far below 0.25 as printed", by_index.loc["B as printed"]["H", "S_ind"].between(0.03, 0.1)
    )
    book.claim("it comes near 0.25 as inferred", by_index.loc["B inferred"]["H", "S_ind"].between(0.2, 0.35))
    of_the_load = by_set.loc[:, :, "H", "S"].groupby(["reading", "method"]).agg(np.ptp)
    book.claim("the points move S of H by a tenth or so", of_the_load.between(0.03, 0.35))
    book.claim("the other indices are too small to see", medians.query("reference < 0.01")["estimate"] < 0.01)
    book.claim("each run has a floor", medians.query("reference == 0")["estimate"].between(3e-6, 2e-3))

# %% [markdown]
# ## Table 5

# %%
printed = book.paper("monopile", g, inputs)
by_reading = {
    reading: tables.beside_paper(tables.median_over_points(found), printed) for reading, found in results.items()
}
pd.concat({reading: tables.paper_shape(table) for reading, table in by_reading.items()})

# %% tags=["hide-input"]
# The caption
book.caption(
    f"**Table 5.** The c.o.v. over {copies} copies, with the paper's in brackets. "
    f"It is the median over {point_sets} sets of normal points."
)

# %%
pd.concat({reading: tables.calls(table) for reading, table in by_reading.items()})

# %% tags=["hide-input"]
# Picture: our coefficients of variation for the inferred scale against the paper's, along the diagonal with a wide spread
if figure := figures.cov_against_paper(by_reading["B inferred"]):
    book.save_figure(figure, "table5_against_paper")

# %% [markdown]
# For $S_\mathrm{ind}$ of $A$ and $B$, whose true value is 0, the c.o.v. only describes the noise floor.
# As before, we sum up each row by the median ratio of our c.o.v. to the paper's, and set our own settings beside the group's.

# %%
ratios = {
    reading: tables.two_readings(results[reading], bootstrap_both(reading, rs.paper, None), printed)
    for reading in models
}
ratios = pd.concat(ratios, names=["reading"])
ratios.round(2)

# %% [markdown]
# **With the group's settings, cross-entropy comes closer to the paper's row than subset simulation, which scatters about twice as much.**
# Our own settings scatter more, mainly since fresh points add their noise to every copy.
#
# This table does not support our inference.
# The printed reading fits it somewhat better, and comes closer to the paper's calls.
# Both depend on how rare failure is, and so on our pile, which fails once in a hundred under the inferred load.

# %% tags=["hide-input"]
# Save Table 5, and check the text above
book.save_table(by_reading["B inferred"], "table5_monopile")
book.save_table(by_reading["B as printed"], "table5_monopile_as_printed")
book.save_table(ratios.reset_index(), "table5_by_reading")
with book.checks():
    overall = ratios["the group's settings"].unstack()
    book.claim("cross-entropy comes closer", abs(np.log(overall["FS (iCE)"])) < np.log(overall["FS (SUS)"]))
    book.claim("subset simulation scatters about twice as much", overall["FS (SUS)"].between(1.5, 2.7))
    book.claim("the printed reading fits better", overall.loc["B as printed"].mean() < overall.loc["B inferred"].mean())
    book.claim("fresh points scatter more", ratios["our own settings"] > ratios["the group's settings"])

# %% [markdown]
# ## The error of one run
#
# Copies of one run cannot show a bias: their mean error is just that run's error, which another run would not repeat.
# Nor does their scatter measure that error, since the bootstrap holds $p$ fixed and takes all samples as independent.
# The library's intervals allow for both, and [are tested](08_accuracy.ipynb) over hundreds of runs.
# So we analyse the two runs of the inferred reading with [`pairs`](03c_pairs.ipynb), and add a run of our own cross-entropy.

# %%
labels = {"FS (iCE)": "the paper's cross-entropy", "FS (SUS)": "the paper's subset simulation"}
everything = {labels[method]: run for method, run in runs["B inferred"].items()} | {
    "our cross-entropy": rs.cross_entropy(g, inferred_inputs, n=n_cross_entropy, rng=seed)
}
found = []
for label, run in everything.items():
    with warnings.catch_warnings(action="ignore"):  # that the totals are left out
        indices = rs.sobol_indices(run, method="pairs", groups={name: [name] for name in names})
    found.append(indices.to_frame().assign(samples=label, calls=run.calls))
by_pairs = tables.with_truth(pd.concat(found), truths["B inferred"])

# %% tags=["hide-input"]
# Picture: the three large indices from each run with their 95% intervals, relative to the true values
shown = by_pairs.query("reference > 0.01").set_index(["input", "kind", "samples"])
relative = (shown["estimate"] / shown["reference"]).unstack(sort=False)
half = (tables.half_width(shown) / shown["reference"]).unstack(sort=False)
figure = charts.dots(relative, "estimate over the true value, with 95% interval", half_widths=half, reference=1)

# %% [markdown]
# Nearly all the intervals hold the true value, as nineteen in twenty should.
# Any of the three samplers can have the one that just misses.
# Subset simulation's interval for $S$ of $H$ is several times as wide as the ±2% that the paper's c.o.v. of 0.01 would suggest.
# Our cross-entropy has the narrowest intervals.

# %% tags=["hide-input"]
# Save the table, and check the text above
book.save_table(by_pairs, "monopile_by_pairs")
with book.checks():
    book.claim("nearly all the intervals hold the true value", (abs(relative - 1) < half).sum(axis=None).sum() >= 7)
    book.claim("no estimate is far outside its interval", abs(relative - 1) < 2.25 * half)
    book.claim("subset simulation's interval is several times 2%", half.loc[("H", "S"), labels["FS (SUS)"]] > 0.06)
    book.claim("our intervals are the narrowest", half.idxmin(axis=1) == "our cross-entropy")
    errors = [abs(run.pf / truths["B inferred"]["all", "pf"] - 1) / run.pf_cov for run in everything.values()]
    book.claim("each run's pf agrees with the true one", np.array(errors) < 4.5)

# %% [markdown]
# ## Limits
#
# These are first-order indices of five inputs.
# The paper leaves out the totals, and also the 82 variables of the soil field, which earlier analyses had found negligible.
# [Many inputs, groups and Shapley effects](09_many_inputs.ipynb) computes both.
# The later lessons use `examples.monopile()`, which has $B$ as printed unless you pass `mean_b`.

# %% [markdown]
# ## Exercises
#
# ### Exercise 1
#
# Take Table 4 as printed, and let measurements at the site fix $A$ at its mean.
# Does the failure probability rise or fall?
# For a quick answer, compare the load with the critical load of about 4,500 kN.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 1</summary>
#
# It falls by a factor of more than five, since most failures need a high $A$, and an average site has none.
# But the measurement might just as well have found a high $A$.
# An index says how much the failure probability varies with an input, and not that a measurement must bring good news.
#
# </details>

# %%
# %%solution Code of solution 1
location, scale = climate.values()
at_the_mean = stats.gumbel_r.sf(4500, location.mean(), scale.rvs(100_000, random_state=seed)).mean()
(unknown,), _ = load_indices(inputs, np.array([4500.0]), np.ones(1))
print(f"A unknown: {unknown:.1e}; A at its mean: {at_the_mean:.1e}")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("pf falls more than fivefold", at_the_mean < unknown / 5)

# %% [markdown]
# ### Exercise 2
#
# The floor of Figure 6 should also appear for an input that certainly does nothing.
# Make one up, by giving each failure sample of cross-entropy a fresh standard normal, and estimate its index.

# %% tags=["answer"]

# %% [markdown]
# <details><summary>Solution 2</summary>
#
# Its true index is 0, yet the estimate is positive every time, because it is a variance of noise.
# Indices of that size cannot be told from 0 by this estimator.
# A real input's floor can be ten times higher, since resampling repeats its values.
#
# </details>

# %%
# %%solution Code of solution 2
run, rng = runs["B inferred"]["FS (iCE)"], np.random.default_rng(seed)
floor = [closed_index(rng.standard_normal((len(run.samples), 1)), run.weights, run.pf, rng) for _ in range(20)]
print(f"Median index of a dummy input: {np.median(floor):.1e}")

# %% tags=["hide-input"]
# Check the solution
with book.checks():
    book.claim("the dummy's index is about 1e-5", np.array(floor) > 0, 1e-6 < np.median(floor) < 1e-4)

# %% [markdown]
# ## Three things to remember
#
# 1. First-order indices need a density in only one dimension, so 87 inputs are no obstacle.
# 2. The wind decides. The paper's $S_\mathrm{ind}$ of the load comes out only if its Table 4 has a slip, which two round numbers point to.
# 3. Bootstrap copies of one run show only a part of that run's error.
#
# Next, [Two orders of magnitude?](07_benchmark.ipynb) tests the paper's claim about the saving in calls.
