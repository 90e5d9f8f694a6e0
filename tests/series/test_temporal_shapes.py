"""Series as they come: with trends, regular gaps, a moving subspace, and rows after the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sklearn_petrels import TemporalImputer
from sklearn_petrels._series.axis.timeline import Timeline
from sklearn_petrels._series.model.held_out import held_out

both_modes = pytest.mark.parametrize("causal", [False, True])


def wander(rng, shape, keep):
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape), axis=0)


def dated(values, freq="h"):
    return pd.DataFrame(values, pd.date_range("2021", periods=len(values), freq=freq), copy=True)


def fill(X, **parameters):
    return TemporalImputer(**parameters).fit(X).complete(X)


def rms(errors, where=...):
    return np.sqrt(np.mean(np.asarray(errors)[where] ** 2))


# Trends and seasons

MONTHS = np.arange(156)
SEASON = np.resize([3, 1, -2, 0, 4, 6, -1, -5, -3, 0, -4, 1], len(MONTHS))
SHAPES = {
    "line": 50 + 0.8 * MONTHS,
    "falling season": 300 - 1.5 * MONTHS + 3 * SEASON,
    "season that scales": 40 * np.exp(MONTHS / 80 + SEASON / 20),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_dated", [False, True])
def test_fills_and_forecasts_follow_a_trend_to_the_ends(shape, is_dated):
    truth = SHAPES[shape][:, None]
    noise = 0.02 * truth if "scales" in shape else np.full_like(truth, 2)
    missing = (MONTHS < 8) | (abs(MONTHS - 70) < 7) | (MONTHS > 135)
    X = np.where(missing[:, None], np.nan, generator(3).normal(truth, noise))[:144]
    X = dated(X, "MS") if is_dated else X
    imputer = TemporalImputer().fit(X)
    estimates = np.vstack([imputer.transform(X), imputer.forecast(12)])
    assert rms((estimates - truth) / noise, missing) < 1.2
    assert list(imputer.seasonal_lags_[:1]) == ([] if shape == "line" else [12])


def test_the_forecast_of_a_random_walk_is_about_its_last_value():
    walks = generator(0).normal(size=(630, 40)).cumsum(axis=0)
    ahead = TemporalImputer().fit(walks[:600]).forecast(30)
    assert rms(ahead - walks[600:]) < 1.1 * rms(walks[599] - walks[600:])


def test_a_forecast_accepts_a_level_that_has_jumped():
    rng = generator(0)
    X = wander(rng, (740, 2), 0.8) @ rng.normal(size=(2, 6)) + 0.2 * rng.normal(size=(740, 6))
    X[700:, 0] += 25
    ahead = TemporalImputer().fit(X[:600]).partial_fit(X[600:]).forecast(30)
    assert abs(ahead[:, 0] - 25).max() < 5
    assert abs(ahead[10:, 1:]).max() < 2


def test_a_sensor_that_sticks_is_not_filled_from_the_others():
    rng = generator(0)
    truth = wander(rng, (1500, 2), 0.95) @ rng.normal(size=(2, 8)) + 0.1 * wander(
        rng, (1500, 8), 0.7
    )
    truth[1200:1400, 0] = 0.3
    X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    errors = (TemporalImputer().fit(X[:1000]).transform(X) - truth)[1210:1390, 0]
    assert rms(errors, np.isnan(X[1210:1390, 0])) < 0.25  # 0.5 by the others


# Regular gaps


@pytest.mark.parametrize("every", [2, 3, 12])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_upsampling_is_no_worse_than_a_straight_line(every, noise):
    rng, n = generator(every), 150 * every + 1
    truth = wander(rng, (n, 3), 0.9 ** (1 / every)) + noise * wander(
        rng, (n, 3), 0.3 ** (1 / every)
    )
    X = dated(truth, "5min")[::every].resample("5min").asfreq()
    assert rms(fill(X) - truth) < 1.05 * rms(X.interpolate() - truth)


def test_upsampling_a_smooth_wave_beats_a_straight_line():
    truth = np.sin(np.arange(801) / 7)[:, None]
    X = dated(truth)[::4].resample("h").asfreq()
    assert rms(fill(X) - truth) < 0.2 * rms(X.interpolate() - truth)


def test_a_slow_column_follows_the_quick_ones():
    rng = generator(0)
    truth = wander(rng, (1201, 1), 0.6) * [1, 2, -1] + 0.2 * wander(rng, (1201, 3), 0.95)
    X = dated(truth)
    X.iloc[np.arange(1201) % 6 > 0, 0] = np.nan
    assert rms((fill(X) - truth)[0]) < 0.25 * rms((X.interpolate() - truth)[0])


def test_a_slow_column_is_not_shaken_by_a_quick_one_that_it_resembles_by_chance():
    rng = generator(1)
    truth = np.c_[rng.normal(size=1201).cumsum(), np.sin(np.arange(1201) / 300)]
    X = dated(truth)
    X.iloc[np.arange(1201) % 10 > 0, 1] = np.nan
    assert rms(fill(X) - truth) < rms(X.interpolate() - truth)


def test_held_out_entries_are_shaped_like_the_holes():
    X, line = np.ones((1000, 3)), Timeline.even(1000)
    X[100:140, 0] = X[300:310, :2] = X[np.arange(1000) % 4 > 0, 2] = np.nan
    hidden = held_out(X, line)
    starts, stops = np.flatnonzero(np.diff(hidden[:, 0], prepend=0, append=0)).reshape(-1, 2).T
    assert sorted(stops - starts) == [10, 40]
    assert hidden[hidden[:, 1], 0].all() and hidden[:, 1].sum() == 10
    assert_array_equal(np.flatnonzero(hidden[:, 2]), np.arange(4, 1000, 8))


# A subspace that moves


@pytest.mark.parametrize("keep", [0, 0.9])
def test_smoothing_beats_filtering_on_a_subspace_that_moves(keep):
    rng = generator(0)
    bases = rng.normal(size=(3, 40)) + 0.03 * rng.normal(size=(1500, 3, 40)).cumsum(axis=0)
    truth = np.einsum("tk,tkj->tj", wander(rng, (1500, 3), keep), bases)
    truth += 0.1 * rng.normal(size=truth.shape)
    missing = rng.random(truth.shape) < 0.4
    X = np.where(missing, np.nan, truth)
    smoothed, std = TemporalImputer().fit(X).complete(X, return_std=True)
    filtered = TemporalImputer(causal=True).fit_transform(X)
    assert rms((smoothed - truth)[200:], missing[200:]) < 0.9 * rms(
        (filtered - truth)[200:], missing[200:]
    )
    assert 0.9 < np.mean(abs(smoothed - truth)[missing] < 1.96 * std[missing]) < 0.99


# The rows after the fit


def walk_and_wave(seed=0, n=520):
    rng = generator(seed)
    wave = 4 * np.sin(np.arange(n) * np.pi / 12) + 0.1 * rng.normal(size=n)
    return dated(np.c_[(0.05 + 0.1 * rng.normal(size=n)).cumsum(), wave])


@both_modes
@pytest.mark.parametrize("n_new", [1, 20])
def test_the_next_dated_rows_go_on_from_the_fit_and_leave_no_trace(causal, n_new):
    truth = walk_and_wave()
    imputer, new = TemporalImputer(causal=causal).fit(truth[:500]), truth[500 : 500 + n_new]
    before = pickle.dumps(imputer)
    filled, std = imputer.complete(new * np.nan, return_std=True)
    assert abs(filled - new).max().max() < 1.5
    assert std.max().max() < 1.5
    assert_array_equal(imputer.transform(new * np.nan), filled)
    assert imputer.score(new) > -0.1
    assert pickle.dumps(imputer) == before


@both_modes
def test_each_series_of_a_panel_goes_on_from_its_own_last_row(causal):
    parts = {
        name: 50 * i + (-1) ** i * walk_and_wave(i, 300 + 30 * i) for i, name in enumerate("abc")
    }
    imputer = TemporalImputer(causal=causal).fit(pd.concat({k: v[:-3] for k, v in parts.items()}))
    new, old = pd.concat({k: parts[k][-3:] for k in "ca"}), pd.concat({"b": parts["b"][:40]})
    old.iloc[::3, 0] = np.nan
    filled = imputer.complete(pd.concat([new * np.nan, old]))
    assert abs(filled[: len(new)] - new).max().max() < 1
    assert_allclose(filled[len(new) :], imputer.complete(old), atol=0.02 if causal else 1e-9)


@pytest.mark.filterwarnings("ignore:No value has been observed")
def test_rows_that_do_not_follow_are_a_series_of_their_own():
    truth = walk_and_wave()
    X = truth.mask(generator(0).random(truth.shape) < 0.3)
    imputer = TemporalImputer().fit(X[:500])
    assert_allclose(imputer.transform(X[490:]), imputer.transform(X[490:].shift(-200, freq="h")))
