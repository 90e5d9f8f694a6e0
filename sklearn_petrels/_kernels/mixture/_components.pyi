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
        packs: _Array,
    ) -> None: ...
    def log_densities(
        self,
        log_probs: _Array,
        scales: _Array,
        offsets: _Array,
        dof: float,
        before: tuple[_Array, ...] | None = None,
        counts: _Array | None = None,
        prior: float = 0,
    ) -> None: ...
    def accumulate(self, resp: _Array, scales: _Array, sums: _Array, counts: _Array) -> None: ...
    def predict(
        self,
        resp: _Array,
        scales: _Array,
        first: _Array,
        second: _Array,
        noise: _Array | None = None,
    ) -> None: ...

def invert_all(matrices: _Array, inverses: _Array, log_dets: _Array) -> None: ...
def to_responsibilities(log_probs: _Array, power: float, best: _Array) -> None: ...
