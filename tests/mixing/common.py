"""Helpers that several test files of the mixtures share."""

import pickle

import numpy as np
from helpers import generator

from sklearn_petrels import MixtureImputer


def with_missing(X, fraction=0.2):
    return np.where(generator(1).random(X.shape) < fraction, np.nan, X)


def fitted_imputer(X, mode="fit", **parameters):
    """Fit in one batch or as a stream, then save and load the imputer."""
    model = MixtureImputer(random_state=0, **parameters)
    for start in range(0, len(X), 200) if mode == "stream" else ():
        model.partial_fit(X[start : start + 200])
    return pickle.loads(pickle.dumps(model if mode == "stream" else model.fit(X)))
