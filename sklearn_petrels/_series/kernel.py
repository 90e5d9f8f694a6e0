"""The compiled part, in the fastest build that the processor can run."""

from typing import TYPE_CHECKING

from .._kernels import _kalman_rows as rowwise
from .._kernels import fastest

if TYPE_CHECKING:
    from .._kernels import _kalman as kalman
else:
    kalman = fastest("_kalman")

PACK = 4  # chains are padded to a multiple of this, which suits every build

__all__ = ["PACK", "kalman", "rowwise"]
