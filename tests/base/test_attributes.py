"""The transformers' fitted attributes, covariance and precision."""

import numpy as np
import pytest
from helpers import small
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA


def test_the_precision_is_that_of_pca(make):
    X = small(observed=1.0).X
    for rank in (3, None):
        expected = PCA(rank).fit(X).get_precision()
        assert_allclose(make(rank).fit(X).get_precision(), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("call", ["fit", "partial_fit"])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("options", [{"scale": True}, {"noise": "per_feature"}, {"alpha": 0.1}])
def test_the_precision_inverts_the_covariance(make, call, dtype, options):
    model = getattr(make(3, allow_complex=True, **options), call)(small(dtype=dtype).X)
    assert_allclose(model.get_precision() @ model.get_covariance(), np.eye(20), atol=1e-8)


def test_the_precision_of_exact_data_is_a_pseudo_inverse(make):
    model = make(3).fit(small(noise=0, observed=1.0).X)
    covariance = model.get_covariance()
    assert_allclose(covariance @ model.get_precision() @ covariance, covariance, atol=1e-9)


@pytest.mark.parametrize("name", ["components_", "mean_", "explained_variance_", "noise_variance_"])
def test_writing_into_an_attribute_is_an_error(make, name):
    model = make(3, noise="per_feature").fit(small().X)
    with pytest.raises(ValueError, match="read-only"):
        getattr(model, name)[0] = 0
