"""Anomaly scores, and the selection of rows for a robust fit.

A row has two distances. The distance from the subspace sums its standardised leave-one-out errors,
like the Q statistic. The distance inside the subspace measures the size of its coefficients, like
Hotelling's T². A row that is far out inside the subspace has high leverage: it pulls the fit
towards itself.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._input import Array, Block, Blocks, Data, Source, Sums
from .._model import View
from .._model.solvers import Solver

# Degrees of freedom of the Student's t loss on each entry's error. With it, several moderate errors
# outweigh a single huge one.
DEGREES_OF_FREEDOM = 50
# Standard deviations that are subtracted from the distance inside the subspace, since the distance
# from the subspace is the more informative.
INSIDE_OFFSET = 0.5
# The limit on a squared error divided by its variance, which is almost 0 for constant data.
MAX_RATIO = 1e200
MAX_CONTRIBUTION = 1e30  # the same kind of limit, for a result in single precision
MAX_CALIBRATION_RATIO = 400  # a limit on that ratio when a column's variance factor is estimated
MIN_VARIANCE_FACTOR = 0.5  # a smaller variance factor is taken to be sampling error
# A row has high leverage if its squared distance inside the subspace is LEVERAGE_RATIO times the
# median, and is LEVERAGE_STDS standard deviations out. At most the fraction MAX_TRIMMED of the rows
# is left out of the fit.
LEVERAGE_RATIO, LEVERAGE_STDS, MAX_TRIMMED = 2.0, 2.0, 0.3
# No row is left out unless one is EXTREME_STDS standard deviations out, or more than
# EXPECTED_FRACTION of the rows have high leverage.
EXTREME_STDS, EXPECTED_FRACTION = 4.5, 0.04
# The number of fits without the high-leverage rows. Each reveals some that the last one masked.
REFITS = 3
MAX_ENTRIES = 2**23  # observed entries that are copied for such a fit


class Calibration(NamedTuple):
    """Correction factors measured on the training rows. They would be 1 for an exact model.

    The names of the fields are saved in pickles.
    """

    levels: Array  # variance factors: each column's mean of squared error / predicted variance
    typical: Array  # the cube roots of the two median distances
    tails: float = DEGREES_OF_FREEDOM  # degrees of freedom
    head_start: float = INSIDE_OFFSET  # the offset of the distance inside the subspace

    @classmethod
    def neutral(cls, n_features: int) -> "Calibration":
        return cls(np.ones(n_features), np.ones(2))

    @classmethod
    def of(cls, view: View, rows: Source) -> tuple["Calibration", Array]:
        """Return the calibration on these rows, and their scores under it."""
        variance_factors = _variance_factors(view, rows)
        distances = Distances.of(view, rows, variance_factors)
        typical = distances.typical()
        return cls(variance_factors, typical), distances.scores(typical)

    def scores(self, view: View, rows: Source) -> Array:
        distances = Distances.of(view, rows, self.levels, self.tails)
        return distances.scores(self.typical, self.head_start)

    def contributions(self, view: View, data: Data) -> Any:
        write, rows = partial(_contributions, self.levels), data.rows
        return data.labelled(view.per_row(rows, write, rows.shape[1], rows.dtype))


def _contributions(variance_factors: Array, solver: Solver, block: Block, out: Array) -> None:
    errors, variances = solver.left_out(block)
    stds = np.sqrt(np.maximum(variances * variance_factors[block.indices], np.finfo(float).tiny))
    stds = np.maximum(stds, np.abs(errors) / MAX_CONTRIBUTION)
    out[:] = 0
    out[block.per_entry(np.arange(block.n_rows)), block.indices] = errors / stds


def _ratios(solver: Solver, block: Block) -> tuple[Array, Array]:
    """Return each entry's squared leave-one-out error divided by its variance, and the variance."""
    errors, variances = solver.left_out(block)
    variances = np.maximum(variances, np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        return np.minimum(np.abs(errors) ** 2 / variances, MAX_RATIO), variances


def _cube_roots(mean_squares: Array, dof: Array, block: Block) -> Array:
    """Return the cube roots of χ² variables, and the roots' means and standard deviations.

    The roots are nearly normal (the Wilson–Hilferty approximation).
    """
    spread = (1 if block.values.dtype.kind == "c" else 2) / (9 * np.maximum(dof, 1))
    return np.column_stack([np.cbrt(mean_squares), 1 - spread, np.sqrt(spread)])


def _distances(
    noise: Array, variance_factors: Array, tails: float, solver: Solver, block: Block, out: Array
) -> None:
    ratios, variances = _ratios(solver, block)
    counts = block.row_sums(np.isfinite(variances))
    outside = block.row_sums(noise[block.indices] / variances)  # the degrees of freedom
    ratios /= variance_factors[block.indices]
    # The factor keeps the mean close to 1 for normal errors.
    ratios = (tails + 1.5) * np.log1p(ratios / tails)
    out[:, :3] = _cube_roots(block.row_sums(ratios) / np.maximum(counts, 1), outside, block)
    inside = np.maximum(counts - outside, np.finfo(float).eps)
    with np.errstate(over="ignore"):
        ratios = np.minimum(solver.distances(block) / inside, MAX_RATIO)
    out[:, 3:6], out[:, 6] = _cube_roots(ratios, inside, block), counts


class Distances(NamedTuple):
    """Each row's distance from the subspace and inside it. The first three are (n_rows, 2)."""

    roots: Array
    means: Array
    stds: Array
    observed: Array  # whether the row has any observed entry

    @classmethod
    def of(
        cls, view: View, rows: Source, variance_factors: Array, tails: float = DEGREES_OF_FREEDOM
    ) -> "Distances":
        write = partial(_distances, view.noise, variance_factors, tails)
        table = np.asarray(view.per_row(rows, write, 7, np.float64))
        return cls(table[:, 0:6:3], table[:, 1:6:3], table[:, 2:6:3], table[:, 6] > 0)

    def typical(self) -> Array:
        medians = np.median((self.roots / self.means)[self.observed], axis=0)
        return np.where(medians > 0, medians, 1)

    def scores(self, typical: Array, head_start: float = INSIDE_OFFSET) -> Array:
        """Return minus the larger distance, transformed to be standard normal again."""
        normal = (self.roots / typical - self.means) / self.stds
        worst = np.max(normal - [0, head_start], axis=1)
        near = np.clip(worst, -EXTREME_STDS, 1e100)
        either = special.log_ndtr(near) + special.log_ndtr(-near - head_start)
        scores = special.ndtri_exp(np.logaddexp(special.log_ndtr(-near), either))
        return scores * self.observed


def _ratio_sums(view: View, blocks: Blocks) -> Sums:
    solver, n_features = view.solver(), len(view.mean)
    sums, counts = np.zeros(n_features), np.zeros(n_features)
    for _, block in blocks:
        ratios = np.minimum(_ratios(solver, block)[0], MAX_CALIBRATION_RATIO)
        sums += block.column_sums(ratios, n_features)
        counts += np.bincount(block.indices, minlength=n_features)
    return sums, counts


def _variance_factors(view: View, rows: Source) -> Array:
    """Estimate the variance factors on all rows, since trimming also removes ordinary spikes."""
    sums, counts = rows.reduce(partial(_ratio_sums, view))
    return np.maximum(sums / np.maximum(counts, 1), MIN_VARIANCE_FACTOR)


def _inside_distances(solver: Solver, block: Block, out: Array) -> None:
    with np.errstate(over="ignore"):
        out[:, 0], out[:, 1] = solver.distances(block), np.diff(block.indptr)


def _per_dimension(view: View, distances: Array, counts: Array) -> Array:
    return distances / np.clip(counts, 1, view.state.rank)


def _is_near(view: View, limit: float, stride: int, block: Block) -> Array:
    table = np.empty((block.n_rows, 2))
    _inside_distances(view.solver(), block, table)
    near = _per_dimension(view, *table.T) <= limit
    return block.per_entry(near & (np.cumsum(near) % stride == 1 % stride))


def _leverage_limit(view: View, distances: Array) -> float:
    """Return the distance per dimension above which rows have high leverage, or infinity."""
    median, spread = np.median(distances), np.sqrt(2 / (9 * view.state.rank))

    def distance_at(stds: float) -> float:
        return float(median * max(LEVERAGE_RATIO, (1 + stds * spread / (1 - spread**2)) ** 3))

    limit = max(
        distance_at(LEVERAGE_STDS), float(np.quantile(distances, 1 - MAX_TRIMMED, method="higher"))
    )
    none_is_extreme = distances.max() <= distance_at(EXTREME_STDS)
    if none_is_extreme and np.mean(distances > limit) <= EXPECTED_FRACTION:
        return np.inf
    return limit


def near_rows(view: View, rows: Source) -> Array:
    """Mark the rows that are not far out inside the subspace."""
    distances, counts = np.asarray(view.per_row(rows, _inside_distances, 2, np.float64)).T
    distances = _per_dimension(view, distances, counts)
    return distances <= _leverage_limit(view, distances)


def without_far_rows(view: View, rows: Source) -> Source | None:
    """Return the rows that are not far out inside the subspace, or None if no row is far out."""
    distances, counts = np.asarray(view.per_row(rows, _inside_distances, 2, np.float64)).T
    limit = _leverage_limit(view, _per_dimension(view, distances, counts)[counts > 0])
    if limit == np.inf:
        return None
    return rows.thinned(partial(_is_near, view, limit, int(np.ceil(counts.sum() / MAX_ENTRIES))))
