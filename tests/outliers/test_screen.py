"""Telling outliers from values that are only extreme."""

import numpy as np
import pytest
from helpers import generator
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_petrels._outliers import Screen, tally


def screen_of(X):
    return Screen.blank(np.ones(X.shape[1], bool)).updated(X)


def positions(mask):
    return np.argwhere(mask).tolist()


@pytest.fixture
def rng():
    return generator(0)


@pytest.mark.parametrize("n_rows", [15, 100, 5000])
@pytest.mark.parametrize("value", [-9999, 75_000, 9.97e36])
def test_one_code_is_found_and_reported(rng, n_rows, value):
    X = rng.normal(75, 5, (n_rows, 4))
    X[7, 2] = value
    screen = screen_of(X)
    assert positions(screen.outliers(X)) == [[7, 2]]
    assert_array_equal(tally(X, screen.outliers(X), screen.fences), [[0, 0, 1, 0]] * 2)


CLEAN = {
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "student": lambda rng, size: rng.standard_t(3, size),
    "mostly zero": lambda rng, size: rng.lognormal(5, 1, size) * (rng.random(size) < 0.05),
    "seldom zero": lambda rng, size: rng.normal(1000, 1, size) * (rng.random(size) > 0.02),
    "rare flags": lambda rng, size: 1.0 * (rng.random(size) < 0.002),
    "counts": lambda rng, size: 1.0 * rng.poisson(0.2, size),
    "two modes": lambda rng, size: rng.normal(size=size) + 100 * (rng.random(size) < 0.3),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_columns_are_not_reported_and_hardly_touched(rng, kind):
    X = CLEAN[kind](rng, (2000, 6))
    screen = screen_of(X)
    outliers, remote = tally(X, screen.outliers(X), screen.fences).sum(axis=1)
    assert remote == 0
    assert outliers <= X.size / 2000


def test_a_spike_is_an_outlier_only_if_its_row_does_not_support_it(rng):
    X = rng.normal(size=(1000, 1)) + rng.normal(0, 0.1, (1000, 5))
    X[10] += 60
    X[20, 3] += 60
    assert positions(screen_of(X).outliers(X)) == [[20, 3]]


def test_an_error_code_in_all_columns_is_an_outlier_even_in_a_column_of_zeros(rng):
    X = rng.normal(size=(1000, 1)) + rng.normal(0, 0.1, (1000, 5))
    X[:, 4] = 0
    X[::100] = -9999
    assert_array_equal(screen_of(X).outliers(X), X == -9999)


def test_a_constant_column_has_a_fence_far_beyond_its_value():
    X = np.full((50, 2), 20.0)
    X[5], X[6, 1] = 25, -9999
    assert positions(screen_of(X).outliers(X)) == [[6, 1]]


@given(st.integers(0, 1000), st.floats(-30, 30), st.integers(20, 300))
def test_the_result_depends_on_neither_units_nor_row_order(seed, power, n_rows):
    rng = generator(seed)
    X = rng.standard_t(1, (n_rows, 3)) ** 3
    X[rng.random(X.shape) < 0.2] = np.nan
    order = rng.permutation(n_rows)
    moved = X[order] * [2.0 ** round(power), 1, 0.5]
    assert_array_equal(screen_of(moved).outliers(moved), screen_of(X).outliers(X)[order])


def test_a_stream_of_blocks_gives_nearly_the_fences_of_one_block(rng):
    X = rng.normal(size=(5000, 3))
    screen = Screen.blank(np.ones(3, bool))
    for block in np.array_split(X, 40):
        screen = screen.updated(block)
    np.testing.assert_allclose(screen.fences.inner, screen_of(X).fences.inner, rtol=0.15)
    assert screen.sketch.shape == (1024, 3)
