"""Values that are not missing at random, and groups of columns that are not linked."""

import numpy as np
import pytest
import reference
from helpers import generator, imputation_error
from numpy.testing import assert_allclose

from sklearn_petrels import InputWarning

from .common import imputer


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
def test_any_pattern_is_imputed_as_well_as_by_em_from_the_true_model(pattern, shape, rank):
    X, D = low_rank(shape, [1, 0.5, 0.2], 0.1, seed=1)
    Y = masked(X, pattern, seed=2)
    imputed, std = imputer(rank).fit(Y).complete(Y, return_std=True)
    best = imputation_error(reference.probabilistic_pca(Y, D, 0.1), X, Y)
    assert imputation_error(imputed, X, Y) < 1.2 * best
    assert np.mean((np.abs(imputed - X) < 1.96 * std)[np.isnan(Y)]) > 0.88


def test_complex_data_with_a_hidden_corner():
    rng = generator(0)
    A, B = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(120, 3), (3, 100)])
    Y = masked(A @ B, "corner", seed=0)
    assert_allclose(imputer(allow_complex=True).fit_transform(Y), A @ B, atol=1e-3)


@pytest.mark.parametrize("n_linking_rows", [0, 2])
def test_groups_of_columns_that_are_not_linked_are_named(make, n_linking_rows):
    X = low_rank((300, 30), [1, 1, 1], 0.1, seed=5)[0]
    X[n_linking_rows:150, :15] = X[150:, 15:] = np.nan
    with pytest.warns(InputWarning, match="2 groups"):
        make(3).fit(X)


def test_one_shared_column_does_not_link_groups_of_rank_three():
    X = low_rank((300, 30), [1, 1, 1], 0.1, seed=5)[0]
    X[:150, :15] = X[150:, 16:] = np.nan
    with pytest.warns(InputWarning, match="rank 3"):
        imputer(3).fit(X)
