"""The wild entries of a matrix to fit: set them aside, or find that they decide the fit."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._model import Settings
from .._screening import Screen, survey
from .calibration import sample_of
from .problem import Problem
from .summary import less, summarise

# A screen's sample. Rows too wide for the fewest go without one.
MOST_CELLS, FEWEST_ROWS, MOST_ROWS = 2**21, 128, 2048
GLANCE, FEWEST_ENTRIES = 128, 8  # the first rows, and a column's entries in them that say anything
DECISIVE = 2  # the factor by which wild entries raise a column's deviation


def _magnitudes(block: Block) -> Block:
    is_complex = block.values.dtype.kind == "c"
    return block._replace(values=np.abs(block.values)) if is_complex else block


def _screen(problem: Problem) -> Screen | None:
    summary, n_features = problem.summary, problem.n_features
    if (n_rows := min(MOST_CELLS / n_features, MOST_ROWS)) < FEWEST_ROWS:
        return None
    X = _magnitudes(sample_of(problem, n_rows * summary.n_entries / summary.n_rows)).dense(
        n_features
    )
    blank = Screen.blank(np.ones(n_features, bool))
    return blank.updated(X, summary.n_rows / len(X)) if len(X) else None


def _sound(screen: Screen, block: Block) -> Block:
    return block.select(~screen.wild_entries(_magnitudes(block)))


def without_wild(problem: Problem) -> Problem:
    if (screen := _screen(problem)) is None:
        return problem
    rows = problem.rows.screened(partial(_sound, screen))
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


def _seems_swollen(problem: Problem) -> bool:
    """Whether a column's deviation is far above its first entries' mean distance from its mean."""
    summary = problem.summary
    counts, distances = problem.rows.reduce(partial(_glance, summary.mean))
    swollen = np.sqrt(summary.variance * 2 / np.pi) * counts > DECISIVE * distances
    return bool(np.any(swollen & summary.varies & (counts >= FEWEST_ENTRIES)))


def sound_rows(rows: Source, settings: Settings) -> Source:
    """Return the rows without their wild entries, if those seem to matter."""
    problem = Problem(rows, summarise(rows, settings), settings, 0, np.random.RandomState(0), False)
    screen = _screen(problem) if _seems_swollen(problem) else None
    return rows if screen is None else rows.screened(partial(_sound, screen))


def decisive_entries(problem: Problem) -> Array | None:
    """Count the wild entries of the columns whose variance is mostly theirs, if there are any."""
    if not _seems_swollen(problem) or (screen := _screen(problem)) is None:
        return None
    swollen = np.sqrt(problem.summary.variance) > DECISIVE * screen.deviations
    if not swollen.any():
        return None
    wild, remote = survey(problem.rows.screened(_magnitudes), screen).counts * swollen
    return wild * (remote > 0) if remote.any() else None
