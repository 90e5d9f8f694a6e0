from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

COLUMN: np.dtype[np.void]
FEATURE: np.dtype[np.void]
TALLY: np.dtype[np.void]

class Kernel:
    def __init__(self, state: Any, settings: Any, n_threads: int = 1) -> None: ...
    def rebase(self, basis: NDArray[Any], change: NDArray[Any]) -> None: ...

class Stream(Kernel):
    def learn(
        self,
        block: Any,
        start: int,
        discounts: NDArray[Any] | None,
        ridges: NDArray[Any],
        check_after: float,
        outputs: Sequence[NDArray[Any]],
        backwards: bool,
    ) -> int: ...
    def learn_row(
        self,
        X: NDArray[Any],
        marker: float,
        limit: float,
        discount: float | None,
        ridge: float,
        outputs: Sequence[NDArray[Any]],
    ) -> bool: ...
    def captures(self) -> dict[int, float]: ...
    def has_drifted(self, limit: float) -> bool: ...
    def catch_up(self) -> None: ...

class Batch(Kernel):
    def infer(
        self,
        indptr: NDArray[Any],
        indices: NDArray[Any],
        values: NDArray[Any],
        *,
        coefficients: NDArray[Any] | None = None,
        project: bool = False,
        completed: NDArray[Any] | None = None,
        deviations: NDArray[Any] | None = None,
        errors: NDArray[Any] | None = None,
        variances: NDArray[Any] | None = None,
    ) -> None: ...
    def accumulate(
        self,
        indptr: NDArray[Any],
        indices: NDArray[Any],
        values: NDArray[Any],
        doubts: NDArray[Any],
        moments: NDArray[Any],
        records: NDArray[Any],
        totals: NDArray[Any],
        gradients: NDArray[Any] | None = None,
        curvatures: NDArray[Any] | None = None,
        diagonal: bool = False,
    ) -> None: ...
    def solve(self, triangles: NDArray[Any], sides: NDArray[Any]) -> None: ...

def discount_in_force(kernel: Kernel) -> float: ...
def times_scatter(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    values: NDArray[Any],
    origin: NDArray[Any],
    vectors: NDArray[Any],
    out: NDArray[Any],
) -> None: ...
