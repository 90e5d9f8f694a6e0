from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def gather(buffers: _Array, start: int, out: _Array, tile: _Array) -> None: ...

class ArrowChunk:
    length: int
    offset: int
    data: int
    nulls: int
    def __init__(self, capsule: Any) -> None: ...
