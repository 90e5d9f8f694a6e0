"""The solvers of rows agree with each other."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import generator, small
from numpy.testing import assert_allclose

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._model import gaussian
from sklearn_petrels._model.low_rank import LowRankGaussian
from sklearn_petrels._model.solvers import DenseSolver


def with_spectrum(shape, sizes, dtype=float):
    rng, k = generator(0), min(shape) - 1
    parts = [1, 1j] if dtype is complex else [1, 0]
    U, V = (np.linalg.qr(rng.normal(size=(n, k, 2)) @ parts)[0] for n in shape)
    return (U * sizes(np.arange(1.0, k + 1))) @ V.T


@pytest.mark.usefixtures("each_build")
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


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("options", [{}, {"scale": True}, {"noise": "per_feature"}])
def test_a_complete_block_scores_as_its_rows_do(options, dtype):
    X = with_spectrum((400, 30), np.reciprocal, dtype) * np.arange(1, 31) + 1
    model = PETRELSTransformer(4, allow_complex=True, **options).fit(X)
    for method in (model.score_samples, model.transform):
        assert_allclose(method(X)[:20], method(X[:20]), rtol=1e-8, atol=1e-12)
