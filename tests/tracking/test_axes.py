"""Stable axes, the signs of principal ones, and the variances along both."""

import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import assert_same_subspace, assert_valid, generator, small
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import PETRELSTransformer

dtypes = pytest.mark.parametrize("dtype", [np.float64, np.complex128])


def rotating(n_rows=3000, dtype=float, seed=0):
    """Return coefficients, and their rows in a subspace that rotates only away from itself."""
    rng = generator(seed)

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j if dtype is np.complex128 else 0]

    start, end = np.split(np.linalg.qr(normal(40, 6))[0].T, 2)
    A, angles = 5 * normal(n_rows, 3), np.linspace(0, 1.5, n_rows)[:, None]
    X = np.cos(angles) * A @ start + np.sin(angles) * A @ end + 0.02 * normal(n_rows, 40)
    X = np.where(rng.random(X.shape) < 0.3, np.nan, X)
    return (A, X) if dtype is np.complex128 else (A.real, X.real)


def readout_error(Z, A, learned, used):
    """The relative error of a linear read-out of A, which is learned on other rows.

    It compares differences of successive rows, in which the wandering running mean cancels.
    """
    Z, A = np.diff(Z, axis=0), np.diff(A, axis=0)
    return norm(Z[used] @ np.linalg.lstsq(Z[learned], A[learned], rcond=None)[0] - A[used]) / norm(
        A[used]
    )


@pytest.mark.parametrize("axes", ["principal", "stable"])
@pytest.mark.parametrize("rank", [5, "auto"])
def test_splitting_reading_and_saving_change_nothing(make_variant, axes, rank):
    X = small(900, 30, rank=18, observed=0.9).X
    whole, cut = (make_variant(rank, axes=axes, whiten=True) for _ in range(2))
    expected, parts = whole.track(X).coefficients, []
    for rows in np.split(X, [1, 2, 3, 4, 5, 16, 17, 100, 101, 555]):
        parts.append(cut.track(rows).coefficients)
        assert_valid(cut)
        cut = pickle.loads(pickle.dumps(cut))
    assert_array_equal(np.vstack(parts), expected)
    assert_array_equal(cut.components_, whole.components_)
    assert_array_equal(
        make_variant(rank, axes=axes, whiten=True).partial_fit(X).transform(X), whole.transform(X)
    )


def test_stable_axes_are_principal_after_a_batch_fit_and_then_stay(make_variant):
    X = small(3000).X
    model = make_variant(3, axes="stable").fit(X[:500])
    first, later = model.components_, X[500:] * np.linspace(1, 3, 2500)[:, None]
    assert_array_equal(first, make_variant(3).fit(X[:500]).components_)
    model.partial_fit(later)
    assert_allclose(model.components_, first, atol=0.02)
    assert_same_subspace(model, make_variant(3).fit(X[:500]).partial_fit(later))


@dtypes
@pytest.mark.parametrize("axes", ["principal", "stable"])
@pytest.mark.parametrize("scale", [False, True])
def test_coefficients_keep_their_meaning_through_a_drift(make_variant, dtype, axes, scale):
    """With `scale`, the axes rotate least in standardised columns, so they drift from A's."""
    A, X = rotating(dtype=dtype)
    Z = make_variant(3, axes=axes, scale=scale, allow_complex=True).track(X).coefficients
    assert readout_error(Z, A, slice(400, 700), slice(-300, None)) < (0.45 if scale else 0.05)


@dtypes
@pytest.mark.parametrize("observed", [0.6, 1.0])
@pytest.mark.parametrize("options", [{}, {"whiten": True}, {"scale": True}, {"alpha": 0.1}])
def test_track_gives_what_transform_would_have(make_variant, dtype, observed, options):
    X = small(1100, observed=observed, noise=0.5, dtype=dtype).X
    model = make_variant(3, axes="stable", allow_complex=True, **options).partial_fit(X[:1050])
    expected, found = zip(
        *((model.transform(x), model.track(x).coefficients) for x in X[1050:, None]), strict=True
    )
    # A fixed alpha stretches the kernel's basis from row to row, and variances move too.
    bound = 0.3 if "alpha" in options else 0.2 if "whiten" in options else 0.03
    if "scale" in options:  # a new scale takes effect in `track` only once it matters by 3%
        bound = 0.05
    assert norm(np.subtract(found, expected)) < bound * norm(expected)


@pytest.mark.parametrize("axes", ["principal", "stable"])
def test_coefficients_stay_bounded_when_a_short_window_lets_components_collapse(axes):
    rng = generator(0)
    X = np.sin(np.arange(3000)[:, None] / rng.uniform(20, 200, 20)) + rng.normal(
        0, 0.01, (3000, 20)
    )
    model = PETRELSTransformer(10, discount_factor=0.7, axes=axes, random_state=0)
    Z = model.track(np.where(rng.random(X.shape) < 0.2, np.nan, X)).coefficients
    assert norm(Z, axis=1).max() < 5 * norm(X, axis=1).max()


@pytest.mark.parametrize("lazy", [False, True])
def test_fit_transform_gives_each_row_the_coefficients_of_its_own_time(make, lazy):
    A, X = rotating()
    model = make(3, axes="stable", solver="stream", tol=0.1)
    Z = np.asarray(model.fit_transform(da.from_array(X, (700, 40)) if lazy else X))
    assert readout_error(Z, A, slice(-300, None), slice(300)) < 0.05
    assert norm(Z[-20:] - model.transform(X[-20:])) < 0.05 * norm(Z[-20:])


@dtypes
def test_whitening_in_stable_axes_is_symmetric(make, dtype):
    X = small(6000, strengths=[4, 2, 1], observed=1.0, dtype=dtype).X
    model = make(3, axes="stable", allow_complex=True).partial_fit(X)
    plain, variances = model.transform(X), model.explained_variance_
    white = model.set_params(whiten=True).transform(X)
    change = np.linalg.lstsq(plain, white, rcond=None)[0]
    assert_allclose(change, change.conj().T, atol=1e-9)
    assert_allclose(np.cov(white.T), np.eye(3), atol=0.2)
    assert_allclose(variances, plain.var(axis=0), rtol=0.2)
    assert_allclose(model.inverse_transform(white), plain @ model.components_ + model.mean_)


@dtypes
@pytest.mark.parametrize("share", [0, 0.3])
def test_the_variance_of_weak_components_is_that_of_their_scores(dtype, share):
    rng = generator(0)
    X = rng.normal(size=(10_000, 12, 2)) @ ([1, 1j] if dtype is np.complex128 else [1, 0])
    X[rng.random(X.shape) < share] = np.nan
    model = PETRELSTransformer(4, allow_complex=True, random_state=0).partial_fit(X)
    assert_allclose(model.explained_variance_.sum(), model.transform(X).var(0).sum(), rtol=0.1)


@pytest.mark.parametrize("n_rows", [100, 200, 600])
def test_whitening_suits_the_spare_components_early_in_a_stream(make, n_rows):
    X = small(1500, strengths=[3, 2, 1], observed=1.0, noise=0.1).X
    assert make(whiten=True).partial_fit(X[:n_rows]).transform(X[n_rows:]).std(axis=0).max() < 3


@pytest.mark.filterwarnings("ignore:.*outlier:sklearn_petrels.InputWarning")  # after the zeros
@pytest.mark.parametrize("first", [np.nan, 0])
@pytest.mark.parametrize("n_first", [0, 300])
def test_whitened_coefficients_are_bounded_from_the_first_row(make, first, n_first):
    X = np.r_[np.full((n_first, 20), first), small(400).X]
    Z = make(3, whiten=True).track(X).coefficients
    assert np.abs(Z).max() < 100
    assert_allclose(Z[-100:].std(axis=0), 1, atol=0.5)


def test_changing_axes_takes_effect_at_once(make):
    model = make(3, axes="stable").partial_fit(small(strengths=[4, 2, 1]).X)
    expected = make(3).partial_fit(small(strengths=[4, 2, 1]).X).components_
    assert_array_equal(model.set_params(axes="principal").components_, expected)
