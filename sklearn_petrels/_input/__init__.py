"""Input handling: `read` converts any input to `Data`, which yields the rows in blocks.

`Data` also converts results back to the type of the input.
"""

from .checks.warnings import InputWarning
from .columns.kinds import Key, Kind
from .internal.blocks import Array, Block
from .internal.data import Data
from .internal.rows import Blocks, Rows, Source, Sums, dense
from .internal.threads import count_threads
from .readers.dispatch import read
