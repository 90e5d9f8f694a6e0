"""Arrays that are padded and aligned for the kernels' vector instructions."""

import math
from typing import Any

import numpy as np

from .._input import Array


def padded(n: int) -> int:
    """Return the padded length of a vector of n numbers in the kernels."""
    return -(-n // 4) * 4


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line, where vector loads are quickest."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.zeros(n_bytes + 64, np.uint8)
    return space[-space.ctypes.data % 64 :][:n_bytes].view(dtype).reshape(shape)


def aligned_copy(array: Array, dtype: Any = None) -> Array:
    copy = aligned_zeros(array.shape, dtype or array.dtype)
    copy[...] = array
    return copy
