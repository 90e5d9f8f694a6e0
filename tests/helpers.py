"""Data generators and assertions for the tests."""

import os
import pickle

import numpy as np
from scipy.signal import lfilter

from sklearn_petrels._base import Imputer
from sklearn_petrels._input import dense
from sklearn_petrels._input.checks.rollback import unchanged_on_error
from sklearn_petrels.datasets import make_subspace_stream
from sklearn_petrels.metrics import subspace_error

# Added to the seed of all test data. Every test must pass for any value.
SEED = int(os.environ.get("SKLEARN_PETRELS_TESTS_SEED", "0"))


def generator(seed=0):
    """Return a random generator that follows `SEED`."""
    return np.random.default_rng(SEED + seed)


def small(n_samples=300, n_features=20, *, rank=3, observed=0.7, noise=0.05, seed=0, **options):
    """Return a small low-rank data set with noise and missing values."""
    return make_subspace_stream(
        n_samples,
        n_features,
        rank=rank,
        observed=observed,
        noise=noise,
        random_state=SEED + seed,
        **options,
    )


def drifting(speed, n_samples=1500, *, noise=0.1, missing=0.4, dtype=float, seed=0):
    """Return rows of rank 3 whose basis drifts, and a copy with noise and missing values."""
    rng = generator(seed)

    def normal(*shape):
        parts = rng.normal(size=(2, *shape))
        return (parts[0] + 1j * parts[1]) / 2**0.5 if dtype is complex else parts[0]

    decay = np.sqrt(1 - speed**2)
    bases = lfilter([speed], [1, -decay], normal(n_samples, 3, 40), axis=0, zi=normal(1, 3, 40))[0]
    truth = np.einsum("ni,nij->nj", normal(n_samples, 3), bases)
    X = truth + noise * normal(*truth.shape)
    return truth, np.where(rng.random(X.shape) < missing, np.nan, X)


def imputation_error(completed, truth, X, rows=slice(None)):
    """Return the RMSE of the imputed values in `rows`."""
    return np.sqrt(np.mean(np.abs(np.asarray(completed) - truth)[rows][np.isnan(X[rows])] ** 2))


def error(data, model):
    """Return the model's subspace error."""
    return subspace_error(data.components, model.components_)


def assert_same_subspace(a, b, tolerance=1e-18):
    a, b = (getattr(x, "components_", x) for x in (a, b))
    assert a.shape == b.shape
    assert subspace_error(a, b) <= tolerance


def assert_valid(model):
    """The attributes are finite, and the components orthonormal."""
    for name in ("mean_", "explained_variance_", "explained_variance_ratio_", "noise_variance_"):
        assert np.isfinite(getattr(model, name)).all(), name
    Q = model.components_
    np.testing.assert_allclose(Q @ Q.conj().T, np.eye(len(Q)), atol=1e-5)


def snapshot(model):
    """Return bytes that change whenever the model does."""
    return pickle.dumps(model)


class MeanImputer(Imputer):
    """A minimal imputer: it imputes the column mean, with a standard deviation of 1."""

    def __init__(
        self,
        categorical_features="auto",
        min_value=None,
        max_value=None,
        add_indicator=False,
        missing_values=np.nan,
    ):
        self.categorical_features, self.missing_values = categorical_features, missing_values
        self.min_value, self.max_value, self.add_indicator = min_value, max_value, add_indicator

    def fit(self, X, y=None):
        with unchanged_on_error(self):
            self.mean_ = np.nanmean(self._recorded(self._begin(X)), 0)
        return self

    def _recorded(self, data):
        X = dense(data.rows)
        self._record_range(X, np.isnan(X).any(axis=0))
        return X

    def partial_fit(self, X):
        if not hasattr(self, "mean_"):
            return self.fit(X)
        self.mean_ = np.nanmean([self.mean_, *self._recorded(self._read(X, learning=True))], 0)
        return self

    def _estimate(self, data, return_std):
        X = dense(data.rows)
        return np.where(np.isnan(X), self.mean_, X), 1.0 * np.isnan(X)
