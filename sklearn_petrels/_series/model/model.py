"""The time-series model, on float64 arrays with NaN for holes.

A warped row is its season, plus processes over a subspace. The season comes from other cycles,
which may be out of reach, or tell less than the entries beside a hole do. So the processes have
two sets of parameters: *plain* for the rows themselves, and *seasonal* for what the season leaves.
Each entry leans on the one that is surer of it. A smoother also falls back on a simpler estimate
where the richer one errs nearby: on the plain one where a cycle comes into reach and the season
jumps, and on a process of the feature's *own* where a sensor parts from the others.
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

KEEP = 0.9  # of the evidence that an estimate errs, from one row to the next


class Beliefs(NamedTuple):
    """What a filter carries from one row to the next. The first axis is the series."""

    plain: Array
    seasonal: Array


class Past(NamedTuple):
    """What earlier rows left for the next."""

    beliefs: Beliefs
    history: History


class Model(NamedTuple):
    """Everything that is learned from the rows."""

    warp: Warp
    plain: Processes
    seasonal: Processes
    own: Processes  # with no subspace
    seasons: Seasons
    odds: Array  # for each feature, on the seasonal estimate where both are as sure
    # The power of their variances' ratio that moves those odds. It is high as they err much alike.
    sharpness: int = 4
    passes: int = 2  # of the season, whose other cycles have their holes filled by the pass before

    def prior(self, n_series: int) -> Beliefs:
        """Return the beliefs before any row."""
        return Beliefs(self.plain.prior(n_series), self.seasonal.prior(n_series))

    def smooth(self, X: Array, line: Timeline, past: Past | None = None) -> Estimates:
        """Estimate each row from all rows."""
        Y, passes = self.warp.forward(X), self.passes if self.odds.any() else 0
        estimates = plain = self.plain.smooth(Y, line, SWEEPS, past and past.beliefs.plain)
        sums = np.empty((line.n_series, 2 * Y.shape[1]))
        _entrywise.fall_back(Y, line.series, *self.own.smooth(Y, line, 2), *plain, KEEP, sums)
        smoother = Smoother(self.seasonal, line, past and past.beliefs.seasonal)
        for _ in range(passes):
            season = self.season(filled(Y, estimates.values), line, past)
            rest = smoother.smooth(Y - season.values, SWEEPS // passes)
            estimates = self.weighed(plain, season.added_to(rest))
            _entrywise.fall_back(Y, line.series, *plain, *estimates, KEEP, sums)
        return self.warp.backward(estimates)

    def season(self, rows: Array, line: Timeline, past: Past | None = None) -> Season:
        """Return the season of complete, warped rows, from both sides."""
        history = past.history.followed_by(rows, line) if past else History.of(rows, line)
        return self.seasons.mean(history, line, causal=False)

    def filter(self, X: Array, line: Timeline, past: Past, out: Array) -> Estimates:
        """Estimate each row from the rows up to it, updating the beliefs.

        The history has places for these rows already, which are `out`.
        """
        Y = self.warp.forward(X)
        estimates = self.plain.filter(Y, line, past.beliefs.plain)
        out[:] = filled(Y, estimates.values)
        for rows in within_a_lag(line, self.seasons.lags) if self.odds.any() else ():
            part = line.take(rows)
            season = self.seasons.mean(past.history, part, causal=True)
            rest = self.seasonal.filter(Y[rows] - season.values, part, past.beliefs.seasonal)
            both = self.weighed(estimates.take(rows), season.added_to(rest))
            estimates.values[rows], estimates.variances[rows] = both
            if self.passes > 1:
                out[rows] = filled(Y[rows], both.values)
        return self.warp.backward(estimates)

    def weighed(self, plain: Estimates, seasonal: Estimates) -> Estimates:
        both = Estimates(plain.values.copy(), plain.variances.copy())
        _entrywise.lean_on_season(*both, *seasonal, self.odds, self.sharpness)
        return both


def within_a_lag(line: Timeline, lags: Array) -> Iterator[Array | slice]:
    """Cut rows into turns, in each of which no row's season needs another row of it."""
    if len(lags) and len(line.ticks) == 1:
        yield slice(None)
    elif len(lags):
        first = np.full(line.n_series, np.inf)
        np.minimum.at(first, line.series, line.ticks)
        turns = (line.ticks - first[line.series]) // lags.min()
        order = np.argsort(turns, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(turns[order])) + 1)


def filled(X: Array, estimates: Array | float) -> Array:
    return np.where(np.isnan(X), estimates, X)
