"""Shrinkage and prediction intervals for few rows or heavy tails."""

import numpy as np
import pytest
from helpers import generator, small
from sklearn.datasets import load_linnerud

from .common import hidden, imputer, relative_error


@pytest.mark.parametrize("shape", [(6, 60), (15, 6), (40, 30)])
def test_few_rows_give_wide_intervals(shape):
    covered = []
    for seed in range(20):
        X = small(*shape, observed=1.0, noise=0.5, seed=seed).X
        Y = hidden(X, 0.1, seed)
        imputed, std = imputer().fit(Y).complete(Y, return_std=True)
        covered += list((np.abs(imputed - X) < 1.96 * std)[np.isnan(Y)])
    assert np.mean(covered) > 0.88


def test_intervals_hold_under_heavy_tails():
    rng = generator(0)
    X = small(1500, 20, observed=1.0, noise=0.5).X * np.exp(0.6 * rng.normal(size=(1500, 1)))
    Y = hidden(X)
    imputed, std = imputer().fit(Y).complete(Y, return_std=True)
    assert 0.935 < np.mean((np.abs(imputed - X) < 1.96 * std)[np.isnan(Y)]) < 0.965


@pytest.mark.parametrize("part", ["data", "target"])
def test_a_tiny_table_is_imputed_no_worse_than_by_its_means(part):
    X, ratios = load_linnerud()[part], []
    for seed in range(20):
        Y = hidden(X, seed=seed)
        ratios.append(
            relative_error(imputer().fit_transform(Y), X, Y)
            / relative_error(np.nanmean(Y, axis=0), X, Y)
        )
    assert np.mean(ratios) < 1.03


def test_outliers_do_not_spread_to_other_columns(make):
    rng = generator(0)
    truth = small(600, 30, observed=1.0).X + rng.standard_t(1.5, (600, 30))
    hidden = rng.random(truth.shape) < 0.3
    X = np.where(hidden, np.nan, truth)
    baseline = np.linalg.norm((np.nanmean(X, axis=0) - truth)[hidden])
    assert np.linalg.norm(make().fit(X).complete(X) - truth) < 1.05 * baseline
