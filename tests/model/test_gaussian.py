"""The dense solver against textbook conditioning, and against the solver by coefficients."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import generator, small
from numpy.testing import assert_allclose

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._kernels.gaussian import _conditional
from sklearn_petrels._model import gaussian
from sklearn_petrels._model.low_rank import LowRankGaussian
from sklearn_petrels._model.solvers import DenseSolver


@pytest.fixture(params=["fastest", "portable"], autouse=True)
def build(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(gaussian, "solve_subsets", _conditional.solve_subsets)


@pytest.mark.parametrize("n_features", [1, 2, 5, 8, 23])
def test_conditioning_agrees_with_the_schur_complement(n_features):
    rng = generator(n_features)
    root = rng.normal(size=(n_features, n_features + 3))
    C, missing = root @ root.T, rng.random((41, n_features)) < np.linspace(0, 1, 41)[:, None]
    X = rng.normal(size=missing.shape) * ~missing
    model, doubt = gaussian.Gaussian(C), np.zeros_like(C)
    filled, variances = model.fill(X, missing, doubt), model.variances(missing)
    for x, m, found, spread in zip(X, missing, filled, variances, strict=True):
        slopes = np.linalg.solve(C[np.ix_(~m, ~m)], C[np.ix_(~m, m)]).T
        rest = C[np.ix_(m, m)] - slopes @ C[np.ix_(~m, m)]
        assert_allclose(found[m], slopes @ x[~m], atol=1e-10)
        assert_allclose(spread[m], rest.diagonal())
        doubt[np.ix_(m, m)] -= rest
    assert_allclose(doubt, 0, atol=1e-8)
    assert_allclose(filled[~missing], X[~missing])


def test_low_rank_conditioning_agrees_with_the_full_covariance():
    rng = generator(0)
    D, root = rng.normal(size=(30, 5)), rng.normal(size=(5, 8))
    D[1:, 0] *= 1e-4  # so that a hole in the first column takes nearly all of a component
    prior, noise = 1e4 * root @ root.T, rng.uniform(0.1, 1, 30)
    missing = rng.random((41, 30)) < np.linspace(-0.1, 1, 41)[:, None]
    X = rng.normal(size=missing.shape) * ~missing
    full = gaussian.Gaussian(D @ prior @ D.T + np.diag(noise))
    low = LowRankGaussian(D, prior, noise)
    assert_allclose(low.fill(X, missing), full.fill(X, missing), 1e-6, 1e-7)
    assert_allclose(low.variances(missing), full.variances(missing), 1e-6)
    assert_allclose(low.left_out(X, missing), full.left_out(X, missing), 1e-5, 1e-7)


@pytest.mark.parametrize("options", [{}, {"scale": True, "noise": "per_feature"}])
@pytest.mark.parametrize(
    ("shape", "rank", "kind"),
    [((300, 24), 20, gaussian.Gaussian), ((450, 900), 140, LowRankGaussian)],
)
def test_the_solvers_agree(options, shape, rank, kind):
    X = small(*shape, rank=rank - 2, observed=0.8, noise=0.5).X * np.resize(range(1, 25), shape[1])
    model = PETRELSTransformer(rank, **options).fit(X)
    X = X[:140]
    X[0], X[1, 2:], X[2] = np.nan, np.nan, 1
    dense, rows = model._view, model._read(X).rows
    assert isinstance(dense.solver(), DenseSolver)
    assert isinstance(dense.solver().gaussian, kind)
    other = replace(dense, is_batch=False)
    for method in ("completed", "stds", "coefficients", "squared_errors"):
        assert_allclose(getattr(dense, method)(rows), getattr(other, method)(rows), 1e-7, 1e-8)
    ((_, block),) = rows
    assert_allclose(dense.solver().distances(block), other.solver().distances(block), atol=1e-8)
