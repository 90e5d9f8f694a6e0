from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def has_avx2() -> bool: ...
def are_same(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool: ...
def is_whole(x: _Array, sentinel: float, limit: float) -> bool: ...
def add_moments(X: _Array, first: _Array, second: _Array) -> None: ...
def scan_real(
    X: _Array, sentinel: float, limit: float, indptr: _Array, indices: _Array, values: _Array
) -> int: ...
def scatter_real(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    origin: _Array,
    factor: _Array,
    X: _Array,
    missing: _Array,
) -> None: ...

scan_complex = scan_real
