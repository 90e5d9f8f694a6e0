"""Very long streams, and degenerate or extreme data."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_subspace, assert_valid, error, small, snapshot
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import GROUSETransformer, PETRELSTransformer, SubspaceAnomalyDetector
from sklearn_petrels.metrics import completion_error

METHODS = pytest.mark.parametrize("method", ["fit", "partial_fit"])


def discounted(model):
    return model if isinstance(model, GROUSETransformer) else model.set_params(discount_factor=0.98)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("n_before", [0, 500])
def test_signal_after_a_long_run_of_zeros(make_variant, n_before, center):
    data, model = small(1500), discounted(make_variant(3, center=center))
    fresh = error(data, discounted(make_variant(3, center=center)).partial_fit(data.X))
    zeros = np.vstack([small(seed=1).X[:n_before], np.zeros((40_000, 20))])
    assert np.isfinite(model.track(zeros).reconstruction).all()
    assert_valid(model)
    assert np.isfinite(model.track(data.X).reconstruction).all()
    assert error(data, model) < 3 * fresh


def test_a_feature_that_is_missing_for_long_is_kept_then_relearned(make_variant):
    data, model = small(2000, noise=0), discounted(make_variant(3))
    away, back = data.X.copy(), data.X.copy()
    away[:, 0], back[:, 0] = np.nan, -back[:, 0]
    model.partial_fit(data.X).partial_fit(np.tile(away, (50, 1)))
    assert_valid(model)
    assert_allclose(model.complete(away)[:, 0], data.signal[:, 0], atol=1e-4)
    model.partial_fit(back)
    assert_allclose(model.complete(away)[:, 0], -data.signal[:, 0], atol=1e-2)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_million_rows_in_single_precision(make, dtype):
    data = small(10_000, 6, rank=1, observed=4, noise=1e-3, dtype=dtype)
    model = discounted(make(1, allow_complex=True))
    errors = [error(data, model.partial_fit(data.X)) for _ in range(100)]
    assert max(errors[1:]) < min(3 * errors[1], 1e-5)
    outputs = [model.transform(data.X), model.complete(data.X), model.track(data.X).completed]
    assert {a.dtype for a in (*outputs, model.components_, model.mean_)} == {np.dtype(dtype)}


@METHODS
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_scale_and_offset_do_not_matter(make_variant, method, scale, offset):
    data = small()
    X = scale * data.X + offset
    plain, moved = (getattr(make_variant(), method)(Y) for Y in (data.X, X))
    # A batch fit samples rows by a hash of their values, which the offset rounds.
    assert_same_subspace(plain, moved, 1e-6 if offset else 1e-10)
    assert completion_error(plain.complete(data.X), (moved.complete(X) - offset) / scale) < 2e-3


@pytest.mark.parametrize("name", ["n_components", "center"])
def test_the_shape_of_the_model_cannot_change_in_mid_stream(make, name):
    X = small().X
    model = make(3).partial_fit(X).set_params(**{name: {"n_components": 4, "center": False}[name]})
    with pytest.raises(ValueError, match=name):
        model.partial_fit(X)
    assert model.transform(X).shape == (300, 3)
    assert model.fit(X).partial_fit(X).n_samples_seen_ == 600


def test_a_complex_block_promotes_a_real_model(make_variant):
    real, complex_ = small(100).X, small(100, dtype=np.complex128).X
    model = make_variant(3, allow_complex=True).partial_fit(real)
    assert model.transform(complex_).imag.any()
    expected = make_variant(3, allow_complex=True).partial_fit(np.vstack([real, complex_]))
    assert_same_subspace(model.partial_fit(complex_), expected)
    assert model.transform(real).dtype == np.complex128


@METHODS
def test_an_empty_column_is_kept_and_named(make, method):
    frame = pd.DataFrame(small(100, 6).X, columns=list("abcdef")).assign(c=np.nan)
    with pytest.warns(UserWarning, match="'c'"):
        completed = getattr(make(2), method)(frame).complete(frame)
    assert list(completed) == list(frame)
    assert np.isfinite(completed).all(axis=None)


@METHODS
def test_empty_and_short_rows(make_variant, method):
    data = small(1000, rank=5)
    model = getattr(make_variant(5), method)(data.X + 3)
    assert_allclose(model.complete(np.full((1, 20), np.nan))[0], model.mean_)
    short = np.where(np.arange(20) < 3, data.signal, np.nan)
    assert completion_error(data.signal, model.complete(short + 3) - 3) < 0.85


@METHODS
@pytest.mark.parametrize(
    "X",
    [
        np.outer(np.arange(50), np.arange(6)),
        np.c_[small(50, 5, observed=1.0).X, np.full(50, 7)],
        np.zeros((50, 6)),
        np.ones((50, 6)),
        np.arange(6)[None],
        np.eye(3),
    ],
    ids=["rank one", "constant column", "zeros", "ones", "one row", "full rank"],
)
@pytest.mark.parametrize("options", [{}, {"loss": "huber", "noise": "per_feature"}, {"alpha": 0}])
def test_degenerate_data(make_variant, method, X, options):
    model = getattr(make_variant(3, **options), method)(X)
    assert_valid(model)
    assert_array_equal(model.complete(X), X)
    missing = np.where(np.eye(*X.shape), np.nan, X)
    assert np.isfinite(model.complete(missing, return_std=True)).all()
    detector = getattr(SubspaceAnomalyDetector(model), method)(X)
    assert np.isfinite(detector.score_samples(missing + 1)).all()


def test_a_second_fit_is_independent_of_the_first(make):
    X, other = small().X, pd.DataFrame(small(50, 5).X, columns=list("abcde"))
    again = make().fit(other).partial_fit(other).fit(X)
    assert not hasattr(again, "feature_names_in_")
    assert_array_equal(again.components_, make().fit(X).components_)


def test_counters_hold_beyond_two_to_the_31(make):
    data = small(2000)
    model = make(3).partial_fit(data.X[:100])
    for counter in ("steps", "entries"):
        model._tracker.state.tally[counter] *= 2**26
    model.n_samples_seen_ *= 2**26
    assert error(data, model.partial_fit(data.X)) < 1e-3
    assert model.n_samples_seen_ == 100 * 2**26 + 2000


def test_a_schedule_counts_beyond_two_to_the_31():
    asked = []
    model = PETRELSTransformer(3, discount_factor=lambda n: asked.append(n) or 0.9)
    model.partial_fit(small(1).X)._tracker.state.tally["steps"] = 2**32
    model.partial_fit(small(2).X)
    assert asked == [1, 2**32 + 1, 2**32 + 2]


def test_a_stream_does_not_grow(make):
    X = small().X
    model = make(3).partial_fit(X)
    size = len(snapshot(model))
    assert len(snapshot(model.partial_fit(np.tile(X, (20, 1))))) == size


@pytest.mark.filterwarnings("ignore:The subspace does not fit")
def test_least_squares_on_far_fewer_entries_than_the_rank_is_finite(make):
    X = small(200, 30, observed=0.55).X
    model = make(30, alpha=0, center=False).partial_fit(0 * X)
    assert np.isfinite(model.complete(X)).all()
