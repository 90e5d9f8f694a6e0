from typing import Any

from numpy.typing import NDArray

def gather(pieces: NDArray[Any], start: int, out: NDArray[Any], tile: NDArray[Any]) -> None: ...

class ArrowChunk:
    length: int
    offset: int
    data: int
    nulls: int
    def __init__(self, capsule: Any) -> None: ...
