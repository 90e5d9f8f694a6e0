"""Checks of the arguments of the public functions, and of the shape of X."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, check_scalar


def finite_array(values: ArrayLike, name: str, remedy: str = "Pass finite numbers.") -> NDArray:
    """Return `values` as a float64 or complex128 array. Raise if any is missing or infinite."""
    try:
        array = np.asarray(values, dtype=complex if np.iscomplexobj(values) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a dense array of numbers: {error}") from error
    if array.size == 0:
        raise ValueError(f"{name} has no entries to use. Pass at least one value.")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} has missing or infinite entries. {remedy}")
    return array


def check_number(value: float, name: str, **bounds: Any) -> None:
    if not np.isfinite(check_scalar(value, name, Real, **bounds)):
        raise ValueError(f"{name} must be a finite number; got {value}.")


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:  # the message starts like scikit-learn's, which other code matches
        got = f"1D array instead, of {shape[0]} values" if shape else "scalar array instead"
        raise ValueError(
            f"Expected 2D array, got {got}. Reshape your data with X.reshape(1, -1) if it "
            "is one row, or X.reshape(-1, 1) if it is one column."
        )
    if len(shape) > 2 or 0 in shape:
        check_array(
            np.zeros(shape if 0 in shape else np.minimum(shape, 3).astype(int)), input_name="X"
        )
