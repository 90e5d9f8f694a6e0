"""The batch fit under structured missingness, and with weak components."""

import numpy as np
import pytest
import reference
from helpers import generator, imputation_error
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_petrels import InputWarning, PETRELSTransformer

pytestmark = pytest.mark.filterwarnings("error")


def imputer(*arguments, **options):
    return PETRELSTransformer(*arguments, output="completed", random_state=0, **options)


def low_rank(shape, strengths, noise, seed):
    rng = generator(seed)
    D = rng.normal(size=(shape[1], len(strengths))) * strengths
    return rng.normal(size=(shape[0], len(strengths))) @ D.T + noise * rng.normal(size=shape), D


# Whether an entry is observed, from its row i and column j in [0, 1), and its row's draw u.
PATTERNS = {
    "corner": lambda i, j, u: (i < 0.25) | (j < 0.25),
    "band": lambda i, j, u: (j - i) % 1 < 0.35,
    "dropout": lambda i, j, u: j < 0.15 + u**2,
    "staircase": lambda i, j, u: np.abs(j - np.floor(4 * i) / 3) < 0.3,
    "linked groups": lambda i, j, u: ((j < 0.5) == (i < 0.5)) | (u < 0.2),
}


def masked(X, pattern, seed):
    i, j = np.indices(X.shape) / np.array(X.shape)[:, None, None]
    u = generator(seed).random((len(X), 1))
    return np.where(PATTERNS[pattern](i, j, u), X, np.nan)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("shape", [(600, 60), (150, 150), (120, 400)])
@pytest.mark.parametrize("rank", ["auto", 8])
def test_any_pattern_is_filled_as_by_em_from_the_true_model(pattern, shape, rank):
    X, D = low_rank(shape, [1, 0.5, 0.2], 0.1, seed=1)
    Y = masked(X, pattern, seed=2)
    filled, std = imputer(rank).fit(Y).complete(Y, return_std=True)
    best = imputation_error(reference.probabilistic_pca(Y, D, 0.1), X, Y)
    assert imputation_error(filled, X, Y) < 1.2 * best
    assert np.mean((np.abs(filled - X) < 1.96 * std)[np.isnan(Y)]) > 0.88


def test_complex_data_with_a_hidden_corner():
    rng = generator(0)
    A, B = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(120, 3), (3, 100)])
    Y = masked(A @ B, "corner", seed=0)
    assert_allclose(imputer(allow_complex=True).fit_transform(Y), A @ B, atol=1e-3)


@pytest.mark.parametrize("rank", ["auto", 4])
@pytest.mark.parametrize("condition", [1e2, 1e5])
def test_weak_components_are_recovered_from_few_entries(rank, condition):
    X = low_rank((400, 400), np.geomspace(1, 1 / condition, 4), 0, seed=3)[0]
    stored = sparse.csr_array(X * (generator(4).random(X.shape) < 0.1))
    model = PETRELSTransformer(rank, missing_values="unstored").fit(stored)
    assert np.linalg.norm(model.complete(stored) - X) < 2e-6 * np.linalg.norm(X)


@pytest.mark.parametrize("n_linking_rows", [0, 2])
def test_groups_of_columns_that_are_not_linked_are_named(make, n_linking_rows):
    X = low_rank((300, 30), [1, 1, 1], 0.1, seed=5)[0]
    X[n_linking_rows:150, :15] = X[150:, 15:] = np.nan
    with pytest.warns(InputWarning, match="2 groups that are never observed together"):
        make(3).fit(X)


def test_one_shared_column_does_not_link_groups_of_rank_three():
    X = low_rank((300, 30), [1, 1, 1], 0.1, seed=5)[0]
    X[:150, :15] = X[150:, 16:] = np.nan
    with pytest.warns(InputWarning, match="too seldom to relate them at rank 3"):
        imputer(3).fit(X)


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_the_scores_of_incomplete_wide_rows_keep_their_size(share):
    X = low_rank((40, 1500), [1, 0.7, 0.5], 0.5, seed=6)[0]
    Y = np.where(generator(7).random(X.shape) < 0.3, np.nan, X)
    model = PETRELSTransformer(3).fit(Y)
    sparser = np.where(generator(8).random(X.shape) < share, np.nan, X)
    assert_allclose(model.transform(sparser).std(axis=0), model.transform(X).std(axis=0), rtol=0.05)
    variances = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[:3] ** 2 / (len(X) - 1)
    assert_allclose(model.explained_variance_, variances, rtol=0.1)
