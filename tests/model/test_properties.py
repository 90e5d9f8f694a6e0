"""Properties that hold for any data."""

import hypothesis
import numpy as np
import pytest
from helpers import SEED, assert_same_subspace, assert_valid, small
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

SEEDS, METHODS = st.integers(0, 100), st.sampled_from(["fit", "partial_fit"])
OPTIONS = st.fixed_dictionaries(
    {
        "center": st.booleans(),
        "noise": st.sampled_from(["shared", "per_feature"]),
        "loss": st.sampled_from(["squared", "huber"]),
        "penalty": st.sampled_from(["l2", "l1"]),
    }
)


@given(seed=SEEDS, power=st.integers(-100, 100), method=METHODS, options=OPTIONS)
def test_scale_does_not_matter(make, seed, power, method, options):
    X, scale = small(60, 10, noise=0.3, seed=seed).X, 2.0**power
    plain, scaled = (getattr(make(3, **options), method)(Y) for Y in (X, scale * X))
    assert_allclose(scaled.complete(scale * X) / scale, plain.complete(X), atol=1e-6)


@given(seed=SEEDS, order=st.permutations(range(10)), method=METHODS)
def test_the_order_of_features_does_not_matter(make, seed, order, method):
    X, init = small(60, 10, noise=0.3, seed=seed).X, small(1, 10, seed=200).components
    plain = getattr(make(3, init="auto" if method == "fit" else init), method)(X)
    permuted = getattr(make(3, init="auto" if method == "fit" else init[:, order]), method)
    assert_allclose(
        permuted(X[:, order]).complete(X[:, order]), plain.complete(X)[:, order], atol=1e-6
    )


@given(seed=SEEDS, cuts=st.sets(st.integers(1, 399), max_size=8), options=OPTIONS)
def test_splitting_a_stream_and_calling_transform_change_nothing(make_variant, seed, cuts, options):
    X = small(400, 10, seed=seed).X
    whole, cut = make_variant(2, **options), make_variant(2, **options)
    pieces = []
    for block in np.split(X, sorted({1, 399, *cuts})):
        pieces.append(cut.track(block).reconstruction)
        cut.transform(block)
    assert_array_equal(np.vstack(pieces), whole.track(X).reconstruction)
    assert_same_subspace(cut, whole, 1e-25)


# Arbitrary arrays have empty columns and outliers, and need not converge.
@pytest.mark.filterwarnings(
    "ignore::sklearn_petrels.InputWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
@hypothesis.seed(SEED)
@given(
    X=arrays(
        st.sampled_from([np.float32, np.float64]),
        array_shapes(min_dims=2, max_dims=2, max_side=12),
        elements=st.floats(-(2.0**100), 2.0**100, width=32) | st.sampled_from([np.nan, 0, 1]),
    ),
    method=METHODS,
    options=OPTIONS,
)
@example(
    X=np.zeros((1, 2)),  # an error whose predicted variance is zero
    method="fit",
    options={"center": False, "noise": "per_feature", "loss": "huber"},
)
def test_output_is_finite_and_keeps_what_was_observed(make_variant, X, method, options):
    X[-1, -1] = 1
    model, observed = getattr(make_variant(**options), method)(X), ~np.isnan(X)
    assert_valid(model)
    assert np.isfinite(model.transform(X)).all()
    assert np.isfinite(model.score(X))
    for completed in (model.complete(X), model.track(X).completed):
        assert completed.dtype == X.dtype
        assert np.isfinite(completed).all()
        assert_array_equal(completed[observed], X[observed])
