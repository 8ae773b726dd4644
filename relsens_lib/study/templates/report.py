# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %%
import relsens_lib as rs
from relsens_lib.study.reading import failed_calls_reading, inputs_table, learning_reading, modes_reading, reading
from relsens_lib.study.report import Table, Text, load_results

# %% tags=["parameters"]
study = "../study.yml"

# %%
run, summary = load_results(study)
Text([summary.title], "h1")

# %% [markdown]
# ## Failure probability

# %%
Text([f"{run}.", *modes_reading(run), *failed_calls_reading(run), *learning_reading(run)])

# %%
if run.history:
    rs.plot_learning(run).savefig("learning.png", dpi=200)

# %% [markdown]
# ## Warnings

# %%
Text(summary.warnings or ["None."])

# %% [markdown]
# ## What drives failure

# %%
Text(reading(summary.indices))

# %% [markdown]
# ## The indices
#
# Each index is a share of the variance of the failure indicator, which is 1 on failure and 0 otherwise.
# **S** is the share that an input explains alone, and **ST** the share in which it has any part.
# Both include what the input reveals about the inputs that it depends on.
# **S_ind** and **ST_ind** leave that out.

# %%
summary.indices

# %%
summary.indices.plot().figure.savefig("indices.png", dpi=200)

# %% [markdown]
# ## The failure probability, given one input
#
# The steeper a curve, the more a measurement of that input would change the assessment.
# The band is a 95% interval, and a curve stops where the failure samples run out.

# %%
rs.plot_failure_probability(run).savefig("failure_probability.png", dpi=200)

# %% [markdown]
# ## Where failure happens
#
# Grey is the distribution of the inputs, and red their distribution given failure.

# %%
rs.plot_failure_samples(run).savefig("failure_samples.png", dpi=200)

# %% [markdown]
# ## The inputs

# %%
Table(inputs_table(run.inputs))

# %% [markdown]
# ## To repeat this analysis

# %%
Text(
    [
        f"Seed: {summary.seed}",
        "Versions: " + ", ".join(f"{name} {version}" for name, version in summary.versions.items()),
    ]
)
