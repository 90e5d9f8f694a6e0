from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

N_SUMS: int

def mix(
    X: _Array,
    series: _Array,
    skips: _Array,
    values: _Array,
    variances: _Array,
    scales: _Array,
    trackers: _Array,
    sums: _Array,
    d: int,
    min_count: float,
    everywhere: bool,
) -> None: ...
