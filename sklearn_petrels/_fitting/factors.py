"""A filled matrix as its shrunk singular value decomposition, and the model that this gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._input import Array
from .estimate import LEAST_NOISE, Estimate
from .problem import Problem
from .spectrum import NOISE_ENTRIES, POOLING

LEAST_REST = 0.2  # of one less a leverage; beyond that the few rows concerned would decide


class Misfit(NamedTuple):
    """What left-out entries show."""

    noise: Array  # each feature's variance
    error: float  # the mean squared error of a fill

    @property
    def levels(self) -> Array:
        return np.asarray(self.noise / self.noise.mean())


class Spectrum(NamedTuple):
    """The components that are kept, and how far they are shrunk."""

    sizes: Array  # their shrunk singular values
    variances: Array  # of a row's coefficients
    threshold: float  # τ
    weight: float  # the share of what the fit lacks that the filled matrix shows
    is_cooling: bool = False  # τ has yet to reach the first value that is left out


@dataclass(frozen=True)
class Factors:
    """The rows are ``offset + left @ diag(sizes) @ right.T``, in the units of a `Problem`."""

    offset: Array
    left: Array  # orthonormal, with zeros for empty rows
    right: Array  # orthonormal once divided by the roots of the noise's levels; the last are spare
    spectrum: Spectrum
    misfit: Misfit

    @classmethod
    def blank(cls, problem: Problem) -> "Factors":
        n_rows, n_features = problem.rows.shape
        spectrum = Spectrum(np.empty(0), np.empty(0), 0.0, problem.summary.density)
        left, right = np.empty((n_rows, 0)), np.empty((n_features, 0))
        return cls(problem.offset, left, right, spectrum, Misfit(np.ones(n_features), 1.0))

    @property
    def rank(self) -> int:
        return len(self.spectrum.sizes)

    def centred_rows(self, at: Array) -> Array:
        return np.asarray((self.left[at] * self.spectrum.sizes) @ self.right[:, : self.rank].T)

    def inflation(self, vectors: Array, levels: Array | float = 1.0, base: float = 0.0) -> Array:
        """Return what leaving an entry out multiplies its residual by, for each row or column."""
        _, variances, threshold, weight, _ = self.spectrum
        vectors, signals = vectors[:, : self.rank], len(self.left) * variances
        kept = signals / (signals + weight * threshold)
        leverage = np.einsum("ij,ij,j->i", vectors, vectors, kept) / levels + base
        return np.asarray(1 + leverage / np.maximum(1 - leverage, LEAST_REST) / weight)

    def estimate(self) -> Estimate:
        """To a row that is solved, the model's own errors are noise too. So it is shrunk more."""
        (noise, error), directions = self.misfit, self.right[:, : self.rank]
        shrinkage = max(error / noise.mean(), 1)
        return Estimate(
            self.offset, directions, self.spectrum.variances, noise, shrinkage=shrinkage
        )


def pooled(noise: Array, problem: Problem) -> Array:
    """Return each feature's noise as the model is to have it, from what its entries show."""
    count = problem.summary.count * problem.summary.varies
    level = max(count @ noise / count.sum(), LEAST_NOISE)
    if not problem.per_feature:
        return np.full(len(noise), level)
    noise = (count * noise + NOISE_ENTRIES * level) / (count + NOISE_ENTRIES)
    return (noise + POOLING * level) / (1 + POOLING)


def widening(problem: Problem, rank: int) -> Array:
    """Return what the view will multiply each feature's variances by."""
    return 1 + (rank + problem.settings.center) / np.maximum(problem.summary.count, 1)
