"""The way in and the way back: any input becomes a `Source` of blocks of observed entries."""

from .blocks import Array, Block
from .door import read
from .rows import Blocks, Rows, Source, Sums

__all__ = ["Array", "Block", "Blocks", "Rows", "Source", "Sums", "read"]
