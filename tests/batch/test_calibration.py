"""Shrinkage and prediction intervals for few rows or heavy tails."""

import numpy as np
import pytest
from helpers import generator, small
from sklearn.datasets import load_linnerud

from sklearn_petrels._batch import calibration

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


def with_outliers(seed):
    """Return rows whose noise has infinite variance, and a copy with missing values."""
    X = small(600, 30, observed=1.0, seed=seed).X + generator(seed + 50).standard_t(1.5, (600, 30))
    return X, hidden(X, 0.3, seed + 60)


@pytest.mark.filterwarnings("ignore:.*outlier:sklearn_petrels.InputWarning")
def test_outliers_do_not_spread_to_other_columns(make):
    X, Y = with_outliers(0)
    baseline = np.linalg.norm((np.nanmean(Y, axis=0) - X)[np.isnan(Y)])
    assert np.linalg.norm(make(output="completed").fit_transform(Y) - X) < 1.05 * baseline


@pytest.mark.filterwarnings("ignore:.*outlier:sklearn_petrels.InputWarning")
def test_extra_shrinkage_limits_the_harm_of_outliers_under_one_noise_level(monkeypatch):
    def errors():
        draws = map(with_outliers, range(5))
        return np.array(
            [np.linalg.norm(imputer(scale=False).fit_transform(Y) - X) for X, Y in draws]
        )

    calibrated = errors()
    monkeypatch.setattr(calibration, "MAX_STEPS", 0)
    assert np.mean(calibrated / errors()) < 1
