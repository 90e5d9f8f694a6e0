"""Exact linear relations between columns."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose

from sklearn_petrels._mixing import fitting

from .common import fitted_imputer, with_missing


def with_total(parts):
    return np.c_[parts, parts.sum(axis=1)], np.r_[np.ones(parts.shape[1]), -1], 0


def amounts(rng, spread=0.5):
    return np.exp(3 + spread * rng.normal(size=(600, 1)) + 0.6 * rng.normal(size=(600, 4)))


RELATIONS = {
    "amounts": lambda rng: with_total(amounts(rng)),
    "decades": lambda rng: with_total(amounts(rng, 2.5)),
    "skewed": lambda rng: with_total(rng.lognormal(3, 2, (600, 3))),
    "counts": lambda rng: with_total(1.0 * rng.poisson([1, 3, 20], (600, 3))),
    "zeros": lambda rng: with_total(amounts(rng) * (rng.random((600, 4)) < [1, 1, 0.5, 0.3])),
    "shares": lambda rng: (100 * rng.dirichlet([1, 2, 3, 4], 600), np.ones(4), 100),
    "dummies": lambda rng: (np.eye(4)[rng.integers(4, size=600)], np.ones(4), 1),
    "units": lambda rng: (
        np.outer(amounts(rng)[:, 0], [1, 1.8]) + np.array([0, 32]),
        [-1.8, 1],
        32,
    ),
}


@pytest.mark.parametrize("mode", ["fit", "stream"])
@pytest.mark.parametrize("kind", RELATIONS)
def test_a_relation_among_other_columns_holds_in_means_and_draws(kind, mode):
    rng = generator(0)
    truth, coefficients, total = RELATIONS[kind](rng)
    X, n = with_missing(np.c_[truth, rng.normal(size=(600, 12))]), truth.shape[1]
    model = fitted_imputer(X, mode)
    for draws in (False, True):
        imputed = model.set_params(sample_posterior=draws).transform(X)[:, :n]
        gaps = np.abs(imputed @ coefficients - total) / imputed.max(axis=1)
        assert np.mean(gaps < 1e-3) > 0.98
        assert imputed.min() >= 0
    if kind in ("counts", "dummies"):
        assert (imputed % 1 == 0).all()
    if kind == "zeros":
        assert np.mean(imputed[np.isnan(X[:, 3]), 3] < 1e-6) == pytest.approx(0.7, abs=0.12)


def test_a_value_that_two_relations_determine_is_exact_and_has_a_tiny_std():
    a, b, c = amounts(generator(0))[:, :3].T
    truth = np.c_[a, b, c, a + b, a + b - c]
    X = np.where([True, False, False, True, False], np.nan, truth[:50])
    imputed, std = fitted_imputer(with_missing(truth), min_value=None, max_value=None).complete(
        X, True
    )
    assert_allclose(imputed, truth[:50], rtol=1e-8)
    assert std.max() < 1e-3


def test_a_relation_that_was_rounded_holds_to_that_rounding():
    X = with_missing(np.round(100 * generator(0).dirichlet([1, 2, 3, 4], 600), 1))
    assert np.quantile(np.abs(fitted_imputer(X).transform(X).sum(axis=1) - 100), 0.98) < 0.2


def test_a_stream_drops_a_relation_that_ends():
    truth = with_total(amounts(generator(0)))[0]
    model = fitted_imputer(truth)
    assert len(model._model.relations.members) == 1
    assert not model.partial_fit(truth[:50] * [1, 1, 1, 1, 1.2])._model.relations.members


def test_a_relation_is_checked_on_the_rows_that_the_sample_misses(monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 100)
    truth = np.tile(with_total(amounts(generator(0)))[0], (5, 1))
    assert fitted_imputer(truth, n_subspaces=1)._model.relations.members
    truth[1234, -1] += 5
    assert not fitted_imputer(truth, n_subspaces=1)._model.relations.members


@pytest.mark.parametrize("rank", ["auto", 2])
def test_a_relation_is_found_beside_highly_correlated_columns(rank):
    rng = generator(0)
    close = rng.normal(size=(600, 1)) + rng.normal(0, 0.05, (600, 8))
    X = with_missing(np.c_[with_total(1.0 * rng.poisson(20, (600, 3)))[0], close])
    imputed = fitted_imputer(X, n_components=rank).transform(X)
    assert np.mean(np.abs(imputed[:, :3].sum(axis=1) - imputed[:, 3]) < 1e-3) > 0.98


def test_correlated_columns_and_rare_values_make_no_relation():
    rng = generator(0)
    close, rare = rng.normal(size=(300, 1)) + rng.normal(0, 0.05, (300, 4)), np.zeros((300, 2))
    rare[7] = 1, 2
    assert not fitted_imputer(np.c_[with_missing(close), rare])._model.relations.members
