"""The transform towards normal columns."""

import numpy as np
from helpers import generator
from scipy import stats

from sklearn_petrels._mixing.warp import Warp


def test_a_warp_reduces_skew_and_is_invertible_beyond_its_knots():
    Z = generator(0).lognormal(size=(500, 2)) / 2
    warp = Warp.of(Z)
    assert (stats.skew(warp.forward(Z)) < stats.skew(Z) / 2).all()
    wider = 3 * Z - 2
    means = warp.forward(wider)
    warp.backward(np.ones(Z.shape, bool), means, np.zeros(Z.shape))
    np.testing.assert_allclose(means, wider, atol=1e-9)
