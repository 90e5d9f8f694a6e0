from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]

FIRST_KEPT: int
COLUMN: np.dtype[np.void]
FEATURE: np.dtype[np.void]
TALLY: np.dtype[np.void]

class Kernel:
    def __init__(
        self, state: Any, settings: Any, n_threads: int = 1, work_per_thread: float = ...
    ) -> None: ...
    def rebase(self, basis: _Array, change: _Array) -> None: ...

class Stream(Kernel):
    def learn(
        self,
        block: Any,
        start: int,
        stop: int,
        discounts: _Array | None,
        ridges: _Array,
        check_after: float,
        outputs: Sequence[_Array | None],
        backwards: bool,
    ) -> int: ...
    def learn_row(
        self,
        X: _Array,
        marker: float,
        limit: float,
        discount: float | None,
        ridge: float,
        weight: float,
        outputs: Sequence[_Array | None],
    ) -> bool: ...
    def shrink_factors(self) -> dict[int, float]: ...
    def has_drifted(self, limit: float) -> bool: ...
    def is_due(self, check_after: float) -> bool: ...
    def catch_up(self) -> None: ...

class Scatter:
    out: _Array
    diagonal: _Array
    def __init__(
        self, vectors: _Array | None, weights: _Array, ridge: float, width: int
    ) -> None: ...
    def add(
        self, indptr: _Array, indices: _Array, values: _Array, weights: _Array | None
    ) -> None: ...

class Batch(Kernel):
    def infer(
        self,
        indptr: _Array,
        indices: _Array,
        values: _Array,
        *,
        coefficients: _Array | None = None,
        project: bool = False,
        completed: _Array | None = None,
        stds: _Array | None = None,
        errors: _Array | None = None,
        variances: _Array | None = None,
        levels: _Array | None = None,
    ) -> None: ...
    def accumulate(
        self,
        block: Any,
        moments: _Array,
        records: _Array,
        totals: _Array,
        uncertainty: _Array | None = None,
        gradients: _Array | None = None,
        curvatures: _Array | None = None,
        diagonal: bool = False,
        scatter: Scatter | None = None,
    ) -> None: ...
    def solve(self, triangles: _Array, sides: _Array) -> None: ...

def discount_in_force(kernel: Kernel) -> float: ...
def fence_for(variance: float, squared_mean: float, count: float) -> float: ...
