"""Fitted attributes, scores and prediction intervals."""

import numpy as np
import pytest
from helpers import assert_same_subspace, assert_valid, generator, small
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from sklearn_petrels import InputWarning, PETRELSTransformer


def test_scaled_attributes_are_in_the_units_of_the_data():
    X = load_wine().data
    model, pca = PETRELSTransformer(4, scale=True).fit(X), PCA(4).fit(scale(X))
    assert_valid(model)
    assert_same_subspace(pca.components_ * X.std(axis=0), model)
    assert_allclose(model.mean_, X.mean(axis=0))
    assert_allclose(model.get_covariance(), pca.get_covariance() * np.outer(X.std(0), X.std(0)))
    projected = pca.inverse_transform(pca.transform(scale(X))) * X.std(axis=0) + X.mean(axis=0)
    assert_allclose(model.inverse_transform(model.transform(X)), projected)
    along = model.components_ @ model.get_covariance() @ model.components_.T
    assert_allclose(model.explained_variance_, along.diagonal())
    assert np.ndim(model.noise_variance_) == 0


@pytest.mark.parametrize("rank", [4, 0.5, 0.8, 0.95])
@pytest.mark.parametrize("whiten", [False, True])
def test_attributes_and_methods_agree_with_pca(make, rank, whiten):
    X = small(300, 30, rank=5, observed=1.0, noise=1.0).X + 3
    model, pca = make(rank, whiten=whiten).fit(X), PCA(rank, whiten=whiten).fit(X)
    assert model.n_components_ == pca.n_components_
    assert_allclose(model.singular_values_, pca.singular_values_)
    # With whiten=True, PCA's is not the covariance of the data.
    assert_allclose(model.get_covariance(), PCA(rank).fit(X).get_covariance(), atol=1e-9)
    for rows in (X, X[:1]):
        assert_allclose(model.transform(rows), pca.transform(rows), atol=1e-8)
    assert_allclose(
        model.inverse_transform(pca.transform(X)), pca.inverse_transform(pca.transform(X))
    )


@pytest.mark.parametrize("options", [{}, {"noise": "per_feature"}, {"alpha": 0}, {"loss": "huber"}])
def test_intervals_cover(make, options):
    data = small(800, 40, rank=4, observed=0.4, noise=0.5)
    hidden = np.isnan(data.X)
    truth = data.signal + generator(1).normal(0, 0.5, hidden.shape)
    completed, std = make(4, **options).fit(data.X).complete(data.X, return_std=True)
    assert 0.92 <= np.mean((np.abs(completed - truth) <= 1.96 * std)[hidden]) <= 0.98
    assert not std[~hidden].any()


@pytest.mark.parametrize("options", [{}, {"noise": "per_feature"}, {"alpha": 0}, {"alpha": 2}])
def test_score_is_the_error_with_each_entry_left_out(make, options):
    X = small(noise=0.3).X
    model = make(4, **options).fit(X)
    rows, errors = X[:3].copy(), []
    rows[0, :5] = np.nan
    for x in rows:
        seen = np.flatnonzero(~np.isnan(x))
        copies = np.tile(x, (len(seen), 1))
        copies[np.arange(len(seen)), seen] = np.nan
        errors.append((model.complete(copies)[np.arange(len(seen)), seen] - x[seen]) ** 2)
    assert_allclose(model.score_samples(rows), [-e.mean() for e in errors])
    assert_allclose(model.score(rows), -np.concatenate(errors).mean())


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_empty_columns_do_not_count_towards_the_total_variance(method):
    X = small(noise=1).X
    narrow, wide = (PETRELSTransformer(3, init=np.eye(3, n)) for n in (20, 60))
    getattr(narrow, method)(X)
    with pytest.warns(InputWarning, match=r"\[20, 21"):
        getattr(wide, method)(np.c_[X, np.full((len(X), 40), np.nan)]).complete(np.ones((1, 60)))
    assert_allclose(wide.explained_variance_ratio_, narrow.explained_variance_ratio_, atol=0.03)


def test_the_intervals_of_exact_data_are_right_for_a_row_with_no_entry():
    X = small(2000, noise=0).X
    std = PETRELSTransformer().fit(X).complete(np.full((1, 20), np.nan), return_std=True)[1]
    assert_allclose(std[0], np.nanstd(X, axis=0), rtol=0.1)
