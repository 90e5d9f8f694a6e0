"""What a series does on average, where single cycles are too noisy to use."""

import numpy as np

from ..._input import Array
from ..axis.timeline import Timeline, around, holes_beside

CYCLES = 100  # on either side, over which a profile is averaged: enough to drown the weather
DRIFT = 4  # cycles on either side, over which a feature keeps its offset from the others
FEWEST_CYCLES = 20  # in a series, for its profile to be more than noise
LONG_GAP = 3  # rows
SHRINKAGE = 4  # entries' worth of weight on zero


def _mean_about(values: Array, weights: Array, memory: float, line: Timeline) -> Array:
    """Return a discounted mean that leaves out the row itself."""
    totals, counts = (around(part, 1 - 1 / memory, line) for part in (values * weights, weights))
    return totals / (counts + SHRINKAGE)


def gap_lengths(X: Array, line: Timeline) -> Array:
    """Return how many other holes lie in the same run as each entry would."""
    before, after = holes_beside(X, line, 0)
    return before + after


def baseline(rows: Array, given: Array, line: Timeline, cycle: int, loadings: Array) -> Array:
    """Return the mean profile of the cycle, plus each feature's slow drift from the others.

    `rows` are warped and completed, and only the `given` entries count.
    """
    weights, ones = given.astype(float), np.ones((len(rows), 1))
    keep = 1 - 2 / cycle
    swings = rows - (rows + around(rows, keep, line)) / (1 + around(ones, keep, line))
    phases = line._replace(series=line.series * cycle + (line.ticks % cycle).astype(np.int64))
    profile = _mean_about(swings, weights, CYCLES, phases)
    common = np.linalg.svd(loadings, full_matrices=False)[2][:1]
    return profile + _mean_about(rows - rows @ common.T @ common, weights, DRIFT * cycle, line)
