"""Two batch solvers that the paper compares with and that are not on PyPI.

Each takes an array with NaN for missing values, and is an infinite generator. After each iteration
it yields two factors whose product is its estimate. Neither forms a dense matrix.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import svds

Factors = tuple[NDArray, NDArray]


class _Entries:
    """The observed entries of a matrix, in row order."""

    def __init__(self, X: NDArray) -> None:
        self.rows, self.columns = np.nonzero(~np.isnan(X))
        self.values = X[self.rows, self.columns]
        self.shape = X.shape
        self._starts = np.searchsorted(self.rows, np.arange(len(X) + 1))

    def residual(self, left: NDArray, right: NDArray) -> NDArray:
        pairs = left.take(self.rows, axis=0), right.T.take(self.columns, axis=0)
        return self.values - np.einsum("ik,ik->i", *pairs)

    def matrix(self, values: NDArray) -> csr_array:
        return csr_array((values, self.columns, self._starts), shape=self.shape)


def svt(X: NDArray) -> Iterator[Factors]:
    """Singular value thresholding (Cai, Candès and Shen, 2010).

    Z = shrink(Y, τ), then Y ← Y + δ P(X - Z), where P keeps the observed entries,
    τ = 5 √(size of X) and δ = 1.2 / (share observed).
    """
    entries = _Entries(X)
    threshold, step = 5 * np.sqrt(X.size), 1.2 * X.size / entries.values.size
    largest = svds(entries.matrix(entries.values), 1, random_state=0)[1][0]
    # Skip the first iterations, in which every singular value is below the threshold.
    dual = np.ceil(threshold / (step * largest)) * step * entries.values
    rank, most = 0, min(X.shape) - 1
    while True:
        for count in [*range(rank + 1, most, 5), most]:
            left, values, right = svds(entries.matrix(dual), count, random_state=0)
            if values.min() <= threshold:
                break
        kept = values > threshold
        rank = int(kept.sum())
        factors = left[:, kept] * (values[kept] - threshold), right[kept]
        dual += step * entries.residual(*factors)
        yield factors


def lmafit(X: NDArray, rank: int) -> Iterator[Factors]:
    """Low-rank matrix fitting by over-relaxation (Wen, Yin and Zhang, 2012), at a fixed rank.

    With Z = A B + ω P(X - A B): A ← orth(Z Bᵀ), then B ← Aᵀ Z. The weight ω grows while the
    residual falls slowly; a step that raises the residual is undone, and ω returns to 1.
    """
    entries = _Entries(X)
    left = np.zeros((len(X), rank))
    right = np.random.default_rng(0).standard_normal((rank, X.shape[1]))
    residual, weight, increment = entries.values, 1.0, 1.0
    while True:
        correction = entries.matrix(weight * residual)
        new_left = np.linalg.qr(left @ (right @ right.T) + correction @ right.T)[0]
        new_right = (new_left.T @ left) @ right + new_left.T @ correction
        new_residual = entries.residual(new_left, new_right)
        before, after = np.linalg.norm(residual), np.linalg.norm(new_residual)
        if after >= before and weight > 1:
            weight, increment = 1.0, 0.1 * max(weight - 1, increment)
        else:
            left, right, residual = new_left, new_right, new_residual
            if after >= 0.7 * before:
                increment = max(increment, 0.25 * (weight - 1))
                weight += increment
        yield left, right
