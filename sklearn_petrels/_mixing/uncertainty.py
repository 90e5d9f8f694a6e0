"""How far a model's parameters may be from the truth, as in Bayesian regression.

Each column's fills may be off by a function of the other columns and their squares. Its
coefficients have the covariance (ΦᵀΦ)⁻¹, in the fills' own variances, where Φ holds the rows that
showed the column. So the doubt is greatest in rows unlike those.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._input import Array
from .coding import Coding

LINEAR, SQUARED = 32, 8  # features; more columns than this are added together, in turns
WIDTH = 1 + LINEAR + SQUARED
CURVATURE = 0.85  # of the squares' doubt: the mixtures bend less freely than a parabola
ROWS_AT_ONCE = 256


def _folded(Z: Array, width: int) -> Array:
    folded = np.zeros((len(Z), width))
    for start in range(0, Z.shape[1], width):
        folded[:, : Z.shape[1] - start] += Z[:, start : start + width]
    return folded


def features(Z: Array, coding: Coding) -> Array:
    """Return a one, the coded columns and the numbers' squares, with zeros in the holes."""
    squares = (np.minimum(Z[:, : len(coding.numbers)] ** 2, 9) - 1) / 2
    parts = _folded(np.nan_to_num(Z), LINEAR), _folded(np.nan_to_num(squares), SQUARED)
    return np.column_stack([np.ones(len(Z)), *parts])


@dataclass(frozen=True)
class ParameterUncertainty:
    grams: Array  # ΦᵀΦ for each column of the table

    @classmethod
    def of_rows(cls, n_rows: int, n_columns: int) -> "ParameterUncertainty":
        """Return the doubt that so many whole rows of unrelated columns would leave."""
        return cls(np.tile(float(n_rows) * np.eye(WIDTH), (n_columns, 1, 1)))

    def added(
        self, features: Array, seen: Array, weight: float = 1, kept: float = 1
    ) -> "ParameterUncertainty":
        """Take in rows, each of which stands for `weight`, and keep a share of the past."""
        used = np.flatnonzero(features.any(axis=0))
        first, second = (used[side] for side in np.tril_indices(len(used)))
        sums, columns = np.zeros((len(first), seen.shape[1])), np.ascontiguousarray(features.T)
        for start in range(0, len(seen), ROWS_AT_ONCE):
            part = columns[:, start : start + ROWS_AT_ONCE]
            sums += part[first] * part[second] @ (weight * seen[start : start + ROWS_AT_ONCE])
        grams = kept * self.grams
        grams[:, second, first] = grams[:, first, second] = grams[:, first, second] + sums.T
        return ParameterUncertainty(grams)

    @property
    def counts(self) -> Array:
        return self.grams[:, 0, 0]

    def loadings(self, column: int, features: Array, coding: Coding) -> Array:
        """Return how a column's fills in these rows follow WIDTH standard normal parameters."""
        own, others = np.flatnonzero(coding.sources == column), np.ones(WIDTH)
        others[1 + own % LINEAR] = others[1 + LINEAR + own[own < len(coding.numbers)] % SQUARED] = 0
        gram = self.grams[column] * np.outer(others, others)
        factor = np.linalg.cholesky(gram + np.diag(1 + 1e-9 * gram.diagonal()))
        loadings = linalg.solve_triangular(factor, (features * others).T, lower=True).T
        loadings[:, -SQUARED:] *= CURVATURE
        return np.asarray(loadings)
