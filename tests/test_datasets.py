"""The generators of synthetic data."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import SEED
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import matrix_rank
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels.datasets import (
    make_completion_problem,
    make_sensor_array,
    make_subspace_stream,
)

stream = partial(make_subspace_stream, 200, 30, rank=3, observed=0.5, random_state=SEED)
array = partial(make_sensor_array, 50, 40, random_state=SEED)
matrix = partial(make_completion_problem, 200, 30, rank=3, observed=0.5, random_state=SEED)


@pytest.mark.parametrize("make", [stream, array, matrix])
def test_a_seed_fixes_the_data(make):
    assert_array_equal(make().X, make().X)
    assert not np.array_equal(make().signal, make(random_state=SEED + 1).signal)


@pytest.mark.parametrize("make", [stream, partial(stream, dtype=complex), array, matrix])
def test_noise_has_its_level_and_changes_nothing_else(make):
    clean, noisy = make(noise=0), make(noise=0.3)
    assert_array_equal(clean.X, np.where(np.isnan(noisy.X), np.nan, noisy.signal))
    assert np.nanstd(noisy.X - noisy.signal) == pytest.approx(0.3, rel=0.05)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 30), st.sampled_from("fdFD"), st.floats(-0.1, 0.1), st.integers(1, 199))
def test_each_row_has_its_count_and_lies_in_its_subspace(count, dtype, rotation, change):
    data = stream(observed=count, dtype=dtype, rotation=rotation, change_points=[change])
    assert data.X.dtype == data.signal.dtype == dtype
    assert_array_equal(np.isfinite(data.X).sum(axis=1), count)
    for row in (0, change - 1, change, 199):
        assert matrix_rank(np.vstack([data.components_at(row), data.signal[row]]), tol=1e-4) == 3
    assert_array_equal(data.components, data.components_at(199))


def test_features_are_observed_equally_often():
    X = make_subspace_stream(2500, 30, rank=3, observed=0.5, random_state=SEED).X
    assert_allclose(np.isfinite(X).mean(axis=0), 0.5, atol=0.05)  # five standard errors


@pytest.mark.parametrize(("redraw", "total"), [(True, 7), (False, 4)])
def test_changing_rank(redraw, total):
    signal = stream(rank=[2, 4, 1], change_points=[50, 120], redraw=redraw).signal
    assert [matrix_rank(part) for part in np.split(signal, [50, 120])] == [2, 4, 1]
    assert matrix_rank(signal) == total


def test_rotation_is_in_radians_per_row():
    data = stream(rotation=np.pi / 100)
    assert_allclose(data.components_at(100), -data.components_at(0))
    assert matrix_rank(data.signal) == 6


def test_strengths_scale_the_components():
    scaled = stream(strengths=[1, 10, 0.01]).components
    assert_allclose(scaled, stream().components * [[1], [10], [0.01]])


def test_a_stream_can_be_pickled():
    assert_array_equal(pickle.loads(pickle.dumps(stream())).components_at(3), stream().components)


def test_modes_are_where_the_fourier_transform_finds_them():
    data = make_sensor_array(2000, 8, scenes=[{0.75: 0.5, 0.125: 2}], observed=8, random_state=SEED)
    spectrum = np.fft.fft(data.signal, norm="forward").std(axis=0)
    assert_allclose(spectrum, [0, 2, 0, 0, 0, 0, 0.5, 0], rtol=0.05, atol=1e-12)
    assert_array_equal(data.scenes[0].frequencies, [0.125, 0.75])
    assert_array_equal(data.scenes[0].amplitudes, [2, 0.5])


def test_the_four_scenes():
    data = array()
    assert [matrix_rank(data.signal[scene.rows]) for scene in data.scenes] == [5, 5, 6, 5]
    assert_array_equal(np.isfinite(data.X).sum(axis=1), 30)


@pytest.mark.parametrize(("factors", "mean"), [("gaussian", 0), ("uniform", 3 / 4)])
def test_completion_problem(factors, mean):
    data = make_completion_problem(
        400, 400, rank=3, observed=0.5, factors=factors, random_state=SEED
    )
    assert matrix_rank(np.vstack([data.signal, data.components])) == 3
    assert data.signal.mean() == pytest.approx(mean, abs=0.1)  # over five standard errors
    assert np.isfinite(data.X).mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (stream, "rank", 31),
        (stream, "rank", 2.5),
        (stream, "rank", [2, 3]),
        (stream, "observed", 0),
        (stream, "observed", 31),
        (stream, "observed", 1.5),
        (stream, "observed", np.nan),
        (stream, "noise", -1),
        (stream, "noise", np.nan),
        (stream, "rotation", np.inf),
        (stream, "strengths", [1, 2]),
        (stream, "change_points", [200]),
        (stream, "change_points", [20, 10]),
        (stream, "dtype", int),
        (array, "scenes", []),
        (array, "scenes", {0.1: 1}),
        (array, "scenes", [{-0.1: 1}]),
        (array, "scenes", [{0.1: np.nan}]),
        (matrix, "factors", "normal"),
        (matrix, "observed", 5),
    ],
)
def test_a_bad_argument_is_named(make, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        make(**{name: value})
