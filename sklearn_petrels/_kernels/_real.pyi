from typing import Any

import numpy as np
from numpy.typing import NDArray

FEATURE: np.dtype[np.void]
TALLY: np.dtype[np.void]

class Kernel:
    def __init__(self, state: Any, settings: Any, n_threads: int = 1) -> None: ...
    def rebase(self, basis: NDArray[Any], change: NDArray[Any]) -> None: ...

class Stream(Kernel):
    def learn(
        self,
        indptr: NDArray[Any],
        indices: NDArray[Any],
        values: NDArray[Any],
        start: int,
        discounts: NDArray[Any] | None,
        ridges: NDArray[Any],
        check_after: float,
        reconstruction: NDArray[Any] | None = None,
        completed: NDArray[Any] | None = None,
        residual: NDArray[Any] | None = None,
    ) -> int: ...
    def release_components(self) -> int: ...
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
        moments: NDArray[Any],
        records: NDArray[Any],
        totals: NDArray[Any],
        triangles: NDArray[Any] | None = None,
        targets: NDArray[Any] | None = None,
    ) -> None: ...
    def solve(
        self, triangles: NDArray[Any], shift: NDArray[Any], targets: NDArray[Any]
    ) -> None: ...
