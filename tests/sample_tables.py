"""A small table of samples, and a way to read it back from a file."""

import pandas as pd

import relsens_lib as rs

INPUTS = rs.examples.short_column().inputs
X = INPUTS.sample(40, rng=0).round(4)
FRAME = pd.DataFrame(X, columns=list(INPUTS.names))
CSV = FRAME.to_csv(index=False)
HEAD, *ROWS = CSV.splitlines()


def read(folder, content, inputs=INPUTS, name="samples.csv", pf=0.01, **options):
    """Write a file and read its samples. ``content`` is text, bytes, or a function that writes to a given path."""
    if callable(content):
        content(folder / name)
    else:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return rs.read_samples(folder / name, inputs, pf=pf, **options)


def with_row(row):
    """Return the table as CSV, with ``row`` inserted as line 7."""
    return "\n".join([HEAD, *ROWS[:5], row, *ROWS[5:]])
