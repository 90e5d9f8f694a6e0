"""Bring a smoother's variances into line with the errors that it makes.

Left-out entries show how it fares in short gaps, and where. The model is learned on such
entries and is too sure of itself in long gaps, so those get a held-out test of their own.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ..._input import Array
from ..axis.timeline import Timeline, around, carry, holes_beside
from .model import filled
from .processes import Estimates

KEEP = 0.97  # of an error from one row to the next: quiet and wild spells last dozens of rows
PRIOR = 10  # errors' worth of weight on the whole series, against those nearby
FEWEST = 3  # errors of a series; the model's own variance stands in for those that are lacking
DEEP = 4  # rows from the nearest entry, from where a hole counts as in a long gap
OUTAGE, PERIOD = 48, 6  # a test hides so many rows of each feature, in one of so many turns
FEWEST_HELD_OUT = 100  # entries, for their quantile to mean something
COVERAGE = 0.95
TINY = 1e-300


def _depth(X: Array, line: Timeline) -> Array:
    """Return zero for a hole beside an entry, rising to one for a hole in a long gap."""
    return np.minimum(np.minimum(*holes_beside(X, line, DEEP)) / DEEP, 1)


def _scales(X: Array, line: Timeline, estimates: Estimates) -> tuple[Array, Array]:
    """Return the ratio of squared errors to variances: nearby, and in the row's whole series."""
    ratios = filled((X - estimates.values) ** 2 / (estimates.variances + TINY), 0.0)
    parts = np.hstack([ratios, ~np.isnan(X)])
    sums = np.zeros((line.n_series, parts.shape[1]))
    carry(parts, 1, line.series, sums)
    totals, counts = np.hsplit(sums, 2)
    whole = (totals + np.maximum(FEWEST - counts, 0)) / np.maximum(counts, FEWEST)
    near, n_near = np.hsplit(around(parts, KEEP, line), 2)
    nearby = (near + PRIOR * whole[line.series]) / (n_near + PRIOR)
    return nearby, whole.mean(axis=1, keepdims=True)[line.series]


def _overconfidence(
    X: Array, line: Timeline, scale: Array, smooth: Callable[[Array, Timeline], Estimates]
) -> float:
    """Hide stretches of X, and return the factor that their variances lack."""
    row = carry(np.ones((len(X), 1)), 1, line.series, np.zeros((line.n_series, 1)))
    turn = row // OUTAGE + np.arange(X.shape[1]) + line.series[:, None]
    hidden = np.where(turn % PERIOD == 1, np.nan, X)
    tested = (_depth(hidden, line) == 1) & np.isnan(hidden) & ~np.isnan(X)
    if np.count_nonzero(tested) < FEWEST_HELD_OUT:
        return 1.0
    values, variances = smooth(hidden, line)
    ratios = ((X - values) ** 2 / (scale * variances + TINY))[tested]
    return max(float(np.quantile(ratios, COVERAGE) / ndtri((1 + COVERAGE) / 2) ** 2), 1.0)


def calibrated(
    X: Array, line: Timeline, smooth: Callable[[Array, Timeline], Estimates]
) -> Estimates:
    """Return what `smooth` gives, with variances that match its errors."""
    estimates, depth = smooth(X, line), _depth(X, line)
    nearby, whole = _scales(X, line, estimates)
    far = whole * _overconfidence(X, line, whole, smooth) if (depth * np.isnan(X)).any() else whole
    return Estimates(estimates.values, estimates.variances * nearby ** (1 - depth) * far**depth)
