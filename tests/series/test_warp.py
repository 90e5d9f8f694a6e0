"""The variance-stabilising transform."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_petrels._series.model.warp import Warp


def test_a_warp_is_undone_and_is_the_root_of_counts_or_the_logarithm():
    X = np.linspace(-30, 90, 50)[:, None] * np.ones(3)
    warp = Warp(np.full(3, 16.0), np.full(3, 4.0), np.array([0.25, 0, 0.25]), np.arange(3) == 2)
    Y, x = warp.forward(X), X[15:, 0]
    assert_allclose(warp.backward((Y, 0 * Y)).values, X)
    assert_allclose(Y[15:], np.c_[2 * np.sqrt(x) - 8, x / 4 - 4, 4 * np.log(x / 16)])
    mean, variance = warp.backward((Y[-1:], np.full((1, 3), 0.5)))
    lognormal = stats.lognorm(np.sqrt(0.5) / 4, scale=90)
    assert_allclose([mean[0, 2], variance[0, 2]], lognormal.stats(), rtol=1e-3)
