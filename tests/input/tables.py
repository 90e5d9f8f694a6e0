"""A small table with missing prices, shared by the tests of markers, text, dates and rows."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import generator

from sklearn_petrels import MixtureImputer, TemporalImputer

N = 60
MISSING = np.arange(N) % 9 == 4
TIMES = pd.date_range("2024-03-29", periods=90, freq="h")[np.arange(90) % 3 > 0]
LIBRARIES = {"pandas": pd.DataFrame.copy, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}
libraries = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def mixture(**options):
    return MixtureImputer(1, random_state=0, **options)


imputers = pytest.mark.parametrize("imputer", [mixture, TemporalImputer])


def table():
    rng = generator(0)
    X = np.sin(np.arange(N) / 4)[:, None] * [1, 2, 400] + rng.normal(0, [0.1, 0.1, 9], (N, 3))
    X = pd.DataFrame((X + np.array([5, 9, 1500])).round(2), columns=["a", "b", "price"])
    return X.assign(price=X["price"].mask(MISSING))


def with_text(to_text=str, marker=None):
    X = table()
    return X.assign(price=[marker if np.isnan(x) else to_text(x) for x in X["price"]])


def completed(model, X):
    return model.fit(X).complete(X)


def prices(X):
    return np.asarray(X["price"], float)
