"""The safeguard against one feature that dominates a component."""

import pickle

import numpy as np
import pytest
from helpers import assert_same_subspace, generator
from numpy.testing import assert_allclose

from sklearn_petrels import PASTTransformer
from sklearn_petrels._model import State

SEEDS = pytest.mark.parametrize("seed", range(3))


def lone_feature(seed):
    """The first feature varies alone, and the others start one after another."""
    rows = np.arange(1000)
    since_start = rows[:, None] - np.linspace(0, 300, 100)
    truth = (1 - np.exp(-np.maximum(since_start, 0) / 30)) * (1 + 0.3 * np.sin(since_start / 20))
    truth[:, 0] = 1 + np.sin(rows / 7)
    return truth, np.where(generator(seed).random(truth.shape) < 0.3, np.nan, truth)


@SEEDS
def test_a_feature_that_varies_alone_does_not_blow_up_its_component(make_variant, seed):
    truth, X = lone_feature(seed)
    estimates = make_variant(3).track(X).completed, truth.mean(axis=0)
    ours, mean = (np.linalg.norm((Y - truth)[np.isnan(X)]) for Y in estimates)
    assert ours < 0.6 * mean


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_the_safeguard_survives_splitting_and_saving(make_variant, factor):
    X = factor * lone_feature(0)[1]
    whole, cut = (make_variant(3, allow_complex=True) for _ in range(2))
    for block in np.split(X, 20):
        cut = pickle.loads(pickle.dumps(cut.partial_fit(block)))
    assert_same_subspace(cut, whole.partial_fit(X))


def test_an_interrupt_during_the_safeguard_leaves_opast_orthonormal(monkeypatch):
    rows = np.arange(1000)
    since_start = rows[:, None] - np.linspace(0, 300, 100)
    X = (1 - np.exp(-np.maximum(since_start, 0) / 30)) * (1 + 0.3 * np.sin(since_start / 20))
    X[:, 0] = 1 + np.sin(rows / 7)
    X[generator(0).random(X.shape) < 0.3] = np.nan

    def interrupt(state):
        raise KeyboardInterrupt

    model = PASTTransformer(3, variant="orthonormal", discount_factor=0.95, random_state=0)
    model.partial_fit(X[:1])
    monkeypatch.setattr(State, "orthonormal_form", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.partial_fit(X[1:])
    W = model._tracker.state.directions
    assert_allclose(W.T @ W, np.eye(3), atol=1e-10)
