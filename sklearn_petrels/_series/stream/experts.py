"""Keep the model from doing much worse than the simple choices. The kernel has the method."""

from collections.abc import Sequence

import numpy as np

from ..._input import Array
from ..._kernels.kalman._experts import N_SUMS, mix
from ..._tracking import Subspace, Tracking
from ..axis.timeline import Timeline
from ..model.processes import Estimates
from ..model.warp import Warp

# The entries of a column that a fitted filter is given to prove itself in a new series. A
# stream's filter may never have seen the column, and gets one.
TRIAL = 10
# A tracker knows no later row and no persistence. Where it still errs less than a smoother with a
# fixed subspace, the subspace moves.
FEWEST_ROWS, TESTED_ROWS = 128, 256  # for that test; the first half lets the tracker settle
TESTED_FEATURES = 80  # which are enough to show it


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
    """Mix the estimates of the holes with the experts', in place. Trackers and losses learn.

    With a `fitted` filter the observed entries' estimates are mixed too, so as to score them.
    Only the numbers are mixed: a category's indicators give each other away when one is left out.
    """
    tracked = np.array([tracker.track_left_out(X) for tracker in trackers])
    least = TRIAL if fitted else 1
    mix(X, line.series, line.skips, *estimates, scale, tracked, losses, n_numbers, least, fitted)
    return estimates


def _moves(Z: Array, smoothed: Array) -> bool:
    if len(Z) < FEWEST_ROWS or Z.shape[1] < 2:
        return False
    both = np.array([smoothed, Subspace().track_left_out(Z)])
    errors = np.nansum((both - Z)[:, len(Z) // 2 :] ** 2, axis=1)
    errors = errors[:, errors.all(axis=0)]
    return bool(errors.size and np.mean(np.log(errors[0] / errors[1])) > 0)


def with_moving_subspace(
    X: Array, line: Timeline, smoothed: Estimates, warp: Warp, n_numbers: int
) -> Estimates:
    """If the subspace moves, track it forwards and back, and mix that with a smoother's work."""
    unit = Warp.straight(warp.mean, warp.scale)
    some = slice(0, n_numbers, n_numbers // TESTED_FEATURES + 1)
    if not _moves(*(unit.of(some).forward(Y[-TESTED_ROWS:, some]) for Y in (X, smoothed.values))):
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
