"""Forecasts."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose

from sklearn_petrels import TemporalImputer

from .common import autoregressive, dated, persistent, rms, with_missing

MONTHS = np.arange(156)
SEASON = np.resize([3, 1, -2, 0, 4, 6, -1, -5, -3, 0, -4, 1], len(MONTHS))
SHAPES = {
    "line": 50 + 0.8 * MONTHS,
    "falling season": 300 - 1.5 * MONTHS + 3 * SEASON,
    "season that scales": 40 * np.exp(MONTHS / 80 + SEASON / 20),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_dated", [False, True])
def test_imputed_values_and_forecasts_follow_a_trend_to_the_ends(shape, is_dated):
    truth = SHAPES[shape][:, None]
    noise = 0.02 * truth if "scales" in shape else np.full_like(truth, 2)
    missing = (MONTHS < 8) | (abs(MONTHS - 70) < 7) | (MONTHS > 135)
    errors, lags = [], []
    for seed in (3, 4, 5):  # the error in the slope varies much from draw to draw
        X = np.where(missing[:, None], np.nan, generator(seed).normal(truth, noise))[:144]
        X = dated(X, "MS") if is_dated else X
        imputer = TemporalImputer().fit(X)
        estimates = np.vstack([imputer.transform(X), imputer.forecast(12)])
        errors.append(rms((estimates - truth) / noise, missing))
        lags.append(list(imputer.seasonal_lags_[:1]))
    assert np.median(errors) < 1.2
    assert lags.count([] if shape == "line" else [12]) >= 2


def test_the_forecast_of_a_random_walk_is_about_its_last_value():
    walks = generator(0).normal(size=(630, 40)).cumsum(axis=0)
    ahead = TemporalImputer().fit(walks[:600]).forecast(30)
    assert rms(ahead - walks[600:]) < 1.1 * rms(walks[599] - walks[600:])


def test_a_forecast_follows_a_level_shift():
    rng = generator(0)
    X = autoregressive(rng, (740, 2), 0.8) @ rng.normal(size=(2, 6)) + 0.2 * rng.normal(
        size=(740, 6)
    )
    X[700:, 0] += 25
    ahead = TemporalImputer().fit(X[:600]).partial_fit(X[600:]).forecast(30)
    assert abs(ahead[:, 0] - 25).max() < 25 / 2  # it slowly returns towards the old level
    assert abs(ahead[10:, 1:]).max() < 2


def test_forecasts_approach_the_best_possible():
    X = persistent(3000, 3)
    X[-1] = 5
    ahead, std = TemporalImputer().fit(X).forecast(30, return_std=True)
    steps = np.arange(1, 31)[:, None] * np.ones(3)
    assert_allclose(ahead, 5 * 0.9**steps, atol=1.2)
    assert_allclose(std, np.sqrt((1 - 0.81**steps) / 0.19), rtol=0.3)


def test_a_forecast_repeats_a_cycle_for_longer_than_its_lags():
    rng = generator(0)
    truth = np.resize(rng.normal(size=(12, 3)), (600, 3))
    X = with_missing(truth + 0.1 * rng.normal(size=truth.shape))
    imputer = TemporalImputer().fit(X[:300])
    assert np.std(imputer.forecast(300) - truth[300:]) < 0.2
    assert np.std(imputer.partial_fit(X[300:310]).forecast(5) - truth[310:315]) < 0.2
    with pytest.raises(ValueError, match="positive integer"):
        imputer.forecast(0)
