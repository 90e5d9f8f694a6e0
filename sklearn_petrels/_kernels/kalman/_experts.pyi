from typing import Any

from numpy.typing import NDArray

N_SUMS: int

def mix(
    X: NDArray[Any],
    series: NDArray[Any],
    skips: NDArray[Any],
    values: NDArray[Any],
    variances: NDArray[Any],
    trackers: NDArray[Any],
    sums: NDArray[Any],
    least_count: float,
    everywhere: bool,
) -> None: ...
