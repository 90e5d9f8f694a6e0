"""The coefficients of a row minimise their penalised least-squares objective."""

import numpy as np
import pytest
import reference
from helpers import small
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from sklearn_petrels import PETRELSTransformer


@pytest.mark.parametrize(
    ("options", "coefficients"),
    [
        ({}, reference.least_squares),
        ({"alpha": 0.7}, reference.ridge),
        ({"alpha": 0.7, "penalty": "l1"}, reference.lasso),
    ],
)
def test_transform_solves_its_objective(make, dtype, options, coefficients):
    X = small(120, 14, observed=9, noise=0.3, dtype=dtype).X
    model = make(3, alpha=0, allow_complex=True).set_params(**options).fit(X)
    expected = [coefficients(model.components_.T, x - model.mean_) for x in X[:20]]
    assert_allclose(model.transform(X[:20]), expected, atol=1e-9)


def test_l1_agrees_with_lasso_and_is_sparse():
    X = small(observed=1.0).X
    model = PETRELSTransformer(6, alpha=1.0, penalty="l1", random_state=0).fit(X)
    lasso = Lasso(1.0 / (2 * X.shape[1]), fit_intercept=False, tol=1e-12)
    Z = model.transform(X)
    assert_allclose(Z, lasso.fit(model.components_.T, (X - model.mean_).T).coef_, atol=1e-8)
    assert np.mean(Z == 0) > 0.4
