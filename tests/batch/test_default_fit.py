"""The default fit: units, spare ranks, few rows, and what PCA offers."""

import pickle

import numpy as np
import pytest
from helpers import assert_same_subspace, assert_valid, generator, small
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_linnerud, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer
from sklearn_petrels._batch.solvers.variational import steps
from sklearn_petrels.metrics import completion_error

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def imputer(*arguments, **options):
    return PETRELSTransformer(*arguments, output="completed", random_state=0, **options)


def hidden(X, share=0.2, seed=1):
    return np.where(generator(seed).random(X.shape) < share, np.nan, X)


def error(filled, X, Y):
    return np.sqrt(np.mean(((filled - X) / X.std(axis=0))[np.isnan(Y)] ** 2))


SHAPES = {"dense": (150, 10, 0.8), "sparse": (200, 40, 0.25), "wide": (15, 70, 0.8)}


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
    (filled, std), (moved, moved_std) = (
        imputer(rank, **options).fit(Y).complete(Y, return_std=True) for Y in (X, X * units)
    )
    assert_allclose(moved / units, filled, atol=1e-5)
    assert_allclose(moved_std / np.abs(units), std, atol=1e-5)


def test_origins_and_a_row_number_do_no_harm():
    X = small(400, 8, rank=2, observed=1.0, noise=0.1).X
    Y, origins = hidden(X), 10.0 ** np.arange(8)
    plain = imputer().fit_transform(Y)
    assert_allclose(imputer().fit_transform(Y + origins) - origins, plain, atol=1e-6)
    numbered = imputer().fit_transform(np.c_[np.arange(400), Y])[:, 1:]
    assert error(numbered, X, Y) < 1.05 * error(plain, X, Y)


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


def test_scale_is_settled_when_learning_begins():
    X = small(100, 6, rank=2).X * np.arange(1, 7)
    model, twin = imputer(2).fit(X), imputer(2).fit(X)
    model = pickle.loads(pickle.dumps(model.set_params(output="coefficients")))
    assert_array_equal(model.track(X).completed, twin.track(X).completed)
    with pytest.raises(ValueError, match="scale cannot change in mid-stream"):
        model.set_params(scale=False).partial_fit(X)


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
def test_what_pca_offers(make, rank, whiten):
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


@pytest.mark.parametrize("observed", [0.25, 0.8])
def test_a_share_of_the_variance_with_holes(observed):
    X = small(500, 60, rank=5, observed=observed, noise=0.5).X
    for share in (0.5, 0.9):
        model = PETRELSTransformer(share).fit(X)
        explained = np.cumsum(model.explained_variance_ratio_)
        assert explained[-2] <= share < explained[-1]
    assert model.partial_fit(X).n_components_ == len(explained)
    with pytest.raises(ValueError, match="Call fit on the first rows"):
        PETRELSTransformer(0.9).partial_fit(X)


@pytest.mark.parametrize("shape", [(400, 8, 0.8), (400, 40, 0.6), (900, 90, 0.2), (60, 400, 0.7)])
@pytest.mark.parametrize("output", ["coefficients", "completed"])
def test_the_rank_of_a_noisy_matrix_is_read_off(shape, output):
    X = small(*shape[:2], rank=3, observed=shape[2], noise=0.3, seed=4).X
    assert PETRELSTransformer(output=output, random_state=0).fit(X).n_components_ == 3


def thin_columns(seed):
    X = small(500, 300, observed=1.0, noise=1.5, seed=seed).X
    return X, hidden(X, 1 - 0.6 * np.arange(1, 301) ** -0.5)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_a_spare_rank_costs_nothing_on_thin_data(transposed, scaled):
    X, Y = (A.T if transposed else A for A in thin_columns(seed=2))
    exact, *spare = (
        error(imputer(k, scale=scaled).fit_transform(Y), X, Y) for k in (3, 30, "auto")
    )
    assert max(spare) < 1.02 * exact < 0.95


def test_a_spare_rank_costs_nothing_on_a_dense_table():
    X = small(200, 40, observed=1.0, noise=1.0).X
    Y = hidden(X, 0.3)
    exact, spare = (PETRELSTransformer(k).fit(Y) for k in (3, 39))
    assert_valid(spare)
    assert error(spare.complete(Y), X, Y) < 1.02 * error(exact.complete(Y), X, Y)


def test_a_thin_column_leans_on_the_others_only_if_it_is_like_them():
    X = small(600, 100, observed=1.0, noise=1.0).X
    Y = hidden(X, 0.8)
    Y[:, :2] = np.nan
    Y[0, 0], Y[:3, 1] = 3.0, [299, 300, 301]
    model = imputer().fit(Y)
    assert abs(model.mean_[0]) < 1.5
    assert_allclose(model.mean_[1], 300, atol=2)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_diagonal_steps_reach_the_same_fit(monkeypatch, dtype):
    X = small(600, 50, observed=0.3, noise=0.3, dtype=dtype).X + 2
    model = GROUSETransformer(3, allow_complex=True, tol=1e-8, random_state=0)
    whole = model.fit(X).complete(X)
    monkeypatch.setattr(steps, "ALLOWED_BYTES", 0)
    assert 0 < completion_error(whole, model.fit(X).complete(X)) < 1e-4


def test_a_feature_in_huge_units_loses_no_digits_when_it_is_the_hole():
    data = small(200, 30, observed=0.9, noise=0)
    units = np.r_[1e5, np.ones(29)]
    X = data.X * units
    model = PETRELSTransformer(3, alpha=0, scale=True).fit(X)
    assert_allclose(model.complete(X) / units, data.signal, atol=1e-4)


def test_sparse_and_dense_input_agree():
    Y = thin_columns(seed=3)[1]
    stored = imputer(missing_values="unstored").fit_transform(sparse.csr_array(np.nan_to_num(Y)))
    assert_allclose(stored, imputer().fit_transform(Y))


@pytest.mark.parametrize("shape", [(6, 60), (15, 6), (40, 30)])
def test_few_rows_give_wide_intervals(shape):
    covered = []
    for seed in range(20):
        X = small(*shape, observed=1.0, noise=0.5, seed=seed).X
        Y = hidden(X, 0.1, seed)
        filled, std = imputer().fit(Y).complete(Y, return_std=True)
        covered += list((np.abs(filled - X) < 1.96 * std)[np.isnan(Y)])
    assert np.mean(covered) > 0.88


def test_intervals_hold_under_heavy_tails():
    rng = generator(0)
    X = small(1500, 20, observed=1.0, noise=0.5).X * np.exp(0.6 * rng.normal(size=(1500, 1)))
    Y = hidden(X)
    filled, std = imputer().fit(Y).complete(Y, return_std=True)
    assert 0.935 < np.mean((np.abs(filled - X) < 1.96 * std)[np.isnan(Y)]) < 0.965


@pytest.mark.parametrize("part", ["data", "target"])
def test_a_tiny_table_is_filled_no_worse_than_by_its_means(part):
    X, ratios = load_linnerud()[part], []
    for seed in range(20):
        Y = hidden(X, seed=seed)
        ratios.append(error(imputer().fit_transform(Y), X, Y) / error(np.nanmean(Y, axis=0), X, Y))
    assert np.mean(ratios) < 1.03


def test_collinear_constant_and_empty_columns_leave_the_others_alone():
    X = small(300, 8, observed=1.0, noise=0.3).X
    Y = hidden(X)
    extra = np.c_[2 * Y[:, 0], hidden(np.full(300, 0.1)), np.zeros(300), np.full(300, np.nan)]
    with pytest.warns(UserWarning, match="No value has been observed"):
        filled = imputer().fit_transform(np.c_[Y, extra])
    assert error(filled[:, :8], X, Y) < 1.05 * error(imputer().fit_transform(Y), X, Y)
    assert_allclose(filled[:, 9:11], np.tile([0.1, 0], (300, 1)), atol=1e-9)


def test_a_wild_row_is_filled_along_the_directions_of_the_others():
    X = small(400, 30, observed=1.0, noise=0.05).X
    X[0] *= 40
    Y = hidden(X)
    assert completion_error(X[:1], imputer().fit_transform(Y)[:1]) < 0.05


def test_the_automatic_rank_keeps_the_weak_components_of_thin_ratings():
    rng = generator(0)
    X = rng.normal(size=(900, 12)) * 0.6 / np.arange(1, 13) ** 0.7 @ rng.normal(size=(12, 600))
    activity = np.outer(rng.lognormal(0, 0.8, 900), rng.lognormal(0, 1, 600))
    Y = np.where(rng.random(X.shape) < 0.02 * activity, X + rng.normal(0, 0.8, X.shape), np.nan)
    X, Y = (Z[:, (~np.isnan(Y)).any(axis=0)] for Z in (X, Y))
    auto, given = (imputer(rank, scale=False).fit_transform(Y) for rank in ("auto", 30))
    assert error(auto, X, Y) < 1.003 * error(given, X, Y)
