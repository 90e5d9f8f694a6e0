"""Short windows, resting states, mostly constant columns, and series that lack a column."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import generator, imputation_error
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sklearn_petrels import InputWarning, TemporalImputer

both_modes = pytest.mark.parametrize("causal", [False, True])


def wandering(rng, shape, kept=0.95):
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=shape), axis=0)


def hidden(rng, truth, share=0.2):
    return np.where(rng.random(truth.shape) < share, np.nan, truth)


def test_one_other_cycle_does_not_spoil_a_window():
    rng = generator(0)
    truth = wandering(rng, (4800, 6), 0.98) + 0.15 * rng.normal(size=(24, 6))[np.arange(4800) % 24]
    truth = lfilter([0.2], [1, -0.8], truth, axis=0)
    X = hidden(rng, truth, 0.1)
    model = TemporalImputer().fit(X[:2400])
    assert model.seasonal_lags_[0] == 24
    truth, X = truth[2400:], X[2400:]
    one, two = (
        imputation_error(np.vstack([model.transform(part) for part in np.split(X, n)]), truth, X)
        for n in (100, 50)
    )
    assert two < 1.1 * one


def stopping(rng):
    """Three sensors rest at zero while a machine stops. For the last, zero is very far."""
    truth = wandering(rng, (2000, 3)) + np.array([4, 4, 500])
    truth[(stopped := np.arange(2000) % 400 > 380)] = 0
    return truth, stopped


@pytest.mark.filterwarnings("error")
def test_a_resting_state_is_no_outlier_in_any_units():
    rng = generator(0)
    truth, stopped = stopping(rng)
    X = hidden(rng, truth := truth + np.array([1, -7, 30]))
    errors = (TemporalImputer().fit_transform(X) - truth)[stopped & np.isnan(X[:, 2]), 2]
    assert np.median(np.abs(errors)) < 50


@pytest.mark.parametrize("codes", [[np.nan, np.nan, -999], [-999, -999, -999]])
def test_codes_are_still_outliers(codes):
    rng = generator(0)
    truth, stopped = stopping(rng)
    truth[stopped] = codes
    X = hidden(rng, truth)
    with pytest.warns(InputWarning, match="column 2"):
        assert TemporalImputer().fit_transform(X)[np.isnan(X[:, 2]), 2].min() > 490


@both_modes
@pytest.mark.parametrize("base", [0, -20])
def test_a_glitch_in_a_mostly_constant_column_reaches_no_imputed_value(causal, base):
    rng, counter = generator(0), np.arange(2000) % 200 - 191.0
    X = hidden(rng, np.c_[wandering(rng, (2000, 3)), base + counter.clip(0)])
    glitches = np.array([1100, 1450, 1900])
    X[glitches, 3], X[glitches + 1, 3] = base + np.array([32, -40, 60]), np.nan
    assert_allclose(TemporalImputer(causal=causal).fit_transform(X)[glitches + 1, 3], base, atol=2)


def panel(rng):
    """Sixty series whose four levels go together. The last ten never report the first column."""
    levels = 50 + 10 * rng.normal(size=(60, 1)) + rng.normal(size=(60, 4))
    truth = (levels[:, None] + rng.normal(size=(60, 8, 4))).reshape(-1, 4) * [1, 10, 0.1, 100]
    index = pd.MultiIndex.from_product([range(60), pd.date_range("2024", periods=8)])
    frame = pd.DataFrame(hidden(rng, truth, 0.1), index)
    frame.iloc[400:, 0] = np.nan
    return truth, frame


@both_modes
@pytest.mark.parametrize("n_learned", [400, 480])
def test_a_series_that_lacks_a_column_gets_it_from_its_others(causal, n_learned):
    truth, frame = panel(generator(0))
    model = TemporalImputer(causal=causal).fit(frame[:n_learned])
    completed, std = pickle.loads(pickle.dumps(model)).complete(frame[400:], return_std=True)
    errors = completed[0] - truth[400:, 0]
    assert np.sqrt(np.mean(errors**2)) < 3  # the levels' standard deviation is 10
    assert 0.4 < np.sqrt(np.mean((errors / std[0]) ** 2)) < 2


def test_a_stream_imputes_the_lacking_column_however_it_is_cut():
    truth, frame = panel(generator(0))
    frame, model = frame.sort_index(level=1), TemporalImputer()
    whole = TemporalImputer().track(frame).completed
    parts = []
    for start in range(0, 480, 37):
        parts.append(model.track(frame[start : start + 37]).completed)
        model = pickle.loads(pickle.dumps(model))
    assert_allclose(pd.concat(parts), whole)
    assert np.sqrt(np.mean((whole.sort_index()[0] - truth[:, 0])[400:] ** 2)) < 3.5
