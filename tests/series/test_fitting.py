"""Fitting the time model to awkward series, such as rarely sampled columns."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import (
    TemporalImputer,
)
from sklearn_petrels._series.axis.timeline import Timeline
from sklearn_petrels._series.model.held_out import held_out

from .common import autoregressive, dated, impute, rms


def test_a_stuck_sensor_is_not_imputed_from_the_others():
    rng = generator(0)
    truth = autoregressive(rng, (1500, 2), 0.95) @ rng.normal(size=(2, 8)) + 0.1 * autoregressive(
        rng, (1500, 8), 0.7
    )
    truth[1200:1400, 0] = 0.3
    X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    errors = (TemporalImputer().fit(X[:1000]).transform(X) - truth)[1210:1390, 0]
    assert rms(errors, np.isnan(X[1210:1390, 0])) < 0.25  # 0.5 from the other columns


@pytest.mark.parametrize("every", [2, 3, 12])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_upsampling_is_no_worse_than_a_straight_line(every, noise):
    rng, n = generator(every), 150 * every + 1
    truth = autoregressive(rng, (n, 3), 0.9 ** (1 / every)) + noise * autoregressive(
        rng, (n, 3), 0.3 ** (1 / every)
    )
    X = dated(truth, "5min")[::every].resample("5min").asfreq()
    assert rms(impute(X) - truth) < 1.05 * rms(X.interpolate() - truth)


def test_upsampling_a_smooth_wave_beats_a_straight_line():
    truth = np.sin(np.arange(801) / 7)[:, None]
    X = dated(truth)[::4].resample("h").asfreq()
    assert rms(impute(X) - truth) < 0.2 * rms(X.interpolate() - truth)


def test_a_rarely_sampled_column_follows_the_others():
    rng = generator(0)
    truth = autoregressive(rng, (1201, 1), 0.6) * [1, 2, -1] + 0.2 * autoregressive(
        rng, (1201, 3), 0.95
    )
    X = dated(truth)
    X.iloc[np.arange(1201) % 6 > 0, 0] = np.nan
    assert rms((impute(X) - truth)[0]) < 0.25 * rms((X.interpolate() - truth)[0])


def test_a_rarely_sampled_column_gets_no_noise_from_a_spurious_correlation():
    rng = generator(1)
    truth = np.c_[rng.normal(size=1201).cumsum(), np.sin(np.arange(1201) / 300)]
    X = dated(truth)
    X.iloc[np.arange(1201) % 10 > 0, 1] = np.nan
    assert rms(impute(X) - truth) < rms(X.interpolate() - truth)


def test_held_out_entries_have_the_pattern_of_the_missing_values():
    X, line = np.ones((1000, 3)), Timeline.even(1000)
    X[100:140, 0] = X[300:310, :2] = X[np.arange(1000) % 4 > 0, 2] = np.nan
    hidden = held_out(X, line)
    starts, stops = np.flatnonzero(np.diff(hidden[:, 0], prepend=0, append=0)).reshape(-1, 2).T
    assert sorted(stops - starts) == [10, 40]
    assert hidden[hidden[:, 1], 0].all() and hidden[:, 1].sum() == 10
    assert_array_equal(np.flatnonzero(hidden[:, 2]), np.arange(4, 1000, 8))


@pytest.mark.parametrize(
    ("levels", "within"), [([0.03, 0.05, 30, 80, 230, 0.04], 1), ([98, 99, 100, 101, 102, 100], 2)]
)
def test_a_column_not_yet_seen_takes_the_level_of_the_others_only_if_they_agree(levels, within):
    truth = np.multiply(levels, 1 + 0.001 * generator(0).normal(size=(200, 6)))
    X = truth.copy()
    X[:150, -1] = np.nan
    assert_allclose(TemporalImputer().track(X).completed, truth, atol=within)
