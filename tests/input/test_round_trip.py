"""Results and forecasts keep the labels, dtypes and attributes of the input."""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sklearn_petrels import PETRELSTransformer, TemporalImputer

from .tables import TIMES, N, completed, libraries, mixture, table


@pytest.mark.parametrize(
    "sites",
    [
        pd.array([2**60 + 1, 2**60 + 2], "Int64"),
        pd.Categorical(["b", "a"], ["b", "c", "a"], ordered=True),
        pd.date_range("2020", periods=2, tz="Asia/Tokyo"),
        pd.to_timedelta([-1.5, 40], "h"),
        pd.array([3, 4], "int8"),
        pd.array(["a", "b"], "string"),
        pd.array([True, False]),
    ],
    ids=lambda sites: str(sites.dtype),
)
@libraries
def test_a_forecast_keeps_the_types_of_its_keys(sites, convert):
    X = convert(table().assign(site=sites.repeat(30), step=np.tile(np.arange(30, dtype="i2"), 2)))
    ahead = TemporalImputer(time="step", group="site").fit(X).forecast(30)
    types = [getattr(Y, "schema", None) or Y.dtypes for Y in (ahead, X)]
    if not (isinstance(X, pa.Table) and sites.dtype == "category"):  # whose indices may be wider
        assert list(types[0]) == list(types[1])
        assert list(ahead["site"]) == list(X["site"])
    assert_array_equal(ahead["site"], X["site"])


@pytest.mark.parametrize(
    "columns",
    [
        pd.date_range("2020", periods=3, name="cohort"),
        pd.MultiIndex.from_tuples([("a", 0), ("a", 1), ("b", 0)], names=["site", "depth"]),
        pd.CategoricalIndex(list("zyx"), name="kind"),
    ],
)
def test_a_forecast_keeps_labels_and_a_fixed_offset(columns):
    index = pd.date_range(
        "2024-01-30", periods=N + 3, tz=timezone(timedelta(hours=1), "CET"), name="day"
    )
    ahead = TemporalImputer().fit(pd.DataFrame(table().to_numpy(), index[:N], columns)).forecast(3)
    assert ahead.columns.equals(columns)
    assert (type(ahead.columns), ahead.columns.names) == (type(columns), columns.names)
    assert ahead.columns.dtype == columns.dtype
    assert [t.isoformat() for t in ahead.index] == [t.isoformat() for t in index[N:]]
    assert (ahead.index.name, ahead.index.freq) == ("day", "D")


def test_a_forecast_keeps_a_stacked_dimension_and_attributes():
    coords = {"time": pd.date_range("2024", periods=N), "lat": [7], "lon": [1, 2, 3]}
    X = xr.DataArray(table().to_numpy()[:, None], coords, attrs={"units": "K"})
    ahead = TemporalImputer().fit(X.stack(cell=("lat", "lon"))).forecast(2).unstack("cell")
    assert (ahead.dims, ahead["lon"].values.tolist(), ahead.attrs) == (X.dims, [1, 2, 3], X.attrs)


@pytest.mark.parametrize("text", [{}, {"side": ["l", "r"] * 30}])
def test_a_result_does_not_share_its_axes_with_the_input(text):
    X = table().assign(**text)
    imputed = completed(mixture(), X)
    imputed.index.name = imputed.columns.name = "new"
    assert X.index.name is X.columns.name is None


def test_unusual_names_byte_orders_and_dates_are_accepted():
    X, expected = table(), completed(mixture(), table())
    named = pl.from_pandas(X).rename({"a": "", "b": "thinned"})
    assert all(Y.columns == named.columns for Y in mixture().fit(named).complete(named, True))
    assert_allclose(completed(mixture(), X.rename(columns={"a": "thinned"})), expected)
    shuffled = PETRELSTransformer(1, shuffle=True, discount_factor=0.99, random_state=0)
    assert_allclose(completed(shuffled, X.astype(">f8")), completed(shuffled, X))
    until = pd.DatetimeIndex(
        np.array([*TIMES[1:].astype(str), "9999-12-31"], "M8[us]")
    ).tz_localize("UTC")
    assert completed(TemporalImputer(), X.assign(until=until))["price"].notna().all()


def test_levels_of_an_index_may_be_named_by_numbers():
    levels = [["a", "b"], TIMES[:30]]
    indexes = (pd.MultiIndex.from_product(levels, names=n) for n in ([1, 2], ["site", "time"]))
    assert_allclose(*(completed(TemporalImputer(), table().set_axis(index)) for index in indexes))


def test_an_arrow_table_keeps_its_pandas_index():
    X = table().set_axis(TIMES.rename("t")).assign(n=pd.array([1, None, 2] * 20, "Int64"))
    assert_frame_equal(
        completed(mixture(), pa.Table.from_pandas(X)).to_pandas(),
        completed(mixture(), X).astype(float),
    )
