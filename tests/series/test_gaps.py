"""Runs of missing values that are longer than max_gap."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import TemporalImputer

from .common import both_modes, dated, impute

RUNS = {(0, 4): False, (20, 23): True, (40, 44): False, (60, 61): True, (97, 100): True}
LEFT = np.concatenate([np.arange(*run) for run, is_imputed in RUNS.items() if not is_imputed])


def gappy(freq="h"):
    X = dated({"x": np.sin(np.arange(100) / 5)}, freq)
    for run in RUNS:
        X.iloc[slice(*run)] = np.nan
    return X


@both_modes
@pytest.mark.parametrize(
    ("freq", "limit"),
    [
        ("h", 3),
        ("h", "3h"),
        ("h", timedelta(hours=3.5)),
        ("15min", np.timedelta64(45, "m")),
        ("B", pd.Timedelta("3D")),
        ("MS", "92D"),
    ],
)
def test_a_run_longer_than_max_gap_stays_entirely_missing(freq, limit, causal):
    X, imputer = gappy(freq), TemporalImputer(max_gap=limit, causal=causal)
    for out in imputer.fit_transform(X), *imputer.complete(X, return_std=True):
        assert_array_equal(np.flatnonzero(np.isnan(out)), LEFT)
    kept = ~np.isnan(imputer.transform(X))
    assert_allclose(imputer.transform(X)[kept], impute(X, causal=causal).to_numpy()[kept])


def test_a_run_counts_skipped_steps_and_missing_values_at_the_end_of_the_fit():
    X = gappy()
    assert impute(X.drop(X.index[[41, 42]]), max_gap=3).isna().sum().item() == 6
    imputer = TemporalImputer(max_gap=3).fit(X[:42])
    assert_array_equal(imputer.complete(X[42:45]).isna()["x"], [True, True, False])
    assert_array_equal(imputer.track(X[42:45]).completed.isna()["x"], [False, True, False])


def test_closed_hours_do_not_count_in_a_run_and_placeholders_become_nan():
    X = gappy("bh")
    assert_array_equal(np.flatnonzero(impute(X, max_gap=3).isna()), LEFT)
    counts = pd.DataFrame({"n": [1, 2, -9, -9, -9, 6, 7, 8]})
    assert impute(counts, missing_values=-9, max_gap=1)["n"].isna().sum() == 3


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas, pa.Table.from_pandas])
def test_values_left_missing_are_nulls_in_every_type(convert):
    X = gappy().reset_index(drop=True)
    is_missing = X["x"].isna()
    X["count"] = pd.array(np.arange(100) % 7, "Int64")
    X["on"], X["state"] = pd.array(X["x"] > 0, "boolean"), np.where(X["x"] > 0, "up", "down")
    out = impute(convert(X.mask(np.repeat(is_missing.to_numpy()[:, None], 4, axis=1))), max_gap=3)
    table = pa.Table.from_pandas(out) if isinstance(out, pd.DataFrame) else pa.table(out)
    for column in table.columns:
        assert_array_equal(np.flatnonzero(column.is_null()), LEFT)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("3h", "no times"),
        ("soon", "number of steps or a duration"),
        (-1, "max_gap"),
        (2.5, "max_gap"),
    ],
)
def test_a_wrong_max_gap_is_explained(limit, message):
    with pytest.raises(ValueError, match=message):
        impute(gappy().to_numpy(), max_gap=limit)
