"""Streams converge and stay stable, and their fast paths agree with the general ones."""

import copy
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import SEED, assert_same_subspace, assert_valid, error, generator, small, snapshot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_petrels import GROUSETransformer, InputWarning, PETRELSTransformer
from sklearn_petrels._tracking import Tracker
from sklearn_petrels.datasets import make_subspace_stream
from sklearn_petrels.metrics import subspace_error

SEEDS = pytest.mark.parametrize("seed", range(3))


def streamed(model, n_rows, seed, observed=50, noise=0.0):
    """Return the subspace error after the paper's stream, made a block at a time."""
    rng = generator(seed)
    D = rng.normal(size=(10, 500))
    subsets = rng.random((1000, 500)).argpartition(observed)[:, :observed]
    for _ in range(n_rows // 1000):
        rows, columns = np.arange(1000)[:, None], rng.permutation(500)[subsets]
        X = np.full((1000, 500), np.nan)
        X[rows, columns] = (rng.normal(size=(1000, 10)) @ D)[rows, columns]
        X[rows, columns] += noise * rng.normal(size=columns.shape)
        model.set_params(random_state=seed).partial_fit(X)
    return subspace_error(D, model.components_)


def corrupted(data, seed):
    rng = generator(seed)
    gross = rng.uniform(20, 60, data.X.shape) * rng.choice([-1, 1], data.X.shape)
    return data.X + gross * (rng.random(data.X.shape) < 0.1)


@SEEDS
def test_converges_without_noise(seed):
    assert streamed(PETRELSTransformer(10, discount_factor=0.98), 2000, seed) <= 1e-8


@SEEDS
def test_stays_stable_when_the_rank_is_too_high(seed):
    assert streamed(PETRELSTransformer(14, discount_factor=0.98), 50_000, seed, noise=1e-3) <= 1e-6


@SEEDS
def test_converges_with_few_entries(seed):
    assert streamed(PETRELSTransformer(10, discount_factor=0.99), 15_000, seed, observed=20) <= 1e-6


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_defaults_track_noisy_data(make_variant, scale):
    data = small(3000, 60, observed=0.4, noise=0.1)
    assert error(data, make_variant().partial_fit(scale * (data.X + 5))) < 1e-3


@pytest.mark.parametrize("step", ["greedy", "constant", "diminishing"])
def test_each_grouse_step_works_at_any_scale(step):
    data = small(3000, 60, observed=0.4)
    models = [GROUSETransformer(3, step=step, random_state=0) for _ in range(2)]
    assert error(data, models[0].partial_fit(data.X)) < 1e-2
    assert_same_subspace(models[0], models[1].partial_fit(1e7 * data.X), 1e-15)


def test_defaults_follow_an_abrupt_change(make_variant):
    data = small(4000, 60, observed=0.4, noise=0.01, change_points=[3000])
    assert error(data, make_variant(3).partial_fit(data.X)) < 1e-3


def test_a_stream_finds_the_principal_subspace_and_the_mean(make_variant):
    data = small(4000, observed=1.0, noise=0.01)
    model = make_variant(3).partial_fit(data.X + np.arange(20))
    assert error(data, model) < 1e-5
    assert_allclose(model.mean_, np.arange(20), atol=0.6)
    assert_allclose(model.noise_variance_, 1e-4, rtol=0.3)


@SEEDS
def test_a_stream_recovers_from_a_first_row_far_from_the_mean(make_variant, seed):
    data = small(2000, 40, seed=seed)
    data.X[0] = 100 * data.signal[0]
    assert error(data, make_variant(3, random_state=50).partial_fit(data.X)) < 1e-4


@SEEDS
def test_huber_resists_gross_errors_and_costs_little(seed):
    data = make_subspace_stream(6000, observed=150, noise=0.01, random_state=SEED + seed)

    def run(X, loss):
        model = PETRELSTransformer(10, discount_factor=0.99, loss=loss, random_state=seed)
        return error(data, model.partial_fit(X))

    assert run(corrupted(data, seed), "huber") <= 1e-4
    assert run(data.X, "huber") <= 2 * run(data.X, "squared")


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_huber_protects_the_subspace_and_the_coefficients(make_variant, method):
    data = small(4000 if method == "partial_fit" else 500, 80, noise=0.01)
    X = corrupted(data, 0)
    model = getattr(make_variant(3, loss="huber"), method)(X)
    assert error(data, model) < 1e-4
    estimate = model.inverse_transform(model.transform(X[-100:]))
    assert np.abs(estimate - data.signal[-100:]).mean() < 0.02
    with pytest.warns(InputWarning, match="huber") if method == "fit" else nullcontext():
        assert error(data, getattr(make_variant(3), method)(X)) > 1e-2


def test_huber_follows_a_true_change(make_variant):
    data = small(6000, 80, noise=0.01, change_points=[2000])
    assert error(data, make_variant(3, loss="huber").partial_fit(corrupted(data, 0))) < 1e-3


def test_a_stream_learns_the_noise_of_each_feature(make):
    data = small(4000, 40, noise=0)
    levels = np.geomspace(0.05, 1, 40)
    X = data.X + levels * generator(0).normal(size=data.X.shape)
    model = make(3, noise="per_feature").partial_fit(X)
    # Pooling adds 5% of the noise that a feature would have at the average signal-to-noise ratio.
    signal = data.signal.var(axis=0)
    pooled = levels**2 + 0.05 * signal * np.sum(levels**2) / np.sum(levels**2 + signal)
    assert_allclose(np.sqrt(model.noise_variance_), np.sqrt(pooled), rtol=0.4)


def test_track_completes_each_row_before_learning_from_it(make_variant):
    X = small().X
    result = make_variant(3).track(X)
    for n in (100, 200):
        before = make_variant(3).partial_fit(X[:n])
        assert_allclose(result.completed[n], before.complete(X[[n]])[0], atol=1e-4)
    assert_array_equal(result.completed[~np.isnan(X)], X[~np.isnan(X)])


def test_a_stream_continues_a_fit(make_variant):
    data = small(2000, change_points=[500], noise=0.01)
    model = make_variant(3).fit(data.X[:400]).partial_fit(data.X[400:405])
    assert subspace_error(data.components_at(0), model.components_) < 1e-4
    assert error(data, model.partial_fit(data.X[405:])) < 1e-3
    assert model.n_samples_seen_ == 2000


def test_signs_do_not_flip(make_variant):
    """Only the true components are checked, because spare ones keep changing order."""
    model, last = make_variant(5), None
    X = small(3000, strengths=[16, 4, 1], rotation=1e-3).X
    model.partial_fit(X[:600])  # until the weakest has separated from the spare ones
    for block in np.array_split(X[600:], 240):
        components = model.partial_fit(block).components_[:3]
        assert last is None or (np.sum(components * last, axis=1) > 0).all()
        last = components
    assert (np.diff(model.explained_variance_) <= 0).all()
    assert_valid(model)


def test_a_new_discount_factor_takes_effect_in_mid_stream():
    X = small().X
    model = PETRELSTransformer(3, discount_factor=0.9, random_state=0).partial_fit(X[:100])
    model.set_params(discount_factor=0.99).partial_fit(X[100:])
    schedule = PETRELSTransformer(
        3, discount_factor=lambda n: 0.9 if n <= 100 else 0.99, random_state=0
    )
    assert_same_subspace(model, schedule.partial_fit(X))


def test_divergence_is_an_error():
    model = PETRELSTransformer(3, alpha=0, damping=0, center=False, init=1e-150 * np.eye(3, 20))
    with pytest.raises(FloatingPointError, match="diverged"):
        model.partial_fit(1e99 * small().X / 10)
    assert not hasattr(model, "components_")


@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32])
@pytest.mark.parametrize("marker", [np.nan, -999.0])
def test_single_rows_give_what_a_block_gives(make, dtype, marker):
    X = small(150, dtype=dtype).X
    X[np.isnan(X)] = marker
    whole, single = (
        make(3, allow_complex=dtype is np.complex128, missing_values=marker) for _ in "ab"
    )
    expected, rows = whole.track(X), [single.track(x[None]) for x in X]
    for name in expected:
        assert_array_equal(np.concatenate([row[name] for row in rows]), expected[name], strict=True)
    assert single.n_samples_seen_ == 150


@pytest.mark.parametrize("method", ["partial_fit", "track"])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (np.r_[np.ones(19), np.inf][None], "infinity"),
        (np.full((1, 20), 1e200), "beyond the limit"),
        (np.ones((1, 21)), "21 features"),
        (np.ones(20), "2D"),
        (np.ones((0, 20)), "0 sample"),
        (np.ones((1, 20), complex), "Complex"),
    ],
)
def test_a_bad_row_is_refused_and_changes_nothing(method, row, message):
    model = PETRELSTransformer(3).partial_fit(small().X)
    before = snapshot(model)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(row)
    assert snapshot(model) == before


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_deferred_solves_at_a_high_rank_track_as_well_as_immediate_ones(dtype, monkeypatch):
    data = small(1500, 100, rank=24, observed=0.7, noise=0.05, dtype=dtype)
    deferring = PETRELSTransformer(24, allow_complex=True, random_state=1).partial_fit(data.X[:1])
    immediate = clone(deferring)
    ours = error(data, deferring.partial_fit(data.X[1:]))
    monkeypatch.setattr("sklearn_petrels._model.state.MAX_UNDEFERRED_RANK", 24)
    best = error(data, immediate.partial_fit(data.X[:1]).partial_fit(data.X[1:]))
    assert immediate._tracker.state.pending is None
    assert deferring._tracker.state.pending.any()
    assert ours < 1.1 * best < 1e-2


def test_a_stream_continues_a_fit_that_has_no_correlation_matrices(make_variant):
    data = small(2000, change_points=[500], noise=0.01)
    model = make_variant(3).fit(data.X[:400])
    model._tracker = Tracker(model._tracker.state.without_correlations(), model._tracker.settings)
    model = copy.deepcopy(model)
    assert model._tracker.state.correlations is None
    imputed = model.track(data.X[400:500]).completed
    assert np.abs(imputed - data.signal[400:500]).mean() < 0.02
    assert error(data, model.partial_fit(data.X[500:])) < 1e-3
