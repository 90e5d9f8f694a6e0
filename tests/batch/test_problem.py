"""The units of a batch fit, and the priors for columns with few entries."""

import pickle

import numpy as np
import pytest
from helpers import (
    generator,
    imputation_error,
    small,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import GROUSETransformer, InputWarning, PASTTransformer, PETRELSTransformer

from .common import hidden, imputer, relative_error

SHAPES = {"dense": (150, 10, 0.8), "sparse": (200, 40, 0.25), "wide": (15, 70, 0.8)}


def ratings(seed=0):
    """Return ratings with a bias for each row and column, and the same with few of them known."""
    rng = generator(seed)
    X = 3.5 + rng.normal(0, 0.7, (400, 1)) + rng.normal(0, 0.2, 200)
    X += rng.normal(0, 0.3, X.shape)
    return X, np.where(rng.random(X.shape) < 0.2, X, np.nan)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 99),
    shape=st.sampled_from(list(SHAPES.values())),
    rank=st.sampled_from(["auto", 2, 6, 0.8]),
    options=st.sampled_from([{}, {"noise": "per_feature"}, {"loss": "huber"}, {"center": False}]),
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_units_do_not_matter(seed, shape, rank, options):
    X, rng = (
        small(*shape[:2], observed=shape[2], noise=0.5, seed=seed).X,
        generator(seed),
    )
    units = 10 ** rng.uniform(-9, 9, shape[1]) * rng.choice([-1, 1], shape[1])
    (imputed, std), (moved, moved_std) = (
        imputer(rank, **options).fit(Y).complete(Y, return_std=True) for Y in (X, X * units)
    )
    assert_allclose(moved / units, imputed, atol=1e-5)
    assert_allclose(moved_std / np.abs(units), std, atol=1e-5)


def test_origins_and_a_row_number_do_no_harm():
    X = small(400, 8, rank=2, observed=1.0, noise=0.1).X
    Y, origins = hidden(X), 10.0 ** np.arange(8)
    plain = imputer().fit_transform(Y)
    assert_allclose(imputer().fit_transform(Y + origins) - origins, plain, atol=1e-6)
    numbered = imputer().fit_transform(np.c_[np.arange(400), Y])[:, 1:]
    assert relative_error(numbered, X, Y) < 1.05 * relative_error(plain, X, Y)


@pytest.mark.parametrize(
    ("model", "scaled"),
    [
        (imputer(), True),
        (PETRELSTransformer(), False),
        (PETRELSTransformer(scale=True, alpha=1), True),
        (imputer(scale=False), False),
        *((imputer(**{name: 1}), False) for name in ("alpha", "delta", "subspace_alpha")),
        (imputer(init=np.eye(2, 6)), False),
        (GROUSETransformer(output="completed", step_size=0.5), False),
        (PASTTransformer(output="completed"), True),
    ],
    ids=str,
)
def test_auto_scales_for_completion_unless_a_parameter_has_units(model, scaled):
    X, units = small(100, 6, rank=2, noise=0.3).X, np.array([64, 1, 1, 1, 1, 1])
    plain, moved = (model.fit(Y).complete(Y) for Y in (X, X * units))
    assert np.allclose(moved / units, plain) == scaled


def test_scale_is_fixed_when_learning_begins():
    X = small(100, 6, rank=2).X * np.arange(1, 7)
    model, twin = imputer(2).fit(X), imputer(2).fit(X)
    model = pickle.loads(pickle.dumps(model.set_params(output="coefficients")))
    assert_array_equal(model.track(X).completed, twin.track(X).completed)
    with pytest.raises(ValueError, match="scale"):
        model.set_params(scale=False).partial_fit(X)


def test_a_column_with_few_entries_borrows_from_the_others_only_if_it_is_like_them():
    X = small(600, 100, observed=1.0, noise=1.0).X
    Y = hidden(X, 0.8)
    Y[:, :2] = np.nan
    Y[0, 0], Y[:3, 1] = 3.0, [299, 300, 301]
    model = imputer().fit(Y)
    assert abs(model.mean_[0]) < 1.5
    assert_allclose(model.mean_[1], 300, atol=2)


def test_a_feature_in_huge_units_is_imputed_accurately():
    data = small(200, 30, observed=0.9, noise=0)
    units = np.r_[1e5, np.ones(29)]
    X = data.X * units
    model = PETRELSTransformer(3, alpha=0, scale=True).fit(X)
    assert_allclose(model.complete(X) / units, data.signal, atol=1e-4)


def test_collinear_constant_and_empty_columns_leave_the_others_alone():
    X = small(300, 8, observed=1.0, noise=0.3).X
    Y = hidden(X)
    extra = np.c_[2 * Y[:, 0], hidden(np.full(300, 0.1)), np.zeros(300), np.full(300, np.nan)]
    with pytest.warns(InputWarning, match=r"\[11\]"):
        imputed = imputer().fit_transform(np.c_[Y, extra])
    assert relative_error(imputed[:, :8], X, Y) < 1.05 * relative_error(
        imputer().fit_transform(Y), X, Y
    )
    assert_allclose(imputed[:, 9:11], np.tile([0.1, 0], (300, 1)), atol=1e-9)


def test_per_feature_noise_copes_with_mixed_units(make):
    data = small(600, 24, noise=0.2)
    units = np.geomspace(1e-3, 1e3, 24)
    model = make(noise="per_feature").fit(data.X * units)
    errors = model.complete(data.X * units) / units - data.signal
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.3
    # Pooling raises the level of the columns with the strongest signal.
    assert_allclose(np.sqrt(model.noise_variance_) / units, 0.2, rtol=0.4)


@pytest.mark.parametrize("n_entries", [0, 1, 3])
@pytest.mark.filterwarnings("ignore:.*observed:sklearn_petrels.InputWarning")  # empty columns
def test_a_column_with_few_entries_follows_the_biases_of_the_rows(n_entries):
    X, Y = ratings()
    Y[:, :20] = np.where(np.arange(400)[:, None] < n_entries, X[:, :20], np.nan)
    imputed, std = (A[:, :20] for A in PETRELSTransformer().fit(Y).complete(Y, return_std=True))
    assert imputation_error(imputed, X[:, :20], Y[:, :20]) < 0.45  # any constant gives 0.76 or more
    assert np.mean((np.abs(imputed - X[:, :20]) < 1.96 * std)[n_entries:]) > 0.9


@pytest.mark.parametrize("scale", [False, True])
def test_one_entry_does_not_make_a_column_certain(scale):
    X = 290 + small(500, 80, observed=1.0, noise=0.3).X
    Y = np.where(generator(0).random(X.shape) < 0.2, np.nan, X)
    Y[:, :30] = np.where(np.eye(500, 30), X[:, :30], np.nan)
    imputed, std = PETRELSTransformer(scale=scale).fit(Y).complete(Y, return_std=True)
    assert np.mean((np.abs(imputed - X) < 1.96 * std)[30:, :30]) > 0.85
    assert np.median(std[30:, :30]) < 4 * X.std(axis=0).mean()


@pytest.mark.parametrize("noise", ["shared", "per_feature"])
def test_a_single_column_is_its_own_component(noise):
    X = small(n_features=4).X[:, :1]
    model = PETRELSTransformer(1, noise=noise).fit(X)
    assert_allclose(model.inverse_transform(model.transform(X))[X == X], X[X == X], atol=1e-9)
