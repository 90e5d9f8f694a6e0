"""The product with a scatter matrix, which subspace iteration uses."""

import numpy as np
import pytest
from helpers import small
from numpy.linalg import norm
from numpy.testing import assert_allclose

from sklearn_petrels._batch.pattern import Normalised
from sklearn_petrels._input.internal.blocks import from_dense


@pytest.mark.parametrize("width", [4, 16])
def test_the_product_matches_numpy(dtype, width):
    X = small(30, 25, observed=0.2, dtype=dtype).X
    X[[3, -1]] = np.nan
    Q, weights = small(25, width, observed=1.0, dtype=dtype).X, np.linspace(1, 2, 25)
    scatter = Normalised(Q, width, weights, 0.5).kernel(X.dtype)
    scatter.add(*from_dense(X, np.nan, X.dtype.type))
    Z = np.nan_to_num(X) * weights
    Z /= np.sqrt(norm(Z, axis=1, keepdims=True) ** 2 + 0.5)
    assert_allclose(scatter.out, Z.T @ Z.conj() @ Q, atol=1e-10)
    assert_allclose(scatter.diagonal, norm(Z, axis=0) ** 2, atol=1e-10)
