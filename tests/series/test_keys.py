"""Finding the time and the groups of a table, and sorting its rows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import (
    InputWarning,
    TemporalImputer,
)

from .common import HOURS, both_modes, impute, three_columns, waves


@both_modes
@pytest.mark.parametrize("order", [generator(0).permutation(60), np.arange(60)[::-1]])
def test_rows_are_returned_in_the_order_given(order, causal):
    X = waves()[1]
    imputer = TemporalImputer(causal=causal)
    assert_array_equal(
        imputer.fit_transform(three_columns(X).iloc[order]), imputer.fit_transform(X)[order]
    )


def test_every_library_finds_its_time():
    X, order = waves()[1], generator(0).permutation(60)
    expected, flat = (
        impute(X)[order],
        three_columns(X).iloc[order].reset_index().assign(note="text"),
    )
    out = impute(flat)
    assert out[["when", "note"]].equals(flat[["when", "note"]])
    polars = pl.DataFrame({name: flat[name].to_numpy() for name in ("when", *"abc")})
    polars = polars.with_columns(pl.col("when").dt.replace_time_zone("Asia/Tokyo"))
    array = xr.DataArray(X[order], {"when": HOURS[order], "site": list("abc")}, ("when", "site"))
    numbered = np.c_[X[order], 2000 + order / 4]
    for found in (
        out[list("abc")],
        impute(polars)[:, 1:],
        impute(array),
        impute(numbered, time=3)[:, :3],
    ):
        assert_allclose(found.to_numpy() if hasattr(found, "to_numpy") else found, expected)
    assert TemporalImputer().fit(array).forecast(2).when.to_index().equals(HOURS[60:62])
    ahead = TemporalImputer().fit(polars).forecast(2)
    assert ahead.schema == polars.schema
    assert ahead["when"].dt.replace_time_zone(None).to_list() == list(HOURS[60:62])
    assert_allclose(TemporalImputer(time=3).fit(numbered).forecast(2)[:, 3], [2015, 2015.25])


def test_time_across_the_rows_of_an_array_is_pointed_out():
    array = xr.DataArray(waves()[1].T, {"when": HOURS[:60]}, ("site", "when"))
    with pytest.warns(UserWarning, match=r"transpose\('when'"):
        TemporalImputer().fit(array.fillna(0))
    with pytest.raises(ValueError, match="not the first dimension"), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the warning above comes first
        TemporalImputer(time="when").fit(array)


def test_a_series_comes_back_as_one():
    truth, X = waves(200)
    for series in (three_columns(X)["a"], pl.Series("a", X[:, 0])):
        imputer = TemporalImputer().fit(series)
        for out in (imputer.complete(series), imputer.forecast(3)):
            assert (type(out), out.name) == (type(series), "a")
        assert np.abs(imputer.complete(series).to_numpy() - truth[:, 0]).max() < 0.2


def test_invalid_times_warn_if_found_automatically_and_raise_if_named():
    frame = three_columns(waves()[1])
    undated = frame.set_axis(frame.index.where(np.arange(60) != 7))
    with pytest.warns(UserWarning, match="no date, the first at position 7"):
        assert_array_equal(impute(undated), impute(frame))
    with pytest.raises(ValueError, match="no date"):
        impute(undated, time="when")
    with pytest.warns(UserWarning, match="older than the stream"):
        assert TemporalImputer().fit(frame).track(frame[:5]).completed.notna().all().all()
    imputer = TemporalImputer(time="when").fit(frame)
    before = pickle.dumps(imputer)
    with pytest.raises(ValueError, match="older than the stream"):
        imputer.track(frame[:5])
    assert pickle.dumps(imputer) == before
    with pytest.warns(UserWarning, match="repeat a time.*group"):
        impute(pd.concat([frame, frame]))
    with pytest.warns(UserWarning, match="several date columns"):
        impute(frame.reset_index().assign(due=HOURS[:60]))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"time": "date"}, "time='date' is not a column"),
        ({"group": ["shop"]}, "group='shop' is not a column"),
        ({"time": "note"}, "not dates"),
        ({"time": "when", "group": "when"}, "both"),
    ],
)
def test_wrong_keys_are_explained(parameters, message):
    with pytest.raises(ValueError, match=message):
        impute(three_columns(waves()[1]).assign(note="text"), **parameters)
