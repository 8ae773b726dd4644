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
# # Your own problem
#
# This notebook takes one problem from a solver's input file to a report, as you would take yours.
# Two steel bars hang from a ceiling and carry a load $F$ where they meet.
# The truss fails if that joint sinks by more than 1.8 mm.
# Is it the load that drives this, or the stiffness $E$, or the section $A$?
#
# The solver is CalculiX, a free finite element program.
# Where it is not installed, a small script that reads and writes the same files stands in for it.

# %%
import contextlib
import io
import shutil
import sqlite3
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import relsens_lib as rs
from relsens_lib import cli
from relsens_lib.compendium import open_notebook
from relsens_lib.examples import truss_solver

# %% tags=["parameters"]
mean_resistance = 16.0  # kN, of one bar
correlation = 0.3  # between that resistance and the section
n_level = 10_000  # calls a level, for the fast Python model
n_external = 100  # the most calls of the solver, from Python
seed = 1

# %% tags=["hide-input"]
# Check the parameters, and open the store of results
book = open_notebook("10_your_own_problem", globals())
book

# %% [markdown]
# ## The deck
#
# We work in a scratch folder, and our function `relsens` does what the command of that name does in a terminal.
# `relsens example` writes a starter.

# %%
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)


def relsens(words: str) -> str:
    printed = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        assert cli.main(words.split()) == 0
    return printed.getvalue()


relsens("example calculix .")
print((folder / "truss.inp").read_text())

# %% [markdown]
# This is an ordinary input file, or *deck*, in which three numbers have become *fields* in double braces.
# For each call, relsens fills them in, writes the deck into a new folder, and starts the solver there.
#
# ## The study
#
# The *study file* says the rest.

# %%
study = folder / "study.yml"
print(study.read_text(encoding="utf-8"))

# %% tags=["hide-input"]
# Use the stand-in if CalculiX is missing, and this notebook's seed
command = "ccx -i job" if shutil.which("ccx") else f"python '{truss_solver.__file__}'"
stated = study.read_text(encoding="utf-8").replace("ccx -i job", command).replace("seed: 1", f"seed: {seed}")
_ = study.write_text(stated, encoding="utf-8")

# %% [markdown]
# - `inputs` are the uncertain quantities, and one constant. [Many other forms](../docs/inputs.md) serve, down to a column of measurements.
# - `outputs` says where the solver leaves its answer: in `job.dat`, on the first filled line after the word *displacements*, in the third column.
# - `failure` is a formula of inputs, constants and outputs. The gap between its two sides is the limit state $g$.
# - A solver is slow, so we choose [active learning](12_active_learning.ipynb), and a *journal* that stores each call.
#
# ## One call first
#
# Most wrong results come from a wrong column or a wrong unit.
# `relsens check` makes one call, at the medians, and shows what went in and what came out.

# %% tags=["nbval-ignore-output"]
checked = relsens("check study.yml")
print(checked.partition("The call took")[0].strip())  # it goes on to say how long the study will take

# %% [markdown]
# Compare that with a hand calculation.
# Each bar is $\sqrt 2$ m long and carries $F / \sqrt 2$, so the joint sinks by $F \sqrt 2 / (E A)$, which is 0.816 mm at the medians.
#
# ## The run

# %% tags=["nbval-ignore-output"]
print(relsens("run study.yml"))

# %% [markdown]
# About two dozen calls give a failure probability of $5.9 \cdot 10^{-4}$, and all the indices.
# The load alone explains about half of the variance.
# Knowing $E$ or $A$ alone tells next to nothing, yet neither can be fixed: a third of the variance depends on each.
# `report.html` says so in plain words, with the plots.
#
# Since we know the deflection in closed form, a Python function and a large sample can check all this.

# %%
laws = {
    "F": rs.marginal("gumbel", mean=1e4, cov=0.2),
    "E": rs.marginal("lognormal", mean=2.1e11, cov=0.05),
    "A": rs.marginal("lognormal", mean=8e-5, cov=0.05),
}
inputs = rs.Nataf(laws)


def deflection(x: np.ndarray) -> np.ndarray:
    return x[:, 0] * np.sqrt(2) / (x[:, 1] * x[:, 2])


by_formula = rs.cross_entropy(lambda x: 0.0018 - deflection(x), inputs, n=n_level, rng=seed)
print(by_formula)
indices = rs.sobol_indices(by_formula)
indices


# %% tags=["hide-input"]
# Check the text above, and the solver's results against the formula's
def agree(first: rs.Run, second: rs.Run) -> bool:
    return abs(first.pf / second.pf - 1) < 4 * np.hypot(first.pf_cov, second.pf_cov)


by_solver = rs.Run.load(folder / "results/run.npz", inputs)
theirs, ours = pd.read_csv(folder / "results/indices.csv"), indices.to_frame()
widths = np.hypot(theirs["high"] - theirs["low"], ours["high"] - ours["low"])
book.claim(
    "-0.000816" in checked,
    by_solver.calls < 32,
    agree(by_solver, by_formula),
    (folder / "results/report.html").exists(),
)
book.claim((theirs["estimate"] - ours["estimate"]).abs() < widths, round(by_formula.pf, 5) == 5.9e-4)
book.claim(
    abs(indices["F", "S"].estimate - 0.5) < 0.03, [abs(indices[name, "ST"].estimate - 1 / 3) < 0.04 for name in "EA"]
)

# %% [markdown]
# ## Another limit
#
# Suppose that the client allows only 1.6 mm.
# The journal holds the deflections and not $g$, so every stored call still counts.

# %% tags=["nbval-ignore-output"]
study.write_text(stated.replace("0.0018", "0.0016"), encoding="utf-8")
print(relsens("run study.yml").splitlines()[0])
with contextlib.closing(sqlite3.connect(folder / "calls.sqlite")) as journal:
    (stored,) = journal.execute("SELECT count(*) FROM calls").fetchone()
print(f"The solver ran {stored - by_solver.calls} more times.")

# %% [markdown]
# The run counts the stored calls among its own, and adds a few near the new boundary.
# In the same way, a study that was interrupted picks up where it stopped.

# %% tags=["hide-input"]
# Check the text above
stricter = rs.cross_entropy(lambda x: 0.0016 - deflection(x), inputs, n=n_level, rng=seed)
book.claim(agree(rs.Run.load(folder / "results/run.npz", inputs), stricter), stored - by_solver.calls < by_solver.calls)

# %% [markdown]
# ## A second way to fail, from Python
#
# A bar also breaks if its force exceeds its resistance $R$, which tends to be greater where the section is.
# $R$ is in no field of the deck, but the criterion can use it.
# We give each *mode* a name, and this time state everything in Python.

# %% tags=["nbval-ignore-output"]
matrix = np.eye(4)
matrix[2, 3] = matrix[3, 2] = correlation
resistance = rs.marginal("lognormal", mean=1000 * mean_resistance, cov=0.1)
more_inputs = rs.Nataf(laws | {"R": resistance}, matrix, measure="spearman")

deck = {"template": "truss.inp", "input_file": "job.inp", "base": folder, "workdir": folder}
tip = {"file": "job.dat", "after": "displacements", "column": 3}
solver = rs.ExternalProgram(command, more_inputs.names, outputs={"tip": tip}, **deck)
model = rs.Model(solver, failure={"sinks": "abs(tip) > 0.0018", "breaks": "F / sqrt(2) > R"})
both = rs.active_learning(model, more_inputs, budget=n_external, rng=seed)
both

# %% [markdown]
# The two modes are of like size.
# Their probabilities add up to well over `pf`, since a great load often causes both.

# %% tags=["hide-input"]
# Check the text above
sinks, breaks = both.modes.values()
book.claim(abs(sinks / by_formula.pf - 1) < 0.03, 0.5 < breaks / sinks < 2, sinks + breaks > 1.2 * both.pf)

# %% [markdown]
# ## When the solver fails
#
# CalculiX ends without a result if it cannot solve a deck.
# We provoke the same by looking for a word that is not there.

# %%
broken = rs.ExternalProgram(command, inputs.names, outputs={"tip": tip | {"after": "deflections"}}, **deck)
try:
    rs.Model(broken, failure="abs(tip) > 0.0018")([[1e4, 2.1e11, 8e-5]])
except rs.ModelError as error:
    print(str(error).partition(" See ")[0])  # the message goes on to name the call's folder, which is kept

# %% [markdown]
# The analysis stops: counting such a call as safe, or dropping it, would bias the result in silence.
# If your solver gives up because the structure collapses, declare `failed_calls: failure`.
# The report then says how much of `pf` came that way.
#
# ## If the runs exist already
#
# A colleague may have run a Monte Carlo simulation long ago, and sends its table: a row for each run, with decimal commas.

# %%
x = inputs.sample(200_000, rng=seed)
sheet = pd.DataFrame(x, columns=["F [N]", "E [Pa]", "A [m2]"]).assign(**{"Tip [mm]": 1000 * deflection(x)})
sheet.to_csv(folder / "runs.csv", sep=";", decimal=",", float_format="%.6g", index=False)
print(*(folder / "runs.csv").read_text().splitlines()[:3], sep="\n")

# %% [markdown]
# We need only the inputs' distributions and the criterion; `pf` and its error come from the file.
# We take the stricter limit, at which enough of the rows fail.

# %%
imported = rs.read_samples(folder / "runs.csv", inputs, failure="tip > 1.6")
print(imported)
rs.sobol_indices(imported)

# %% [markdown]
# These 200,000 runs hold fewer than 500 failures, so they say less than the two dozen chosen calls did.

# %% tags=["hide-input"]
# Check the text above
book.claim(agree(imported, stricter), len(imported.samples) < 500, imported.pf_cov > 2 * by_solver.pf_cov)

# %% [markdown]
# ## Limits
#
# - A journal notices a changed deck, command or copied file, but not a new version of the solver.
# - A table must be a random sample of the stated inputs. One from a designed experiment draws a warning, and its `pf` means nothing.
#
# ## Exercises
#
# **Exercise 1.** Some solvers have fields of eight characters.
# Write the section as `{{A:8.5f}}`, and check the study.
# What goes wrong, and what does `{{A:8}}` write instead?

# %% tags=["hide-cell"]
# Solution 1
# Five decimals leave one digit of A, so its scatter would vanish. A width alone gives as many digits as fit.
text, shown = (folder / "truss.inp").read_text(), io.StringIO()
(folder / "truss.inp").write_text(text.replace("{{A}}", "{{A:8.5f}}"))
with contextlib.chdir(folder), contextlib.redirect_stderr(shown):
    status = cli.main(["check", "study.yml"])
(folder / "truss.inp").write_text(text.replace("{{A}}", "{{A:8}}"))
(filled,) = [line for line in relsens("check study.yml").splitlines() if "{{A" in line]
print(shown.getvalue(), filled)
book.claim(status == 1, "7.990e-5" in filled)
scratch.cleanup()

# %% [markdown]
# **Exercise 2.** The load is the yearly maximum, and the truss must last 50 years.
# The largest of 50 Gumbel variables is Gumbel too, shifted by $\ln 50$ times its scale.
# Why is `pf` then not quite 50 times as large?

# %% tags=["hide-cell"]
# Solution 2
# The chances of the years overlap: all share one truss, so a soft one tends to fail in several of them.
scale = 2000 * np.sqrt(6) / np.pi
lifetime_load = rs.marginal("gumbel", loc=laws["F"].ppf(1 / np.e) + scale * np.log(50), scale=scale)
lifetime = rs.cross_entropy(
    lambda x: 0.0018 - deflection(x), rs.Nataf(laws | {"F": lifetime_load}), n=n_level, rng=seed
)
print(f"In 50 years: {lifetime.pf:.2e}, which is {lifetime.pf / by_formula.pf:.0f} times as much")
book.claim(45 < lifetime.pf / by_formula.pf < 50)

# %% [markdown]
# **Exercise 3.** Poor steel may come with thin bars.
# Give $E$ and $A$ a Kendall's $\tau$ of 0.5, once with a Gaussian copula and once with Clayton's, whose low values coincide more often.
# Which matters more here: that they are dependent, or how?

# %% tags=["hide-cell"]
# Solution 3
# That they are. Failure comes from a great load and only mildly low E and A, where the two copulas differ little.
pair, load = {name: laws[name] for name in "EA"}, rs.Nataf({"F": laws["F"]})
joined = [rs.Nataf(pair, [[1, 0.5], [0.5, 1]], measure="kendall"), rs.Copula(pair, "clayton", tau=0.5)]
runs = [rs.cross_entropy(lambda x: 0.0018 - deflection(x), rs.Joint(load, own), n=n_level, rng=seed) for own in joined]
gaussian, clayton = (run.pf / by_formula.pf for run in runs)
print(f"pf grows {gaussian:.2f} times with the Gaussian copula, and {clayton:.2f} times with Clayton's")
book.claim(gaussian > clayton / gaussian > 1)
