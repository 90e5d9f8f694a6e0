"""Complete data, compared with the singular value decomposition."""

import numpy as np
import pytest
from helpers import assert_same_subspace, generator, small
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from sklearn_petrels import PETRELSTransformer


def with_spectrum(shape, sizes, dtype=float):
    rng, k = generator(0), min(shape) - 1
    parts = [1, 1j] if dtype is complex else [1, 0]
    U, V = (np.linalg.qr(rng.normal(size=(n, k, 2)) @ parts)[0] for n in shape)
    return (U * sizes(np.arange(1.0, k + 1))) @ V.T


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("offset", [0.01, 100])
@pytest.mark.parametrize("shape", [(400, 30), (30, 400), (520, 510)])
def test_every_method_finds_the_singular_vectors(shape, offset, dtype):
    X = with_spectrum(shape, np.reciprocal, dtype) + offset
    _, sizes, vectors = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    model = PETRELSTransformer(6, allow_complex=True, random_state=0).fit(X)
    assert_allclose(model.singular_values_, sizes[:6], rtol=1e-8)
    assert_same_subspace(model, vectors[:6], 1e-12)


@pytest.mark.parametrize("shape", [(100, 12), (12, 100)])
def test_weak_components_are_accurate_where_pca_uses_an_svd(shape):
    X = with_spectrum(shape, lambda k: 10**-k)
    assert_same_subspace(PETRELSTransformer(9).fit(X), PCA(9).fit(X), 1e-10)


@pytest.mark.parametrize("share", [0.3, 0.9, 0.999])
@pytest.mark.parametrize("shape", [(300, 60), (60, 300)])
def test_a_share_of_the_variance_gives_the_rank_of_pca(shape, share):
    X = with_spectrum(shape, lambda k: k**-0.5)
    assert_same_subspace(PETRELSTransformer(share).fit(X), PCA(share).fit(X), 1e-16)


@pytest.mark.parametrize("shape", [(300, 20), (40, 300)])
def test_complete_data_gives_pca(make_variant, shape):
    X = small(*shape, rank=5, observed=1.0, noise=1.0).X + 3
    model, pca = make_variant(4).fit(X), PCA(4, svd_solver="full").fit(X)
    assert_allclose(model.components_, pca.components_, atol=1e-3)
    assert_allclose(model.mean_, pca.mean_, atol=1e-3)
    assert_allclose(model.explained_variance_, pca.explained_variance_, rtol=1e-3)
    assert_allclose(model.explained_variance_ratio_, pca.explained_variance_ratio_, rtol=1e-3)
    assert_allclose(model.transform(X), (X - model.mean_) @ model.components_.T, atol=1e-9)


def test_without_centring_the_mean_is_zero(make):
    X = small(observed=1.0).X + 3
    model = make(4, center=False).fit(X)
    assert not model.mean_.any()
    assert_same_subspace(np.linalg.svd(X, full_matrices=False)[2][:4], model, 1e-6)
