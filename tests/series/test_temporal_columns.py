"""What columns have always done, categories, long gaps and opening hours."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import generator
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sklearn_petrels import InputWarning, PETRELSTransformer, TemporalImputer

both_modes = pytest.mark.parametrize("causal", [False, True])
pytestmark = pytest.mark.filterwarnings("error::sklearn_petrels.InputWarning")


def wander(rng, n, keep):
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=n))


def dated(values, freq="h"):
    frame = pd.DataFrame(values)
    return frame.set_axis(pd.date_range("2023-03-01", periods=len(frame), freq=freq))


def holed(truth, length=10):
    rng = generator(1)
    out = np.repeat(rng.random((len(truth) // length + 1, truth.shape[1])) < 0.1, length, axis=0)
    return truth.mask(out[: len(truth)] | (rng.random(truth.shape) < 0.05))


def fill(X, **parameters):
    return TemporalImputer(**parameters).fit(X).complete(X)


# Habits


def rain():
    return dated(np.maximum(wander(generator(0), 600, 0.9) - 0.5, 0))


@both_modes
def test_what_was_never_negative_stays_so_unless_the_rows_say_otherwise(causal):
    X = holed(rain())
    imputer = TemporalImputer(causal=causal).fit(X)
    for out in (
        imputer.complete(X),
        imputer.forecast(50),
        imputer.track(X.shift(600, "h")).completed,
    ):
        assert out.min().min() >= 0
    assert imputer.complete(X - 1).where(X.isna()).min().min() < -0.5


def test_a_bound_overrules_a_habit():
    stock = dated(101 - np.arange(100) + generator(0).normal(0, 0.5, 100))
    imputer = TemporalImputer().fit(stock)
    assert imputer.forecast(20)[0].iloc[-1] == 0
    assert imputer.set_params(min_value=-np.inf).forecast(20)[0].iloc[-1] == pytest.approx(
        -18, abs=2
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_meter_keeps_its_direction(sign):
    use = generator(0).poisson(1 + np.sin(np.arange(800)[:, None] * np.pi / 12), (800, 2))
    truth = dated(sign * use.cumsum(axis=0) + 5000.0)
    X = holed(truth)
    imputer = TemporalImputer().fit(X[:700])
    onwards = pd.concat([X[:700].ffill()[-1:], imputer.forecast(30)])
    for out in imputer.complete(X), onwards, pd.concat([onwards[:1], imputer.complete(X[700:])]):
        assert (sign * out.diff()).min().min() >= 0
    assert abs(imputer.complete(X) - truth).max().max() < 10
    live = TemporalImputer().track(X).completed
    assert (sign * live.diff())[X.isna()][100:].min().min() >= 0  # the next reading is unknown


@pytest.mark.parametrize(("causal", "is_dated"), [(False, True), (True, True), (False, False)])
def test_an_hour_that_always_had_one_value_gets_it(causal, is_dated):
    hour = np.arange(48 * 20) % 48 / 2
    night = (hour < 7.5) | (hour > 18)
    use = np.where(night, 3, 50 + 10 * wander(generator(0), len(hour), 0.9))
    X = holed(dated(use, "30min"), 30)
    X, late = X if is_dated else X.to_numpy(), np.arange(len(hour)) > 48 * 10
    imputer = TemporalImputer(causal=causal).fit(X)
    assert_array_equal(imputer.transform(X)[night & late], 3)
    assert imputer.transform(X)[~night & late].min() > 15
    if is_dated:
        assert_array_equal(imputer.forecast(48)[0][night[:48]], 3)
        assert imputer.set_params(min_value=5).forecast(48)[0].min() == 5


def test_a_day_that_is_always_closed_gets_zero():
    sales = dated(100 + 20 * wander(generator(0), 300, 0.5), "D")
    sunday = sales.index.day_of_week == 6
    assert_array_equal(fill(holed(sales.mask(sunday[:, None], 0)))[sunday], 0)


def test_an_hour_that_was_dry_by_chance_is_not_taken_for_a_habit():
    wet = np.zeros(24 * 20)
    wet[50:56] = wet[200:203] = wet[460:470] = 5
    X = dated(wet)
    X.iloc[464] = np.nan
    assert fill(X).iloc[464, 0] > 2


# Categories


def plant(n=600, seed=0):
    rng = generator(seed)
    mode = np.digitize(wander(rng, n, 0.98), [-0.5, 0.5])
    quick = rng.integers(2, size=n)
    return dated(
        {
            "heat": wander(rng, n, 0.9) + 2 * mode,
            "flow": 5 * quick + 0.5 * rng.normal(size=n),
            "mode": np.array(["eco", "normal", "boost"])[mode],
            "valve": pd.Categorical(np.array(["shut", "open"])[quick]),
            "shift": np.array(["night", "early", "late"])[np.arange(n) // 8 % 3],
        }
    )


@both_modes
def test_levels_come_from_neighbours_other_columns_and_the_hour(causal):
    truth = plant(2000)
    X = holed(truth, 3)
    filled, std = TemporalImputer(causal=causal).fit(X).complete(X, return_std=True)
    assert filled.dtypes.equals(X.dtypes)
    right = (filled == truth)[100:]
    last = (X.ffill() == truth)[100:]
    assert right["mode"][X["mode"].isna()].mean() > last["mode"][X["mode"].isna()].mean() - 0.03
    assert right["valve"][X["valve"].isna() & X["flow"].notna()].mean() > 0.95
    assert right["shift"][X["shift"].isna()].mean() > 0.9
    chances = std["valve"][X["valve"].isna()] ** 2
    assert chances[X["flow"].isna()].mean() > 2 * chances[X["flow"].notna()].mean()


@both_modes
def test_many_levels_and_new_ones_are_filled_from_their_neighbours(causal):
    truth = dated({"batch": [f"lot {i // 20:02}" for i in range(700)], "x": np.sin(np.arange(700))})
    X = truth.mask(np.c_[np.arange(700) % 20 == 9, np.zeros(700, bool)])
    imputer = TemporalImputer(causal=causal).fit(X[:600])
    assert imputer.complete(X[:600]).equals(truth[:600])
    assert imputer.track(X[600:]).completed.equals(truth[600:])


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(cuts=st.sets(st.integers(12, 199), max_size=12))
def test_a_stream_with_categories_may_be_cut_and_saved_anywhere(cuts):
    X, parameters = (
        holed(plant(200), 3),
        {"categorical_features": ["mode", "valve", "shift"], "max_gap": 2},
    )
    imputer, pieces = TemporalImputer(**parameters), []
    for rows in np.split(np.arange(200), sorted(cuts)):
        pieces.append(imputer.track(X.iloc[rows]).completed)
        imputer = pickle.loads(pickle.dumps(imputer))
    pd.testing.assert_frame_equal(
        pd.concat(pieces),
        TemporalImputer(**parameters).track(X).completed,
        check_exact=True,
        check_freq=False,
    )


def test_codes_may_be_named_as_categories_and_text_may_be_left_alone():
    truth = plant()
    codes = holed(truth.assign(mode=truth["mode"].map({"eco": 10, "normal": 70, "boost": 20})))
    imputer = TemporalImputer(categorical_features=[2]).fit(X := codes.iloc[:, :3].to_numpy())
    assert set(imputer.transform(X)[:, 2]) == {10, 20, 70} >= set(imputer.forecast(5)[:, 2])
    assert list(TemporalImputer().fit(truth).forecast(2)) == ["heat", "flow"]
    with pytest.warns(InputWarning, match="'mode' keeps its.*categorical_features"):
        assert fill(holed(truth), categorical_features=None)["mode"].isna().any()


def test_categories_alone_are_filled_and_scored():
    truth = plant()[["shift"]]
    imputer = TemporalImputer().fit(X := holed(truth))
    assert imputer.complete(X).equals(truth)
    assert -0.02 < imputer.score(X) <= 0
    with pytest.raises(ValueError, match="only numbers"):
        imputer.forecast(3)


def test_a_given_basis_need_only_span_the_numbers():
    X = holed(plant())
    imputer = TemporalImputer(PETRELSTransformer(1, init=np.ones((1, 2))))
    assert imputer.fit(X).complete(X).notna().all().all()


# Long gaps

RUNS = {(0, 4): False, (20, 23): True, (40, 44): False, (60, 61): True, (97, 100): True}
LEFT = np.concatenate([np.arange(*run) for run, is_filled in RUNS.items() if not is_filled])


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
def test_a_run_longer_than_max_gap_stays_empty_all_of_it(freq, limit, causal):
    X, imputer = gappy(freq), TemporalImputer(max_gap=limit, causal=causal)
    for out in imputer.fit_transform(X), *imputer.complete(X, return_std=True):
        assert_array_equal(np.flatnonzero(np.isnan(out)), LEFT)
    kept = ~np.isnan(imputer.transform(X))
    assert_allclose(imputer.transform(X)[kept], fill(X, causal=causal).to_numpy()[kept])


def test_a_run_counts_skipped_steps_and_the_holes_that_the_fit_ended_on():
    X = gappy()
    assert fill(X.drop(X.index[[41, 42]]), max_gap=3).isna().sum().item() == 6
    imputer = TemporalImputer(max_gap=3).fit(X[:42])
    assert_array_equal(imputer.complete(X[42:45]).isna()["x"], [True, True, False])
    assert_array_equal(imputer.track(X[42:45]).completed.isna()["x"], [False, True, False])


def test_closed_hours_are_no_part_of_a_run_and_markers_do_not_stay():
    X = gappy("bh")
    assert_array_equal(np.flatnonzero(fill(X, max_gap=3).isna()), LEFT)
    counts = pd.DataFrame({"n": [1, 2, -9, -9, -9, 6, 7, 8]})
    assert fill(counts, missing_values=-9, max_gap=1)["n"].isna().sum() == 3


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas, pa.Table.from_pandas])
def test_holes_that_stay_are_nulls_in_every_type(convert):
    X = gappy().reset_index(drop=True)
    is_hole = X["x"].isna()
    X["count"] = pd.array(np.arange(100) % 7, "Int64")
    X["on"], X["state"] = pd.array(X["x"] > 0, "boolean"), np.where(X["x"] > 0, "up", "down")
    out = fill(convert(X.mask(np.repeat(is_hole.to_numpy()[:, None], 4, axis=1))), max_gap=3)
    table = pa.Table.from_pandas(out) if isinstance(out, pd.DataFrame) else pa.table(out)
    for column in table.columns:
        assert_array_equal(np.flatnonzero(column.is_null()), LEFT)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("3h", "no times"),
        ("soon", "count of steps or a duration"),
        (-1, "max_gap"),
        (2.5, "max_gap"),
    ],
)
def test_a_wrong_max_gap_is_explained(limit, message):
    with pytest.raises(ValueError, match=message):
        fill(gappy().to_numpy(), max_gap=limit)


# Opening hours


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("days", [5, 7])
def test_forecasts_skip_the_hours_that_never_occur(days, zone):
    times = pd.date_range("2024-03-04", "2024-04-06", freq="30min", tz=zone)
    times = times[times.hour.isin([9, 10, 11, 14, 15]) & (times.day_of_week < days)]
    noise = 0.1 * generator(0).normal(size=len(times))
    truth, n = pd.Series(times.hour + noise, times), np.searchsorted(times.day_of_year, 88) + 3
    ahead = TemporalImputer().fit(truth[:n]).forecast(45)
    assert list(ahead.index) == list(times[n : n + 45])
    assert abs(ahead - truth).max() < 0.6


def test_hours_that_are_absent_by_chance_are_not_skipped():
    X = dated(np.sin(np.arange(96 * 4) / 9), "15min")
    ahead = TemporalImputer().fit(X.sample(frac=0.5, random_state=0)).forecast(96)
    assert ahead.index.to_series().diff().nunique() == 1
