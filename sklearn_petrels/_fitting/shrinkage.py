"""Shrink the singular values of the filled matrix, for dense rows that are many and wide.

A pass fills the holes from the last fit, takes one step of subspace iteration, and turns each
singular value s into s - τ / s, where τ is the square of the first one that is left out. That is
four matrix products. The rank grows from pass to pass for as long as left-out errors fall, which
also converges far sooner than a start at the full rank would.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input import Array, Blocks, Rows, Sums
from .._model.gaussian import spread_out
from .estimate import LEAST_NOISE, Estimate
from .problem import Problem
from .spectrum import POOLING
from .stopping import EXACT, Convergence, Pass
from .summary import less

FIRST_RANK, GROWTH = 12, 1.5
COOLING = 3
PATIENCE = 2
GAIN = 0.002  # the share of the squared error that a higher rank must save
MOST_SHARE = 1 / 3  # of the shorter side; beyond it left-out errors are misjudged, and passes slow
SPARE = 6  # vectors, which speed up subspace iteration and show where the noise begins
MARGIN = 1.05  # over the largest eigenvalue of white noise, as uneven holes raise that
MOMENTUM = 0.5  # with less, smooth data converges slowly, and with more, noisy data overshoots
LEAST_WEIGHT = 0.1  # of the share of entries, however many of them the fit has spent
ROUGHNESS = 25  # times `tol`: left-out errors move that much more than the noise of other ways
NOISE_ENTRIES = 30  # the weight of the shared level in a feature's own noise
PANEL_ROWS = 32  # with fewer, a product waits on memory
LEAST_REST = 0.2
JITTER = 1e-10  # keeps the Gram matrix of unit vectors invertible where the data's rank is lower


@dataclass(frozen=True)
class Factors:
    """The rows are ``offset + left @ diag(sizes) @ right.T``, in the units of a `Problem`."""

    offset: Array
    left: Array  # orthonormal, with zeros for empty rows
    right: Array  # orthonormal once divided by the root of `levels`; the last are spare
    levels: Array  # of each feature's noise, about one
    sizes: Array
    variances: Array  # of a row's coefficients
    odds: Array  # of each component's being kept, by the entries alone
    weight: float  # the share of a residual that filling the holes passes on
    threshold: float = 0.0  # τ

    @classmethod
    def blank(cls, problem: Problem) -> "Factors":
        (n_rows, n_features), none = problem.rows.shape, np.empty(0)
        left, right, levels = np.empty((n_rows, 0)), np.empty((n_features, 0)), np.ones(n_features)
        return cls(problem.offset, left, right, levels, none, none, none, problem.summary.density)

    @property
    def rank(self) -> int:
        return len(self.sizes)

    def centred_rows(self, at: Array, factor: float = 1.0, out: Array | None = None) -> Array:
        coefficients = self.left[at] * (factor * self.sizes)
        return np.matmul(coefficients, self.right[:, : self.rank].T, out=out)

    def inflation(self, vectors: Array, levels: Array | float = 1.0, base: float = 0.0) -> Array:
        """Return what leaving an entry out multiplies its residual by, for each row or column."""
        vectors, kept = vectors[:, : self.rank], self.odds / (1 + self.odds)
        leverage = np.einsum("ij,ij,j->i", vectors, vectors, kept) / levels + base
        return 1 + leverage / np.maximum(1 - leverage, LEAST_REST) / self.weight

    def estimate(self, noise: Array, error: float) -> Estimate:
        """To a row that is solved, the model's own errors are noise too. So it is shrunk more."""
        directions, shrinkage = self.right[:, : self.rank], max(error / noise.mean(), 1)
        return Estimate(self.offset, directions, self.variances, noise, shrinkage=shrinkage)


class Products(NamedTuple):
    """Sums over the rows of W, the filled matrix less its offset."""

    errors: Array  # each column's squared residuals, as if their rows had been left out
    first: Array
    second: Array
    crossed: Array  # Wᵀ times the sketch


def _panels(problem: Problem, offset: Array, blocks: Blocks) -> Iterator[tuple[Array, ...]]:
    """Yield the numbers of some rows with entries, the rows with zeros in the holes, and those."""
    parts, origin = [], offset * problem.unit
    for span, block in blocks:
        X, holes = spread_out(block, less(block, origin, problem.unit), len(origin))
        part, used = (np.arange(span.start, span.stop), X, holes), np.diff(block.indptr) > 0
        parts.append(part if used.all() else tuple(array[used] for array in part))
        if sum(len(at) for at, *_ in parts) >= PANEL_ROWS:
            yield _joined(parts)
    if parts:
        yield _joined(parts)


def _joined(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Empty the list into one panel."""
    panel = parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))
    parts.clear()
    return panel


def _multiply(problem: Problem, fit: Factors, last: Factors, sketch: Array, blocks: Blocks) -> Sums:
    """Gather `Products`, and write the rows' products with `fit.right` to the sketch."""
    errors, first, second = np.zeros((3, problem.n_features))
    crossed = np.zeros(fit.right.shape)
    for at, W, holes in _panels(problem, fit.offset, blocks):
        fills = fit.centred_rows(at)
        work = np.subtract(W, fills)
        work *= ~holes
        inflation = fit.inflation(fit.left[at], base=problem.settings.center / len(fit.left))
        errors += np.einsum("i,ij,ij->j", inflation**2, work, work)
        if last.rank:
            fills *= 1 + MOMENTUM
            fills -= last.centred_rows(at, MOMENTUM, out=work)
            fills += MOMENTUM * (fit.offset - last.offset)
        W += np.multiply(fills, holes, out=fills)
        sketch[at] = np.divide(W, fit.levels, out=work) @ fit.right
        first += np.ones(len(W)) @ W
        second += np.einsum("ij,ij->j", W, W)
        crossed += W.T @ sketch[at]
    return errors, first, second, crossed


def _widened(fit: Factors, width: int, random: np.random.RandomState) -> Factors:
    """Return the fit with so many right vectors. New ones are random, and normal to the others."""
    right = fit.right[:, :width]
    if (n_new := width - right.shape[1]) > 0:
        new = random.standard_normal((len(right), n_new))
        right = np.c_[right, new - right @ ((new.T / fit.levels) @ right).T]
    return replace(fit, right=right)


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


def _sides(problem: Problem) -> tuple[int, int]:
    summary = problem.summary
    return summary.n_rows - problem.settings.center, int(np.count_nonzero(summary.varies))


def highest_rank(problem: Problem) -> int:
    """Return the highest rank that these passes can fit. It rises as the holes become few."""
    shorter = min(_sides(problem))
    return min(int((1 - (1 - MOST_SHARE) * problem.strength) * shorter), shorter - 2)


def _above_noise(squares: Array, total: float, problem: Problem) -> int:
    """Count the singular values up to the last that white noise like the rest would not reach."""
    (n_rows, n_columns), before = _sides(problem), np.arange(len(squares))
    rest = np.maximum(total - np.cumsum(squares) + squares, EXACT * total)
    edge = rest * ((n_rows - before) ** -0.5 + (n_columns - before) ** -0.5) ** 2
    above = squares > problem.strength * MARGIN * edge
    return 1 + int(np.flatnonzero(above).max(initial=0))


def _decomposed(
    problem: Problem, sketch: Array, sums: Products, levels: Array
) -> tuple[Array, Array, Array, Array, float]:
    """Return W's mean and its SVD within the sketch's span, over the roots of the levels.

    The last of those is its whole sum of squares. This spends the sketch and the sums.
    """
    n_rows, center = problem.summary.n_rows, problem.settings.center
    shift, mean = center * sums.first / n_rows, center * sketch.sum(axis=0) / n_rows
    sketch[sketch.any(axis=1)] -= mean
    crossed, roots = sums.crossed, np.sqrt(levels)[:, None]
    crossed -= np.outer(n_rows * shift, mean)
    crossed /= roots
    gram = sketch.T @ sketch
    gram += np.diag(JITTER * gram.diagonal() + LEAST_NOISE)
    whitener = np.linalg.inv(np.linalg.cholesky(gram))
    squares, rotation = np.linalg.eigh(whitener @ (crossed.T @ crossed) @ whitener.T)
    values = np.sqrt(np.maximum(squares[::-1], EXACT**2 * squares[-1] + LEAST_NOISE))
    change, total = whitener.T @ rotation[:, ::-1], (sums.second - n_rows * shift**2) @ (1 / levels)
    crossed *= roots
    return shift, sketch @ change, values, crossed @ (change / values), total


def _refitted(
    problem: Problem, fit: Factors, sketch: Array, sums: Products, levels: Array, most: int
) -> Factors:
    shift, left, values, right, total = _decomposed(problem, sketch, sums, levels)
    # What a complete matrix would have shown: W has only this share of what the fit lacks.
    share, old = fit.weight, np.r_[fit.sizes, np.zeros(len(values))][: len(values)]
    squares = np.sort(np.maximum(old + (values - old) / share, share * values))[::-1] ** 2
    total = max(total - values @ values, 0) / share**2 + squares.sum()
    rank = min(most, _above_noise(squares[:-1], total, problem))
    (n_rows, n_columns), density = _sides(problem), problem.summary.density
    threshold = max(problem.strength * squares[rank], fit.threshold / COOLING)
    rank = int(np.clip(np.count_nonzero(squares > threshold), 1, rank))
    tail = total - squares[:rank].sum()
    excess = np.maximum(squares[:rank] - threshold, EXACT * threshold)
    sizes = values[:rank] * excess / (excess + share * threshold)
    spent = np.sum(excess / squares[:rank])
    unspent = (1 - spent / n_rows) * (1 - spent / n_columns)
    weight = max(1 - (1 - density) / unspent, LEAST_WEIGHT * density)
    variances = np.clip(squares[:rank] - tail / (n_columns - rank), 0, excess) / n_rows
    odds = excess / (weight * threshold)
    return Factors(
        fit.offset + shift, left[:, :rank], right, levels, sizes, variances, odds, weight, threshold
    )


def shrinkage_passes(
    problem: Problem, highest: int, start: Factors | None = None
) -> Iterator[Pass[Estimate]]:
    """Fit at a rank of up to `highest`, or of a start. No column's mean may need a prior."""
    rows, summary, highest = problem.rows, problem.summary, min(highest, highest_rank(problem))
    fit = last = start or Factors.blank(problem)
    convergence = Convergence(ROUGHNESS * problem.tol, PATIENCE, wanders=True)
    while True:
        most = min(max(int(GROWTH * fit.rank), FIRST_RANK), highest)
        width = min(int(GROWTH * most), highest) + SPARE  # new vectors need a pass to settle
        fit = _widened(fit, min(width, *_sides(problem)), problem.random)
        sketch = np.zeros((rows.shape[0], fit.right.shape[1]))
        task = partial(_multiply, problem, fit, last, sketch)
        # The rows' coefficients are here, so a cluster's rows come to them.
        sums = Products(*(rows.reduce(task) if isinstance(rows, Rows) else task(rows)))
        has_grown = fit.rank > last.rank
        del task, last

        inflation = fit.inflation(fit.right, fit.levels)
        error = float(sums.errors @ inflation**2) / summary.n_entries
        noise = sums.errors * inflation / np.maximum(summary.count, 1)
        noise = pooled(noise / widening(problem, fit.rank), problem)
        if has_grown and problem.finds_rank and error > (1 - GAIN) * convergence.last:
            highest = most = fit.rank
        last, fit = fit, _refitted(problem, fit, sketch, sums, noise / noise.mean(), most)
        del sums
        converged = convergence.after(error) and (problem.finds_rank or fit.rank <= last.rank)
        yield Pass(partial(fit.estimate, noise, error), error, converged)
