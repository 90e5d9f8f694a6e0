"""Tables as `read_csv` gives them: markers, numbers and times in text, and rows one by one."""

import pickle
import warnings
from datetime import timedelta, timezone
from io import StringIO

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal
from scipy import sparse

from sklearn_petrels import InputWarning, MixtureImputer, PETRELSTransformer, TemporalImputer

pytestmark = pytest.mark.filterwarnings("error::sklearn_petrels.InputWarning")
N = 60
HOLES = np.arange(N) % 9 == 4
LIBRARIES = {"pandas": pd.DataFrame.copy, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}
libraries = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def mixture(**options):
    return MixtureImputer(1, random_state=0, **options)


imputers = pytest.mark.parametrize("imputer", [mixture, TemporalImputer])


def table():
    rng = generator(0)
    X = np.sin(np.arange(N) / 4)[:, None] * [1, 2, 400] + rng.normal(0, [0.1, 0.1, 9], (N, 3))
    X = pd.DataFrame((X + np.array([5, 9, 1500])).round(2), columns=["a", "b", "price"])
    return X.assign(price=X["price"].mask(HOLES))


def with_text(spell=str, hole=None):
    X = table()
    return X.assign(price=[hole if np.isnan(x) else spell(x) for x in X["price"]])


def completed(model, X):
    return model.fit(X).complete(X)


def prices(X):
    return np.asarray(X["price"], float)


# Markers


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, da.from_array, np.ma.array, np.float32])
def test_a_list_of_markers_equals_nan(completer, form):
    X = table().to_numpy(copy=True)
    X[::7, 0] = np.nan
    marked = np.where(np.isnan(X), [-999.9, 0, -1], X)
    expected = completed(completer, form(X))
    assert_allclose(
        completed(completer.set_params(missing_values=[-1, -999.9]), form(marked)), expected
    )


def test_only_zero_or_unstored_makes_holes_of_a_sparse_matrix():
    X = np.nan_to_num(table().to_numpy(), nan=-1)
    X[::5, 0] = 0
    for markers, n_zeros in ((["?", -1, -2], 12), ([0, -1], 0), (["unstored", -1, -2], 0)):
        filled = completed(mixture(missing_values=markers), sparse.csr_array(X))
        assert (np.sum(filled == 0), np.sum(filled == -1)) == (n_zeros, 0)


def test_a_transformer_says_that_it_cannot_use_text_markers():
    with pytest.raises(ValueError, match="only the imputers read text"):
        PETRELSTransformer(missing_values=[-1, "?"]).fit(table())
    with pytest.raises(ValueError, match=r"'price' has '\?'.*na_values"):
        PETRELSTransformer().fit(with_text(hole="?"))


@imputers
@libraries
@pytest.mark.parametrize("hole", ["?", " ? ", "", " ", None, "-999"])
def test_numbers_in_text_give_what_the_clean_file_gives(imputer, convert, hole):
    model, X = imputer(missing_values=["?", -999]), convert(with_text(hole=hole))
    expected = completed(imputer(), table())
    assert_allclose(prices(completed(model, X)), expected["price"])
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(X), expected)


@imputers
def test_so_do_object_arrays_and_dask(imputer):
    X, model = with_text(hole="?"), imputer(missing_values="?")
    expected, objects = completed(imputer(), table()), X.to_numpy(object)
    for given in (objects, objects.tolist(), da.from_array(objects, (25, 3)), dd.from_pandas(X, 3)):
        assert_allclose(np.asarray(completed(model, given), float), expected)


@libraries
def test_a_marker_among_levels_is_filled(convert):
    X = table()
    side = np.where(X["a"] > 5, "high", "low")
    X["side"] = np.where(np.arange(N) % 12 == 6, " ?", side)
    assert_array_equal(completed(mixture(missing_values="?"), convert(X))["side"], side)
    assert_array_equal(mixture(missing_values="?").fit_transform(X.to_numpy())[:, 3], side)
    with pytest.warns(InputWarning, match=r"'side' has the level ' \?'.*missing_values"):
        mixture().fit(convert(X))


# Text


@imputers
@pytest.mark.parametrize(
    "cells",
    [
        [f"{n % 7 + n / 8}" for n in range(N)],
        [f"{n:05}" for n in range(N)],
        [f"{7919 * n % 10007 + 10**6}" for n in range(N)],
        [f"note {n}, on nothing" for n in range(N)],
        ["0", "1", "2+"] * (N // 3),
        [f"{n // 3}{'ABC'[n % 3]}" for n in range(N)],
        [f"1.{n % 4}.{n % 3}" for n in range(N)],
        ["2024-01-01"] * N,
    ],
)
def test_text_without_holes_comes_back_as_text_and_quietly(imputer, cells):
    assert completed(imputer(), table().assign(text=cells))["text"].tolist() == cells


@imputers
@pytest.mark.parametrize(
    ("spell", "shown"),
    [
        (lambda x: f"{x:,.2f}", r"'1,\d{3}\.\d\d'.*thousands"),
        (lambda x: str(x).replace(".", ","), r"'\d+,\d+'.*decimal"),
        (lambda x: f"{x} kg", r"'[\d.]+ kg'.*units"),
        (lambda x: f"${x}", r"'\$[\d.]+'.*currency"),
        (lambda x: "#DIV/0!" if x == table()["price"][1] else str(x), "'#DIV/0!'.*missing_values"),
        (lambda x: "price" if x == table()["price"][1] else str(x), "repeats the header"),
    ],
)
def test_an_unclear_spelling_is_shown_even_without_holes(imputer, spell, shown):
    with pytest.warns(InputWarning, match=f"'price' is left out.*{shown}"):
        imputer().fit(with_text(spell).dropna())


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (["oak", "Oak ", "ash"] * 20, "'oak' and 'Oak '"),
        ([f"week {n}" for n in range(N - 1)] + ["Total"], "sums up the others"),
    ],
)
def test_other_doubts_are_told(cells, said):
    with pytest.warns(InputWarning, match=said):
        mixture().fit(table().assign(text=cells))


@imputers
def test_a_file_that_was_misread_is_explained(imputer):
    with pytest.raises(ValueError, match="separated by ';'"):
        imputer().fit(pd.read_csv(StringIO(table().to_csv(sep=";"))))


def test_a_title_above_the_header_is_suspected():
    text = "Prices\n" + table().assign(side=["l", "r"] * 30).to_csv(index=False)
    with pytest.warns(InputWarning, match="'Prices' may be a title"):
        mixture().fit(pd.read_csv(StringIO(text)))


@imputers
def test_holes_that_stay_are_named_whenever_they_come(imputer):
    X = table().assign(name=[f"n{i}" for i in range(N)])
    model = imputer(missing_values="?").fit(X)
    X.loc[[3, 4], "name"] = ["?", None]
    for call in (model.transform, model.complete, model.fit):
        with pytest.warns(InputWarning, match="'name' keeps its 2 hole.*keys or free text"):
            call(X)


@imputers
@pytest.mark.parametrize("dtype", [float, object, "string"])
def test_a_column_that_was_empty_takes_whatever_comes(imputer, dtype):
    warnings.filterwarnings("ignore", "No value has been observed")
    with pytest.warns(InputWarning, match="pool"):
        model = imputer().fit(table().assign(pool=pd.Series([None] * N, dtype=dtype)))
    later = table().assign(pool=["good", "fair"] * 30)
    assert model.transform(later)["pool"].tolist() == later["pool"].tolist()
    later.loc[0, "pool"] = None
    with pytest.warns(InputWarning, match="'pool' keeps its 1 hole.*Fit again"):
        assert model.complete(later)["price"].notna().all()


def test_codes_and_the_word_none_are_not_turned_into_numbers():
    X = table().assign(zip=["10001", "94105", "60601", None] * 15, cars=["None", "1", "2"] * 20)
    with pytest.warns(InputWarning, match="'cars' is taken as levels, since it has 'None'"):
        filled = completed(mixture(), X)
    assert set(filled["zip"]) == {"10001", "94105", "60601"}
    assert filled["cars"].equals(X["cars"])


@imputers
def test_text_that_was_numbers_may_prove_to_be_more(imputer):
    model = imputer().fit(table().assign(rooms=["1", "2", "3"] * 20))
    later = table().assign(rooms=["1", "2", "4+"] * 20)
    with pytest.warns(InputWarning, match=r"'rooms' is passed over.*'4\+'"):
        filled = model.complete(later)
    assert filled["rooms"].equals(later["rooms"])
    assert filled["price"].notna().all()


def test_the_partitions_of_numbers_in_text_agree_on_their_type():
    X = table().assign(rooms=["1", "2", "3"] * 20)
    model = mixture().fit(X)
    X.loc[0, "rooms"] = None
    assert model.complete(dd.from_pandas(X, 2))["rooms"].compute().dtype == float


def test_a_column_that_was_empty_does_not_become_the_time():
    with pytest.warns(InputWarning, match="No value has been observed"):
        filled = TemporalImputer().fit(table().assign(t=np.nan)).complete(table().assign(t=TIMES))
    assert_array_equal(filled["t"], TIMES)


def test_a_level_is_known_whether_it_comes_as_text_or_as_a_number():
    X = table().assign(doors=["2", "4", "5+"] * 20)
    X["a"] += np.tile([0, 50, 100], 20)
    row = mixture().fit(X).complete({"b": 9.0, "price": 1500.0, "doors": 4})
    assert row["a"] == pytest.approx(55, abs=5)


# Times

TIMES = pd.date_range("2024-03-29", periods=90, freq="h")[np.arange(90) % 3 > 0]


@libraries
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ", "%Y-%m-%dT%H:%M:%S.000-05:30"]
)
def test_iso_text_is_a_time_and_forecasts_are_spelt_alike(convert, form):
    order = generator(0).permutation(N)
    dated, text = (
        table().assign(t=t).iloc[order].reset_index(drop=True)
        for t in (TIMES, TIMES.strftime(form))
    )
    model = TemporalImputer()
    assert_allclose(
        prices(completed(model, convert(text))), completed(TemporalImputer(), dated)["price"]
    )
    expected = TemporalImputer().fit(dated).forecast(2)["t"].dt.strftime(form)
    assert_array_equal(model.forecast(2)["t"], expected)


def test_iso_text_in_an_index_may_change_its_offset():
    times = TIMES.tz_localize("UTC").tz_convert("Europe/Paris")
    filled = [completed(TemporalImputer(), table().set_axis(t)) for t in (times, times.astype(str))]
    assert_allclose(*filled)


@pytest.mark.parametrize(
    "cells",
    [TIMES.strftime("%d/%m/%Y %H:%M"), TIMES.strftime("%d %b %Y"), TIMES.as_unit("s").asi8],
)
@pytest.mark.parametrize("in_index", [False, True])
def test_what_only_looks_like_a_time_is_told(cells, in_index):
    X = table().assign(when=cells)
    X = X.set_index("when") if in_index else X
    with pytest.warns(InputWarning, match="'when' looks like a time.*time=None"):
        TemporalImputer().fit(X)
    TemporalImputer(time=None).fit(X)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
@pytest.mark.parametrize("freq", ["D", "MS"])
def test_other_calendars_are_times(calendar, freq):
    times = xr.date_range(
        "2003-12-29", periods=N + 4, freq=freq, calendar=calendar, use_cftime=True
    )
    X = xr.DataArray(table().to_numpy(), {"time": times[:N]}, ("time", "site"))
    model = TemporalImputer()
    assert_allclose(completed(model, X[::-1])[::-1], completed(TemporalImputer(), X.to_numpy()))
    assert model.forecast(4)["time"].to_numpy().tolist() == times[N:].tolist()


# What comes back from a forecast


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
    assert_index_equal(ahead.columns, columns)
    assert [t.isoformat() for t in ahead.index] == [t.isoformat() for t in index[N:]]
    assert (ahead.index.name, ahead.index.freq) == ("day", "D")


def test_a_forecast_keeps_a_stacked_dimension_and_attributes():
    coords = {"time": pd.date_range("2024", periods=N), "lat": [7], "lon": [1, 2, 3]}
    X = xr.DataArray(table().to_numpy()[:, None], coords, attrs={"units": "K"})
    ahead = TemporalImputer().fit(X.stack(cell=("lat", "lon"))).forecast(2).unstack("cell")
    assert (ahead.dims, ahead["lon"].values.tolist(), ahead.attrs) == (X.dims, [1, 2, 3], X.attrs)


@pytest.mark.parametrize("text", [{}, {"side": ["l", "r"] * 30}])
def test_a_result_has_axes_of_its_own(text):
    X = table().assign(**text)
    filled = completed(mixture(), X)
    filled.index.name = filled.columns.name = "new"
    assert X.index.name is X.columns.name is None


def test_awkward_names_bytes_and_dates_are_taken():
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


# One row, and lazy results


def test_one_row_may_be_a_dict_or_a_series(completer):
    X = table()
    expected, row = completer.fit(X).complete(X[4:5]).iloc[0], X.iloc[4]
    assert completer.complete(row).equals(expected)
    assert completer.complete({"b": row["b"], "a": row["a"]}) == expected.to_dict()
    assert_allclose(completer.transform(row.to_dict()), [expected])
    completer.partial_fit(row)
    with pytest.raises(ValueError, match=r"dict.*\['c'\]"):
        completer.complete({"c": 1.0})
    with pytest.raises(TypeError, match="dict of columns"):
        completer.complete(X.to_dict("list"))
    with pytest.raises(ValueError, match=r"X is a dict.*named columns"):
        completer.fit(X.to_numpy()).complete(row.to_dict())


def test_a_series_of_one_row_brings_its_time():
    X = table().set_axis(TIMES)
    models = [TemporalImputer().fit(X[:40]) for _ in range(2)]
    rows = [models[0].track(row).completed for _, row in X[40:].iterrows()]
    assert_allclose(pd.DataFrame(rows), models[1].track(X[40:]).completed)


@pytest.mark.parametrize("call", ["fit", "partial_fit"])
def test_a_lazy_result_belongs_to_the_model_as_it_was(completer, call):
    X = table().to_numpy()
    expected, lazy = completed(completer, X), completer.complete(da.from_array(X, (20, 3)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An outlier")  # the columns trade places
        getattr(completer, call)(X[:, ::-1])
    assert_allclose(lazy, expected)
