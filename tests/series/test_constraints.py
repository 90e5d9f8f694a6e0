"""Learned constraints: non-negative, monotonic, and constant at some time."""

import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_array_equal

from sklearn_petrels import TemporalImputer

from .common import autoregressive, both_modes, dated, impute, with_gaps


def rain():
    return dated(np.maximum(autoregressive(generator(0), 600, 0.9) - 0.5, 0))


@both_modes
def test_a_column_stays_non_negative_until_a_negative_value_is_observed(causal):
    X = with_gaps(rain())
    imputer = TemporalImputer(causal=causal).fit(X)
    for out in (
        imputer.complete(X),
        imputer.forecast(50),
        imputer.track(X.shift(600, "h")).completed,
    ):
        assert out.min().min() >= 0
    assert imputer.complete(X - 1).where(X.isna()).min().min() < -0.5


def test_a_bound_overrides_a_learned_constraint():
    stock = dated(101 - np.arange(100) + generator(0).normal(0, 0.5, 100))
    imputer = TemporalImputer().fit(stock)
    assert imputer.forecast(20)[0].iloc[-1] == 0
    assert imputer.set_params(min_value=-np.inf).forecast(20)[0].iloc[-1] == pytest.approx(
        -18, abs=2
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_monotonic_column_stays_monotonic(sign):
    use = generator(0).poisson(1 + np.sin(np.arange(800)[:, None] * np.pi / 12), (800, 2))
    truth = dated(sign * use.cumsum(axis=0) + 5000.0)
    X = with_gaps(truth)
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
    use = np.where(night, 3, 50 + 10 * autoregressive(generator(0), len(hour), 0.9))
    X = with_gaps(dated(use, "30min"), 30)
    X, late = X if is_dated else X.to_numpy(), np.arange(len(hour)) > 48 * 10
    imputer = TemporalImputer(causal=causal).fit(X)
    assert_array_equal(imputer.transform(X)[night & late], 3)
    by_day = imputer.transform(X)[~night & late]
    assert (by_day != 3).all()
    imputed = by_day[np.isnan(np.asarray(X))[~night & late]]
    assert np.sum(abs(imputed - 50)) <= np.sum(abs(imputed - 3))  # nearer to the day's level
    if is_dated:
        assert_array_equal(imputer.forecast(48)[0][night[:48]], 3)
        assert imputer.set_params(min_value=5).forecast(48)[0].min() == 5


def test_a_day_that_is_always_closed_gets_zero():
    sales = dated(100 + 20 * autoregressive(generator(0), 300, 0.5), "D")
    sunday = sales.index.day_of_week == 6
    assert_array_equal(impute(with_gaps(sales.mask(sunday[:, None], 0)))[sunday], 0)


def test_an_hour_that_was_constant_by_chance_is_not_a_constraint():
    wet = np.zeros(24 * 20)
    wet[50:56] = wet[200:203] = wet[460:470] = 5
    X = dated(wet)
    X.iloc[464] = np.nan
    assert impute(X).iloc[464, 0] > 2
