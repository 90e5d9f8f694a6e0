"""The outliers of a whole matrix: leave them out, or find that they decide a least-squares fit."""

from functools import partial
from itertools import islice

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._model.sample import sample_of
from .._model.summary import Summary, less
from .fences import Fences
from .screen import Screen

# A screen's sample. Rows too wide for the fewest go without one.
MOST_CELLS, FEWEST_ROWS, MOST_ROWS = 2**21, 128, 1024
GLANCE, FEWEST_ENTRIES = 128, 8  # the first rows, and a column's entries in them that say anything
DECISIVE = 2  # the factor by which outliers raise a column's standard deviation


def _magnitudes(block: Block) -> Block:
    is_complex = block.values.dtype.kind == "c"
    return block._replace(values=np.abs(block.values)) if is_complex else block


def _sample(rows: Source, summary: Summary) -> Array | None:
    if (n_rows := min(MOST_CELLS / rows.shape[1], MOST_ROWS)) < FEWEST_ROWS:
        return None
    block = sample_of(rows, summary, summary.scale, n_rows * summary.n_entries / summary.n_rows)
    X = _magnitudes(block).dense(rows.shape[1])
    if block.weights is not None:  # as many copies of each row as it is worth, within reason
        weights = block.weights * min(1, MOST_ROWS / block.weights.sum())
        X = np.repeat(X, np.diff(np.rint(np.cumsum(weights)), prepend=0).astype(int), axis=0)
    return X if len(X) else None


def _inliers(screen: Screen, block: Block) -> Block:
    return block.select(~screen.outlier_entries(_magnitudes(block)))


def without_outliers(rows: Source, summary: Summary) -> Source:
    """Return the rows with their outliers missing."""
    if (X := _sample(rows, summary)) is None:
        return rows
    screen = Screen.blank(np.ones(X.shape[1], bool)).updated(X, summary.n_rows / len(X))
    return rows.screened(partial(_inliers, screen))


def _glance(mean: Array, blocks: Blocks) -> Sums:
    counts, distances = np.zeros((2, len(mean)))
    for _, (indptr, indices, values, _) in islice(blocks, 1):
        indptr = indptr[: GLANCE + 1]
        block = Block(indptr, indices[: indptr[-1]], values[: indptr[-1]])
        counts += block.column_counts(len(mean))
        distances += block.column_sums(np.abs(less(block, mean)), len(mean))
    return counts, distances


def inflated_columns(rows: Source, summary: Summary) -> Array:
    """Return the columns whose standard deviation is far above their first entries' distances."""
    counts, distances = rows.reduce(partial(_glance, summary.mean))
    is_inflated = np.sqrt(summary.variance * 2 / np.pi) * counts > DECISIVE * distances
    return np.flatnonzero(is_inflated & summary.varies & (counts >= FEWEST_ENTRIES))


def _beyond(columns: Array, fences: Fences, mean: Array, blocks: Blocks) -> Sums:
    """For these columns: the entries beyond the outer fence, their squares, and the remote ones."""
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


def decisive_entries(rows: Source, summary: Summary) -> Array | None:
    """Count the outliers of the columns whose variance is mostly theirs, if there are any."""
    columns = inflated_columns(rows, summary)
    if not columns.size or (X := _sample(rows, summary)) is None:
        return None
    is_number = np.ones(len(columns), bool)
    fences = Fences.of(np.sort(X[:, columns], axis=0), summary.count[columns], is_number)
    counts, squares, remote = rows.reduce(partial(_beyond, columns, fences, summary.mean))
    decides = (remote > 0) & (squares > (1 - DECISIVE**-2) * summary.count * summary.variance)
    return counts.astype(int) * decides if decides.any() else None
