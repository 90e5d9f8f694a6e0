"""Rows of a Gaussian whose covariance is of low rank plus a diagonal, by matrix products.

A row costs one symmetric product, over its missing or its observed columns, and one factorisation.
At a high rank BLAS and LAPACK do both far sooner than the subspace's kernels.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._input import Array
from .._input.internal.blas import one_blas_thread
from .._kernels.gaussian._low_rank import solve_rows


def cost_by_products(n_features: int, density: float, rank: int) -> float:
    """Return the cycles, roughly, that a row takes here."""
    order = n_features * min(density, 1 - density)
    return 10_000 + n_features * (80 + rank) + order * rank * (6 + rank / 7) + rank**3 / 6


class LowRankGaussian:
    """A real, centred Gaussian, with the methods of `Gaussian`."""

    def __init__(self, loadings: Array, prior: Array, noise: Array) -> None:
        self.noise, self.deviations = noise, np.sqrt(noise)
        self.loadings = L = np.ascontiguousarray(loadings / self.deviations[:, None])
        self.empty = np.ascontiguousarray(np.linalg.inv(prior))  # the precision, given no entry
        self.whole = self.empty + L.T @ L

    def _solve(self, holes: Array, sides: Array | None, *leverages: Any) -> None:
        with one_blas_thread():
            solve_rows(
                self.loadings, self.empty, self.whole, holes.view(np.uint8), sides, *leverages
            )

    def _estimates(self, X: Array, holes: Array, leverages: Array | None = None) -> Array:
        """Return the estimates of all columns, and write the observed entries' `leverages`."""
        coefficients, is_whole = (X / self.deviations) @ self.loadings, ~holes.any(axis=1)
        sides = coefficients[~is_whole]
        own = None if leverages is None else leverages[~is_whole]
        self._solve(holes[~is_whole], sides, own)
        coefficients[~is_whole] = sides
        if leverages is not None:
            leverages[~is_whole] = own
        if is_whole.any():  # these share one precision
            coefficients[is_whole] = np.linalg.solve(self.whole, coefficients[is_whole].T).T
            if leverages is not None:
                leverages[is_whole] = self._whole_leverages
        return np.asarray(coefficients @ self.loadings.T * self.deviations)

    @cached_property
    def _whole_leverages(self) -> Array:
        leverages = np.zeros((1, len(self.noise)))
        self._solve(np.zeros(leverages.shape, bool), None, leverages)
        return leverages

    def fill(self, X: Array, holes: Array) -> Array:
        return np.where(holes, self._estimates(X, holes), X) if holes.any() else X

    def variances(self, holes: Array) -> Array:
        leverages, some = np.zeros(holes.shape), holes.any(axis=1)
        own = leverages[some]
        self._solve(holes[some], None, own, True)
        leverages[some] = own
        return np.asarray(holes * self.noise * (1 + leverages))

    def left_out(self, X: Array, holes: Array) -> tuple[Array, Array]:
        leverages, seen = np.zeros(X.shape), ~holes
        residuals = X - self._estimates(X, holes, leverages)
        rest = np.maximum(1 - leverages, np.finfo(float).eps)
        return (residuals / rest)[seen], (self.noise / rest)[seen]
