"""Conditional Gaussians, compared with the textbook formulas."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose

from sklearn_petrels._model import gaussian
from sklearn_petrels._model.low_rank import LowRankGaussian

pytestmark = pytest.mark.usefixtures("each_build")


@pytest.mark.parametrize("n_features", [1, 2, 5, 8, 23])
def test_conditioning_agrees_with_the_schur_complement(n_features):
    rng = generator(n_features)
    root = rng.normal(size=(n_features, n_features + 3))
    C, missing = root @ root.T, rng.random((41, n_features)) < np.linspace(0, 1, 41)[:, None]
    X = rng.normal(size=missing.shape) * ~missing
    model, covariance_sum = gaussian.Gaussian(C), np.zeros_like(C)
    imputed, variances = model.fill(X, missing, covariance_sum), model.variances(missing)
    for x, m, found, variance in zip(X, missing, imputed, variances, strict=True):
        slopes = np.linalg.solve(C[np.ix_(~m, ~m)], C[np.ix_(~m, m)]).T
        rest = C[np.ix_(m, m)] - slopes @ C[np.ix_(~m, m)]
        assert_allclose(found[m], slopes @ x[~m], atol=1e-10)
        assert_allclose(variance[m], rest.diagonal())
        covariance_sum[np.ix_(m, m)] -= rest
    assert_allclose(covariance_sum, 0, atol=1e-8)
    assert_allclose(imputed[~missing], X[~missing])


def test_low_rank_conditioning_agrees_with_the_full_covariance():
    rng = generator(0)
    D, root = rng.normal(size=(30, 5)), rng.normal(size=(5, 8))
    D[1:, 0] *= 1e-4  # so that the first column holds nearly all of one component
    prior, noise = 1e4 * root @ root.T, rng.uniform(0.1, 1, 30)
    missing = rng.random((41, 30)) < np.linspace(-0.1, 1, 41)[:, None]
    X = rng.normal(size=missing.shape) * ~missing
    full = gaussian.Gaussian(D @ prior @ D.T + np.diag(noise))
    low = LowRankGaussian(D, prior, noise)
    assert_allclose(low.fill(X, missing), full.fill(X, missing), 1e-6, 1e-7)
    assert_allclose(low.variances(missing), full.variances(missing), 1e-6)
    assert_allclose(low.left_out(X, missing), full.left_out(X, missing), 1e-5, 1e-7)
