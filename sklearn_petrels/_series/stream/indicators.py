"""Model a categorical column as one-hot indicators, next to the numeric features.

The number of indicators is fixed when fitting begins. The categories without an indicator share the
remaining probability. If that is the largest, the one observed nearest in time is imputed.
"""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..axis.timeline import carry, of_series
from ..model.processes import Estimates

MAX_INDICATORS = 12  # per column; they go to its most frequent categories
MIN_VARIANCE = 1e-3  # of an imputed category, since an indicator's estimate can exceed one
STREAM_INDICATORS = 6  # per column of a stream; they go to the categories in order of arrival


class Indicators(NamedTuple):
    """Turns the modelled columns into the model's features, and back."""

    is_number: Array  # for each column; the numeric columns are the first features
    owners: Array  # the column of each indicator
    codes: Array  # the category of each indicator, or -1 while it is unassigned
    shown: Array  # whether that category has occurred in the rows estimated so far
    # The last category seen that has no indicator, or -1, in each column. There is a row for each
    # series, and a final row for all series together.
    others: Array

    @classmethod
    def of(cls, X: Array, is_number: Array, is_stream: bool, wanted: bool = True) -> "Indicators":
        """Assign indicators to the categories in X. For a stream, reserve unassigned ones."""
        owners: list[int] = []
        codes: list[int] = []
        for j in np.flatnonzero(~is_number & wanted).tolist():
            counts = np.bincount(X[X[:, j] >= 0, j].astype(int))
            commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            categories = (
                [-1] * STREAM_INDICATORS if is_stream else list(commonest[:-1][:MAX_INDICATORS])
            )
            owners, codes = owners + [j] * len(categories), codes + categories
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
        """Assign the free indicators to new categories, in order of arrival."""
        for j in set(self.owners[self.codes < 0].tolist()) if len(self.owners) else ():
            own = self.owners == j
            categories = dict.fromkeys([*self.codes[own], *X[X[:, j] >= 0, j].astype(int)])
            taken = [code for code in categories if code >= 0][: own.sum()]
            self.codes[np.flatnonzero(own)[: len(taken)]] = taken

    def features(self, X: Array) -> Array:
        if self.n_numbers == len(self.is_number):
            return X
        categories = X[:, self.owners]
        indicators = np.where(np.isnan(categories), np.nan, categories == self.codes)
        return np.ascontiguousarray(np.hstack([X[:, self.is_number], indicators]))

    def columns(self, features: Estimates, X: Array, series: Array, causal: bool) -> Estimates:
        """Return estimates of X, given those of its features, and record the categories in X.

        The variance of an imputed category is the probability that it is wrong.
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
            variances[:, j] = np.clip(1 - scores.max(axis=1), MIN_VARIANCE, 1)
        return Estimates(values, variances)


def _nearest(codes: Array, series: Array, last: Array, causal: bool) -> Array:
    """Return the code nearest in time in each row's series, or else the latest in any series.

    `last` holds the last code of each series, and then the last of all. It is updated.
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
