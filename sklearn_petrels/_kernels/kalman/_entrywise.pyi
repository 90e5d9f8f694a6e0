from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def carry(values: _Array, keep: _Array, series: _Array, state: _Array) -> _Array: ...
def mix_rows(rows: _Array, index: _Array, weights: _Array) -> _Array: ...
def warp(X: _Array, mean: _Array, scale: _Array, bend: _Array, least: float) -> _Array: ...
def unwarp(
    values: _Array, variances: _Array, mean: _Array, scale: _Array, bend: _Array, least: float
) -> _Array: ...
def weigh_joint(
    X: _Array,
    series: _Array,
    univariate: _Array,
    univariate_variances: _Array,
    joint: _Array,
    variances: _Array,
    keep: float,
    incredible: float,
    evidence: _Array,
    both_ways: bool,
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
