"""The time-series model, on float64 arrays with NaN for missing values.

A warped row is its season plus processes over a subspace. The season is computed from other cycles,
which may be unavailable, or less informative than the entries next to a gap. So the processes have
two sets of parameters: *plain* for the rows themselves, and *seasonal* for the rows minus their
season. For each entry, the estimate with the smaller variance gets more weight.

The smoother also falls back on a simpler estimate where the richer one has large errors nearby. It
uses the plain estimate where the season jumps because another cycle becomes available. It uses the
feature's *own* univariate process where a sensor stops following the others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .processes import SWEEPS, Estimates, Processes, Smoother
from .seasons import History, Season, Seasons
from .warp import Warp

DISCOUNT = 0.9  # per row of distance, of an error's weight in the decision to fall back


class Beliefs(NamedTuple):
    """The Kalman filters' state means and covariances. The first axis is the series."""

    plain: Array
    seasonal: Array


class Past(NamedTuple):
    """What is kept of earlier rows, in order to estimate later ones."""

    beliefs: Beliefs
    history: History


class Model(NamedTuple):
    """Everything that is learned from the rows."""

    warp: Warp
    plain: Processes
    seasonal: Processes
    own: Processes  # one for each feature, with no subspace
    seasons: Seasons
    # Per feature: the seasonal estimate's weight over the plain one's, at equal variances.
    odds: Array
    # The odds are multiplied by the ratio of the variances to this power. It is high because the
    # errors of the two estimates are strongly correlated.
    sharpness: int = 4
    # Times that the season is computed, each from the previous pass's imputed values.
    passes: int = 2

    def prior(self, n_series: int) -> Beliefs:
        """Return the beliefs before any row."""
        return Beliefs(self.plain.prior(n_series), self.seasonal.prior(n_series))

    def smooth(self, X: Array, line: Timeline, past: Past | None = None) -> Estimates:
        """Estimate each row from all rows."""
        Y, passes = self.warp.forward(X), self.passes if self.odds.any() else 0
        estimates = plain = self.plain.smooth(Y, line, SWEEPS, past and past.beliefs.plain)
        sums = np.empty((line.n_series, 2 * Y.shape[1]))
        _entrywise.fall_back(Y, line.series, *self.own.smooth(Y, line, 2), *plain, DISCOUNT, sums)
        smoother = Smoother(self.seasonal, line, past and past.beliefs.seasonal)
        for _ in range(passes):
            season = self.season(filled(Y, estimates.values), line, past)
            rest = smoother.smooth(Y - season.values, SWEEPS // passes)
            estimates = self.blended(plain, season.added_to(rest))
            _entrywise.fall_back(Y, line.series, *plain, *estimates, DISCOUNT, sums)
        return self.warp.backward(estimates)

    def season(self, rows: Array, line: Timeline, past: Past | None = None) -> Season:
        """Return the season of complete, warped rows, using both earlier and later cycles."""
        history = past.history.followed_by(rows, line) if past else History.of(rows, line)
        return self.seasons.mean(history, line, causal=False)

    def filter(self, X: Array, line: Timeline, past: Past, out: Array) -> Estimates:
        """Estimate each row from the rows up to it, updating the beliefs.

        `out` is the part of the history for these rows, and receives them warped and completed.
        """
        Y = self.warp.forward(X)
        estimates = self.plain.filter(Y, line, past.beliefs.plain)
        out[:] = filled(Y, estimates.values)
        for rows in independent_blocks(line, self.seasons.lags) if self.odds.any() else ():
            part = line.take(rows)
            season = self.seasons.mean(past.history, part, causal=True)
            rest = self.seasonal.filter(Y[rows] - season.values, part, past.beliefs.seasonal)
            both = self.blended(estimates.take(rows), season.added_to(rest))
            estimates.values[rows], estimates.variances[rows] = both
            if self.passes > 1:
                out[rows] = filled(Y[rows], both.values)
        return self.warp.backward(estimates)

    def blended(self, plain: Estimates, seasonal: Estimates) -> Estimates:
        both = Estimates(plain.values.copy(), plain.variances.copy())
        _entrywise.blend_seasonal(*both, *seasonal, self.odds, self.sharpness)
        return both


def independent_blocks(line: Timeline, lags: Array) -> Iterator[Array | slice]:
    """Split rows into blocks shorter than any lag, so that a season needs only earlier blocks."""
    if len(lags) and len(line.ticks) == 1:
        yield slice(None)
    elif len(lags):
        first = np.full(line.n_series, np.inf)
        np.minimum.at(first, line.series, line.ticks)
        blocks = (line.ticks - first[line.series]) // lags.min()
        order = np.argsort(blocks, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)


def filled(X: Array, estimates: Array | float) -> Array:
    return np.where(np.isnan(X), estimates, X)
