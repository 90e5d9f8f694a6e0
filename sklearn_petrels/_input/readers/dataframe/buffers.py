"""Describe the memory buffers of a frame's columns, so that a kernel can read them in place."""

from typing import Any

import numpy as np

from ...._kernels.reading._columns import ArrowChunk, gather
from ...internal.blocks import Array

TILE_CELLS = 3000  # cells transposed at a time: 24 kB, which fits in the L1 cache
FIELDS = [
    "column",  # of the result
    "start",  # the first row
    "stop",
    "kind",  # NumPy's letter for the type
    "size",  # of a cell in bytes, or 0 for a bit
    "data",  # the address of the cells
    "stride",
    "nulls",  # the address of the null mask, or 0
    "nulls_are_bits",  # 1: a set bit means valid, as in Arrow. 0: a nonzero byte means null.
    "offset",  # cells to skip
]
BUFFER = np.dtype([(name, np.int64) for name in FIELDS])


def _is_readable(dtype: np.dtype) -> bool:
    return dtype.isnative and (dtype.kind in "biu" or dtype.char in "fd")


class Buffers:
    """The buffers of some columns. The `add_` methods return False for an unsupported column."""

    def __init__(self) -> None:
        self._records: list[tuple[int, ...]] = []
        self._owners: list[Any] = []  # keep the addresses valid
        self._table: Array | None = None

    def add_array(self, column: int, values: Array, nulls: Array | None = None) -> bool:
        if not _is_readable(values.dtype):
            return False
        cells = ord(values.dtype.kind), values.itemsize, values.ctypes.data, values.strides[0]
        if nulls is not None:
            nulls = np.ascontiguousarray(nulls)
        mask = 0 if nulls is None else nulls.ctypes.data
        self._records.append((column, 0, len(values), *cells, mask, 0, 0))
        self._owners += [values, nulls]
        return True

    def add_arrow(self, column: int, cells: Any, dtype: np.dtype) -> bool:
        if not _is_readable(dtype) or not hasattr(cells, "__arrow_c_stream__"):
            return False
        stream, stop = cells.__arrow_c_stream__(None), 0
        size = 0 if dtype.kind == "b" else dtype.itemsize
        while stop < len(cells):
            chunk = ArrowChunk(stream)
            start, stop = stop, stop + chunk.length
            layout = ord(dtype.kind), size, chunk.data, size, chunk.nulls, 1, chunk.offset
            self._records.append((column, start, stop, *layout))
            self._owners.append(chunk)
        return True

    def read(self, start: int, out: Array) -> None:
        """Write rows from `start` on into `out`. Columns that were not added get zeros."""
        if self._table is None:
            self._table = np.array(self._records, BUFFER)
        table, width = self._table, out.shape[1]
        needed = table[(table["stop"] > start) & (table["start"] < start + len(out))]
        gather(needed, start, out, np.zeros((width, max(TILE_CELLS // width, 8))))
