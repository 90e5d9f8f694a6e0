"""Time and RAM for a DataFrame, compared with an array: python benchmarks/frames.py"""

import multiprocessing
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from report import choose, hardware, race, table

from sklearn_petrels import PETRELSTransformer

N_ROWS, N_COLUMNS, RANK = 1_000_000, 20, 5
METHODS = ["fit", "partial_fit", "transform", "complete"]
# Four columns of each. int64 and bool have no missing values, and the others have a fifth.
MIXED = ["float64", "float32", "Int32", "int64", "bool"] * 4


def make_array():
    """Numbers that each of the mixed types holds exactly."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, RANK)) @ rng.normal(size=(RANK, N_COLUMNS))
    X = np.round(10 * X + 3 * rng.normal(size=X.shape))
    for j, dtype in enumerate(MIXED):
        if dtype == "bool":
            X[:, j] = X[:, j] > 0
        elif dtype != "int64":
            X[rng.random(N_ROWS) < 0.2, j] = np.nan
    return X


def floats(X):
    return pd.DataFrame(X, columns=[f"x{j}" for j in range(N_COLUMNS)], copy=True)


def mixed(X):
    frame = floats(X)
    return frame.astype(dict(zip(frame, MIXED, strict=True)))


INPUTS = {
    "Array": lambda X: X,
    "pandas": floats,
    "pandas, mixed types": mixed,
    "polars": lambda X: pl.from_pandas(floats(X)),
    "polars, mixed types": lambda X: pl.from_pandas(mixed(X)),
    "Arrow, mixed types": lambda X: pa.table(mixed(X)),
}


def call(method, X):
    """Return the call to measure, on a model that has seen a few rows."""
    model = PETRELSTransformer(RANK, random_state=0).fit(X[:1000])
    return partial(getattr(model, method), X)


def time():
    """Seconds for the array, and each DataFrame's time relative to that."""
    X = make_array()
    inputs = {name: convert(X) for name, convert in INPUTS.items()}
    times = [race({name: call(m, given) for name, given in inputs.items()}, 3) for m in METHODS]
    rows = [[name, *(t[name] / t["Array"] for t in times)] for name in list(INPUTS)[1:]]
    table(["Time", *METHODS], [["Array, s", *(t["Array"] for t in times)], *rows])


def _resident(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _growth(name):
    X, growth = INPUTS[name](make_array()), []
    for method in METHODS:
        work = call(method, X)
        Path("/proc/self/clear_refs").write_text("5")  # reset the peak
        before = _resident("VmRSS")
        work()
        growth.append(round(_resident("VmHWM") - before))
    return [name, *growth]


def memory():
    """MiB by which a call raises the resident memory, on Linux. The array takes 153."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table(["Memory, MiB", *METHODS], pool.imap(_growth, INPUTS))


if __name__ == "__main__":
    parts = choose(__doc__, [time, memory]).parts
    print(hardware(), end="\n\n")
    for part in parts:
        part()
