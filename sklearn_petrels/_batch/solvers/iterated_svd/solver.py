"""Shrink the singular values of the imputed matrix, for dense data with many rows and columns.

A pass imputes the missing entries from the last fit, takes one step of subspace iteration, and
replaces each singular value s by s - τ / s, where τ is the square of the first one that is dropped.
That takes four matrix products. The rank grows from pass to pass as τ falls, which converges much
faster than starting at the full rank.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._input import Array, Block, Blocks, Rows, Sums
from ...._kernels.subspace._overlay import overlay
from ...._model.state import EXACT
from ...estimate import MIN_NOISE, Estimate
from ...passes import Pass
from ...problem import Problem
from .factors import ErrorVariances, Factors, Spectrum

GROWTH = 1.5  # the largest factor by which the rank grows in a pass
MAX_AUTO_RANK = 160  # at this rank, a fit takes up to twice as long as a plain iterated SVD
# τ falls by at most this factor in a pass. Otherwise imputation errors would look like components.
COOLING = 2
SETTLED = 1.05  # the rank has settled if it grows by less than this factor
MIN_PASSES = 4  # so that the random spare vectors can find what the initial estimate lacks
MAX_RANK_SHARE = 0.9  # of the shorter side, so that the rest can estimate the noise
SPARE = 6  # vectors, which speed up subspace iteration and show where the noise begins
# The margin over the largest singular value of white noise, in Tracy-Widom scale units. It allows
# for uneven noise and uneven missingness.
MARGIN = 5
MOMENTUM = 0.5  # with less, smooth data converges slowly, and with more, noisy data overshoots
MIN_WEIGHT = 0.1  # a floor for `Spectrum.weight`, as a multiple of the observed share
TOL_FACTOR = 25  # times `tol`: leave-one-out errors vary this much more than other solvers' noise
# As more is missing, a given rank gets its full prior this many times sooner than in other solvers.
PRIOR_RAMP = 5
NEGLIGIBLE = 1e-12  # of the sum of squares; spare components of exact data stay below this
SMALL_ERROR = 1e-10  # a squared error so small that its slow fall is not worth waiting for
PANEL_ROWS = 128  # with fewer rows, a product is limited by the speed of RAM
PANEL_SHARE = 1 / 5  # the largest share of the rows, since a panel needs two dense copies
JITTER = 1e-10  # keeps the Gram matrix of unit vectors invertible where the data's rank is lower


class Products(NamedTuple):
    """Sums over the rows of W, the imputed matrix minus its offset."""

    errors: Array  # each column's squared residuals, as if their rows had been left out
    first: Array
    second: Array
    crossed: Array  # Wᵀ times the sketch


def _panels(n_rows: int, blocks: Blocks) -> Iterator[list[tuple[slice, Block]]]:
    """Group the blocks into larger panels, since a block holds only a few wide rows."""
    panel = []
    for pair in blocks:
        panel.append(pair)
        if sum(block.n_rows for _, block in panel) >= min(PANEL_ROWS, PANEL_SHARE * n_rows):
            yield panel
            panel = []
    if panel:
        yield panel


def _multiply(problem: Problem, fit: Factors, last: Factors, sketch: Array, blocks: Blocks) -> Sums:
    """Gather `Products`, and write the rows' products with `fit.right` to the sketch."""
    sums, crossed = np.zeros((3, problem.n_features)), np.zeros(fit.right.shape)
    origin, base = fit.offset * problem.unit, problem.settings.center / problem.summary.n_rows
    columns = np.array(
        [origin, 1 / problem.unit, fit.offset - last.offset, 1 / fit.left_out.levels]
    )
    for panel in _panels(len(sketch), blocks):
        at = np.concatenate([np.arange(span.start, span.stop) for span, _ in panel])
        weights, inflation, start = fit.weights[at], fit.inflation(fit.left[at], base=base) ** 2, 0
        weighted, W = fit.centred_rows(at), last.centred_rows(at)
        for _, block in panel:
            own, start = slice(start, start + block.n_rows), start + block.n_rows
            rows = weights[own], inflation[own], weighted[own], W[own]
            overlay(*block.csr, columns, MOMENTUM, *rows, sums)
        sketch[at] = weighted @ fit.right
        crossed += W.T @ (sketch[at] * weights[:, None])
    return *sums, crossed


def _widened(fit: Factors, width: int, random: np.random.RandomState) -> Factors:
    """Return the fit with `width` right vectors. New ones are random and orthogonal to the old."""
    right = fit.right[:, :width]
    if (n_new := width - right.shape[1]) > 0:
        new = random.standard_normal((len(right), n_new))
        right = np.c_[right, new - right @ ((new.T / fit.left_out.levels) @ right).T]
    return replace(fit, right=right)


def _sides(problem: Problem) -> tuple[int, int]:
    """Return the effective numbers of rows and columns."""
    summary = problem.summary
    return round(summary.n_rows) - problem.settings.center, int(np.count_nonzero(summary.varies))


def _prior_strength(problem: Problem) -> float:
    return min(1.0, PRIOR_RAMP * problem.prior_strength)


def _highest_rank(problem: Problem) -> int:
    """Return the highest rank that these passes can fit. It rises as less is missing."""
    shorter = min(_sides(problem))
    highest = min(int((1 - (1 - MAX_RANK_SHARE) * _prior_strength(problem)) * shorter), shorter - 2)
    return min(highest, problem.rank, MAX_AUTO_RANK if problem.finds_rank else highest)


def _above_noise(squares: Array, total: float, problem: Problem) -> int:
    """Count the singular values, up to the last one that is too large to be white noise."""
    (n_rows, n_columns), before = _sides(problem), np.arange(len(squares))
    rest = total - np.cumsum(squares) + squares
    edge = rest * ((n_rows - before) ** -0.5 + (n_columns - before) ** -0.5) ** 2
    tracy_widom = (n_rows**-0.5 + n_columns**-0.5) ** (1 / 3) / (n_rows**0.5 + n_columns**0.5)
    edge *= _prior_strength(problem) * (1 + MARGIN * tracy_widom)
    above = squares > np.maximum(edge, NEGLIGIBLE * total)
    return 1 + int(np.flatnonzero(above).max(initial=0))


def _decomposed(
    problem: Problem, sketch: Array, weights: Array, sums: Products, levels: Array
) -> tuple[Array, Array, Array, Array, float]:
    """Return W's mean, its SVD within the sketch's span, and its total sum of squares.

    W's columns are first divided by the square roots of the `levels`. This overwrites the sketch
    and the sums.
    """
    n_rows, center = problem.summary.n_rows, problem.settings.center
    shift, mean = center * sums.first / n_rows, center * weights @ sketch / n_rows
    sketch[weights > 0] -= mean
    crossed, roots = sums.crossed, np.sqrt(levels)[:, None]
    crossed -= np.outer(n_rows * shift, mean)
    crossed /= roots
    gram = (sketch.T * weights) @ sketch
    gram += np.diag(JITTER * gram.diagonal() + MIN_NOISE)
    whitener = np.linalg.inv(np.linalg.cholesky(gram))
    crossed[:] = crossed @ whitener.T  # before squaring, which would lose the smallest values
    squares, rotation = np.linalg.eigh(crossed.T @ crossed)
    values = np.sqrt(np.maximum(squares[::-1], EXACT**2 * squares[-1] + MIN_NOISE))
    rotation, total = rotation[:, ::-1], (sums.second - n_rows * shift**2) @ (1 / levels)
    crossed *= roots
    return shift, sketch @ (whitener.T @ rotation), values, crossed @ (rotation / values), total


def _shrunk(
    problem: Problem, old: Spectrum, values: Array, total: float, max_rank: int
) -> Spectrum:
    """Keep up to `max_rank` of the singular values of a matrix that was completed under `old`."""
    # Estimate the squared singular values that the matrix would have without missing entries.
    share, sizes = old.weight, np.r_[old.sizes, np.zeros(len(values))][: len(values)]
    squares = np.sort(np.maximum(sizes + (values - sizes) / share, share * values))[::-1] ** 2
    total = max(total - values @ values, 0) / share**2 + squares.sum()

    rank = min(max_rank, _above_noise(squares[:-1], total, problem))
    goal, density = _prior_strength(problem) * squares[rank], problem.summary.density
    threshold = max(goal, (density < 1) * old.threshold / COOLING)
    rank = int(np.clip(np.count_nonzero(squares > threshold), 1, rank))
    squares, excess = squares[:rank], np.maximum(squares[:rank] - threshold, EXACT * threshold)

    (n_rows, n_columns), spent = _sides(problem), np.sum(excess / squares)
    unspent = (1 - spent / n_rows) * (1 - spent / n_columns)
    weight = max(1 - (1 - density) / unspent, MIN_WEIGHT * density)
    noise = (total - squares.sum()) / (n_columns - rank)
    sizes = values[:rank] * excess / (excess + share * threshold)
    variances = np.clip(squares - noise, 0, excess) / n_rows
    return Spectrum(sizes, variances, threshold, weight, threshold > goal)


def _error_variances(problem: Problem, fit: Factors, errors: Array) -> ErrorVariances:
    inflation, summary = fit.inflation(fit.right, fit.left_out.levels), problem.summary
    # `View` adds the uncertainty of each feature's regression later, so leave it out here.
    noise = errors * inflation / (summary.count + fit.rank + problem.settings.center)
    noise = problem.pooled(np.maximum(noise, MIN_NOISE), summary.count)
    return ErrorVariances(noise, float(errors @ inflation**2) / summary.n_entries)


def iterated_svd(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Grow the initial estimate to as many components as stand out from the noise."""
    rows, highest = problem.rows, _highest_rank(problem)
    if isinstance(rows, Rows):
        rows.release()  # reading the rows again costs little, compared with the rest of a pass
    fit = last = Factors.of(problem, start)
    for n_passes in itertools.count(1):
        max_rank = min(int(GROWTH * fit.rank) + 1, highest)
        width = min(int(GROWTH * max_rank), highest) + SPARE  # new vectors need a pass to settle
        fit = _widened(fit, min(width, *_sides(problem)), problem.random)
        sketch = np.zeros((rows.shape[0], fit.right.shape[1]))
        task = partial(_multiply, problem, fit, last, sketch)
        # The rows' coefficients are stored locally, so Dask's rows are fetched to this process.
        sums = Products(*(rows.reduce(task) if isinstance(rows, Rows) else task(rows)))
        left_out, last = _error_variances(problem, fit, sums.errors), fit
        del task

        weights, levels = fit.weights, left_out.levels
        shift, left, values, right, total = _decomposed(problem, sketch, weights, sums, levels)
        spectrum = _shrunk(problem, last.spectrum, values, total, max_rank)
        left = left[:, : len(spectrum.sizes)]
        fit = Factors(last.offset + shift, left, right, spectrum, left_out, weights)
        del sums, right
        is_settled = not spectrum.is_cooling and fit.rank <= SETTLED * last.rank
        gain = 1 - (left_out.error + SMALL_ERROR) / (last.left_out.error + SMALL_ERROR)
        has_stalled = problem.tol > 0 and gain < TOL_FACTOR * problem.tol
        is_done = is_settled and has_stalled and n_passes >= MIN_PASSES
        converged = is_done or left_out.error <= EXACT
        yield Pass(fit.estimate, left_out.error, converged)
