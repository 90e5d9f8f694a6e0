"""Outliers in a whole matrix: remove them, or detect that they dominate a least-squares fit."""

from functools import partial
from itertools import islice

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._model.sample import sample_of
from .._model.summary import Summary, less
from .fences import Fences
from .screen import Screen

# The size of the sample that a screen is learned from. If MAX_CELLS allows fewer than MIN_ROWS
# rows, the matrix is too wide and is not screened.
MAX_CELLS, MIN_ROWS, MAX_ROWS = 2**21, 128, 1024
FIRST_ROWS = 128  # the first rows, which give a quick estimate of each column's spread
MIN_ENTRIES = 8  # that a column needs in those rows
DOMINANCE = 2  # outliers dominate a column if they multiply its standard deviation by this


def _magnitudes(block: Block) -> Block:
    is_complex = block.values.dtype.kind == "c"
    return block._replace(values=np.abs(block.values)) if is_complex else block


def _sample(rows: Source, summary: Summary) -> Array | None:
    if (n_rows := min(MAX_CELLS / rows.shape[1], MAX_ROWS)) < MIN_ROWS:
        return None
    block = sample_of(rows, summary, summary.scale, n_rows * summary.n_entries / summary.n_rows)
    X = _magnitudes(block).dense(rows.shape[1])
    if block.weights is not None:  # repeat the rows in proportion to their weights
        weights = block.weights * min(1, MAX_ROWS / block.weights.sum())
        X = np.repeat(X, np.diff(np.rint(np.cumsum(weights)), prepend=0).astype(int), axis=0)
    return X if len(X) else None


def _inliers(screen: Screen, block: Block) -> Block:
    return block.select(~screen.outlier_entries(_magnitudes(block)))


def without_outliers(rows: Source, summary: Summary) -> Source:
    """Return the rows with their outliers marked as missing."""
    if (X := _sample(rows, summary)) is None:
        return rows
    screen = Screen.blank(np.ones(X.shape[1], bool)).updated(X, summary.n_rows / len(X))
    return rows.screened(partial(_inliers, screen))


def _first_rows_sums(mean: Array, blocks: Blocks) -> Sums:
    """Return each column's count and sum of distances from the mean, in the first rows."""
    counts, distances = np.zeros((2, len(mean)))
    for _, (indptr, indices, values, _) in islice(blocks, 1):
        indptr = indptr[: FIRST_ROWS + 1]
        block = Block(indptr, indices[: indptr[-1]], values[: indptr[-1]])
        counts += block.column_counts(len(mean))
        distances += block.column_sums(np.abs(less(block, mean)), len(mean))
    return counts, distances


def inflated_columns(rows: Source, summary: Summary) -> Array:
    """Return the columns whose standard deviation is much larger than their first rows suggest."""
    counts, distances = rows.reduce(partial(_first_rows_sums, summary.mean))
    is_inflated = np.sqrt(summary.variance * 2 / np.pi) * counts > DOMINANCE * distances
    return np.flatnonzero(is_inflated & summary.varies & (counts >= MIN_ENTRIES))


def _sums_beyond_fences(columns: Array, fences: Fences, mean: Array, blocks: Blocks) -> Sums:
    """Sum over the entries of `columns` that lie beyond the outer fence.

    Return their number, their sum of squares, and the number that are also beyond the remote fence.
    """
    sums, (low, high) = np.zeros((3, len(mean))), np.outer([-np.inf, np.inf], np.ones(len(mean)))
    low[columns], high[columns] = fences.limits(fences.outer)
    for _, block in blocks:
        sizes = _magnitudes(block).values
        far = block.select((sizes < low.take(block.indices)) | (sizes > high.take(block.indices)))
        X = _magnitudes(far.taken(np.diff(far.indptr) > 0)).dense(len(mean))[:, columns]
        sums[0] += np.bincount(far.indices, minlength=len(mean))
        sums[1] += far.column_sums(np.abs(far.values - mean[far.indices]) ** 2, len(mean))
        sums[2, columns] += np.sum(fences.multiples(X, fences.remote) > 1, axis=0)
    return list(sums)


def dominant_entries(rows: Source, summary: Summary) -> Array | None:
    """Count the outliers in each column whose variance is mostly due to them, or return None."""
    columns = inflated_columns(rows, summary)
    if not columns.size or (X := _sample(rows, summary)) is None:
        return None
    is_number = np.ones(len(columns), bool)
    fences = Fences.of(np.sort(X[:, columns], axis=0), summary.count[columns], is_number)
    counts, squares, remote = rows.reduce(
        partial(_sums_beyond_fences, columns, fences, summary.mean)
    )
    dominates = (remote > 0) & (squares > (1 - DOMINANCE**-2) * summary.count * summary.variance)
    return counts.astype(int) * dominates if dominates.any() else None
