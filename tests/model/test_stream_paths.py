"""The quick paths of a stream give what the plain ones give."""

import copy

import numpy as np
import pytest
from helpers import error, generator, small, snapshot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_petrels import PASTTransformer, PETRELSTransformer
from sklearn_petrels._model import State
from sklearn_petrels._tracking import Tracker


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
def test_solving_now_and_then_at_a_high_rank_tracks_as_well_as_solving_always(dtype, monkeypatch):
    data = small(1500, 100, rank=24, observed=0.7, noise=0.05, dtype=dtype)
    deferring = PETRELSTransformer(24, allow_complex=True, random_state=1).partial_fit(data.X[:1])
    prompt = clone(deferring)
    ours = error(data, deferring.partial_fit(data.X[1:]))
    monkeypatch.setattr("sklearn_petrels._model.state.MAX_UNDEFERRED_RANK", 24)
    best = error(data, prompt.partial_fit(data.X[:1]).partial_fit(data.X[1:]))
    assert prompt._tracker.state.pending is None
    assert deferring._tracker.state.pending.any()
    assert ours < 1.1 * best < 1e-2


def test_a_stream_goes_on_from_a_fit_that_kept_no_memory(make_variant):
    data = small(2000, change_points=[500], noise=0.01)
    model = make_variant(3).fit(data.X[:400])
    model._tracker = Tracker(model._tracker.state.without_correlations(), model._tracker.settings)
    model = copy.deepcopy(model)
    assert model._tracker.state.correlations is None
    filled = model.track(data.X[400:500]).completed
    assert np.abs(filled - data.signal[400:500]).mean() < 0.02
    assert error(data, model.partial_fit(data.X[500:])) < 1e-3


def test_an_interrupt_while_a_component_is_released_leaves_opast_orthonormal(monkeypatch):
    rows = np.arange(1000)
    awake = rows[:, None] - np.linspace(0, 300, 100)
    X = (1 - np.exp(-np.maximum(awake, 0) / 30)) * (1 + 0.3 * np.sin(awake / 20))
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
