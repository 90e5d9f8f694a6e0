from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def carry(values: _Array, keep: _Array, series: _Array, state: _Array) -> _Array: ...
def shifted_mean(
    rows: _Array,
    keys: _Array,
    order: _Array,
    series: _Array,
    ticks: _Array,
    shifts: _Array,
    weights: _Array,
    slope: _Array,
    quorum: float,
) -> tuple[_Array, _Array]: ...
def warp(
    X: _Array, mean: _Array, scale: _Array, bend: _Array, logarithmic: _Array, min_slope: float
) -> _Array: ...
def unwarp(
    values: _Array,
    variances: _Array,
    mean: _Array,
    scale: _Array,
    bend: _Array,
    logarithmic: _Array,
    min_slope: float,
) -> _Array: ...
def blend_seasonal(
    values: _Array,
    variances: _Array,
    seasonal: _Array,
    seasonal_variances: _Array,
    odds: _Array,
    sharpness: int,
) -> None: ...
def fall_back(
    X: _Array,
    series: _Array,
    simple: _Array,
    simple_variances: _Array,
    values: _Array,
    variances: _Array,
    keep: float,
    sums: _Array,
) -> None: ...
def count_runs(
    X: _Array,
    series: _Array,
    center: _Array,
    fence: _Array,
    last: _Array,
    envelope: _Array,
    lengths: _Array,
) -> _Array: ...
