from typing import Any

from numpy.typing import NDArray

N_LANES: int

class Conditioner:
    def __init__(
        self,
        X: NDArray[Any],
        order: NDArray[Any],
        n_seen: NDArray[Any],
        means: NDArray[Any],
        precisions: NDArray[Any],
        tried: NDArray[Any],
    ) -> None: ...
    def measure(
        self,
        fits: NDArray[Any],
        scales: NDArray[Any],
        offsets: NDArray[Any],
        freedom: float,
        before: tuple[NDArray[Any], ...] | None = None,
        counts: NDArray[Any] | None = None,
        prior: float = 0,
    ) -> None: ...
    def accumulate(
        self, shares: NDArray[Any], scales: NDArray[Any], sums: NDArray[Any], counts: NDArray[Any]
    ) -> None: ...
    def predict(
        self,
        shares: NDArray[Any],
        scales: NDArray[Any],
        first: NDArray[Any],
        second: NDArray[Any],
        noise: NDArray[Any] | None = None,
    ) -> None: ...

def invert_all(matrices: NDArray[Any], inverses: NDArray[Any], volumes: NDArray[Any]) -> None: ...
def share_out(fits: NDArray[Any], power: float, best: NDArray[Any]) -> None: ...
