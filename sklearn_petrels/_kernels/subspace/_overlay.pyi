from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def overlay(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    columns: _Array,
    momentum: float,
    weights: _Array,
    inflation: _Array,
    fits: _Array,
    filled: _Array,
    sums: _Array,
) -> None: ...
