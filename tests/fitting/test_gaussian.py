"""The dense solver against textbook conditioning, and against the solver by coefficients."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import small
from numpy.testing import assert_allclose

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._kernels.gaussian import _conditional
from sklearn_petrels._model import gaussian
from sklearn_petrels._model.solvers import DenseSolver


@pytest.fixture(params=["fastest", "portable"], autouse=True)
def build(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(gaussian, "solve_subsets", _conditional.solve_subsets)


@pytest.mark.parametrize("n_features", [1, 2, 5, 8, 23])
def test_conditioning_agrees_with_the_schur_complement(n_features):
    rng = np.random.default_rng(n_features)
    root = rng.normal(size=(n_features, n_features + 3))
    C, holes = root @ root.T, rng.random((41, n_features)) < np.linspace(0, 1, 41)[:, None]
    X = rng.normal(size=holes.shape) * ~holes
    model, doubt = gaussian.Gaussian(C), np.zeros_like(C)
    filled, variances = model.fill(X, holes, doubt), model.variances(holes)
    for x, m, found, spread in zip(X, holes, filled, variances, strict=True):
        slopes = np.linalg.solve(C[np.ix_(~m, ~m)], C[np.ix_(~m, m)]).T
        rest = C[np.ix_(m, m)] - slopes @ C[np.ix_(~m, m)]
        assert_allclose(found[m], slopes @ x[~m], atol=1e-10)
        assert_allclose(spread[m], rest.diagonal())
        doubt[np.ix_(m, m)] -= rest
    assert_allclose(doubt, 0, atol=1e-8)
    assert_allclose(filled[~holes], X[~holes])


@pytest.mark.parametrize("options", [{}, {"scale": True, "noise": "per_feature"}])
def test_both_solvers_agree(options):
    X = small(300, 24, rank=18, observed=0.8, noise=0.5).X * np.arange(1, 25)
    model = PETRELSTransformer(20, **options).fit(X)
    X[0], X[1, 2:], X[2] = np.nan, np.nan, 1
    dense, rows = model._view, model._read(X).rows
    assert isinstance(dense.solver(), DenseSolver)
    other = replace(dense, is_static=False)
    for method in ("completed", "deviations", "coefficients", "squared_errors"):
        assert_allclose(getattr(dense, method)(rows), getattr(other, method)(rows), 1e-7, 1e-8)
    ((_, block),) = rows
    assert_allclose(dense.solver().distances(block), other.solver().distances(block), atol=1e-8)
