"""The shrunk singular value decomposition of an imputed matrix, and the model that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._input import Array
from ...estimate import Estimate
from ...problem import Problem

MIN_ONE_MINUS_LEVERAGE = 0.2  # a floor, so that a few rows of high leverage do not dominate


class ErrorVariances(NamedTuple):
    """Variances that are estimated from leave-one-out errors."""

    noise: Array  # each feature's variance
    error: float  # the mean squared error of an imputed value

    @property
    def levels(self) -> Array:
        """Each feature's noise, relative to the mean."""
        return np.asarray(self.noise / self.noise.mean())


class Spectrum(NamedTuple):
    """The components that are kept, and how far they are shrunk."""

    sizes: Array  # their shrunk singular values
    variances: Array  # of a row's coefficients
    threshold: float  # τ
    weight: float  # the share of the fit's error that is visible in the imputed matrix
    is_cooling: bool = False  # τ is still above the first squared singular value that is dropped


@dataclass(frozen=True)
class Factors:
    """The rows are ``offset + left @ diag(sizes) @ right.T``, in the units of a `Problem`."""

    offset: Array
    left: Array  # orthonormal under the weights
    # Orthonormal once divided by the square roots of the noise levels; the last are spare.
    right: Array
    spectrum: Spectrum
    left_out: ErrorVariances
    weights: Array  # of the rows; zero for empty ones

    @classmethod
    def of(cls, problem: Problem, start: Estimate) -> "Factors":
        """Solve the rows under another solver's model."""
        settings, summary = problem.row_settings, problem.summary
        kernel = start.bind(settings, problem.unit, summary.count).kernel(settings)
        coefficients = np.empty((problem.rows.shape[0], start.rank))
        weights = np.empty(len(coefficients))
        for span, block in problem.rows:
            weights[span] = block.row_weights
            kernel.infer(*block.csr, coefficients=coefficients[span])
        left_out = ErrorVariances(start.noise, float(start.noise.mean()))
        roots = np.sqrt(left_out.levels)[:, None]
        Q, R = np.linalg.qr(start.directions / roots)
        row_roots = np.sqrt(weights)[:, None]
        left, sizes, rotation = np.linalg.svd(row_roots * coefficients @ R.T, full_matrices=False)
        left = np.divide(left, row_roots, out=np.zeros_like(left), where=row_roots > 0)
        threshold = 4 * sizes[-1] ** 2  # above the weakest components, which are not yet fitted
        spectrum = Spectrum(sizes, sizes**2 / summary.n_rows, threshold, summary.density, True)
        return cls(start.offset, left, roots * Q @ rotation.T, spectrum, left_out, weights)

    @property
    def rank(self) -> int:
        return len(self.spectrum.sizes)

    def centred_rows(self, at: Array) -> Array:
        return np.asarray((self.left[at] * self.spectrum.sizes) @ self.right[:, : self.rank].T)

    def inflation(self, vectors: Array, levels: Array | float = 1.0, base: float = 0.0) -> Array:
        """Return the ratio of leave-one-out error to residual, for each row or each column."""
        _, variances, threshold, weight, _ = self.spectrum
        vectors, signals = vectors[:, : self.rank], self.weights.sum() * variances
        kept = signals / (signals + weight * threshold)
        leverage = np.einsum("ij,ij,j->i", vectors, vectors, kept) / levels + base
        return np.asarray(1 + leverage / np.maximum(1 - leverage, MIN_ONE_MINUS_LEVERAGE) / weight)

    def estimate(self) -> Estimate:
        """Return the model, with extra shrinkage: its own errors act as noise in a new row."""
        (noise, error), directions = self.left_out, self.right[:, : self.rank]
        shrinkage = np.full(self.rank, max(error / noise.mean(), 1))
        variances = self.spectrum.variances
        return Estimate(self.offset, directions, variances, noise, shrinkage, True)
