"""Variational PCA: spare components, weak components and diagonal steps."""

import numpy as np
import pytest
from helpers import assert_valid, generator, small
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_petrels import GROUSETransformer, PETRELSTransformer
from sklearn_petrels._batch.solvers.variational import steps
from sklearn_petrels.metrics import completion_error

from .common import few_entries_per_column, hidden, imputer, relative_error


def low_rank(shape, strengths, noise, seed):
    rng = generator(seed)
    D = rng.normal(size=(shape[1], len(strengths))) * strengths
    return rng.normal(size=(shape[0], len(strengths))) @ D.T + noise * rng.normal(size=shape), D


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_spare_components_cost_nothing_on_sparse_data(transposed, scaled):
    X, Y = (A.T if transposed else A for A in few_entries_per_column(seed=2))
    exact, *spare = (
        relative_error(imputer(k, scale=scaled).fit_transform(Y), X, Y) for k in (3, 30, "auto")
    )
    assert max(spare) < 1.02 * exact < 0.95


def test_spare_components_cost_nothing_on_a_dense_table():
    X = small(200, 40, observed=1.0, noise=1.0).X
    Y = hidden(X, 0.3)
    exact, spare = (PETRELSTransformer(k).fit(Y) for k in (3, 39))
    assert_valid(spare)
    assert relative_error(spare.complete(Y), X, Y) < 1.02 * relative_error(exact.complete(Y), X, Y)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_diagonal_steps_reach_the_same_fit(monkeypatch, dtype):
    X = small(600, 50, observed=0.3, noise=0.3, dtype=dtype).X + 2
    model = GROUSETransformer(3, allow_complex=True, tol=1e-8, random_state=0)
    whole = model.fit(X).complete(X)
    monkeypatch.setattr(steps, "ALLOWED_BYTES", 0)
    assert 0 < completion_error(whole, model.fit(X).complete(X)) < 1e-4


def test_the_automatic_rank_keeps_the_weak_components_of_sparse_ratings():
    rng = generator(0)
    X = rng.normal(size=(900, 12)) * 0.6 / np.arange(1, 13) ** 0.7 @ rng.normal(size=(12, 600))
    activity = np.outer(rng.lognormal(0, 0.8, 900), rng.lognormal(0, 1, 600))
    Y = np.where(rng.random(X.shape) < 0.02 * activity, X + rng.normal(0, 0.8, X.shape), np.nan)
    X, Y = (Z[:, (~np.isnan(Y)).any(axis=0)] for Z in (X, Y))
    auto, given = (imputer(rank, scale=False).fit_transform(Y) for rank in ("auto", 30))
    assert relative_error(auto, X, Y) < 1.003 * relative_error(given, X, Y)


@pytest.mark.parametrize("rank", ["auto", 4])
@pytest.mark.parametrize("condition", [1e2, 1e5])
def test_weak_components_are_recovered_from_few_entries(rank, condition):
    X = low_rank((400, 400), np.geomspace(1, 1 / condition, 4), 0, seed=3)[0]
    stored = sparse.csr_array(X * (generator(4).random(X.shape) < 0.1))
    model = PETRELSTransformer(rank, missing_values="unstored").fit(stored)
    assert np.linalg.norm(model.complete(stored) - X) < 2e-6 * np.linalg.norm(X)


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_the_scores_of_incomplete_wide_rows_keep_their_size(share):
    X = low_rank((40, 1500), [1, 0.7, 0.5], 0.5, seed=6)[0]
    Y = np.where(generator(7).random(X.shape) < 0.3, np.nan, X)
    model = PETRELSTransformer(3).fit(Y)
    sparser = np.where(generator(8).random(X.shape) < share, np.nan, X)
    assert_allclose(model.transform(sparser).std(axis=0), model.transform(X).std(axis=0), rtol=0.05)
    variances = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[:3] ** 2 / (len(X) - 1)
    assert_allclose(model.explained_variance_, variances, rtol=0.1)
