from typing import Any

from numpy.typing import NDArray

def tilt(points: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]) -> None: ...
