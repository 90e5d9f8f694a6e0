"""What a column with few entries borrows from the others."""

import numpy as np
import pytest
from helpers import generator, imputation_error, small
from numpy.testing import assert_allclose

from sklearn_petrels import InputWarning, PETRELSTransformer


def ratings(seed=0):
    """Return ratings with a bias for each row and column, and the same with few of them known."""
    rng = generator(seed)
    X = 3.5 + rng.normal(0, 0.7, (400, 1)) + rng.normal(0, 0.2, 200)
    X += rng.normal(0, 0.3, X.shape)
    return X, np.where(rng.random(X.shape) < 0.2, X, np.nan)


@pytest.mark.parametrize("n_entries", [0, 1, 3])
@pytest.mark.filterwarnings("ignore:No value has been observed")
def test_a_thin_column_follows_the_biases_of_the_rows(n_entries):
    X, Y = ratings()
    Y[:, :20] = np.where(np.arange(400)[:, None] < n_entries, X[:, :20], np.nan)
    filled, std = (A[:, :20] for A in PETRELSTransformer().fit(Y).complete(Y, return_std=True))
    assert imputation_error(filled, X[:, :20], Y[:, :20]) < 0.45  # any constant gives 0.76 or more
    assert np.mean((np.abs(filled - X[:, :20]) < 1.96 * std)[n_entries:]) > 0.9


@pytest.mark.parametrize("scale", [False, True])
def test_one_entry_does_not_make_a_column_certain(scale):
    X = 290 + small(500, 80, observed=1.0, noise=0.3).X
    Y = np.where(generator(0).random(X.shape) < 0.2, np.nan, X)
    Y[:, :30] = np.where(np.eye(500, 30), X[:, :30], np.nan)
    filled, std = PETRELSTransformer(scale=scale).fit(Y).complete(Y, return_std=True)
    assert np.mean((np.abs(filled - X) < 1.96 * std)[30:, :30]) > 0.85
    assert np.median(std[30:, :30]) < 4 * X.std(axis=0).mean()


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_empty_columns_do_not_count_towards_the_total_variance(method):
    X = small(noise=1).X
    narrow, wide = (PETRELSTransformer(3, init=np.eye(3, n)) for n in (20, 60))
    getattr(narrow, method)(X)
    with pytest.warns(InputWarning, match="No value has been observed"):
        getattr(wide, method)(np.c_[X, np.full((len(X), 40), np.nan)]).complete(np.ones((1, 60)))
    assert_allclose(wide.explained_variance_ratio_, narrow.explained_variance_ratio_, atol=0.03)


def test_the_intervals_of_exact_data_are_right_for_a_row_with_no_entry():
    X = small(2000, noise=0).X
    std = PETRELSTransformer().fit(X).complete(np.full((1, 20), np.nan), return_std=True)[1]
    assert_allclose(std[0], np.nanstd(X, axis=0), rtol=0.1)


@pytest.mark.parametrize("noise", ["shared", "per_feature"])
def test_a_single_column_is_its_own_component(noise):
    X = small(n_features=4).X[:, :1]
    model = PETRELSTransformer(1, noise=noise).fit(X)
    assert_allclose(model.inverse_transform(model.transform(X))[X == X], X[X == X], atol=1e-9)
