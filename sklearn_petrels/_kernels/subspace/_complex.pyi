from ._real import Batch as Batch
from ._real import Stream as Stream
