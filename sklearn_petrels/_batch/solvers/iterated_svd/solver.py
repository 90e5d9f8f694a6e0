"""Shrink the singular values of the completed matrix, for dense rows that are many and wide.

A pass imputes the missing entries from the last fit, takes one step of subspace iteration, and
turns each singular value s into s - τ / s, where τ is the square of the first one that is left out.
That is four matrix products. The rank grows from pass to pass as τ falls, which converges far
sooner than a start at the full rank would.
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
from ...estimate import LEAST_NOISE, Estimate
from ...passes import Pass
from ...problem import Problem
from .factors import Factors, Misfit, Spectrum

GROWTH = 1.5  # of the rank in a pass
HIGHEST = 160  # the automatic rank; a fit then takes up to twice the time of a plain iterated SVD
# τ falls by no more than this in a pass, or errors of imputation would pass for components.
COOLING = 2
SETTLED = 1.05  # the growth of the rank that counts as none
FEWEST_PASSES = 4  # in which random spare vectors find what the start has left out
MOST_SHARE = 0.9  # of the shorter side, so that some is left to show the noise
SPARE = 6  # vectors, which speed up subspace iteration and show where the noise begins
MARGIN = (
    5  # of Tracy and Widom's deviations over white noise, as uneven missingness and noise raise it
)
MOMENTUM = 0.5  # with less, smooth data converges slowly, and with more, noisy data overshoots
LEAST_WEIGHT = 0.1  # of the share of entries, however many of them the fit has spent
ROUGHNESS = 25  # times `tol`: left-out errors move that much more than the noise of other solvers
SOONER = 5  # than in other solvers, a given rank is regularised in full as more is missing
NEGLIGIBLE = 1e-12  # of the sum of squares: what spare components of exact data stay below
SLIGHT = 1e-10  # a squared error so small that its slow fall is not worth waiting for
PANEL_ROWS = 128  # with fewer, a product waits on memory
PANEL_SHARE = 1 / 5  # of the rows at most, since a panel is dense twice over
JITTER = 1e-10  # keeps the Gram matrix of unit vectors invertible where the data's rank is lower


class Products(NamedTuple):
    """Sums over the rows of W, the completed matrix less its offset."""

    errors: Array  # each column's squared residuals, as if their rows had been left out
    first: Array
    second: Array
    crossed: Array  # Wᵀ times the sketch


def _panels(n_rows: int, blocks: Blocks) -> Iterator[list[tuple[slice, Block]]]:
    """Group the blocks, of which wide rows have only a few in each."""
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
    columns = np.array([origin, 1 / problem.unit, fit.offset - last.offset, 1 / fit.misfit.levels])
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
    """Return the fit with so many right vectors. New ones are random, and normal to the others."""
    right = fit.right[:, :width]
    if (n_new := width - right.shape[1]) > 0:
        new = random.standard_normal((len(right), n_new))
        right = np.c_[right, new - right @ ((new.T / fit.misfit.levels) @ right).T]
    return replace(fit, right=right)


def _sides(problem: Problem) -> tuple[int, int]:
    summary = problem.summary
    return round(summary.n_rows) - problem.settings.center, int(np.count_nonzero(summary.varies))


def _strength(problem: Problem) -> float:
    return min(1.0, SOONER * problem.strength)


def _highest_rank(problem: Problem) -> int:
    """Return the highest rank that these passes can fit. It rises as less is missing."""
    shorter = min(_sides(problem))
    highest = min(int((1 - (1 - MOST_SHARE) * _strength(problem)) * shorter), shorter - 2)
    return min(highest, problem.rank, HIGHEST if problem.finds_rank else highest)


def _above_noise(squares: Array, total: float, problem: Problem) -> int:
    """Count the singular values up to the last that white noise like the rest would not reach."""
    (n_rows, n_columns), before = _sides(problem), np.arange(len(squares))
    rest = total - np.cumsum(squares) + squares
    edge = rest * ((n_rows - before) ** -0.5 + (n_columns - before) ** -0.5) ** 2
    deviation = (n_rows**-0.5 + n_columns**-0.5) ** (1 / 3) / (n_rows**0.5 + n_columns**0.5)
    edge *= _strength(problem) * (1 + MARGIN * deviation)
    above = squares > np.maximum(edge, NEGLIGIBLE * total)
    return 1 + int(np.flatnonzero(above).max(initial=0))


def _decomposed(
    problem: Problem, sketch: Array, weights: Array, sums: Products, levels: Array
) -> tuple[Array, Array, Array, Array, float]:
    """Return W's mean and its SVD within the sketch's span, over the roots of the levels.

    The last of those is its whole sum of squares. This spends the sketch and the sums.
    """
    n_rows, center = problem.summary.n_rows, problem.settings.center
    shift, mean = center * sums.first / n_rows, center * weights @ sketch / n_rows
    sketch[weights > 0] -= mean
    crossed, roots = sums.crossed, np.sqrt(levels)[:, None]
    crossed -= np.outer(n_rows * shift, mean)
    crossed /= roots
    gram = (sketch.T * weights) @ sketch
    gram += np.diag(JITTER * gram.diagonal() + LEAST_NOISE)
    whitener = np.linalg.inv(np.linalg.cholesky(gram))
    crossed[:] = crossed @ whitener.T  # before it is squared, which would lose the least values
    squares, rotation = np.linalg.eigh(crossed.T @ crossed)
    values = np.sqrt(np.maximum(squares[::-1], EXACT**2 * squares[-1] + LEAST_NOISE))
    rotation, total = rotation[:, ::-1], (sums.second - n_rows * shift**2) @ (1 / levels)
    crossed *= roots
    return shift, sketch @ (whitener.T @ rotation), values, crossed @ (rotation / values), total


def _shrunk(problem: Problem, old: Spectrum, values: Array, total: float, most: int) -> Spectrum:
    """Keep up to `most` of the singular values of a matrix that was completed under `old`."""
    # What a complete matrix would have shown.
    share, sizes = old.weight, np.r_[old.sizes, np.zeros(len(values))][: len(values)]
    squares = np.sort(np.maximum(sizes + (values - sizes) / share, share * values))[::-1] ** 2
    total = max(total - values @ values, 0) / share**2 + squares.sum()

    rank = min(most, _above_noise(squares[:-1], total, problem))
    goal, density = _strength(problem) * squares[rank], problem.summary.density
    threshold = max(goal, (density < 1) * old.threshold / COOLING)
    rank = int(np.clip(np.count_nonzero(squares > threshold), 1, rank))
    squares, excess = squares[:rank], np.maximum(squares[:rank] - threshold, EXACT * threshold)

    (n_rows, n_columns), spent = _sides(problem), np.sum(excess / squares)
    unspent = (1 - spent / n_rows) * (1 - spent / n_columns)
    weight = max(1 - (1 - density) / unspent, LEAST_WEIGHT * density)
    noise = (total - squares.sum()) / (n_columns - rank)
    sizes = values[:rank] * excess / (excess + share * threshold)
    variances = np.clip(squares - noise, 0, excess) / n_rows
    return Spectrum(sizes, variances, threshold, weight, threshold > goal)


def _misfit(problem: Problem, fit: Factors, errors: Array) -> Misfit:
    inflation, summary = fit.inflation(fit.right, fit.misfit.levels), problem.summary
    # The view will add what each feature's own regression leaves uncertain.
    noise = errors * inflation / (summary.count + fit.rank + problem.settings.center)
    noise = problem.pooled(np.maximum(noise, LEAST_NOISE), summary.count)
    return Misfit(noise, float(errors @ inflation**2) / summary.n_entries)


def iterated_svd(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Go on from the start, to as many components as stand out from the noise."""
    rows, highest = problem.rows, _highest_rank(problem)
    if isinstance(rows, Rows):
        rows.release()  # they are quickly read, beside all else that a pass does
    fit = last = Factors.of(problem, start)
    for n_passes in itertools.count(1):
        most = min(int(GROWTH * fit.rank) + 1, highest)
        width = min(int(GROWTH * most), highest) + SPARE  # new vectors need a pass to settle
        fit = _widened(fit, min(width, *_sides(problem)), problem.random)
        sketch = np.zeros((rows.shape[0], fit.right.shape[1]))
        task = partial(_multiply, problem, fit, last, sketch)
        # The rows' coefficients are here, so a cluster's rows come to them.
        sums = Products(*(rows.reduce(task) if isinstance(rows, Rows) else task(rows)))
        misfit, last = _misfit(problem, fit, sums.errors), fit
        del task

        weights, levels = fit.weights, misfit.levels
        shift, left, values, right, total = _decomposed(problem, sketch, weights, sums, levels)
        spectrum = _shrunk(problem, last.spectrum, values, total, most)
        left = left[:, : len(spectrum.sizes)]
        fit = Factors(last.offset + shift, left, right, spectrum, misfit, weights)
        del sums, right
        is_settled = not spectrum.is_cooling and fit.rank <= SETTLED * last.rank
        gain = 1 - (misfit.error + SLIGHT) / (last.misfit.error + SLIGHT)
        is_calm = problem.tol > 0 and gain < ROUGHNESS * problem.tol
        converged = (is_settled and is_calm and n_passes >= FEWEST_PASSES) or misfit.error <= EXACT
        yield Pass(fit.estimate, misfit.error, converged)
