"""EM on the full covariance matrix, for dense rows with up to a few hundred columns.

The only latent variables are the missing entries, not the coefficients. So a few passes are enough,
and the cost of a pass does not depend on the rank.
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
from .spectrum import ROUNDS, choose_rank, refined_levels, residual_levels, split

# The weight of the prior, in rows per column. On real tables, the error is flat from 0.3 to 0.6.
# More blurs smooth data, and less overfits if there are few rows.
PRIOR_ROWS = 0.3
# Over-relaxation: EM's step is too short by about the missing share. Above 2 it is unstable.
RELAXATION = 1.5
# An outlying row creates a direction of its own, and then keeps its first imputed values. So in
# these first passes, rows are clipped to this squared Mahalanobis distance per dimension.
CLIPPED_PASSES, CLIP_DISTANCE = 4, 2.0
# The floor for the ratio of a variance to its last value. A smaller one may be rounding error.
MIN_RATIO = 0.01
JITTER = 1e-10  # of each variance, to keep the covariance of collinear columns invertible
MIN_VARIANCE = 1e-12  # in the problem's units, for a column that has none
# Stop if no column has more than this share of its variance unexplained. The rank is then obvious,
# and the covariance is too nearly singular to continue.
NEARLY_SINGULAR = 1e-6


def _moments(gaussian: Gaussian, origin: Array, unit: Array, clips: bool, blocks: Blocks) -> Sums:
    first, second = np.zeros(len(unit)), np.zeros((len(unit), len(unit)))
    for _, block in blocks:
        X, missing = standardised(block, origin, unit)
        weights = block.row_weights
        if not (used := weights > 0).all():
            X, missing, weights = X[used], missing[used], weights[used]
        X = gaussian.fill(X, missing, second, weights)
        if clips:
            distances = np.einsum("ij,ij->i", X @ gaussian.precision, X)
            distances /= CLIP_DISTANCE * len(unit)
            X = X / np.sqrt(np.maximum(distances, 1))[:, None]
        first += weights @ X
        second += X.T @ (X if block.weights is None else X * weights[:, None])
    return first, second


def _expectation(
    problem: Problem, gaussian: Gaussian, offset: Array, clips: bool
) -> tuple[Array, Array]:
    """Return the mean and covariance of the rows, as `gaussian` completes them."""
    task = partial(_moments, gaussian, offset * problem.unit, problem.unit, clips)
    first, second = (sums / problem.summary.n_rows for sums in problem.rows.reduce(task))
    shift, varies = problem.settings.center * first, problem.summary.varies
    # A column that is constant or unseen says nothing about the others.
    return offset + shift, (second - np.outer(shift, shift)) * np.outer(varies, varies)


def _stepped(old: Array, new: Array, relaxes: bool) -> tuple[Array, float]:
    """Return `new`, or a point past it on the geodesic from `old`, and the mean squared step."""
    if relaxes:
        ratios, vectors = linalg.eigh(new, old, check_finite=False)
        ratios, root = np.maximum(ratios, MIN_RATIO), old @ vectors
        new = (root * ratios**RELAXATION) @ root.T
        new += np.diag(JITTER * new.diagonal())
    else:
        ratios = np.maximum(linalg.eigvalsh(new, old, check_finite=False), MIN_RATIO)
    return new, float(np.mean(np.log(ratios) ** 2))


def covariance_em(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Fit the covariance, and keep the components of it that help."""
    summary, varies = problem.summary, problem.summary.varies
    # The weight of the prior, where that of the rows is one.
    weight = problem.prior_strength * PRIOR_ROWS * problem.n_features / summary.n_rows
    # The rows in which a typical pair of columns is observed. A weaker prior increases this number,
    # so that every component is kept in the limit of PCA.
    n_pairs = summary.n_rows * summary.density**2 / problem.prior_strength
    offset, levels = start.offset, np.ones(problem.n_features)
    signal = (start.directions * start.variances) @ start.directions.T
    model = signal + np.diag(np.where(varies, start.noise, MIN_VARIANCE))
    for n_passes in itertools.count():
        gaussian = Gaussian(model)
        clips = n_passes < CLIPPED_PASSES and not summary.is_complete
        if n_passes == 0 or not summary.is_complete:
            offset, observed = _expectation(problem, gaussian, offset, clips)
        residuals = (1 / gaussian.precision.diagonal())[varies]
        if problem.per_feature:
            levels = residual_levels(gaussian.precision)
        # Shrink towards a diagonal covariance with the same determinant, which suits any spectrum.
        volume = np.exp(
            np.linalg.slogdet((model / levels)[np.ix_(varies, varies)])[1] / varies.sum()
        )
        prior = np.where(varies, weight * volume * levels, residuals.min())
        target = (observed + np.diag(prior + JITTER * observed.diagonal())) / (1 + weight)
        unexplained = np.max(residuals / model.diagonal()[varies])
        model, change = _stepped(model, target, n_passes > 0 and not summary.is_complete)
        done = (change < problem.tol and not clips) or unexplained < NEARLY_SINGULAR
        result = partial(_estimate, problem, offset, model, levels, problem.rank, n_pairs)
        yield Pass(cache(result), float(unexplained), done)


def _estimate(
    problem: Problem, offset: Array, covariance: Array, levels: Array, rank: int, n_pairs: float
) -> Estimate:
    found, levels = choose_rank(covariance, levels, n_pairs, problem.per_feature)
    for _ in range(ROUNDS if problem.per_feature and rank < found else 0):
        levels = refined_levels(covariance, levels, rank)
    found = min(found, rank)
    return Estimate(offset, *split(covariance, levels, found))
