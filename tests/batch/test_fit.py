"""The batch fit as a whole: imputation, and the choice of rank and of solver."""

from unittest.mock import Mock

import numpy as np
import pytest
from helpers import SEED, generator, imputation_error, small
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer
from sklearn_petrels._batch import fit
from sklearn_petrels.datasets import make_completion_problem
from sklearn_petrels.metrics import completion_error

from .common import few_entries_per_column, hidden, imputer

SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
@pytest.mark.parametrize("factors", ["gaussian", "uniform"])
def test_completes_the_matrices_of_the_paper(factors, seed):
    data = make_completion_problem(factors=factors, random_state=SEED + seed)
    model = PETRELSTransformer(10, output="completed", random_state=seed)
    assert completion_error(data.signal, model.fit_transform(data.X)) <= 1e-6


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("init", ["auto", "random"])
def test_an_offset_adds_no_rank(make_variant, dtype, init):
    data = small(400, 30, noise=0, dtype=dtype)
    offset = 10 * np.arange(30)
    model = make_variant(3, init=init, allow_complex=True).fit(data.X + offset)
    assert completion_error(data.signal, model.complete(data.X + offset) - offset) < 1e-5


def test_digits(make):
    truth = load_digits().data[:600]
    hidden = generator(0).random(truth.shape) < 0.3
    X = np.where(hidden, np.nan, truth)
    baseline = np.linalg.norm((np.nanmean(X, axis=0) - truth)[hidden])
    assert np.linalg.norm(make(15).fit(X).complete(X) - truth) <= 0.75 * baseline


def test_the_order_of_rows_does_not_matter(make_variant):
    X = small(noise=0.5).X
    model, backwards = make_variant().fit(X), make_variant().fit(X[::-1])
    assert_allclose(model.complete(X), backwards.complete(X), atol=1e-6)


@SEEDS
def test_the_rank_is_found(make, seed):
    X = small(500, 60, rank=6, observed=0.5, noise=0.5, seed=seed).X
    assert abs(make().fit(X).n_components_ - 6) <= 1
    search = GridSearchCV(make(), {"n_components": [2, 4, 6, 15, 25]}, cv=3)
    errors = -search.fit(X).cv_results_["mean_test_score"]
    assert errors[:2].min() > 2 * errors[2]
    assert_allclose(errors[3:], errors[2], rtol=0.01)  # spare components are idle


@pytest.mark.parametrize("rank", [1, 5, 13])
def test_an_exact_rank_is_found(rank):
    X = small(400, 80, rank=rank, noise=0).X
    assert PETRELSTransformer(random_state=0).fit(X).n_components_ == rank


def test_verbose_shows_progress(make, capsys):
    make(verbose=1).fit(small().X).partial_fit(small().X)
    output = capsys.readouterr().out
    assert all(text in output for text in ("Rank 3", "Pass 1:", "Row 300 of 300"))


@pytest.mark.parametrize("observed", [0.25, 0.8])
def test_a_share_of_the_variance_with_missing_values(observed):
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
def test_the_rank_of_a_noisy_matrix_is_found(shape, output):
    """Noise passes for a component in a tenth of narrow draws, so take the median of seven."""
    draws = (small(*shape[:2], observed=shape[2], noise=0.3, seed=seed).X for seed in range(7))
    model = PETRELSTransformer(output=output, random_state=0)
    assert np.median([model.fit(X).n_components_ for X in draws]) == 3


def test_sparse_and_dense_input_agree():
    Y = few_entries_per_column(seed=3)[1]
    stored = imputer(missing_values="unstored").fit_transform(sparse.csr_array(np.nan_to_num(Y)))
    assert_allclose(stored, imputer().fit_transform(Y))


@pytest.mark.filterwarnings("ignore:.*outlier:sklearn_petrels.InputWarning")
def test_an_outlying_row_is_imputed_along_the_directions_of_the_others():
    data = small(400, 30, observed=1.0, noise=0.05)
    data.X[0] *= 40
    Y, D = hidden(data.X), data.components
    seen = ~np.isnan(Y[0])
    best = np.linalg.lstsq(D[:, seen].T, Y[0, seen], rcond=None)[0] @ D  # the true components
    assert imputation_error(imputer().fit_transform(Y)[0], best, Y[0]) < 40 * 0.05  # its noise


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (PETRELSTransformer(), "batch"),
        (PETRELSTransformer(discount_factor=1), "batch"),
        (PETRELSTransformer(discount_factor=0.9), "stream"),
        (PETRELSTransformer(discount_factor=lambda n: 1.0), "stream"),
        (PETRELSTransformer(discount_factor=1, damping=0, delta=1), "stream"),
        (PETRELSTransformer(discount_factor=0.9, solver="batch"), "batch"),
        (PETRELSTransformer(solver="stream"), "stream"),
        (PASTTransformer(discount_factor=1.0), "batch"),
        (GROUSETransformer(), "batch"),
        (GROUSETransformer(step="greedy"), "stream"),
    ],
)
def test_the_solver_in_use(model, expected):
    assert model.set_params(n_components=3).fit(small().X).solver_ == expected


@pytest.mark.parametrize("options", [{"discount_factor": 1}, {"discount_factor": 0.9}])
def test_a_batch_fit_ignores_the_discount_until_rows_are_streamed(options):
    X = small().X
    model = PETRELSTransformer(3, solver="batch", **options).fit(X)
    assert_array_equal(model.components_, PETRELSTransformer(3).fit(X).components_)
    assert model.partial_fit(X).discount_factor_ == options["discount_factor"]
    assert model.solver_ == "batch"


@pytest.mark.parametrize(
    ("shape", "rank", "expected"),
    [
        ((600, 40), 2, "variational_pca"),
        ((600, 40), 25, "covariance_em"),
        ((150, 900), 3, "variational_pca"),
        ((150, 900), 40, "iterated_svd"),
    ],
)
def test_only_a_high_rank_is_finished_by_another_solver(monkeypatch, shape, rank, expected):
    calls = Mock()
    for name in ("variational_pca", "covariance_em", "iterated_svd"):
        getattr(calls, name).side_effect = getattr(fit, name)
        monkeypatch.setattr(fit, name, getattr(calls, name))
    data = small(*shape, rank=rank, observed=0.85, noise=0.3)
    model = PETRELSTransformer(output="completed", random_state=0).fit(data.X)
    assert (calls.method_calls[0][0], calls.method_calls[-1][0]) == ("variational_pca", expected)
    assert_allclose(model.n_components_, rank, atol=0.2 * rank)


def test_a_narrow_scaled_table_keeps_its_rank():
    draws = (small(600, 10, observed=0.9, noise=0.1, seed=seed).X for seed in range(12))
    ranks = [PETRELSTransformer(scale=True).fit(X).n_components_ for X in draws]
    assert ranks.count(3) >= 10
