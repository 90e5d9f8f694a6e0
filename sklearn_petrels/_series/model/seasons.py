"""The season of a row: the mean of the rows some cycles away, such as days and weeks."""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .processes import Estimates


def _keys(line: Timeline) -> Array:
    return line.series + 1j * line.ticks


class History(NamedTuple):
    """Complete, warped rows that can be looked up by series and tick."""

    rows: Array
    keys: Array  # series + i tick, which sorts by series and then by tick; sorted
    order: Array  # the row of each key

    @classmethod
    def of(cls, rows: Array, line: Timeline) -> "History":
        order = np.argsort(line.series, kind="stable").astype(np.int64)
        return cls(rows, _keys(line)[order], order)

    def extended(self, line: Timeline) -> "History":
        """Return the history with its next rows on this timeline."""
        order = np.argsort(line.series, kind="stable")
        keys, order = _keys(line)[order], order + len(self.order)
        if not len(self.keys) or keys[0] >= self.keys[-1]:
            both = np.concatenate([self.keys, keys]), np.concatenate([self.order, order])
            return History(self.rows, *both)
        at = np.searchsorted(self.keys, keys, side="right")
        return History(self.rows, np.insert(self.keys, at, keys), np.insert(self.order, at, order))

    def followed_by(self, rows: Array, line: Timeline) -> "History":
        """Return the history with these rows after its own."""
        both = np.concatenate([self.rows[: len(self.order)], rows])
        return self._replace(rows=both).extended(line)

    def slope(self, lag: int) -> Array:
        """Return each feature's mean change in a step, as far as a random walk has less."""
        wanted = self.keys - 1j * lag
        before = np.searchsorted(self.keys, wanted)
        found = self.keys[before] == wanted
        changes, n = (
            self.rows[self.order[found]] - self.rows[self.order[before[found]]],
            max(found.sum(), 1),
        )
        mean = changes.sum(axis=0) / n
        chance = (np.einsum("tj,tj->j", changes, changes) / n - mean**2) * lag / n
        return mean / lag * mean**2 / (mean**2 + chance + 1e-300)


class Season(NamedTuple):
    """The seasonal mean of some rows. It is noisier where fewer cycles are within reach."""

    values: Array
    inflation: Array  # a column: the variance of a row less this mean, over the usual one

    def added_to(self, rest: Estimates) -> Estimates:
        """Return estimates of the rows, given those of the rows less their season.

        The inflation counts twice, because the rows that make a noisy mean are themselves
        estimated from this one.
        """
        return Estimates(rest.values + self.values, rest.variances * self.inflation**2)


class Seasons(NamedTuple):
    """A row resembles the weighted mean of the rows that lie `lags` steps away."""

    lags: Array  # the cycle itself, then the others from the most useful
    weights: Array  # positive, with a sum of one
    quorum: float  # the weight that must find its rows, or the mean is too noisy to use
    slope: Array  # of each feature's trend, along which those rows are brought to this one

    @classmethod
    def none(cls, n_features: int) -> "Seasons":
        return cls(np.empty(0, np.int64), np.empty(0), 0.0, np.zeros(n_features))

    def mean(self, history: History, line: Timeline, *, causal: bool) -> Season:
        """Return that mean for the rows of `line`, with NaN where too much is out of reach."""
        shifts, weights = -self.lags, self.weights
        if not causal:
            shifts, weights = np.r_[shifts, -shifts], np.r_[weights, weights]
        rows = history.rows, history.keys.view(float).reshape(-1, 2), history.order
        places = line.series, np.ascontiguousarray(line.ticks)
        means, noise = _entrywise.shifted_mean(
            *rows, *places, shifts, weights, self.slope, self.quorum
        )
        return Season(means, np.fmax((1 + noise) / (1 + self.weights @ self.weights), 1))
