"""The way in and the way back: `read` turns any input into `Data`, whose rows come in blocks."""

from .blocks import Array, Block
from .data import Data
from .door import read
from .rows import Blocks, Rows, Source, Sums, dense
from .tables import Key, Kind
from .threads import count_threads
from .warning import InputWarning

__all__ = [
    "Array",
    "Block",
    "Blocks",
    "Data",
    "InputWarning",
    "Key",
    "Kind",
    "Rows",
    "Source",
    "Sums",
    "count_threads",
    "dense",
    "read",
]
