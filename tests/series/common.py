"""Data and helpers that several test files of the time series share."""

import numpy as np
import pandas as pd
import pytest
from helpers import generator
from hypothesis import settings
from scipy.signal import lfilter

from sklearn_petrels import TemporalImputer

both_modes = pytest.mark.parametrize("causal", [False, True])

quick = settings(max_examples=6, deadline=None, derandomize=True, database=None)


def autoregressive(rng, shape, persistence=0.95):
    """Return AR(1) series of unit variance."""
    shocks = rng.normal(size=shape) * np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks, axis=0)


def dated(values, freq="h"):
    frame = pd.DataFrame(values, copy=True)
    return frame.set_axis(pd.date_range("2023-03-01", periods=len(frame), freq=freq))


def impute(X, **parameters):
    return TemporalImputer(**parameters).fit(X).complete(X)


def rms(errors, where=...):
    return np.sqrt(np.mean(np.asarray(errors)[where] ** 2))


HOURS = pd.date_range("2024-01-01", periods=2000, freq="h", name="when")


def waves(n_rows=60, seed=0, at=None):
    """Return three noisy sine waves, and a copy with 20% missing values."""
    rng = generator(seed)
    time = np.arange(n_rows) if at is None else at
    truth = np.sin(time[:, None] / np.array([5, 7, 9]) + rng.uniform(0, 6, 3))
    truth += 0.02 * rng.normal(size=truth.shape)
    return truth, np.where(rng.random(truth.shape) < 0.2, np.nan, truth)


def three_columns(X, index=None):
    return pd.DataFrame(X, HOURS[: len(X)] if index is None else index, list("abc"))


def with_gaps(truth, length=10):
    """Hide 10% of a frame in runs of this length, and 5% at random."""
    rng = generator(1)
    out = np.repeat(rng.random((len(truth) // length + 1, truth.shape[1])) < 0.1, length, axis=0)
    return truth.mask(out[: len(truth)] | (rng.random(truth.shape) < 0.05))


def with_missing(truth, share=0.25):
    return hide(generator(1), truth, share)


def persistent(n_rows, n_features, persistence=0.9):
    """Return AR(1) series with shocks of unit variance."""
    shocks = generator(0).normal(size=(n_rows, n_features))
    return lfilter([1], [1, -persistence], shocks, axis=0)


def hide(rng, truth, share=0.2):
    return np.where(rng.random(truth.shape) < share, np.nan, truth)
