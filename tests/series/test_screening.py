"""Outliers in time series."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose

from sklearn_petrels import (
    InputWarning,
    TemporalImputer,
)

from .common import autoregressive, both_modes, hide


def stopping(rng):
    """Three sensors rest at zero while a machine stops. For the last, zero is very far."""
    truth = autoregressive(rng, (2000, 3)) + np.array([4, 4, 500])
    truth[(stopped := np.arange(2000) % 400 > 380)] = 0
    return truth, stopped


def test_a_resting_state_is_no_outlier_in_any_units():
    rng = generator(0)
    truth, stopped = stopping(rng)
    X = hide(rng, truth := truth + np.array([1, -7, 30]))
    errors = (TemporalImputer().fit_transform(X) - truth)[stopped & np.isnan(X[:, 2]), 2]
    assert np.median(np.abs(errors)) < 50


@pytest.mark.parametrize("codes", [[np.nan, np.nan, -999], [-999, -999, -999]])
def test_codes_are_still_outliers(codes):
    rng = generator(0)
    truth, stopped = stopping(rng)
    truth[stopped] = codes
    X = hide(rng, truth)
    with pytest.warns(InputWarning, match="column 2"):
        assert TemporalImputer().fit_transform(X)[np.isnan(X[:, 2]), 2].min() > 490


@both_modes
@pytest.mark.parametrize("base", [0, -20])
def test_a_glitch_in_a_mostly_constant_column_reaches_no_imputed_value(causal, base):
    rng, counter = generator(0), np.arange(2000) % 200 - 191.0
    X = hide(rng, np.c_[autoregressive(rng, (2000, 3)), base + counter.clip(0)])
    glitches = np.array([1100, 1450, 1900])
    X[glitches, 3], X[glitches + 1, 3] = base + np.array([32, -40, 60]), np.nan
    assert_allclose(TemporalImputer(causal=causal).fit_transform(X)[glitches + 1, 3], base, atol=2)
