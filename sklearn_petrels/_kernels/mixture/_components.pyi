from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

N_LANES: int

class Conditioner:
    def __init__(
        self,
        X: _Array,
        order: _Array,
        n_seen: _Array,
        means: _Array,
        precisions: _Array,
        tried: _Array,
    ) -> None: ...
    def measure(
        self,
        fits: _Array,
        scales: _Array,
        offsets: _Array,
        freedom: float,
        before: tuple[_Array, ...] | None = None,
        counts: _Array | None = None,
        prior: float = 0,
    ) -> None: ...
    def accumulate(self, shares: _Array, scales: _Array, sums: _Array, counts: _Array) -> None: ...
    def predict(
        self,
        shares: _Array,
        scales: _Array,
        first: _Array,
        second: _Array,
        noise: _Array | None = None,
    ) -> None: ...

def invert_all(matrices: _Array, inverses: _Array, volumes: _Array) -> None: ...
def share_out(fits: _Array, power: float, best: _Array) -> None: ...
