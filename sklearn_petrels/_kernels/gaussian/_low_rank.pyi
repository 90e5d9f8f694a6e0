from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def solve_rows(
    loadings: _Array,
    empty: _Array,
    whole: _Array,
    missing: _Array,
    sides: _Array | None = None,
    leverages: _Array | None = None,
    of_missing: bool = False,
) -> None: ...
