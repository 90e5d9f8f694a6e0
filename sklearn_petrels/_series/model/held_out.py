"""Hide observed entries in the shape of the real holes, and judge estimates on them."""

import numpy as np

from ..._input import Array
from ..axis.timeline import Timeline, carry, missing_beside
from .model import Model, filled
from .processes import Estimates

SHIFT = 0.381966  # of the rows, by which the holes are moved; the golden section fits no cycle
OUTAGE, TURNS = 48, 8  # rows of the gaps that stand in for holes to come, in one of so many turns
FEWEST = 0.02  # of the entries; where fewer are missing, the holes to come are unknown
ODDS = np.array([1e-4, 1e-2, 0.1, 0.3, 1, 3, 10, 100])  # on the season, from which to choose
LEFT_OUT = 0.1  # the weight of an entry that is only left out, beside one that is held out
LOUDEST = 0.5  # the log of a feature's gain or loss, so that no exact one drowns the rest
USUAL_ODDS, PRIOR = 3.0, 1  # and their weight in entries, for series too short to tell
# Of the squared error, which a season must save to double a smoother's cost. Few entries cannot
# show that, and cost nothing.
WORTHWHILE, FEW = 0.005, 10


def held_out(X: Array, line: Timeline) -> Array:
    """Return which observed entries to hide: those where the holes fall at another time."""
    missing, order = np.isnan(X), np.argsort(line.series, kind="stable")
    hidden, blank = np.empty_like(missing), np.zeros((line.n_series, X.shape[1]))
    hidden[order] = np.roll(missing[order], int(SHIFT * len(X)) | 1, axis=0)
    if missing.mean() < FEWEST:
        turn = np.argsort(order)[:, None] // min(OUTAGE, len(X) // TURNS + 1)
        hidden |= (turn + np.arange(X.shape[1])) % TURNS == TURNS // 2
    # Regular holes fall on all entries or none. The nearest test is every other entry.
    alone = np.minimum(*missing_beside(X, line, 1)) > 0
    regular = np.sum(alone & ~missing, axis=0) > 0.9 * np.sum(~missing, axis=0)
    if regular.any():
        hidden = np.where(regular, carry(1.0 - missing, 1, line.series, blank) % 2 == 1, hidden)
    return hidden & ~missing


def best_odds(
    model: Model, Y: Array, hidden: Array, plain: Estimates, seasonal: Estimates
) -> Array:
    """Return the odds on the season that leave least error, or zero, for every feature."""
    weights, Y = np.where(hidden, 1, LEFT_OUT) * ~np.isnan(Y), filled(Y, 0.0)

    def error(odds: float) -> Array:
        values = model._replace(odds=np.full(Y.shape[1], odds)).weighed(plain, seasonal).values
        values -= Y
        return np.log(np.einsum("tj,tj,tj->j", weights, values, values) + 1e-30)

    losses = np.array([error(odds) for odds in ODDS]) - error(0.0)
    losses, n = losses.clip(-LOUDEST, LOUDEST).mean(axis=1), max(weights.sum(), 1)
    best = ODDS[np.argmin(losses + PRIOR * Y.shape[1] / n * np.log(ODDS / USUAL_ODDS) ** 2)]
    return np.full(Y.shape[1], best * (losses.min() < FEW / n - WORTHWHILE))
