"""Finding seasonal periods, and the seasonal mean."""

import numpy as np
import pytest
from helpers import generator, imputation_error
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sklearn_petrels import TemporalImputer
from sklearn_petrels._series.axis.timeline import Timeline
from sklearn_petrels._series.model.cycles import find_seasons
from sklearn_petrels._series.model.incremental import finish
from sklearn_petrels._series.model.seasons import History, Seasons

from .common import autoregressive, hide


def test_a_season_does_not_spoil_what_the_other_features_give_exactly():
    rng = generator(0)
    coefficients = rng.standard_t(3, (900, 3)) + 3 * np.resize(np.eye(6)[:, :3], (900, 3))
    truth = coefficients @ rng.normal(size=(3, 15)) + 0.01 * rng.normal(size=(900, 15))
    missing = np.repeat(rng.random((18, 15)) < 0.2, 50, axis=0)
    imputer = TemporalImputer()
    errors = (imputer.fit_transform(np.where(missing, np.nan, truth)) - truth)[missing]
    assert imputer.seasonal_lags_[0] == 6 and np.sqrt(np.mean(errors**2)) < 0.015


def seasons_of(rows, cycles=()):
    line = Timeline.even(len(rows))
    return finish(find_seasons(History.of(rows, line), line, cycles))


@pytest.mark.parametrize("noise", [0.02, 0.3, 1])
@pytest.mark.parametrize("period", [7, 24, 48, 53, 168])
def test_a_smooth_period_is_found_to_within_its_sampling_error(period, noise):
    rng = generator(period)
    waves = np.sin(2 * np.pi * np.arange(1500)[:, None] / period + rng.uniform(0, 6, 3))
    found = seasons_of(waves + noise * rng.normal(size=waves.shape)).lags[0]
    # The Cramér-Rao bound. It requires the exact period, except for the longest in most noise.
    std = period**2 / (2 * np.pi) * noise * np.sqrt(24 / (3 * 1500**3))
    assert abs(found - period) <= round(4 * std)


def test_the_calendar_decides_the_period_when_there_are_few_cycles():
    rng = generator(0)
    wave = np.sin(2 * np.pi * np.arange(1300)[:, None] / 365.25)
    draws = wave + rng.normal(size=(20, *wave.shape))
    undated, dated = (
        np.mean([seasons_of(rows, cycles).lags[0] == 365 for rows in draws])
        for cycles in ([], [1, 7, 365.2425])
    )
    assert undated < 0.5  # the standard error of the period is about two days
    assert dated > 0.7


def test_a_season_from_fewer_cycles_has_a_larger_variance():
    seasons = Seasons(np.array([2, 4]), np.array([0.5, 0.5]), 0.4, np.zeros(1))
    line = Timeline.even(6)
    season = seasons.mean(History.of(np.zeros((6, 1)), line), line, causal=True)
    assert_allclose(season.inflation[2:, 0], np.array([1 + 1, 1 + 1, 1.5, 1.5]) / 1.5)


def test_a_season_is_the_weighted_mean_of_the_available_rows_corrected_for_trend():
    seasons = Seasons(np.array([2, 5]), np.array([0.75, 0.25]), 0.4, np.zeros(1))
    line, rows = Timeline.even(8), np.arange(8.0)[:, None]
    history, past = History.of(rows, line), [np.nan, np.nan, 0, 1, 2, 2.25, 3.25, 4.25]
    assert_allclose(seasons.mean(history, line, causal=True).values[:, 0], past)
    assert_allclose(
        seasons.mean(history, line.take(slice(6, 8)), causal=True).values[:, 0], past[6:]
    )
    assert_allclose(
        seasons.mean(history, line, causal=False).values[[0, 3, 5], 0], [2.75, 3, 7.5 / 1.75]
    )
    assert_allclose(
        seasons._replace(slope=history.slope(2)).mean(history, line, causal=False).values, rows
    )


def test_seasons_are_found_where_there_are_some():
    rng = generator(0)
    noise = rng.normal(size=(740, 10))
    lags, weights, *_ = seasons_of(noise + np.tile(rng.normal(size=(37, 10)), (20, 1)))
    assert weights[lags % 37 == 0].sum() > 0.9
    assert not len(seasons_of(noise).lags)
    assert not len(seasons_of(noise.cumsum(axis=0)).lags)


def test_one_other_cycle_does_not_spoil_a_window():
    rng = generator(0)
    truth = (
        autoregressive(rng, (4800, 6), 0.98) + 0.15 * rng.normal(size=(24, 6))[np.arange(4800) % 24]
    )
    truth = lfilter([0.2], [1, -0.8], truth, axis=0)
    X = hide(rng, truth, 0.1)
    model = TemporalImputer().fit(X[:2400])
    assert model.seasonal_lags_[0] == 24
    truth, X = truth[2400:], X[2400:]
    one, two = (
        imputation_error(np.vstack([model.transform(part) for part in np.split(X, n)]), truth, X)
        for n in (100, 50)
    )
    assert two < 1.1 * one
