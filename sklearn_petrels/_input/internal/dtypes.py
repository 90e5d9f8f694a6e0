"""The type of results, and the marker of holes as each type holds it."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .blocks import Array

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
COMPLEX64, COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)
EXACT = 2**53  # doubles hold every integer up to here


def result_type(dtype: np.dtype, is_complex: bool) -> np.dtype:
    if dtype == FLOAT32 or dtype == COMPLEX64:  # noqa: SIM109, quicker than `in`
        return COMPLEX64 if is_complex else FLOAT32
    return COMPLEX128 if is_complex else FLOAT64


def sentinel(missing_values: Any, dtype: np.dtype) -> float:
    """Return the marker as the data holds it: -999.9 in float32 is not the double -999.9."""
    if missing_values is np.nan or not isinstance(missing_values, Real):
        return np.nan
    value = float(missing_values)
    if dtype.kind in "fc" and abs(value) <= float(np.finfo(dtype).max):
        return float(dtype.type(value).real)
    return value


def is_blurred(missing_values: Any, dtype: np.dtype) -> bool:
    """Whether, as doubles, other integers of this type would be taken for the marker."""
    return dtype.kind in "iu" and EXACT <= abs(sentinel(missing_values, dtype)) < np.inf


def marked(integers: Array, missing_values: Any) -> Array:
    """Find a marker among integers, exactly."""
    marker = int(missing_values if isinstance(missing_values, Integral) else float(missing_values))
    limits = np.iinfo(integers.dtype)
    if limits.min <= marker <= limits.max:
        return np.asarray(integers == integers.dtype.type(marker))
    return np.zeros(integers.shape, bool)
