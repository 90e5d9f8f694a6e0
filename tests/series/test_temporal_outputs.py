"""Deviations, scores, forecasts, bounds, the mix of experts and the display."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_petrels import PETRELSTransformer, TemporalImputer
from sklearn_petrels._series.stream import refit
from sklearn_petrels.plot import SeriesDisplay


def holed(truth, share=0.25):
    return np.where(generator(1).random(truth.shape) < share, np.nan, truth)


def persistent(n_rows, n_features, persistence=0.9):
    shocks = generator(0).normal(size=(n_rows, n_features))
    return lfilter([1], [1, -persistence], shocks, axis=0)


def error(filled, truth, X):
    return np.sqrt(np.mean((np.asarray(filled) - truth)[100:][np.isnan(X[100:])] ** 2))


@pytest.mark.parametrize("causal", [False, True])
def test_bands_hold_the_truth_and_widen_in_an_outage(causal):
    truth = persistent(1000, 4)
    X = holed(truth)
    X[500:540, 0] = np.nan
    filled, std = TemporalImputer(causal=causal).fit(X).complete(X, return_std=True)
    assert_array_equal(std > 0, np.isnan(X))
    assert 0.92 < np.mean((np.abs(filled - truth) < 1.96 * std)[np.isnan(X)]) < 0.99
    assert std[520, 0] > 1.5 * np.median(std[std > 0])


def test_the_bands_of_counts_grow_with_their_level():
    rate = 30 * np.exp(2 * np.sin(np.arange(1500)[:, None] / 4.7 + np.arange(3)))
    truth = generator(0).poisson(rate).astype(float)
    X = holed(truth)
    filled, std = TemporalImputer().fit(X).complete(X, return_std=True)
    low, high = np.isnan(X) & (rate < 8), np.isnan(X) & (rate > 120)
    assert std[high].mean() > 3 * std[low].mean()  # in truth 5.8 times
    for where in (low, high):
        assert 0.9 < np.mean((np.abs(filled - truth) < 1.96 * std)[where]) < 0.995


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
    X = holed(truth + 0.1 * rng.normal(size=truth.shape))
    imputer = TemporalImputer().fit(X[:300])
    assert np.std(imputer.forecast(300) - truth[300:]) < 0.2
    assert np.std(imputer.partial_fit(X[300:310]).forecast(5) - truth[310:315]) < 0.2
    with pytest.raises(ValueError, match="positive integer"):
        imputer.forecast(0)


def test_the_score_is_the_left_out_error_and_guides_a_search():
    X = holed(persistent(400, 2))
    assert -TemporalImputer().fit(X).score(X) == pytest.approx(0.68, rel=0.2)  # 0.55 with no holes
    frame = pd.DataFrame(X, pd.date_range("2024", periods=400))
    search = GridSearchCV(TemporalImputer(), {"causal": [True, False]}, cv=TimeSeriesSplit(2))
    assert search.fit(frame).best_params_ == {"causal": False}


def test_bounds_and_indicators():
    X = holed(np.maximum(persistent(200, 3), 0))
    imputer = TemporalImputer(min_value=0.5, max_value="observed", add_indicator=True)
    out, missing = imputer.fit_transform(X), np.isnan(X)
    assert_array_equal(out[:, 3:], missing)
    assert_array_equal(out[:, :3][~missing], X[~missing])
    for imputed in (out[:, :3][missing], imputer.track(X).completed[missing]):
        assert imputed.min() == 0.5
    assert imputer.forecast(5).min() >= 0.5


def drifting_subspace(rng):
    bases = np.cumsum(0.05 * rng.normal(size=(600, 3, 30)), axis=0) + rng.normal(size=(3, 30))
    return np.einsum("tk,tkj->tj", rng.normal(size=(600, 3)), bases)


@pytest.mark.parametrize("outages", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        drifting_subspace,
        lambda rng: np.cumsum(rng.standard_t(3, (600, 8)), axis=0),
        lambda rng: rng.lognormal(0, 1, (600, 40)),
    ],
    ids=["subspace", "walks", "spikes"],
)
def test_a_stream_is_never_much_worse_than_the_simple_choices(make, outages):
    rng = generator(0)
    truth = make(rng)
    out = np.repeat(rng.random((12, truth.shape[1])) < 0.2, 50, axis=0)
    X = np.where(out, np.nan, truth) if outages else holed(truth)
    plain = PETRELSTransformer(random_state=0).track(X).completed
    simple = plain, pd.DataFrame(X).ffill().bfill(), np.nanmean(X, axis=0)
    least = min(error(filled, truth, X) for filled in simple)
    assert error(TemporalImputer().track(X).completed, truth, X) < 1.1 * least


@pytest.mark.parametrize(
    ("levels", "within"), [([0.03, 0.05, 30, 80, 230, 0.04], 1), ([98, 99, 100, 101, 102, 100], 2)]
)
def test_a_column_not_yet_seen_takes_the_level_of_the_others_only_if_they_agree(levels, within):
    truth = np.multiply(levels, 1 + 0.001 * generator(0).normal(size=(200, 6)))
    X = truth.copy()
    X[:150, -1] = np.nan
    assert_allclose(TemporalImputer().track(X).completed, truth, atol=within)


def test_refitting_is_spread_over_the_rows(monkeypatch):
    X, steps, advance = holed(persistent(1100, 4)), [], refit.advance
    imputer = TemporalImputer().partial_fit(X[:800])

    def counted(work, n_steps):
        result, n_done = advance(work, n_steps)
        steps.append(n_done)
        return result, n_done

    monkeypatch.setattr(refit, "advance", counted)
    for row in X[800:]:
        imputer.track(row[None])
    assert sum(steps) > 50
    assert max(steps) <= 2


def test_the_warning_filters_are_never_touched(monkeypatch):
    for name in ("filterwarnings", "resetwarnings"):
        monkeypatch.setattr(warnings, name, None)
    TemporalImputer().fit(holed(persistent(50, 3)))


def test_the_display_draws_a_column_in_time_order():
    frame = pd.DataFrame(holed(persistent(80, 2)), pd.date_range("2024", periods=80), ["a", "b"])
    imputer = TemporalImputer().fit(frame)
    filled, std = imputer.complete(frame, return_std=True)
    display = SeriesDisplay.from_estimator(imputer, frame[::-1], feature="b", coverage=0.5)
    assert_array_equal(display.line_.get_xdata(), frame.index)
    assert_allclose(display.line_.get_ydata(), filled["b"])
    assert_allclose(display.points_.get_ydata(), frame["b"].dropna())
    top = display.band_.get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((filled + 0.67449 * std)["b"].max(), abs=1e-4)
    with pytest.raises(ValueError, match="not a column"):
        SeriesDisplay.from_estimator(imputer, frame, feature="c")
    plt.close("all")


def test_a_season_does_not_spoil_what_the_other_features_give_exactly():
    rng = generator(0)
    coefficients = rng.standard_t(3, (900, 3)) + 3 * np.resize(np.eye(6)[:, :3], (900, 3))
    truth = coefficients @ rng.normal(size=(3, 15)) + 0.01 * rng.normal(size=(900, 15))
    missing = np.repeat(rng.random((18, 15)) < 0.2, 50, axis=0)
    imputer = TemporalImputer()
    errors = (imputer.fit_transform(np.where(missing, np.nan, truth)) - truth)[missing]
    assert imputer.seasonal_lags_[0] == 6 and np.sqrt(np.mean(errors**2)) < 0.015
