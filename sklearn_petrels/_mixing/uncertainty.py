"""The uncertainty of the model's parameters, approximated as in Bayesian linear regression.

The error in a column's imputed values is modelled as a linear function of the other columns and
their squares. Its coefficients have covariance (ΦᵀΦ)⁻¹ times the imputation variance, where Φ has
the features of the rows in which the column was observed. So the uncertainty is largest in rows
that are unlike those.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._input import Array
from .coding import Coding

LINEAR, SQUARED = 32, 8  # numbers of features; further columns are added to them cyclically
WIDTH = 1 + LINEAR + SQUARED
# Scales the squares' effect, as mixtures are less flexible than a parabola.
CURVATURE = 0.85
ROWS_AT_ONCE = 256


def _folded(Z: Array, width: int) -> Array:
    folded = np.zeros((len(Z), width))
    for start in range(0, Z.shape[1], width):
        folded[:, : Z.shape[1] - start] += Z[:, start : start + width]
    return folded


def features(Z: Array, coding: Coding) -> Array:
    """Return a constant, the coded columns and the numeric columns' squares; zero if missing."""
    squares = (np.minimum(Z[:, : len(coding.numbers)] ** 2, 9) - 1) / 2
    parts = _folded(np.nan_to_num(Z), LINEAR), _folded(np.nan_to_num(squares), SQUARED)
    return np.column_stack([np.ones(len(Z)), *parts])


@dataclass(frozen=True)
class ParameterUncertainty:
    grams: Array  # ΦᵀΦ for each column of the table

    @classmethod
    def of_rows(cls, n_rows: int, n_columns: int) -> "ParameterUncertainty":
        """Return the uncertainty after `n_rows` complete rows of uncorrelated columns."""
        return cls(np.tile(float(n_rows) * np.eye(WIDTH), (n_columns, 1, 1)))

    def added(
        self, features: Array, seen: Array, weight: float = 1, kept: float = 1
    ) -> "ParameterUncertainty":
        """Add rows that each represent `weight` rows, after multiplying the past by `kept`."""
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
        """Return the effect of WIDTH standard normal parameters on a column's imputed values."""
        own, others = np.flatnonzero(coding.sources == column), np.ones(WIDTH)
        others[1 + own % LINEAR] = others[1 + LINEAR + own[own < len(coding.numbers)] % SQUARED] = 0
        gram = self.grams[column] * np.outer(others, others)
        factor = np.linalg.cholesky(gram + np.diag(1 + 1e-9 * gram.diagonal()))
        loadings = linalg.solve_triangular(factor, (features * others).T, lower=True).T
        loadings[:, -SQUARED:] *= CURVATURE
        return np.asarray(loadings)
