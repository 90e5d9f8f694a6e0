from typing import Any

from numpy.typing import NDArray

def has_avx2() -> bool: ...
def scan_real(
    X: NDArray[Any],
    sentinel: float,
    limit: float,
    indptr: NDArray[Any],
    indices: NDArray[Any],
    values: NDArray[Any],
) -> int: ...
def scan_complex(
    X: NDArray[Any],
    sentinel: float,
    limit: float,
    indptr: NDArray[Any],
    indices: NDArray[Any],
    values: NDArray[Any],
) -> int: ...
