"""Numbers that obey a relation, and numbers that span orders of magnitude."""

import pickle

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose

from sklearn_petrels import MixtureImputer
from sklearn_petrels._mixing import fitting


def holed(X, share=0.2):
    return np.where(generator(1).random(X.shape) < share, np.nan, X)


def learned(X, way="fit", **parameters):
    model = MixtureImputer(random_state=0, **parameters)
    for start in range(0, len(X), 200) if way == "stream" else ():
        model.partial_fit(X[start : start + 200])
    return pickle.loads(pickle.dumps(model if way == "stream" else model.fit(X)))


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


@pytest.mark.filterwarnings("ignore:.*wild")
@pytest.mark.parametrize("way", ["fit", "stream"])
@pytest.mark.parametrize("kind", RELATIONS)
def test_a_relation_holds_in_fills_and_draws_among_other_columns(kind, way):
    rng = generator(0)
    truth, coefficients, total = RELATIONS[kind](rng)
    X, n = holed(np.c_[truth, rng.normal(size=(600, 12))]), truth.shape[1]
    model = learned(X, way)
    for draws in (False, True):
        filled = model.set_params(sample_posterior=draws).transform(X)[:, :n]
        gaps = np.abs(filled @ coefficients - total) / filled.max(axis=1)
        assert np.mean(gaps < 1e-3) > 0.98
        assert filled.min() >= 0
    if kind in ("counts", "dummies"):
        assert (filled % 1 == 0).all()
    if kind == "zeros":
        assert np.mean(filled[np.isnan(X[:, 3]), 3] < 1e-6) == pytest.approx(0.7, abs=0.12)


def test_a_fill_that_two_relations_determine_is_exact_and_says_so():
    a, b, c = amounts(generator(0))[:, :3].T
    truth = np.c_[a, b, c, a + b, a + b - c]
    X = np.where([True, False, False, True, False], np.nan, truth[:50])
    filled, std = learned(holed(truth), min_value=None, max_value=None).complete(X, True)
    assert_allclose(filled, truth[:50], rtol=1e-8)
    assert std.max() < 1e-3


def test_a_relation_that_was_rounded_holds_to_that_rounding():
    X = holed(np.round(100 * generator(0).dirichlet([1, 2, 3, 4], 600), 1))
    assert np.quantile(np.abs(learned(X).transform(X).sum(axis=1) - 100), 0.98) < 0.2


def test_a_stream_drops_a_relation_that_ends():
    truth = with_total(amounts(generator(0)))[0]
    model = learned(truth)
    assert len(model._model.relations.members) == 1
    assert not model.partial_fit(truth[:50] * [1, 1, 1, 1, 1.2])._model.relations.members


def test_a_relation_is_checked_on_the_rows_that_the_sample_misses(monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 100)
    truth = np.tile(with_total(amounts(generator(0)))[0], (5, 1))
    assert learned(truth, n_subspaces=1)._model.relations.members
    truth[1234, -1] += 5
    assert not learned(truth, n_subspaces=1)._model.relations.members


@pytest.mark.parametrize("rank", ["auto", 2])
def test_a_relation_is_found_among_columns_that_are_only_close(rank):
    rng = generator(0)
    close = rng.normal(size=(600, 1)) + rng.normal(0, 0.05, (600, 8))
    X = holed(np.c_[with_total(1.0 * rng.poisson(20, (600, 3)))[0], close])
    filled = learned(X, n_components=rank).transform(X)
    assert np.mean(np.abs(filled[:, :3].sum(axis=1) - filled[:, 3]) < 1e-3) > 0.98


def test_close_columns_and_rare_values_make_no_relation():
    rng = generator(0)
    close, rare = rng.normal(size=(300, 1)) + rng.normal(0, 0.05, (300, 4)), np.zeros((300, 2))
    rare[7] = 1, 2
    assert not learned(np.c_[holed(close), rare])._model.relations.members


@pytest.mark.parametrize("way", ["fit", "stream"])
@pytest.mark.parametrize("draws", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_fill_is_of_its_own_order_of_magnitude(way, draws, sign):
    rng = generator(0)
    size = rng.uniform(-6, 6, 800)
    truth = np.c_[sign * 10 ** (size + rng.normal(0, 0.15, 800)), size + rng.normal(0, 0.15, 800)]
    missing = np.arange(800) % 4 == 0
    X = np.where(np.outer(missing, [True, False]), np.nan, truth)
    filled, std = learned(X, way, sample_posterior=draws).complete(X, return_std=True)
    for part in (missing & (size < -3), missing & (size > 3)):
        assert np.median(np.abs(np.log10(filled[part, 0] / truth[part, 0]))) < 0.3
        assert 0.1 < np.median(std[part, 0] / np.abs(truth[part, 0])) < 1.5


def test_fills_of_columns_that_are_mostly_zero_do_not_fall_short():
    rng = generator(0)
    chances = 1 / (1 + np.exp(1.5 - rng.normal(size=(1500, 1))))
    truth = (rng.random((1500, 10)) < chances) * rng.exponential(size=(1500, 10))
    X = holed(truth, 0.3)
    shortfall = np.nanmean(X) - learned(X).transform(X)[np.isnan(X)].mean()
    assert abs(shortfall) < 0.03 * truth.std()
