"""A category is modelled as indicators of its levels, beside the numbers.

Their number is fixed when learning begins. The levels that have none share what the indicators
leave of one, and among those the nearest in time is taken.
"""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..axis.timeline import carry, of_series
from ..model.processes import Estimates

MOST = 12  # indicators of a category, which go to its commonest levels
LEAST_DOUBT = 1e-3  # of a level, since an indicator's estimate can exceed one
IN_A_STREAM = 6  # whose levels are yet to come, and take them as they do


class Indicators(NamedTuple):
    """Turns the modelled columns into the model's features, and back."""

    is_number: Array  # for each column; those are the first features
    owners: Array  # the column of each indicator
    codes: Array  # the level of each, or -1 while it is free
    shown: Array  # whether that level has been among the rows that were estimated
    others: (
        Array  # the last level with none, or -1: in each column, for each series and then for all
    )

    @classmethod
    def of(cls, X: Array, is_number: Array, is_stream: bool, wanted: bool = True) -> "Indicators":
        """Give them to the levels in X, unless it is only the start of a stream."""
        owners: list[int] = []
        codes: list[int] = []
        for j in np.flatnonzero(~is_number & wanted).tolist():
            counts = np.bincount(X[X[:, j] >= 0, j].astype(int))
            commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            levels = [-1] * IN_A_STREAM if is_stream else list(commonest[:-1][:MOST])
            owners, codes = owners + [j] * len(levels), codes + levels
        if not (owners or is_number.any()):  # a model needs a feature
            owners, codes = [0], [-1]
        shown, others = np.zeros(len(owners), bool), np.full((1, len(is_number)), -1.0)
        return cls(is_number, np.array(owners, np.int64), np.array(codes, np.int64), shown, others)

    def resumed(self, sources: Array) -> "Indicators":
        others = np.vstack([of_series(self.others[:-1], sources, -1), self.others[-1:]])
        return self._replace(shown=self.shown.copy(), others=others)

    @property
    def n_numbers(self) -> int:
        return int(np.count_nonzero(self.is_number))

    @property
    def n_features(self) -> int:
        return self.n_numbers + len(self.owners)

    def admit(self, X: Array) -> None:
        """Give free indicators to the levels that have none, in their order of arrival."""
        for j in set(self.owners[self.codes < 0].tolist()) if len(self.owners) else ():
            own = self.owners == j
            levels = dict.fromkeys([*self.codes[own], *X[X[:, j] >= 0, j].astype(int)])
            taken = [code for code in levels if code >= 0][: own.sum()]
            self.codes[np.flatnonzero(own)[: len(taken)]] = taken

    def features(self, X: Array) -> Array:
        if self.n_numbers == len(self.is_number):
            return X
        levels = X[:, self.owners]
        indicators = np.where(np.isnan(levels), np.nan, levels == self.codes)
        return np.ascontiguousarray(np.hstack([X[:, self.is_number], indicators]))

    def columns(self, features: Estimates, X: Array, series: Array, causal: bool) -> Estimates:
        """Return estimates of X, given those of its features, and note which levels it shows.

        A category's variance is the chance that its level is wrong.
        """
        if self.n_numbers == len(self.is_number):
            return features
        values, variances = result = np.empty((2, *X.shape))
        result[..., self.is_number] = [part[:, : self.n_numbers] for part in features]
        for j in np.flatnonzero(~self.is_number):
            own = self.owners == j
            matches, scores = (
                X[:, [j]] == self.codes[own],
                features.values[:, self.n_numbers :][:, own],
            )
            shown = self.shown[own] | (
                np.logical_or.accumulate(matches) if causal else matches.any(0)
            )
            self.shown[own] |= matches.any(axis=0)
            unmatched = np.where(matches.any(axis=1), np.nan, X[:, j])
            other = _nearest(unmatched, series, self.others[:, j], causal)
            scores = np.where(shown, scores, 0)
            scores = np.where(
                np.c_[other >= 0, np.broadcast_to(shown, scores.shape)],
                np.c_[1 - scores.sum(axis=1), scores],
                -np.inf,
            )
            best = scores.argmax(axis=1)
            values[:, j] = np.where(best, np.r_[0, self.codes[own]][best], other.clip(0))
            variances[:, j] = np.clip(1 - scores.max(axis=1), LEAST_DOUBT, 1)
        return Estimates(values, variances)


def _nearest(codes: Array, series: Array, last: Array, causal: bool) -> Array:
    """Return the nearest code in each row's series, or else the latest in any.

    `last` has one for each series, and then the latest of all. It is updated.
    """
    missing = np.isnan(codes)[:, None]
    parts = np.where(missing, [0.0, 1.0], np.c_[codes, np.zeros(len(codes))])  # a code and its age
    keep, state = np.repeat(1.0 * missing, 2, axis=1), np.c_[last, np.zeros(len(last))]
    code, age = carry(parts, keep, series, state).T
    anywhere = carry(parts, keep, np.full_like(series, len(last) - 1), state)[:, 0]
    last[:] = state[:, 0]
    if not causal:
        state[:] = -1, 0
        later, wait = carry(parts[::-1], keep[::-1], series[::-1], state)[::-1].T
        code = np.where((later >= 0) & ((wait < age) | (code < 0)), later, code)
        anywhere = np.full_like(anywhere, last[-1])
    return np.where(code >= 0, code, anywhere)
