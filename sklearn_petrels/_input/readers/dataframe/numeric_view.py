"""The modelled columns of a frame as a numeric matrix, whose slices are converted on demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...internal.blocks import Array
from ...internal.dtypes import FLOAT64
from ...internal.markers import Markers
from .adapter import Adapter
from .buffers import Buffers

MIN_BUFFER_ROWS = 256  # rows from which reading the columns' buffers directly is faster


class NumericView:
    """A matrix with NaN for nulls, which never copies the whole frame at once.

    `ready` holds the columns that are already converted: category codes and parsed text.
    """

    def __init__(
        self,
        adapter: Adapter,
        modelled: Sequence[int],
        ready: dict[int, Array],
        markers: Markers,
        dtype: type,
    ) -> None:
        self.adapter, self.dtype, self.shape = adapter, dtype, (len(adapter), len(modelled))
        self.labels = np.fromiter((adapter.labels[j] for j in modelled), object, len(modelled))
        # The memory order of results. Frames store columns, so it is "F", unless the frame is
        # short or is all float64, which is read and returned as a single array.
        self.layout = "C" if adapter.has_only(FLOAT64) or len(adapter) < MIN_BUFFER_ROWS else "F"
        self.ready = {i: ready[j] for i, j in enumerate(modelled) if j in ready}
        self.numbers = {i: j for i, j in enumerate(modelled) if j not in ready}
        self._find_markers(markers)
        self._find_buffers()

    def _find_markers(self, markers: Markers) -> None:
        """Choose the scan's single sentinel, and note the columns that need other markers."""
        self.sentinel: float = np.nan
        self.markers: dict[int, tuple[float, ...]] = {}
        self.missing: dict[int, Array] = {}
        for i, j in self.numbers.items() if markers.numbers else ():
            dtype = self.adapter.columns[j].dtype or FLOAT64
            if markers.is_inexact(dtype):
                self.missing[i] = markers.mask(self.adapter.integers(j))
            else:
                self.markers[i] = markers.as_stored(dtype)
        sentinel = markers.sentinel(FLOAT64)
        if not (sentinel is None or self.missing or (self.ready and sentinel >= 0)):
            self.sentinel = sentinel
            self.markers = {i: own for i, own in self.markers.items() if own != (sentinel,)}

    def _find_buffers(self) -> None:
        buffers, self.converted = Buffers(), self.numbers
        if self.layout == "F" and self.dtype is np.float64:
            add = self.adapter.add_buffers
            self.converted = {i: j for i, j in self.numbers.items() if not add(j, buffers, i)}
        self.buffers = buffers if len(self.converted) < len(self.numbers) else None

    def __getitem__(self, rows: slice | Array) -> Array:
        buffers = self.buffers if isinstance(rows, slice) else None
        converted = self.converted if buffers else self.numbers
        if not (buffers or self.ready or self.markers or self.missing):
            return self.adapter.numbers(rows, list(converted.values()), self.dtype)
        span = range(self.shape[0])[rows] if isinstance(rows, slice) else rows
        out: Array = np.empty((len(span), self.shape[1]), self.dtype)
        if buffers:
            buffers.read(span[0], out)
        if converted:
            out[:, list(converted)] = self.adapter.numbers(
                rows, list(converted.values()), self.dtype
            )
        for i, cells in self.ready.items():
            out[:, i] = cells[rows]
        for i, markers in self.markers.items():
            for marker in markers:
                np.putmask(out[:, i], out[:, i] == marker, np.nan)
        for i, missing in self.missing.items():
            np.putmask(out[:, i], missing[rows], np.nan)
        return out

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "buffers": None}  # addresses mean nothing in another process

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._find_buffers()
