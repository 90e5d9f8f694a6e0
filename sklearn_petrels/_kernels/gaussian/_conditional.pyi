import numpy as np
from numpy.typing import NDArray

def solve_subsets(
    M: NDArray[np.float64],
    chosen: NDArray[np.uint8],
    sides: NDArray[np.float64],
    inverses: NDArray[np.float64] | None = None,
    diagonals: NDArray[np.float64] | None = None,
    weights: NDArray[np.float64] | None = None,
) -> None: ...
