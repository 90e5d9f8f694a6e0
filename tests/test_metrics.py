"""The subspace error and the completion error."""

import numpy as np
import pytest
from helpers import generator
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import orth, subspace_angles

from sklearn_petrels.metrics import completion_error, subspace_error


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("angle", [1e-12, 1e-6, 0.3, np.pi / 2])
def test_two_lines_differ_by_the_squared_sine(angle):
    error = subspace_error([[np.cos(angle), np.sin(angle)]], [[5, 0]])
    assert error == pytest.approx(np.sin(angle) ** 2, rel=1e-9, abs=0)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(-200, 200))
def test_subspace_error_is_the_mean_squared_sine_at_any_scale(seed, rank, exponent):
    rng = generator(seed)
    true, estimated = orth(complex_normal(rng, 9, rank)).T, complex_normal(rng, rank, 9)
    expected = np.mean(np.sin(subspace_angles(true.T, estimated.T)) ** 2)
    scale = 10.0**exponent
    assert subspace_error(true * scale, estimated / scale) == pytest.approx(expected)


def test_true_rows_are_weighted_by_their_norms_and_extra_directions_add_no_error():
    true = [[3, 0, 0], [0, 1, 0]]
    assert subspace_error(true, [[1, 0, 0]]) == pytest.approx(0.1)
    assert subspace_error(true, np.eye(3)) == pytest.approx(0)


def test_linearly_dependent_rows_add_no_direction():
    assert subspace_error([[0, 1, 0]], [[1, 0, 0], [2, 0, 0]]) == 1
    assert subspace_error([[0, 1, 0]], [[0, 0, 0]]) == 1


def test_a_complex_line_is_not_its_conjugate():
    assert subspace_error([[1, 1j]], [[1j, -1]]) == pytest.approx(0)
    assert subspace_error([[1, 1j]], [[1, -1j]]) == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200, 1j])
def test_completion_error_is_relative_and_not_squared(scale):
    true = scale * np.array([[3.0, 0], [0, 4]])
    assert completion_error(true, 0.9 * true) == pytest.approx(0.1)


def test_unsigned_integers_do_not_wrap():
    assert completion_error(np.uint8([[4]]), np.uint8([[3]])) == 0.25


def test_entries_outside_the_mask_are_ignored():
    assert completion_error([[np.nan, 2, 7]], [[0, 1, 0]], mask=[[False, True, False]]) == 0.5


@pytest.mark.parametrize(
    ("measure", "true", "estimate", "message"),
    [
        (subspace_error, np.ones((2, 5)), np.ones((5, 2)), "Transpose"),
        (subspace_error, [1, 0], [1, 0], "shape"),
        (subspace_error, [[1, 0]], [[np.inf, 0]], "estimated has missing or infinite"),
        (subspace_error, [[0, 0]], [[1, 0]], "all zeros"),
        (subspace_error, [["a", "b"]], [[1, 0]], "array of numbers"),
        (completion_error, [[1, 2]], [[1], [2]], "same shape"),
        (completion_error, [[1, 2]], [[1, np.nan]], "leave them out with mask"),
        (completion_error, np.ma.masked_equal([[1, 2]], 2), [[1, 2]], "true has missing"),
    ],
)
def test_bad_input_is_refused(measure, true, estimate, message):
    with pytest.raises(ValueError, match=message):
        measure(true, estimate)


@pytest.mark.parametrize(
    ("mask", "message"), [([[0, 1]], "boolean"), ([True], "shape"), ([[False] * 2], "no entries")]
)
def test_bad_mask_is_refused(mask, message):
    with pytest.raises(ValueError, match=message):
        completion_error([[1, 2]], [[1, 2]], mask=mask)
