"""The seasonal component: a weighted mean of the rows whole cycles (days, weeks) away."""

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
    keys: Array  # sorted complex numbers series + 1j * tick, which sort by series and then tick
    order: Array  # the row of each key

    @classmethod
    def of(cls, rows: Array, line: Timeline) -> "History":
        order = np.argsort(line.series, kind="stable").astype(np.int64)
        return cls(rows, _keys(line)[order], order)

    def extended(self, line: Timeline) -> "History":
        """Return the history with keys for its next rows, which lie on `line`."""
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
        """Return each feature's mean change per step, shrunk if a random walk could explain it."""
        wanted = self.keys - 1j * lag
        before = np.searchsorted(self.keys, wanted)
        found = self.keys[before] == wanted
        changes, n = (
            self.rows[self.order[found]] - self.rows[self.order[before[found]]],
            max(found.sum(), 1),
        )
        mean = changes.sum(axis=0) / n
        sampling_variance = (np.einsum("tj,tj->j", changes, changes) / n - mean**2) * lag / n
        return mean / lag * mean**2 / (mean**2 + sampling_variance + 1e-300)


class Season(NamedTuple):
    """The seasonal mean of some rows. It is noisier where fewer cycles are available."""

    values: Array
    inflation: Array  # shape (n_rows, 1): the variance of row minus mean, relative to the usual

    def added_to(self, rest: Estimates) -> Estimates:
        """Return estimates of the rows, given those of the rows less their season.

        The inflation counts twice, because the rows that make a noisy mean are themselves
        estimated from this one.
        """
        return Estimates(rest.values + self.values, rest.variances * self.inflation**2)


class Seasons(NamedTuple):
    """A row resembles the weighted mean of the rows that lie `lags` steps away."""

    lags: Array  # the main period, then the other lags by decreasing weight
    weights: Array  # non-negative, with a sum of one
    quorum: float  # minimum total weight of the available rows; with less the mean is too noisy
    slope: Array  # each feature's trend per step, for which those rows are corrected

    @classmethod
    def none(cls, n_features: int) -> "Seasons":
        return cls(np.empty(0, np.int64), np.empty(0), 0.0, np.zeros(n_features))

    def mean(self, history: History, line: Timeline, *, causal: bool) -> Season:
        """Return the seasonal mean for the rows of `line`, or NaN where `quorum` is not reached."""
        shifts, weights = -self.lags, self.weights
        if not causal:
            shifts, weights = np.r_[shifts, -shifts], np.r_[weights, weights]
        rows = history.rows, history.keys.view(float).reshape(-1, 2), history.order
        places = line.series, np.ascontiguousarray(line.ticks)
        means, noise = _entrywise.shifted_mean(
            *rows, *places, shifts, weights, self.slope, self.quorum
        )
        return Season(means, np.fmax((1 + noise) / (1 + self.weights @ self.weights), 1))
