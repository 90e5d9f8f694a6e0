"""EM on the whole covariance, for dense rows of not too many columns.

Only the missing entries are hidden, not the coefficients, so a few passes do, and each costs
the same at any rank.
"""

import itertools
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy import linalg

from ...._input import Array, Blocks, Sums
from ...._model.gaussian import Gaussian, standardised
from ...estimate import Estimate
from ...passes import Pass
from ...problem import Problem
from .spectrum import ROUNDS, read_rank, refined_levels, residual_levels, split

# The prior is worth this many rows for each dimension. Errors on real tables are flat from
# 0.3 to 0.6; more blurs smooth data, and less overfits few rows.
PRIOR_ROWS = 0.3
RELAXATION = 1.5  # EM falls short by about the share missing; 2 is the limit of stability
# An outlying row makes a direction of its own, and then keeps its first imputed values. So for
# these passes, rows are drawn in to this squared distance for each dimension.
WARY_PASSES, FAR = 4, 2.0
LEAST_RATIO = 0.01  # of a variance to the last pass's; less may be rounding error
JITTER = 1e-10  # of each variance, to keep the covariance of collinear columns invertible
LEAST_VARIANCE = 1e-12  # in the problem's units, for a column that has none
# When every column is predicted to this share of its variance the rank is plain to see, and
# the covariance too near to singular to go on with.
EVIDENT = 1e-6


def _moments(gaussian: Gaussian, origin: Array, unit: Array, wary: bool, blocks: Blocks) -> Sums:
    first, second = np.zeros(len(unit)), np.zeros((len(unit), len(unit)))
    for _, block in blocks:
        X, missing = standardised(block, origin, unit)
        weights = block.row_weights
        if not (used := weights > 0).all():
            X, missing, weights = X[used], missing[used], weights[used]
        X = gaussian.fill(X, missing, second, weights)
        if wary:
            distances = np.einsum("ij,ij->i", X @ gaussian.precision, X) / (FAR * len(unit))
            X = X / np.sqrt(np.maximum(distances, 1))[:, None]
        first += weights @ X
        second += X.T @ (X if block.weights is None else X * weights[:, None])
    return first, second


def _expectation(
    problem: Problem, gaussian: Gaussian, offset: Array, wary: bool
) -> tuple[Array, Array]:
    """Return the mean and covariance of the rows, as `gaussian` completes them."""
    task = partial(_moments, gaussian, offset * problem.unit, problem.unit, wary)
    first, second = (sums / problem.summary.n_rows for sums in problem.rows.reduce(task))
    shift, varies = problem.settings.center * first, problem.summary.varies
    # A column that is constant or unseen says nothing about the others.
    return offset + shift, (second - np.outer(shift, shift)) * np.outer(varies, varies)


def _stepped(old: Array, new: Array, relaxes: bool) -> tuple[Array, float]:
    """Return `new`, or a point past it on the geodesic from `old`, and the mean squared step."""
    if relaxes:
        ratios, vectors = linalg.eigh(new, old, check_finite=False)
        ratios, root = np.maximum(ratios, LEAST_RATIO), old @ vectors
        new = (root * ratios**RELAXATION) @ root.T
        new += np.diag(JITTER * new.diagonal())
    else:
        ratios = np.maximum(linalg.eigvalsh(new, old, check_finite=False), LEAST_RATIO)
    return new, float(np.mean(np.log(ratios) ** 2))


def covariance_em(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Fit the covariance, and keep the components of it that help."""
    summary, varies = problem.summary, problem.summary.varies
    # The weight of the prior, where that of the rows is one.
    weight = problem.strength * PRIOR_ROWS * problem.n_features / summary.n_rows
    # The rows behind a typical covariance. Towards PCA, every component is believed.
    n_pairs = summary.n_rows * summary.density**2 / problem.strength
    offset, levels = start.offset, np.ones(problem.n_features)
    signal = (start.directions * start.variances) @ start.directions.T
    model = signal + np.diag(np.where(varies, start.noise, LEAST_VARIANCE))
    for n_passes in itertools.count():
        gaussian = Gaussian(model)
        wary = n_passes < WARY_PASSES and not summary.is_complete
        if n_passes == 0 or not summary.is_complete:
            offset, observed = _expectation(problem, gaussian, offset, wary)
        residuals = (1 / gaussian.precision.diagonal())[varies]
        if problem.per_feature:
            levels = residual_levels(gaussian.precision)
        # Shrink to independent columns of the same volume, which suits any spectrum.
        volume = np.exp(
            np.linalg.slogdet((model / levels)[np.ix_(varies, varies)])[1] / varies.sum()
        )
        prior = np.where(varies, weight * volume * levels, residuals.min())
        target = (observed + np.diag(prior + JITTER * observed.diagonal())) / (1 + weight)
        unexplained = np.max(residuals / model.diagonal()[varies])
        model, change = _stepped(model, target, n_passes > 0 and not summary.is_complete)
        done = (change < problem.tol and not wary) or unexplained < EVIDENT
        result = partial(_estimate, problem, offset, model, levels, problem.rank, n_pairs)
        yield Pass(cache(result), float(unexplained), done)


def _estimate(
    problem: Problem, offset: Array, covariance: Array, levels: Array, rank: int, n_pairs: float
) -> Estimate:
    found, levels = read_rank(covariance, levels, n_pairs, problem.per_feature)
    for _ in range(ROUNDS if problem.per_feature and rank < found else 0):
        levels = refined_levels(covariance, levels, rank)
    found = min(found, rank)
    return Estimate(offset, *split(covariance, levels, found))
