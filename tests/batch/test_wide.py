"""Dense matrices that are wide, or large in both directions."""

import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning

from sklearn_petrels import InputWarning, PETRELSTransformer, SubspaceAnomalyDetector

from .common import hidden, imputer

SHAPES = {"few rows": (60, 400), "large": (270, 330)}


shapes = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def low_rank(shape, rank=6, noise=0.3, seed=0):
    rng = generator(seed)
    signal = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    return signal + 3 * rng.normal(size=shape[1]) + noise * rng.normal(size=shape)


def field(shape):
    rng = generator(0)
    return 5 * gaussian_filter(rng.normal(size=shape), 1.2) + 0.1 * rng.normal(size=shape)


def rms(imputed, X, Y):
    return np.sqrt(np.mean((imputed - X)[np.isnan(Y)] ** 2))


def iterated_svd(Y, rank):
    """Regularised iterative PCA, with exact decompositions."""
    missing, mean, std = np.isnan(Y), np.nanmean(Y, axis=0), np.nanstd(Y, axis=0)
    F = np.where(missing, 0, (Y - mean) / std)
    for _ in range(12):
        U, s, V = np.linalg.svd(F, full_matrices=False)
        F = np.where(missing, U[:, :rank] * (s[:rank] - s[rank] ** 2 / s[:rank]) @ V[:rank], F)
    return F * std + mean


@shapes
@pytest.mark.parametrize("share", [0, 0.2, 0.4])
@pytest.mark.parametrize("output", ["completed", "coefficients"])
def test_the_rank_and_the_noise_are_found(shape, share, output):
    model = PETRELSTransformer(output=output, random_state=0).fit(hidden(low_rank(shape), share))
    assert model.n_components_ == 6
    assert np.mean(model.noise_variance_) == pytest.approx(0.09, rel=0.3)


@shapes
def test_imputed_values_beat_an_iterated_svd_at_any_rank(shape):
    for X in (low_rank(shape), field(shape)):
        Y = hidden(X)
        baseline = min(rms(iterated_svd(Y, rank), X, Y) for rank in (6, 20, 45))
        assert rms(imputer().fit_transform(Y), X, Y) < baseline


def test_the_rank_goes_beyond_fifty_only_for_completion():
    Y = hidden(low_rank((300, 400), rank=70))
    assert imputer().fit(Y).n_components_ == 70
    assert PETRELSTransformer(random_state=0).fit(Y).n_components_ <= 50


@pytest.mark.parametrize(("shape", "rank"), [((20, 400), 7), ((60, 400), 6), ((270, 330), 6)])
def test_exact_data_is_completed_exactly(shape, rank):
    X = low_rank(shape, rank, noise=0)
    model = imputer().fit(Y := hidden(X))
    assert model.n_components_ == imputer().fit(X).n_components_ == rank
    assert rms(model.transform(Y), X, Y) < 1e-5


@shapes
def test_new_rows_get_accurate_values_and_intervals(shape):
    X = low_rank((shape[0] + 100, shape[1]))
    Y = hidden(X)
    model, X, Y = imputer().fit(Y[100:]), X[:100], Y[:100]
    imputed, std = model.complete(Y, return_std=True)
    assert rms(imputed, X, Y) < 0.34
    assert 0.93 < np.mean((np.abs(imputed - X) < 1.96 * std)[np.isnan(Y)]) < 0.985
    assert model.score(Y) == pytest.approx(-(rms(imputed, X, Y) ** 2), rel=0.1)
    empty = model.complete(np.full((1, shape[1]), np.nan), return_std=True)[1]
    assert np.median(empty / X.std(axis=0)) == pytest.approx(1, abs=0.2)


@shapes
def test_a_saved_model_continues_as_a_stream(shape):
    X = low_rank((shape[0] + 100, shape[1]))
    Y = hidden(X)
    model = pickle.loads(pickle.dumps(imputer().fit(Y[100:])))
    assert rms(model.track(Y[:100]).completed, X[:100], Y[:100]) < 0.36


@shapes
def test_spare_components_of_a_given_rank_do_little_harm(shape):
    X = low_rank(shape)
    model = imputer(40).fit(Y := hidden(X))
    assert_allclose(model.components_ @ model.components_.T, np.eye(40), atol=1e-10)
    assert rms(model.transform(Y), X, Y) < 1.03 * rms(imputer().fit_transform(Y), X, Y)


@shapes
def test_few_missing_values_give_nearly_pca(shape):
    X = low_rank(shape, rank=20)
    model, pca = PETRELSTransformer(20, random_state=0).fit(hidden(X, 0.002)), PCA(20).fit(X)
    assert_allclose(model.explained_variance_, pca.explained_variance_, rtol=0.02)
    assert np.linalg.svd(model.components_ @ pca.components_.T)[1].min() > 0.999


@shapes
def test_order_units_threads_and_storage_do_not_matter(shape, tmp_path):
    Y = hidden(field(shape))
    expected, order = imputer().fit_transform(Y), generator(0).permutation(len(Y))
    units = np.geomspace(1e-9, 1e9, shape[1])
    np.save(tmp_path / "Y.npy", Y)
    for found in (
        imputer().fit_transform(Y[order])[np.argsort(order)],
        imputer().fit_transform(Y * units) / units,
        imputer(n_jobs=2).fit_transform(Y),
        imputer().fit_transform(np.load(tmp_path / "Y.npy", mmap_mode="r")),
        imputer().fit_transform(da.from_array(Y, chunks=(25, -1))).compute(),
    ):
        assert_allclose(found, expected, atol=1e-6)


@shapes
def test_empty_rows_and_empty_or_constant_columns_change_nothing(shape):
    X = low_rank(shape)
    Y = hidden(X)
    padded = np.c_[np.full(len(Y), np.nan), hidden(np.full((len(Y), 30), 7.0)), Y]
    with pytest.warns(InputWarning, match=r"\[0\]"):
        imputed = imputer().fit_transform(np.r_[padded[:20] * np.nan, padded])[20:]
    assert_allclose(imputed[:, 1:31], 7)
    assert rms(imputed[:, 31:], X, Y) < 1.01 * rms(imputer().fit_transform(Y), X, Y)


@shapes
def test_a_missing_block_does_not_become_a_component(shape):
    X = low_rank(shape)
    Y = X.copy()
    Y[::3, shape[1] // 3 :] = np.nan
    assert rms(imputer().fit_transform(Y), X, Y) < 0.35


@shapes
def test_noisy_columns_get_their_own_level(shape):
    levels, rng = np.resize([0.3, 1.5], shape[1]), generator(2)
    Y = hidden(low_rank(shape, noise=0) + levels * rng.normal(size=shape))
    found = PETRELSTransformer(noise="per_feature", random_state=0).fit(Y).noise_variance_
    assert np.median(found[1::2]) > 3 * np.median(found[::2])


@shapes
def test_the_detector_finds_an_anomalous_row(shape):
    X = low_rank(shape)
    X[7] += generator(3).normal(0, 0.4, shape[1])
    assert SubspaceAnomalyDetector().fit(Y := hidden(X)).score_samples(Y).argmin() == 7


def test_a_fit_that_is_cut_short_still_imputes():
    for shape in SHAPES.values():
        X = low_rank(shape)
        with pytest.warns(ConvergenceWarning):
            imputed = imputer(max_iter=4).fit_transform(Y := hidden(X))
        assert rms(imputed, X, Y) < rms(np.nanmean(Y, axis=0), X, Y) / 2


@pytest.mark.filterwarnings("ignore:.*outlier:sklearn_petrels.InputWarning")  # the largest rows
@pytest.mark.parametrize("axis", [0, 1])
def test_rows_or_columns_of_very_different_sizes_do_not_end_the_fit(axis):
    X = low_rank((300, 400), rank=8)
    X = (X - X.mean(axis=0)) * np.expand_dims(
        generator(9).lognormal(0, 1.5, X.shape[axis]), 1 - axis
    )
    Y = hidden(X, 0.5)
    model = imputer(scale=axis == 0)
    ratio = rms(model.fit_transform(Y), X, Y) / rms(np.nanmean(Y, axis=0), X, Y)
    assert model.n_components_ >= 8
    # One row can hold most of the variance, and then it also decides the columns' scales.
    assert ratio < (1 if axis == 0 else 0.7)


@pytest.mark.parametrize("shape", [*SHAPES.values(), (200, 40)])
def test_a_column_of_two_close_entries_does_not_dominate_new_rows(shape):
    X = low_rank((shape[0] + 50, shape[1]))
    Y = hidden(X)
    Y[50:, 0], Y[:50, 0] = np.r_[1, 1.001, np.full(shape[0] - 2, np.nan)], X[:50, 0]
    assert rms(imputer().fit(Y[50:]).transform(Y[:50]), X[:50], Y[:50]) < 0.4


@shapes
def test_a_large_offset_needs_no_centring(shape):
    X = low_rank(shape) + 1e4
    assert rms(imputer(center=False).fit_transform(Y := hidden(X)), X, Y) < 0.35


def test_a_wide_matrix_with_few_entries_keeps_its_components():
    X = low_rank((200, 400), rank=8)
    model = PETRELSTransformer(random_state=0).fit(Y := hidden(X, 0.9))
    assert model.n_components_ == 8
    assert rms(model.complete(Y), X, Y) < 0.7


def test_more_entries_of_a_photograph_give_a_smaller_error():
    """The shares lie on both sides of the switch to the iterated SVD."""
    X = load_sample_image("flower.jpg").mean(axis=2)[:, :300]
    draws = generator(0).random(X.shape)
    errors = [
        np.std((imputer().fit_transform(np.where(draws < share, X, np.nan)) - X)[draws > 0.5])
        for share in (0.3, 0.33, 0.36)
    ]
    assert (np.diff(np.log(errors)) < -0.01).all()
