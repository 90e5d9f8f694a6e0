"""How far rows lie from a subspace and along it, and a fit that far rows do not bend."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._input import Array, Block, Blocks, Data, Source, Sums
from .._model import View
from .._model.solvers import Solver

# An entry's squared error counts as under Student's t with this many degrees of freedom, so
# that several odd entries outweigh one wild one.
TAILS = 50
HEAD_START = 0.5  # deviations, for the distance from the subspace: the more telling of the two
LARGEST_RATIO = 1e200  # a model of constant data has next to no variance
LARGEST_CONTRIBUTION = 1e30  # for such a model too, in a result of single precision
SPIKE = 400  # a squared error, over its variance, beyond which it says no more about its column
LEAST_LEVEL = 0.5  # a column that seems quieter than the model says is so by chance
# A row bends the fit if its squared distance inside is this many times the median, and this
# many deviations out. No more than a share of the rows is set aside.
FAR, SIGNIFICANT, MOST_TRIMMED = 2.0, 2.0, 0.3
# None is, unless one is this many deviations out, or more than this share are far.
BEYOND_CHANCE, BY_CHANCE = 4.5, 0.04
REFITS = 3  # without the far rows; each finds some that the last was still bent towards
MOST_ENTRIES = 2**23  # that are copied to fit on


class Calibration(NamedTuple):
    """What rows like those of the fit give, where the model's own would give ones."""

    levels: Array  # each column's mean squared error over its variance
    typical: Array  # the cube roots of the two median distances
    tails: float = TAILS
    head_start: float = HEAD_START

    @classmethod
    def neutral(cls, n_features: int) -> "Calibration":
        return cls(np.ones(n_features), np.ones(2))

    @classmethod
    def of(cls, view: View, rows: Source) -> tuple["Calibration", Array]:
        """Return the calibration on these rows, and their scores under it."""
        levels = _column_levels(view, rows)
        distances = Distances.of(view, rows, levels)
        typical = distances.typical()
        return cls(levels, typical), distances.scores(typical)

    def scores(self, view: View, rows: Source) -> Array:
        distances = Distances.of(view, rows, self.levels, self.tails)
        return distances.scores(self.typical, self.head_start)

    def contributions(self, view: View, data: Data) -> Any:
        filler, rows = partial(_contributions, self.levels), data.rows
        return data.labelled(view.per_row(rows, filler, rows.shape[1], rows.dtype))


def _contributions(levels: Array, solver: Solver, block: Block, out: Array) -> None:
    errors, variances = solver.left_out(block)
    stds = np.sqrt(np.maximum(variances * levels[block.indices], np.finfo(float).tiny))
    stds = np.maximum(stds, np.abs(errors) / LARGEST_CONTRIBUTION)
    out[:] = 0
    out[block.per_entry(np.arange(block.n_rows)), block.indices] = errors / stds


def _ratios(solver: Solver, block: Block) -> tuple[Array, Array]:
    errors, variances = solver.left_out(block)
    variances = np.maximum(variances, np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        return np.minimum(np.abs(errors) ** 2 / variances, LARGEST_RATIO), variances


def _cube_roots(mean_squares: Array, freedom: Array, block: Block) -> Array:
    """Return the cube roots of χ² variables, which are about normal, and their two moments."""
    spread = (1 if block.values.dtype.kind == "c" else 2) / (9 * np.maximum(freedom, 1))
    return np.column_stack([np.cbrt(mean_squares), 1 - spread, np.sqrt(spread)])


def _distances(
    noise: Array, levels: Array, tails: float, solver: Solver, block: Block, out: Array
) -> None:
    ratios, variances = _ratios(solver, block)
    counts = block.row_sums(np.isfinite(variances))
    outside = block.row_sums(noise[block.indices] / variances)  # the degrees of freedom
    ratios /= levels[block.indices]
    ratios = (tails + 1.5) * np.log1p(ratios / tails)  # a normal square has the mean one, nearly
    out[:, :3] = _cube_roots(block.row_sums(ratios) / np.maximum(counts, 1), outside, block)
    inside = np.maximum(counts - outside, np.finfo(float).eps)
    with np.errstate(over="ignore"):
        ratios = np.minimum(solver.distances(block) / inside, LARGEST_RATIO)
    out[:, 3:6], out[:, 6] = _cube_roots(ratios, inside, block), counts


class Distances(NamedTuple):
    """For each row, from the subspace and inside it. All but the last are (n_rows, 2)."""

    roots: Array
    means: Array
    stds: Array
    observed: Array

    @classmethod
    def of(cls, view: View, rows: Source, levels: Array, tails: float = TAILS) -> "Distances":
        filler = partial(_distances, view.noise, levels, tails)
        table = np.asarray(view.per_row(rows, filler, 7, np.float64))
        return cls(table[:, 0:6:3], table[:, 1:6:3], table[:, 2:6:3], table[:, 6] > 0)

    def typical(self) -> Array:
        medians = np.median((self.roots / self.means)[self.observed], axis=0)
        return np.where(medians > 0, medians, 1)

    def scores(self, typical: Array, head_start: float = HEAD_START) -> Array:
        """Return minus the larger distance, made standard normal again."""
        normal = (self.roots / typical - self.means) / self.stds
        worst = np.max(normal - [0, head_start], axis=1)
        near = np.clip(worst, -BEYOND_CHANCE, 1e100)
        either = special.log_ndtr(near) + special.log_ndtr(-near - head_start)
        scores = special.ndtri_exp(np.logaddexp(special.log_ndtr(-near), either))
        return scores * self.observed


def _level_sums(view: View, blocks: Blocks) -> Sums:
    solver, n_features = view.solver(), len(view.mean)
    sums, counts = np.zeros(n_features), np.zeros(n_features)
    for _, block in blocks:
        sums += block.column_sums(np.minimum(_ratios(solver, block)[0], SPIKE), n_features)
        counts += np.bincount(block.indices, minlength=n_features)
    return sums, counts


def _column_levels(view: View, rows: Source) -> Array:
    """Measure each column's errors on all rows: a trimmed fit has not seen its usual spikes."""
    sums, counts = rows.reduce(partial(_level_sums, view))
    return np.maximum(sums / np.maximum(counts, 1), LEAST_LEVEL)


def _inside(solver: Solver, block: Block, out: Array) -> None:
    with np.errstate(over="ignore"):
        out[:, 0], out[:, 1] = solver.distances(block), np.diff(block.indptr)


def _per_dimension(view: View, distances: Array, counts: Array) -> Array:
    return distances / np.clip(counts, 1, view.state.rank)


def _is_near(view: View, limit: float, stride: int, block: Block) -> Array:
    table = np.empty((block.n_rows, 2))
    _inside(view.solver(), block, table)
    near = _per_dimension(view, *table.T) <= limit
    return block.per_entry(near & (np.cumsum(near) % stride == 1 % stride))


def _limit(view: View, distances: Array) -> float:
    """Return the distance for each dimension beyond which rows bend the fit, if any do."""
    median, spread = np.median(distances), np.sqrt(2 / (9 * view.state.rank))

    def reach(stds: float) -> float:
        return float(median * max(FAR, (1 + stds * spread / (1 - spread**2)) ** 3))

    limit = max(
        reach(SIGNIFICANT), float(np.quantile(distances, 1 - MOST_TRIMMED, method="higher"))
    )
    if distances.max() <= reach(BEYOND_CHANCE) and np.mean(distances > limit) <= BY_CHANCE:
        return np.inf
    return limit


def near_rows(view: View, rows: Source) -> Array:
    """Mark the rows that are not far out inside the subspace."""
    distances = _per_dimension(view, *np.asarray(view.per_row(rows, _inside, 2, np.float64)).T)
    return distances <= _limit(view, distances)


def without_far_rows(view: View, rows: Source) -> Source | None:
    """Return those rows, or None if they are all."""
    distances, counts = np.asarray(view.per_row(rows, _inside, 2, np.float64)).T
    if (limit := _limit(view, _per_dimension(view, distances, counts)[counts > 0])) == np.inf:
        return None
    return rows.thinned(partial(_is_near, view, limit, int(np.ceil(counts.sum() / MOST_ENTRIES))))
