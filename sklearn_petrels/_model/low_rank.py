"""Conditional distributions of a Gaussian whose covariance is low-rank plus diagonal.

A row costs one symmetric product, over its missing or its observed columns, and one factorisation.
At a high rank, BLAS and LAPACK do both much faster than the subspace kernels.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._input import Array
from .._input.internal.blas import one_blas_thread
from .._kernels.gaussian._low_rank import solve_rows


def cost_by_products(n_features: int, density: float, rank: int) -> float:
    """Estimate the CPU cycles for one row of `LowRankGaussian`."""
    order = n_features * min(density, 1 - density)
    return 10_000 + n_features * (80 + rank) + order * rank * (6 + rank / 7) + rank**3 / 6


class LowRankGaussian:
    """A real, centred Gaussian, with the methods of `Gaussian`."""

    def __init__(self, loadings: Array, prior: Array, noise: Array) -> None:
        self.noise, self.stds = noise, np.sqrt(noise)
        self.loadings = L = np.ascontiguousarray(loadings / self.stds[:, None])
        # The coefficients' precision for an empty row.
        self.empty = np.ascontiguousarray(np.linalg.inv(prior))
        self.whole = self.empty + L.T @ L  # and for a complete row

    def _solve(self, missing: Array, sides: Array | None, *leverages: Any) -> None:
        with one_blas_thread():
            solve_rows(
                self.loadings, self.empty, self.whole, missing.view(np.uint8), sides, *leverages
            )

    def _estimates(self, X: Array, missing: Array, leverages: Array | None = None) -> Array:
        """Return the estimates of all columns, and write the observed entries' `leverages`."""
        coefficients, is_whole = (X / self.stds) @ self.loadings, ~missing.any(axis=1)
        sides = coefficients[~is_whole]
        own = None if leverages is None else leverages[~is_whole]
        self._solve(missing[~is_whole], sides, own)
        coefficients[~is_whole] = sides
        if leverages is not None:
            leverages[~is_whole] = own
        if is_whole.any():  # these share one precision
            coefficients[is_whole] = np.linalg.solve(self.whole, coefficients[is_whole].T).T
            if leverages is not None:
                leverages[is_whole] = self._whole_leverages
        return np.asarray(coefficients @ self.loadings.T * self.stds)

    @cached_property
    def _whole_leverages(self) -> Array:
        leverages = np.zeros((1, len(self.noise)))
        self._solve(np.zeros(leverages.shape, bool), None, leverages)
        return leverages

    def fill(self, X: Array, missing: Array) -> Array:
        return np.where(missing, self._estimates(X, missing), X) if missing.any() else X

    def variances(self, missing: Array) -> Array:
        leverages, some = np.zeros(missing.shape), missing.any(axis=1)
        own = leverages[some]
        self._solve(missing[some], None, own, True)
        leverages[some] = own
        return np.asarray(missing * self.noise * (1 + leverages))

    def left_out(self, X: Array, missing: Array) -> tuple[Array, Array]:
        leverages, seen = np.zeros(X.shape), ~missing
        residuals = X - self._estimates(X, missing, leverages)
        rest = np.maximum(1 - leverages, np.finfo(float).eps)
        return (residuals / rest)[seen], (self.noise / rest)[seen]
