"""What a stream can report of each row, before it learns from it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._input import Array
from .._input.checks.memory import require_dense


class Outputs(NamedTuple):
    """Arrays with a row for each row of the stream. The kernel takes them in this order."""

    reconstruction: Array | None = None  # these three come together
    completed: Array | None = None
    residual: Array | None = None
    coefficients: Array | None = None
    left_out: Array | None = None  # each entry's estimate from the rest of its row
    two_sided: Array | None = None  # the estimates of a pass, which a pass backwards completes


NOTHING = Outputs()
Allocate: TypeAlias = Callable[[Any, np.dtype, int], Outputs]  # as the three below do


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
