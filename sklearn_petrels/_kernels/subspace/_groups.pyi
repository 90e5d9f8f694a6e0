from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def join_columns(
    indptr: _Array, indices: _Array, ignored: _Array, longest: int, parents: _Array
) -> None: ...
def join_groups(others: _Array, parents: _Array) -> None: ...
