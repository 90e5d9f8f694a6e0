"""Average the model with simple predictors ("experts"), so that it is never much worse than they.

The method is in `_kernels/kalman/_experts.pyx`.
"""

from collections.abc import Sequence

import numpy as np

from ..._input import Array
from ..._kernels.kalman._experts import N_SUMS, mix
from ..._tracking import Subspace, Tracking
from ..axis.timeline import Timeline
from ..model.processes import Estimates
from ..model.warp import Warp

# A fitted filter is used alone for this many observed entries of a column in a new series. In a
# stream the filter may never have seen the column, so averaging starts after one entry.
MIN_ENTRIES = 10
# A subspace tracker uses neither later rows nor autocorrelation. If it still beats a smoother with
# a fixed subspace, the subspace must be moving.
MIN_ROWS, TESTED_ROWS = 128, 256  # rows for that test; the first half is the tracker's warm-up
TESTED_FEATURES = 80  # the most features used in that test


def mix_experts(
    X: Array,
    line: Timeline,
    estimates: Estimates,
    scale: Array,
    trackers: Sequence[Tracking],
    losses: Array,
    n_numbers: int,
    *,
    fitted: bool = False,
) -> Estimates:
    """Average the estimates of missing values with the experts', in place.

    The `trackers` and `losses` are updated. With a `fitted` filter, the estimates of observed
    entries are averaged too, for `score`. Only numeric columns are averaged: a left-out indicator
    of a category can be read from the other indicators, so its loss would be misleading.
    """
    tracked = np.array([tracker.track_left_out(X) for tracker in trackers])
    min_count = MIN_ENTRIES if fitted else 1
    mix(
        X, line.series, line.skips, *estimates, scale, tracked, losses, n_numbers, min_count, fitted
    )
    return estimates


def _subspace_moves(Z: Array, smoothed: Array) -> bool:
    if len(Z) < MIN_ROWS or Z.shape[1] < 2:
        return False
    both = np.array([smoothed, Subspace().track_left_out(Z)])
    errors = np.nansum((both - Z)[:, len(Z) // 2 :] ** 2, axis=1)
    errors = errors[:, errors.all(axis=0)]
    return bool(errors.size and np.mean(np.log(errors[0] / errors[1])) > 0)


def with_moving_subspace(
    X: Array, line: Timeline, smoothed: Estimates, warp: Warp, n_numbers: int
) -> Estimates:
    """If the subspace moves, average the smoother's estimates with tracking in both directions."""
    unit = Warp.straight(warp.mean, warp.scale)
    some = slice(0, n_numbers, n_numbers // TESTED_FEATURES + 1)
    if not _subspace_moves(
        *(unit.of(some).forward(Y[-TESTED_ROWS:, some]) for Y in (X, smoothed.values))
    ):
        return smoothed
    Z, values = unit.forward(X), unit.forward(smoothed.values)
    tracker, losses = Subspace(), np.zeros((line.n_series, X.shape[1], N_SUMS))
    ones, variances = np.ones_like(warp.scale), smoothed.variances / warp.scale**2
    sides = []
    for rows in slice(None), slice(None, None, -1):
        order = Timeline(*(np.ascontiguousarray(part) for part in line.take(rows)))
        side = Estimates(values[rows].copy(), variances[rows].copy())
        mix_experts(Z[rows].copy(), order, side, ones, [tracker], losses, n_numbers, fitted=True)
        sides.append(side.take(rows))
    (first, one), (second, other) = sides
    share = one / (one + other)
    return unit.backward(Estimates(first + share * (second - first), 2 * share * other))
