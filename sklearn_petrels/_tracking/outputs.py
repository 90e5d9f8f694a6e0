"""What a stream can return for each row, computed before it learns from that row."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._input import Array
from .._input.checks.memory import require_dense


class Outputs(NamedTuple):
    """Arrays with a row for each row of the stream. The kernel takes them in this order."""

    reconstruction: Array | None = None  # the first three are given together or not at all
    completed: Array | None = None
    residual: Array | None = None
    coefficients: Array | None = None
    left_out: Array | None = None  # each entry's estimate from the rest of its row
    two_sided: Array | None = None  # a forward pass's estimates, which a backward pass refines


NOTHING = Outputs()
Allocate: TypeAlias = Callable[[Any, np.dtype, int], Outputs]  # the type of the functions below


def nothing(shape: Any, dtype: np.dtype, n_components: int) -> Outputs:
    return NOTHING


def tracked(shape: Any, dtype: np.dtype, n_components: int) -> Outputs:
    """Allocate what `track` returns."""
    if shape[0] > 1:
        require_dense(shape, 2 * dtype.itemsize)
    residual = np.empty(shape[0], dtype if dtype.kind == "f" else dtype.char.lower())
    coefficients = np.empty((shape[0], n_components), dtype)
    return Outputs(np.empty(shape, dtype), np.empty(shape, dtype), residual, coefficients)


def left_out(shape: Any, dtype: np.dtype, n_components: int) -> Outputs:
    require_dense(shape, dtype.itemsize)
    return Outputs(left_out=np.empty(shape, dtype))
