"""Times, calendars and panels."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import TemporalImputer

both_modes = pytest.mark.parametrize("causal", [False, True])
HOURS = pd.date_range("2024-01-01", periods=2000, freq="h", name="when")


def waves(n_rows=60, seed=0, at=None):
    rng = generator(seed)
    time = np.arange(n_rows) if at is None else at
    truth = np.sin(time[:, None] / np.array([5, 7, 9]) + rng.uniform(0, 6, 3))
    truth += 0.02 * rng.normal(size=truth.shape)
    return truth, np.where(rng.random(truth.shape) < 0.2, np.nan, truth)


def dated(X, index=None):
    return pd.DataFrame(X, HOURS[: len(X)] if index is None else index, list("abc"))


def fill(X, **parameters):
    return TemporalImputer(**parameters).fit(X).complete(X)


def error(filled, truth, X):
    return np.sqrt(np.mean((np.asarray(filled) - truth)[np.isnan(X)] ** 2))


@both_modes
@pytest.mark.parametrize("order", [generator(0).permutation(60), np.arange(60)[::-1]])
def test_rows_in_any_order_go_out_in_the_same(order, causal):
    X = waves()[1]
    imputer = TemporalImputer(causal=causal)
    assert_array_equal(imputer.fit_transform(dated(X).iloc[order]), imputer.fit_transform(X)[order])


CALENDARS = {
    "months": pd.date_range("2001-01-01", periods=66, freq="MS"),
    "month ends": pd.date_range("2001-01-31", periods=66, freq=pd.offsets.MonthEnd()),
    "business month ends": pd.date_range(
        "2001-01-31", periods=66, freq=pd.offsets.BusinessMonthEnd()
    ),
    "quarters": pd.period_range("2001Q1", periods=66, freq="Q"),
    "years": pd.date_range("1500-01-01", periods=66, freq="YS", unit="s"),
    "weeks": pd.date_range("2024-01-07", periods=66, freq="W"),
    "business days": pd.bdate_range("2024-01-01", periods=66),
    "six-day weeks": pd.bdate_range("2024-01-01", periods=66, freq="C", weekmask="1111110"),
    "days over a change": pd.date_range("2024-01-29", periods=66, tz="Europe/Berlin"),
    "days after one": pd.date_range("2024-10-01", periods=66, tz="America/New_York"),
    "hours over one": pd.date_range("2024-10-26", periods=66, freq="h", tz="Europe/Berlin"),
    "nanoseconds": pd.date_range("2024-01-01", periods=66, freq="7ns"),
    "durations": pd.timedelta_range("0s", periods=66, freq="100ms"),
}


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_calendar_steps_are_even_and_go_on(index):
    X = waves()[1]
    imputer = TemporalImputer()
    assert_array_equal(imputer.fit_transform(dated(X, index[:60])), fill(X))
    assert list(imputer.forecast(6).index) == list(index[60:])


@pytest.mark.parametrize("name", ["months", "business days", "days over a change"])
def test_a_skipped_step_is_an_empty_row(name):
    X, kept = waves(66)[1], np.r_[:20, 23:40, 41:66]
    imputer = TemporalImputer().fit(dated(X, CALENDARS[name]))
    frame = dated(X, CALENDARS[name]).iloc[kept]
    assert_allclose(
        imputer.transform(frame), imputer.transform(frame.reindex(CALENDARS[name]))[kept]
    )


@both_modes
def test_times_on_no_lattice_count_as_time_gone_by(causal):
    at = np.cumsum(generator(0).exponential(2, 700))
    truth, X = waves(at=at)
    frame = dated(X, HOURS[0] + pd.to_timedelta(at, "min"))
    errors = [error(fill(frame, time=time, causal=causal), truth, X) for time in ("auto", None)]
    assert errors[0] < 0.8 * errors[1]


@both_modes
def test_the_cost_follows_the_rows_and_a_long_gap_is_forgotten(causal):
    truth, X = waves(200)
    X[100] = np.nan
    seconds = np.arange(200) + np.repeat([0, 3 * 10**9], 100)  # a lattice would take 100 GB
    frame = dated(X, HOURS[0] + pd.to_timedelta(seconds, "s"))
    imputer = TemporalImputer(causal=causal).fit(frame)
    other = frame.copy()
    other.iloc[:100] *= -1
    if not causal:
        assert_allclose(imputer.transform(frame)[120:], imputer.transform(other)[120:], atol=0.05)
    assert error(imputer.transform(frame), truth, X) < 0.3


def test_every_library_finds_its_time():
    X, order = waves()[1], generator(0).permutation(60)
    expected, flat = fill(X)[order], dated(X).iloc[order].reset_index().assign(note="text")
    out = fill(flat)
    assert out[["when", "note"]].equals(flat[["when", "note"]])
    polars = pl.DataFrame({name: flat[name].to_numpy() for name in ("when", *"abc")})
    polars = polars.with_columns(pl.col("when").dt.replace_time_zone("Asia/Tokyo"))
    array = xr.DataArray(X[order], {"when": HOURS[order], "site": list("abc")}, ("when", "site"))
    numbered = np.c_[X[order], 2000 + order / 4]
    for found in (
        out[list("abc")],
        fill(polars)[:, 1:],
        fill(array),
        fill(numbered, time=3)[:, :3],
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
    with pytest.raises(ValueError, match="not the first dimension"):
        TemporalImputer(time="when").fit(array)


def test_a_series_comes_back_as_one():
    truth, X = waves(200)
    for series in (dated(X)["a"], pl.Series("a", X[:, 0])):
        imputer = TemporalImputer().fit(series)
        for out in (imputer.complete(series), imputer.forecast(3)):
            assert (type(out), out.name) == (type(series), "a")
        assert np.abs(imputer.complete(series).to_numpy() - truth[:, 0]).max() < 0.2


def panel():
    parts = {f"shop {s}": np.array(waves(40 + 5 * s, seed=s)) + 100 * s for s in range(10)}
    truth, X = ({name: dated(p[i]) for name, p in parts.items()} for i in (0, 1))
    return (pd.concat(frames, names=["shop"]) for frames in (truth, X))


@both_modes
def test_a_ragged_panel_keeps_its_series_apart_however_it_is_given(causal):
    truth, X = panel()
    out = fill(X, causal=causal)
    assert (out - truth).abs().max().max() < (1.5 if causal else 0.5)
    assert_allclose(fill(X.swaplevel().sort_index(), causal=causal).swaplevel().sort_index(), out)
    flat = X.reset_index().assign(region=1)
    polars = pl.DataFrame({name: flat[name].tolist() for name in flat})
    assert_allclose(fill(flat, group=["region", "shop"], causal=causal)[list("abc")], out)
    assert_allclose(fill(polars, group=["region", "shop"], causal=causal)[:, 2:5].to_numpy(), out)


def test_a_new_series_may_appear_and_changes_no_other():
    truth, X = panel()
    imputer, new = TemporalImputer().fit(X.drop("shop 9")), X.loc[["shop 9"]]
    together = imputer.complete(X)
    assert_allclose(together.drop("shop 9"), imputer.complete(X.drop("shop 9")))
    assert (together - truth).abs().max().max() < 0.5
    assert (imputer.track(new).completed - truth).abs().dropna()[10:].max().max() < 0.7
    ahead = imputer.forecast(2)
    assert ahead.index.names == ["shop", "when"]
    assert list(ahead.loc["shop 9"].index) == list(HOURS[85:87])
    assert_allclose(ahead.groupby("shop").mean().mean(axis=1), 100 * np.arange(10), atol=1.5)


def test_a_dated_panel_may_be_cut_and_saved_anywhere():
    X = list(panel())[1].swaplevel().sort_index().sample(frac=0.7, random_state=0).sort_index()
    imputer, pieces = TemporalImputer(), []
    for rows in np.split(np.arange(len(X)), [1, 2, 11, 90, 91, 250]):
        pieces.append(imputer.track(X.iloc[rows]).completed)
        imputer = pickle.loads(pickle.dumps(imputer))
    assert_array_equal(pd.concat(pieces), TemporalImputer().track(X).completed)


def test_doubtful_times_warn_if_they_were_found_and_are_refused_if_named():
    frame = dated(waves()[1])
    undated = frame.set_axis(frame.index.where(np.arange(60) != 7))
    with pytest.warns(UserWarning, match="no date, the first at position 7"):
        assert_array_equal(fill(undated), fill(frame))
    with pytest.raises(ValueError, match="no date"):
        fill(undated, time="when")
    with pytest.warns(UserWarning, match="older than the stream"):
        assert TemporalImputer().fit(frame).track(frame[:5]).completed.notna().all().all()
    imputer = TemporalImputer(time="when").fit(frame)
    before = pickle.dumps(imputer)
    with pytest.raises(ValueError, match="older than the stream"):
        imputer.track(frame[:5])
    assert pickle.dumps(imputer) == before
    with pytest.warns(UserWarning, match="repeat a time.*group"):
        fill(pd.concat([frame, frame]))
    with pytest.warns(UserWarning, match="several dates"):
        fill(frame.reset_index().assign(due=HOURS[:60]))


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
        fill(dated(waves()[1]).assign(note="text"), **parameters)
