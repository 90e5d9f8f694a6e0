"""Columns that span orders of magnitude."""

import numpy as np
import pytest
from helpers import generator

from .common import fitted_imputer


@pytest.mark.parametrize("mode", ["fit", "stream"])
@pytest.mark.parametrize("draws", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_imputed_values_have_the_right_order_of_magnitude(mode, draws, sign):
    rng = generator(0)
    size = rng.uniform(-6, 6, 800)
    truth = np.c_[sign * 10 ** (size + rng.normal(0, 0.15, 800)), size + rng.normal(0, 0.15, 800)]
    missing = np.arange(800) % 4 == 0
    X = np.where(np.outer(missing, [True, False]), np.nan, truth)
    imputed, std = fitted_imputer(X, mode, sample_posterior=draws).complete(X, return_std=True)
    # A draw has its own noise, as the true value has, so its error is √2 times that of the mean.
    limit = 0.3 * np.sqrt(2 if draws else 1)
    for part in (missing & (size < -3), missing & (size > 3)):
        assert np.median(np.abs(np.log10(imputed[part, 0] / truth[part, 0]))) < limit
        assert 0.1 < np.median(std[part, 0] / np.abs(truth[part, 0])) < 1.5
