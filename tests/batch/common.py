"""Data and measures that the tests of the batch fit share."""

import numpy as np
from helpers import generator, small

from sklearn_petrels import PETRELSTransformer


def imputer(*arguments, **options):
    return PETRELSTransformer(*arguments, output="completed", random_state=0, **options)


def hidden(X, share=0.2, seed=1):
    return np.where(generator(seed).random(X.shape) < share, np.nan, X)


def relative_error(imputed, X, Y):
    """The RMSE where Y is missing, in standard deviations of X's columns."""
    return np.sqrt(np.mean(((imputed - X) / X.std(axis=0))[np.isnan(Y)] ** 2))


def few_entries_per_column(seed):
    """Return a matrix, and a copy whose later columns have only a few entries each."""
    X = small(500, 300, observed=1.0, noise=1.5, seed=seed).X
    return X, hidden(X, 1 - 0.6 * np.arange(1, 301) ** -0.5)
