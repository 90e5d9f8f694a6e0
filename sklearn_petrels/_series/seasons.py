"""Cycles such as days and weeks: find the lags at which rows repeat, and echo them."""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, optimize

from .._input import Array

SHORTEST = 4  # the chains see to nearer rows
MAX_LAGS = 16
SIGNIFICANT = 3.5  # standard errors of an autocorrelation


class Seasons(NamedTuple):
    """A row resembles the weighted mean of the rows that lie `lags` away."""

    lags: Array
    weights: Array  # positive, with a sum of one

    def echo(self, rows: Array, *, causal: bool, start: int = 0) -> Array:
        """Return that mean for ``rows[start:]``, with NaN where most of it is out of reach."""
        n_rows = len(rows)
        total, weight = np.zeros_like(rows[start:]), np.zeros((n_rows - start, 1))
        for lag, share in zip(self.lags, self.weights, strict=True):
            for shift in (-lag,) if causal else (-lag, lag):
                first, last = max(start, -shift), min(n_rows, n_rows - shift)
                if first < last:
                    total[first - start : last - start] += (
                        share * rows[first + shift : last + shift]
                    )
                    weight[first - start : last - start] += share
        return total / np.where(weight > 0.4, weight, np.nan)


NO_SEASONS = Seasons(np.empty(0, np.int64), np.empty(0))


def _surprises(rows: Array) -> Array:
    """Return what each feature's last two values do not predict, scaled and clipped."""
    past = np.stack([rows[1:-1], rows[:-2]])
    gram = np.einsum("itj,ktj->jik", past, past)
    gram += 1e-9 * np.eye(2) * (1 + gram.max(axis=(1, 2), keepdims=True))
    slopes = np.linalg.solve(gram, np.einsum("itj,tj->ji", past, rows[2:])[..., None])[..., 0]
    surprises = rows[2:] - np.einsum("itj,ji->tj", past, slopes)
    surprises -= surprises.mean(axis=0)
    return np.clip(surprises / (surprises.std(axis=0) + 1e-6), -4, 4)


def find_seasons(rows: Array) -> Seasons:
    """Weigh the peaks of the autocorrelation of complete, standardised rows."""
    if len(rows) < 4 * SHORTEST:
        return NO_SEASONS
    surprises = _surprises(rows)
    n, size = len(surprises), fft.next_fast_len(2 * len(surprises), real=True)
    covariance = fft.irfft(np.sum(np.abs(fft.rfft(surprises, size, axis=0)) ** 2, axis=1), size)
    correlation = covariance[:n] / (covariance[0] + 1)

    lags = np.arange(SHORTEST, n - 1, dtype=np.int64)
    beside = np.maximum(correlation[lags - 1], correlation[lags + 1])
    lags = lags[correlation[lags] > np.maximum(beside, SIGNIFICANT / np.sqrt(n))]
    lags = lags[np.argsort(-correlation[lags])[:MAX_LAGS]]
    if not len(lags):
        return NO_SEASONS
    # The best linear prediction from those lags that has no negative weight.
    root = linalg.cholesky(correlation[np.abs(lags[:, None] - lags)] + 1e-3 * np.eye(len(lags)))
    weights, _ = optimize.nnls(root, linalg.solve_triangular(root, correlation[lags], trans="T"))
    return Seasons(lags[weights > 0], weights[weights > 0] / weights.sum())
