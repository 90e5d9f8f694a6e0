"""Calibration of the ensemble on held-out entries."""

import numpy as np
from helpers import generator

from .common import fitted_imputer, with_missing


def test_columns_that_are_mostly_zero_are_imputed_without_bias():
    rng = generator(0)
    probabilities = 1 / (1 + np.exp(1.5 - rng.normal(size=(1500, 1))))
    truth = (rng.random((1500, 10)) < probabilities) * rng.exponential(size=(1500, 10))
    X = with_missing(truth, 0.3)
    shortfall = np.nanmean(X) - fitted_imputer(X).transform(X)[np.isnan(X)].mean()
    assert abs(shortfall) < 0.03 * truth.std()
