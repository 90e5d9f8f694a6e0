"""Hold out observed entries in the pattern of the missing values, and compare estimates on them."""

import numpy as np

from ..._input import Array
from ..axis.timeline import Timeline, carry, missing_beside
from .model import Model, filled
from .processes import Estimates

# Fraction of the rows by which the mask is shifted; the golden section matches no period.
SHIFT = 0.381966
GAP_ROWS, GAP_EVERY = 48, 8  # artificial gaps have this many rows, and cover one block in this many
MIN_MISSING = 0.02  # with a smaller fraction of missing values, artificial gaps are added
ODDS = np.array([1e-4, 1e-2, 0.1, 0.3, 1, 3, 10, 100])  # candidates for `Model.odds`
LEAVE_ONE_OUT_WEIGHT = 0.1  # weight of a leave-one-out error, relative to a held-out error
# Cap on a feature's log error ratio, so that an exact feature does not dominate.
MAX_LOG_RATIO = 0.5
USUAL_ODDS, PRIOR_WEIGHT = 3.0, 1  # a prior on the odds, and its weight in rows, for short series
# The season doubles the cost of smoothing, so it must reduce the log squared error by MIN_GAIN.
# That is relaxed by FEW_ENTRIES / n: a small sample cannot show such a gain, and is cheap anyway.
MIN_GAIN, FEW_ENTRIES = 0.005, 10


def held_out(X: Array, line: Timeline) -> Array:
    """Return a mask of observed entries to hold out: the missing values' mask, shifted in time."""
    missing, order = np.isnan(X), np.argsort(line.series, kind="stable")
    hidden, blank = np.empty_like(missing), np.zeros((line.n_series, X.shape[1]))
    hidden[order] = np.roll(missing[order], int(SHIFT * len(X)) | 1, axis=0)
    if missing.mean() < MIN_MISSING:
        block = np.argsort(order)[:, None] // min(GAP_ROWS, len(X) // GAP_EVERY + 1)
        hidden |= (block + np.arange(X.shape[1])) % GAP_EVERY == GAP_EVERY // 2
    # A periodic mask, when shifted, covers all entries or none. Hold out every second entry
    # instead.
    alone = np.minimum(*missing_beside(X, line, 1)) > 0
    regular = np.sum(alone & ~missing, axis=0) > 0.9 * np.sum(~missing, axis=0)
    if regular.any():
        hidden = np.where(regular, carry(1.0 - missing, 1, line.series, blank) % 2 == 1, hidden)
    return hidden & ~missing


def best_odds(
    model: Model, Y: Array, hidden: Array, plain: Estimates, seasonal: Estimates
) -> Array:
    """Return the `Model.odds` with the smallest error, or zeros if the season does not help."""
    weights, Y = np.where(hidden, 1, LEAVE_ONE_OUT_WEIGHT) * ~np.isnan(Y), filled(Y, 0.0)

    def error(odds: float) -> Array:
        values = model._replace(odds=np.full(Y.shape[1], odds)).blended(plain, seasonal).values
        values -= Y
        return np.log(np.einsum("tj,tj,tj->j", weights, values, values) + 1e-30)

    losses = np.array([error(odds) for odds in ODDS]) - error(0.0)
    losses, n = losses.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO).mean(axis=1), max(weights.sum(), 1)
    best = ODDS[np.argmin(losses + PRIOR_WEIGHT * Y.shape[1] / n * np.log(ODDS / USUAL_ODDS) ** 2)]
    return np.full(Y.shape[1], best * (losses.min() < FEW_ENTRIES / n - MIN_GAIN))
