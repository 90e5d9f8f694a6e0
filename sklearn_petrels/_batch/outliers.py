"""The outliers of a matrix to fit: set them aside, or find that they decide the fit."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._model import Settings
from .._screening import Fences, Screen
from .calibration import sample_of
from .problem import Problem
from .summary import less, summarise

# A screen's sample. Rows too wide for the fewest go without one.
MOST_CELLS, FEWEST_ROWS, MOST_ROWS = 2**21, 128, 1024
GLANCE, FEWEST_ENTRIES = 128, 8  # the first rows, and a column's entries in them that say anything
DECISIVE = 2  # the factor by which outliers raise a column's deviation


def _magnitudes(block: Block) -> Block:
    is_complex = block.values.dtype.kind == "c"
    return block._replace(values=np.abs(block.values)) if is_complex else block


def _sample(problem: Problem) -> Array | None:
    summary, n_features = problem.summary, problem.n_features
    if (n_rows := min(MOST_CELLS / n_features, MOST_ROWS)) < FEWEST_ROWS:
        return None
    block = sample_of(problem, n_rows * summary.n_entries / summary.n_rows)
    return _magnitudes(block).dense(n_features) if block.n_rows else None


def _sound(screen: Screen, block: Block) -> Block:
    return block.select(~screen.wild_entries(_magnitudes(block)))


def _screened(problem: Problem) -> Source:
    if (X := _sample(problem)) is None:
        return problem.rows
    screen = Screen.blank(np.ones(X.shape[1], bool)).updated(X, problem.summary.n_rows / len(X))
    return problem.rows.screened(partial(_sound, screen))


def without_wild(problem: Problem) -> Problem:
    if (rows := _screened(problem)) is problem.rows:
        return problem
    summary = summarise(rows, replace(problem.settings, huber=False))
    return replace(problem, rows=rows, summary=summary)


def _glance(mean: Array, blocks: Blocks) -> Sums:
    counts, distances = np.zeros((2, len(mean)))
    for _, (indptr, indices, values) in islice(blocks, 1):
        indptr = indptr[: GLANCE + 1]
        block = Block(indptr, indices[: indptr[-1]], values[: indptr[-1]])
        counts += np.bincount(block.indices, minlength=len(mean))
        distances += block.column_sums(np.abs(less(block, mean)), len(mean))
    return counts, distances


def _swollen(problem: Problem) -> Array:
    """Mark the columns whose deviation is far above their first entries' mean distance."""
    summary = problem.summary
    counts, distances = problem.rows.reduce(partial(_glance, summary.mean))
    swollen = np.sqrt(summary.variance * 2 / np.pi) * counts > DECISIVE * distances
    return np.asarray(swollen & summary.varies & (counts >= FEWEST_ENTRIES))


def sound_rows(rows: Source, settings: Settings) -> Source:
    """Return the rows without their outliers, if those seem to matter."""
    problem = Problem(rows, summarise(rows, settings), settings, 0, np.random.RandomState(0))
    return _screened(problem) if _swollen(problem).any() else rows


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


def decisive_entries(problem: Problem) -> Array | None:
    """Count the outliers of the columns whose variance is mostly theirs, if there are any."""
    summary, columns = problem.summary, np.flatnonzero(_swollen(problem))
    if not columns.size or (X := _sample(problem)) is None:
        return None
    is_number = np.ones(len(columns), bool)
    fences = Fences.of(np.sort(X[:, columns], axis=0), summary.count[columns], is_number)
    counts, squares, remote = problem.rows.reduce(partial(_beyond, columns, fences, summary.mean))
    decides = (remote > 0) & (squares > (1 - DECISIVE**-2) * summary.count * summary.variance)
    return counts.astype(int) * decides if decides.any() else None
