"""`sample_weight`, and `noise="per_row"`, which estimates such weights from the data."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import generator, small
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_petrels import PASTTransformer, PETRELSTransformer


def counts(n_rows, seed=0):
    return generator(seed).integers(0, 4, n_rows)


def matrix(n_rows, n_columns, rank, hidden, seed=0):
    rng = generator(seed)
    basis = rng.normal(size=(rank, n_columns)) / np.arange(1, rank + 1)[:, None] ** 0.5
    X = 3 + rng.normal(size=(n_rows, rank)) @ basis + rng.normal(0, 0.1, (n_rows, n_columns))
    return np.where(rng.random(X.shape) < hidden, np.nan, X)


def squared_sine(basis, model):
    return np.mean(np.sin(linalg.subspace_angles(basis.T, model.components_.T)) ** 2)


# A batch fit


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((200, 30, 3, 0.5), {}),
        ((200, 30, 3, 0.5), {"n_components": 3, "noise": "per_feature"}),
        ((200, 30, 3, 0.3), {"noise": "per_row"}),
        ((200, 30, 3, 0.3), {"loss": "huber"}),
        ((300, 12, 10, 0.2), {"output": "completed"}),  # EM on the covariance
        ((300, 12, 10, 0.7), {"n_components": 10, "center": False}),
        ((150, 400, 60, 0.1), {"n_components": 40}),  # the iterated SVD
        ((100, 300, 5, 0.0), {"n_components": 0.9}),
    ],
    ids=str,
)
def test_a_weight_is_a_number_of_copies(shape, options):
    X, weights = matrix(*shape), counts(shape[0])
    weighted = PETRELSTransformer(random_state=0, **options).fit(X, sample_weight=weights)
    copied = PETRELSTransformer(random_state=0, **options).fit(np.repeat(X, weights, axis=0))
    for ours, theirs in zip(*(m.complete(X, True) for m in (weighted, copied)), strict=True):
        assert_allclose(ours, theirs, atol=0.01)
    assert_allclose(weighted.explained_variance_, copied.explained_variance_, rtol=1e-4)


def test_complete_rows_give_the_pca_of_their_copies():
    X, weights = matrix(80, 10, 4, 0), counts(80)
    model, pca = PETRELSTransformer(3).fit(X, None, weights), PCA(3).fit(X.repeat(weights, 0))
    assert_allclose(model.transform(X), pca.transform(X), atol=1e-8)


@given(factor=st.sampled_from([1e-40, 1e-6, 1 / 150, 0.3]), seed=st.integers(0, 99))
@settings(max_examples=8)
def test_small_weights_are_not_taken_for_few_rows(factor, seed):
    X = matrix(150, 20, 3, 0.4, seed)
    weighted = PETRELSTransformer().fit(X, sample_weight=np.full(150, factor))
    assert_allclose(weighted.complete(X), PETRELSTransformer().fit(X).complete(X), atol=1e-5)


FORMS = {
    "frame": pd.DataFrame,
    "sparse": lambda X: sparse.csr_array(np.nan_to_num(X)),
    "dask": lambda X: da.from_array(X, ((70, 0, 130), -1)),
    "complex": lambda X: X + 0j,
}


@pytest.mark.parametrize("options", [{}, {"solver": "stream", "max_iter": 2, "tol": 1e9}])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_every_kind_of_input_takes_weights(form, options):
    X, weights = matrix(200, 15, 3, 0.3), counts(200)
    missing = "unstored" if form == "sparse" else np.nan
    model = PETRELSTransformer(3, output="completed", allow_complex=True, random_state=0, **options)
    expected = model.fit_transform(X, sample_weight=weights)
    model.set_params(missing_values=missing, n_jobs=2)
    found = model.fit_transform(FORMS[form](X), sample_weight=pd.Series(weights))
    assert_allclose(np.asarray(found), expected, atol=0.02 if form == "complex" else 1e-6)
    assert np.abs(expected - np.asarray(model.fit_transform(FORMS[form](X)))).max() > 0.02


# Streams


def test_a_weighted_stream_solves_weighted_least_squares():
    X, weights = matrix(60, 8, 2, 0.3), generator(1).uniform(0.1, 5, 60)
    init = generator(2).normal(size=(2, 8))
    D, R = init.T.copy(), np.tile(np.eye(2) / 10, (8, 1, 1))
    for x, weight in zip(X, weights, strict=True):
        seen = x == x
        a = np.linalg.lstsq(D[seen], x[seen], rcond=None)[0]
        R = 0.95 * R + weight * seen[:, None, None] * np.outer(a, a)
        D[seen] += (
            weight * np.linalg.solve(R, a[None, :, None])[seen, :, 0] * (x - D @ a)[seen, None]
        )
    paper = {"center": False, "alpha": 0, "damping": 0, "delta": 10, "discount_factor": 0.95}
    model = PETRELSTransformer(2, init=init, **paper).partial_fit(X, sample_weight=weights)
    assert squared_sine(D.T, model) < 1e-18


OPTIONS = [{}, {"scale": True}, {"loss": "huber"}, {"noise": "per_row", "axes": "stable"}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_stream_completes_a_row_of_weight_zero_but_does_not_learn_it(make_variant, options):
    X, weights = matrix(300, 15, 3, 0.3), counts(300)
    X[weights == 0] *= 1e7
    model = make_variant(3, **options)
    completed = model.track(X, sample_weight=weights).completed
    without = make_variant(3, **options)
    assert_array_equal(
        completed[weights > 0], without.track(X[weights > 0], weights[weights > 0]).completed
    )
    assert np.isfinite(completed).all()
    assert model.n_samples_seen_ == 300


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_stream_does_not_depend_on_batch_sizes_or_the_scale_of_the_weights(make_variant, options):
    X, weights = matrix(200, 15, 3, 0.3), counts(200)
    model = make_variant(3, **options)
    for rows in np.split(np.arange(200), [1, 2, 3, 50, 51]):
        model.partial_fit(X[rows], sample_weight=2.0**-30 * weights[rows])
    whole = make_variant(3, **options).partial_fit(X, sample_weight=weights)
    assert_allclose(model.complete(X), whole.complete(X), atol=1e-7)


def test_a_stream_continues_a_fit_with_weights_on_the_same_scale():
    X = matrix(400, 15, 3, 0.3)
    models = [
        PETRELSTransformer(3).fit(X[:200], None, weight).partial_fit(X[200:], None, weight)
        for weight in (1, 1e-4)
    ]
    assert_allclose(*(model.complete(X) for model in models), atol=1e-5)


# The rest of the API


def test_the_score_is_that_of_the_copies():
    X, weights = matrix(100, 10, 2, 0.3), counts(100)
    model = PASTTransformer(2).fit(X)
    assert model.score(X, None, weights) == pytest.approx(model.score(X.repeat(weights, axis=0)))


def test_metadata_routing():
    X, weights = matrix(100, 10, 2, 0.3), counts(100)
    with sklearn.config_context(enable_metadata_routing=True):
        first = PETRELSTransformer(2).set_fit_request(sample_weight=True)
        pipeline = make_pipeline(first, Ridge().set_fit_request(sample_weight=False))
        pipeline.fit(X, np.arange(100), sample_weight=weights)
    assert_allclose(first.mean_, PETRELSTransformer(2).fit(X, None, weights).mean_)


@pytest.mark.parametrize("method", ["fit", "fit_transform", "partial_fit", "track", "score"])
@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, -1, 1], "Negative"),
        ([1, np.nan, 1], "NaN or infinity"),
        ([1, np.inf, 1], "NaN or infinity"),
        ([1, 1e200, 1], "Rescale"),
        ([1, 1], "has 3 rows"),
        ([[1], [1], [1]], "has 3 rows"),
        (["a", "b", "c"], "real numbers"),
        ([1j, 1, 1], "real numbers"),
    ],
)
def test_bad_weights_are_refused_and_change_nothing(method, weights, words):
    X = small(50, 10).X
    model = PETRELSTransformer(2).fit(X)
    before = model.components_
    with pytest.raises(ValueError, match=words):
        getattr(model, method)(X[:3], sample_weight=weights)
    assert_array_equal(model.components_, before)


# Rows of unequal noise


def unequal(low_noise_fraction, seed=0):
    """Return rows with two noise levels, in a random order."""
    rng = generator(seed)
    has_low_noise = rng.random(2000) < low_noise_fraction
    basis, std = rng.normal(size=(3, 60)), np.where(has_low_noise, 0.05, 0.5)
    truth = rng.normal(size=(2000, 3)) @ basis + std[:, None] * rng.normal(size=(2000, 60))
    return np.where(rng.random(truth.shape) < 0.4, np.nan, truth), truth, basis, std


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("share", [0.2, 0.9])
def test_rows_with_less_noise_get_more_weight(make, method, share):
    X, _, basis, std = unequal(share)
    plain, per_row, weighted = (
        squared_sine(basis, getattr(make(3, noise=noise), method)(X, sample_weight=weights))
        for noise, weights in [("shared", None), ("per_row", None), ("shared", std**-2)]
    )
    assert max(per_row, weighted) < plain / 2
    assert per_row < 3 * weighted


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_each_row_gets_intervals_of_its_own_width(method):
    X, truth, _, std = unequal(0.5)
    model = getattr(PETRELSTransformer(3, noise="per_row", random_state=0), method)(X)
    assert model.noise_variance_ == pytest.approx(np.mean(std**2), rel=0.2)
    completed, widths = model.complete(X, return_std=True)
    for level in (0.05, 0.5):
        hidden = np.isnan(X) & (std == level)[:, None]
        assert np.mean(np.abs(completed - truth)[hidden] < 1.96 * widths[hidden]) > 0.9
        assert np.median(widths[hidden]) < 2 * level


def test_with_noise_per_row_a_few_noisy_rows_are_no_change_of_subspace():
    X, other = (small(1000, 40, noise=0.05, seed=seed).X for seed in (0, 1))
    X[-4:] += generator(2).normal(0, 0.3, (4, 40))
    model = PETRELSTransformer(3, noise="per_row", random_state=0)
    before = 1 - model.partial_fit(X[:-4]).discount_factor_
    assert 1 - model.partial_fit(X[-4:]).discount_factor_ < 2 * before
    assert 1 - model.partial_fit(other[:30]).discount_factor_ > 5 * before
