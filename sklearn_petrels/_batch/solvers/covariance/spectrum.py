"""Split a covariance matrix into a subspace and noise, and choose the subspace's rank."""

import numpy as np

from ...._input import Array
from ...problem import NOISE_FLOOR

# The penalty for each parameter, in units of -2 log-likelihood. With AIC's value of 2, the largest
# eigenvalue of white noise would be kept half of the time.
PENALTY = 2.5
ROUNDS = 8  # of Newton's method for the noise levels, which starts close to the solution
CLEAR_GAP = 3.0  # a ratio of neighbouring eigenvalues that suggests a subspace and noise
ROUNDING = 1e-16


def _eigen(covariance: Array, levels: Array) -> tuple[Array, Array]:
    """Return the decreasing eigenvalues and their vectors, in units of each column's noise."""
    root = np.sqrt(levels)
    values, vectors = np.linalg.eigh(covariance / np.outer(root, root))
    return np.maximum(values[::-1], ROUNDING * values[-1]), vectors[:, ::-1]


def split(covariance: Array, levels: Array, rank: int) -> tuple[Array, Array, Array]:
    """Return the maximum-likelihood directions, variances and noise (a multiple of `levels`)."""
    values, vectors = _eigen(covariance, levels)
    noise = values[min(rank, len(values) - 1) :].mean()
    variances = np.maximum(values[:rank] - noise, 0)
    return vectors[:, :rank] * np.sqrt(levels)[:, None], variances, noise * levels


def residual_levels(precision: Array) -> Array:
    """Estimate each column's noise by the residual variance of its regression on the others."""
    levels = 1 / precision.diagonal()
    return levels + NOISE_FLOOR * levels.mean()


def refined_levels(covariance: Array, levels: Array, rank: int) -> Array:
    """Take one step of Newton's method towards the noise of factor analysis."""
    directions, variances, noise = split(covariance, levels, rank)
    unexplained = (covariance.diagonal() - directions**2 @ variances) / noise - 1
    leverage = directions**2 @ (variances / (variances + noise[0] / levels[0])) / levels
    levels = noise * np.clip(1 + unexplained / np.maximum(1 - leverage, NOISE_FLOOR), 0.5, 2)
    return np.maximum(levels, NOISE_FLOOR * levels.mean())


def _best_rank(values: Array, n_rows: float) -> int:
    """Return the rank that predicts best, by the penalised likelihood of probabilistic PCA."""
    n, ranks = len(values), np.arange(len(values))
    noise = np.cumsum(values[::-1])[::-1] / (n - ranks)
    log_determinant = np.cumsum(np.log(values)) - np.log(values) + (n - ranks) * np.log(noise)
    n_parameters = ranks * (n - (ranks - 1) / 2)
    return max(1, int(np.argmin(n_rows * log_determinant + PENALTY * n_parameters)))


def choose_rank(
    covariance: Array, levels: Array, n_rows: float, per_feature: bool
) -> tuple[int, Array]:
    """Return the rank and the noise levels of a covariance estimated from `n_rows` rows."""
    values = _eigen(covariance, levels)[0]
    rank = _best_rank(values, n_rows)
    # Errors in the noise levels look like components. Check whether better levels explain the
    # components after a gap in the spectrum.
    gaps = np.flatnonzero((values[:-1] > CLEAR_GAP * values[1:])[: min(rank - 1, len(values) // 2)])
    if per_feature and len(gaps):
        lower, refined = int(gaps[-1]) + 1, levels
        for _ in range(ROUNDS):
            refined = refined_levels(covariance, refined, lower)
        if _best_rank(_eigen(covariance, refined)[0], n_rows) <= lower:
            return lower, refined
    return rank, levels
