"""Standard deviations of imputed values."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_array_equal

from sklearn_petrels import TemporalImputer

from .common import persistent, with_missing


@pytest.mark.parametrize("causal", [False, True])
def test_intervals_cover_the_truth_and_widen_in_an_outage(causal):
    truth = persistent(1000, 4)
    X = with_missing(truth)
    X[500:540, 0] = np.nan
    completed, std = TemporalImputer(causal=causal).fit(X).complete(X, return_std=True)
    assert_array_equal(std > 0, np.isnan(X))
    assert 0.92 < np.mean((np.abs(completed - truth) < 1.96 * std)[np.isnan(X)]) < 0.99
    assert std[520, 0] > 1.5 * np.median(std[std > 0])


def test_the_intervals_of_counts_grow_with_their_level():
    rate = 30 * np.exp(2 * np.sin(np.arange(1500)[:, None] / 4.7 + np.arange(3)))
    truth = generator(0).poisson(rate).astype(float)
    X = with_missing(truth)
    completed, std = TemporalImputer().fit(X).complete(X, return_std=True)
    low, high = np.isnan(X) & (rate < 8), np.isnan(X) & (rate > 120)
    assert std[high].mean() > 3 * std[low].mean()  # in truth 5.8 times
    for where in (low, high):
        assert 0.9 < np.mean((np.abs(completed - truth) < 1.96 * std)[where]) < 0.995
