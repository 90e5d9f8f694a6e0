"""Rows of a Gaussian whose covariance is of low rank plus a diagonal, by matrix products.

With the loadings D, the prior C and the noise N, a row's coefficients have the precision
C⁻¹ + Dₒᵀ Nₒ⁻¹ Dₒ. That is one symmetric product over its holes or its entries, whichever are
fewer, and one factorisation. At a high rank BLAS and LAPACK do both far sooner than the kernels.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from .._input import Array

COLUMNS_AT_ONCE = 512  # so that their loadings stay in the cache
LEAST_KEPT = 1e-3  # of a diagonal; a difference of sums that keeps less has lost too many digits


def cost_by_products(n_features: int, density: float, rank: int) -> float:
    """Return the cycles, roughly, that a row takes here. The first are Python's."""
    order = n_features * min(density, 1 - density)
    return 110_000 + n_features * (80 + rank) + order * rank * (6 + rank / 7) + rank**3 / 6


class LowRankGaussian:
    """A real, centred Gaussian, with the methods of `Gaussian`."""

    def __init__(self, loadings: Array, prior: Array, noise: Array) -> None:
        self.loadings, self.noise, self.weights = loadings, noise, noise**-0.5
        self.empty = np.asfortranarray(np.linalg.inv(prior))  # the precision, given no entry
        self.whole = self._precision(self.empty, np.arange(len(noise)), 1)
        self.whole_root = lapack.dpotrf(self.whole, lower=True)[0]

    def _precision(self, start: Array, columns: Array, sign: int) -> Array:
        """Add these columns' information to a lower triangle, or take it away."""
        total = start.copy(order="F")
        for first in range(0, len(columns), COLUMNS_AT_ONCE):
            some = columns[first : first + COLUMNS_AT_ONCE]
            part = self.loadings[some]
            part *= self.weights[some, None]
            blas.dsyrk(sign, part.T, beta=1, c=total, lower=True, overwrite_c=True)
        return total

    def _roots(self, holes: Array) -> Iterator[tuple[Array, Array]]:
        """Yield some rows, and the Cholesky factor of their coefficients' precision."""
        counts, least = np.count_nonzero(holes, axis=1), LEAST_KEPT * self.whole.diagonal()
        if not counts.all():
            yield np.flatnonzero(counts == 0), self.whole_root
        for row in np.flatnonzero(counts):
            by_holes = 2 * counts[row] < holes.shape[1]
            if by_holes:
                precision = self._precision(self.whole, np.flatnonzero(holes[row]), -1)
            if not by_holes or (precision.diagonal() < least).any():
                precision = self._precision(self.empty, np.flatnonzero(~holes[row]), 1)
            yield np.array([row]), lapack.dpotrf(precision, lower=True, overwrite_a=True)[0]

    def _spreads(self, root: Array, columns: Array) -> Array:
        """Return the variance of these columns' estimates."""
        inverse = lapack.dtrtri(root, lower=True)[0]
        part = blas.dtrmm(1, inverse, self.loadings[columns].T, lower=True, overwrite_b=True)
        return np.asarray(np.einsum("ij,ij->j", part, part))

    def _estimates(self, X: Array, holes: Array, spreads: Array | None = None) -> Array:
        """Return the estimates of all columns, and write the entries' `spreads`."""
        coefficients = (X / self.noise) @ self.loadings
        for rows, root in self._roots(holes):
            coefficients[rows] = lapack.dpotrs(root, coefficients[rows].T, lower=True)[0].T
            if spreads is not None and (seen := np.flatnonzero(~holes[rows[0]])).size:
                spreads[rows[:, None], seen] = self._spreads(root, seen)
        return coefficients @ self.loadings.T

    def fill(self, X: Array, holes: Array) -> Array:
        return np.where(holes, self._estimates(X, holes), X) if holes.any() else X

    def variances(self, holes: Array) -> Array:
        variances = np.zeros(holes.shape)
        for rows, root in self._roots(holes):
            if (hidden := np.flatnonzero(holes[rows[0]])).size:
                variances[rows[0], hidden] = self.noise[hidden] + self._spreads(root, hidden)
        return variances

    def left_out(self, X: Array, holes: Array) -> tuple[Array, Array]:
        spreads, seen = np.zeros(X.shape), ~holes
        residuals = X - self._estimates(X, holes, spreads)
        rest = np.maximum(1 - spreads / self.noise, np.finfo(float).eps)  # one less the leverage
        return (residuals / rest)[seen], (self.noise / rest)[seen]
