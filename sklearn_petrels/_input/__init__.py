"""The way in and the way back: `read` turns any input into `Data`, whose rows come in blocks."""

from .checks.warnings import InputWarning
from .columns.kinds import Key, Kind
from .internal.blocks import Array, Block
from .internal.data import Data
from .internal.rows import Blocks, Rows, Source, Sums, dense
from .internal.threads import count_threads
from .readers.dispatch import read
