from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def filter_rows(
    X: _Array,
    series: _Array,
    skips: _Array,
    design: _Array,
    dynamics: _Array,
    beliefs: _Array,
    future: _Array | None,
    messages: _Array | None,
    estimates: _Array | None,
) -> None: ...
def gather_future(
    messages: _Array,
    series: _Array,
    skips: _Array,
    dynamics: _Array,
    beliefs: _Array,
    future: _Array,
) -> None: ...
def likelihood(
    messages: _Array, series: _Array, skips: _Array, dynamics: _Array, priors: _Array, scoring: bool
) -> _Array: ...
