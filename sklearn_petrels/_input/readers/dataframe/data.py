"""Frames of any library: read a block at a time, and given back with only their holes changed."""

from functools import cached_property
from typing import Any

import numpy as np

from ...columns.kinds import Column, Key, Kind
from ...columns.schema import Schema, plain
from ...internal.blocks import Array
from ...internal.data import Data
from ...internal.dtypes import EXACT, FLOAT32, FLOAT64, is_blurred, marked, result_type, sentinel
from ...internal.rows import Rows, working_type
from .adapter import Adapter
from .numeric_view import NumericView

HOLE, UNSEEN = -1, -2  # codes of a category's cells that have no level in the schema


def _saturated(values: Array, dtype: np.dtype) -> Array:
    if dtype.itemsize >= values.dtype.itemsize or dtype.kind == "c":
        return values.astype(dtype, copy=False)
    largest = float(np.finfo(dtype).max)
    return np.clip(values, -largest, largest, out=np.empty(len(values), dtype))


def _whole(values: Array, dtype: np.dtype) -> Array:
    """Round to the nearest integers that the type holds."""
    limits = np.iinfo(dtype)
    return (
        np.rint(values.astype(float))
        .clip(limits.min, np.nextafter(limits.max + 1.0, 0))
        .astype(dtype)
    )


class FrameData(Data):
    """A frame or a Series. Without a schema, every column is a number."""

    def __init__(
        self,
        adapter: Adapter,
        missing_values: Any,
        as_complex: bool,
        n_threads: int,
        schema: Schema | None = None,
    ) -> None:
        self.adapter, self.library = adapter, adapter.library
        self.missing_values, self.as_complex, self.n_threads = missing_values, as_complex, n_threads
        self.n_features = len(adapter.columns)
        self.schema = schema or Schema(range(self.n_features), {})
        if adapter.library != "numpy":
            self.labels, self.has_names = adapter.labels, True

    @cached_property
    def dtype(self) -> np.dtype:
        levels, columns = self.schema.levels, self.adapter.columns
        dtypes = {columns[j].dtype for j in self.schema.modelled if j not in levels}
        numeric = [FLOAT64 if d.kind == "O" else d for d in dtypes if d is not None]
        common = np.result_type(FLOAT32, *numeric)
        if not any(d.kind in "fc" for d in numeric):
            common = FLOAT64
        return result_type(common, self.as_complex or common.kind == "c")

    @cached_property
    def rows(self) -> Rows:
        matrix = NumericView(
            self.adapter,
            self.schema.modelled,
            self.codes,
            self.missing_values,
            working_type(self.dtype),
        )
        return Rows(matrix, self.dtype, matrix.sentinel, False, self.n_threads)

    @property
    def columns(self) -> list[Column]:
        return self.adapter.columns

    def index(self) -> list[Key]:
        return self.adapter.index()

    def key(self, position: int) -> Key:
        return self.adapter.key(position)

    def tabular(self) -> "FrameData":
        return self

    def require_numbers(self) -> None:
        """Refuse modelled columns of text or dates, by name."""
        adapter, levels = self.adapter, self.schema.levels
        offenders = [
            f"{adapter.labels[j]!r} ({adapter.columns[j].kind.value})"
            for j in self.schema.modelled
            if adapter.columns[j].dtype is None and j not in levels and not adapter.nulls(j).all()
        ]
        if offenders:
            raise ValueError(
                f"X has columns that are not numeric: {', '.join(offenders)}. Drop them, move "
                "them to the index or convert them. Numbers written with decimal commas stay "
                "text unless the file is read with decimal=',' (pandas) or decimal_comma=True "
                "(polars)."
            )

    def encoded(self, schema: Schema) -> "FrameData":
        frame = FrameData(
            self.adapter, self.missing_values, self.as_complex, self.n_threads, schema
        )
        frame.require_numbers()
        return frame

    # Categories

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        """Return each cell's place among the levels, or -1, and the levels. Markers are none."""
        codes, levels = self.adapter.factorize(j)
        dtype = self.adapter.columns[j].dtype or FLOAT64
        marker = sentinel(self.missing_values, dtype)
        marker = self.missing_values if is_blurred(self.missing_values, dtype) else marker
        valid = np.array([level == level and level != marker for level in levels] + [False])
        places = np.where(valid, np.cumsum(valid) - 1, HOLE)
        return places[codes], [level for level, ok in zip(levels, valid, strict=False) if ok]

    @cached_property
    def _categories(self) -> dict[int, tuple[Array, Array]]:
        """For each category: its cells' codes, and each code's level as this frame has it."""
        found = {}
        for j, known in self.schema.levels.items():
            places, levels = self.factorize(j)
            code_of = {level: code for code, level in enumerate(known)}
            codes = [code_of.get(plain(level), UNSEEN) for level in levels]
            own = dict(enumerate(known)) | dict(zip(codes, levels, strict=True))
            values = np.fromiter((own[code] for code in range(len(known))), object, len(known))
            found[j] = np.array([*codes, HOLE], np.int32)[places], values
        return found

    @cached_property
    def codes(self) -> dict[int, Array]:
        return {j: codes for j, (codes, _) in self._categories.items()}

    # The way back

    def holes(self, j: int) -> Array:
        """Mark the cells of a modelled column that are to be filled."""
        if j in self.codes:
            return self.codes[j] == HOLE
        dtype = self.adapter.columns[j].dtype or FLOAT64
        marker = sentinel(self.missing_values, dtype)
        if is_blurred(self.missing_values, dtype):
            return self.adapter.nulls(j) | marked(self.adapter.integers(j), self.missing_values)
        if np.isnan(marker) and dtype.kind in "biu":
            return self.adapter.nulls(j)
        numbers = self.adapter.numbers(slice(None), [j], working_type(self.dtype))[:, 0]
        return np.isnan(numbers) | (numbers == marker)

    def _filled(self, j: int, values: Array) -> Any:
        """Return column j completed from `values`, or None if it is whole."""
        adapter, (kind, dtype) = self.adapter, self.adapter.columns[j]
        is_number = kind == Kind.NUMBER and j not in self.codes
        if is_number and dtype and dtype.char in "efdFD" and values.dtype.kind == dtype.kind:
            return adapter.floats(j, _saturated(values, dtype))  # a double held them exactly
        holes = self.holes(j)
        if not holes.any():
            return None
        if is_number and dtype and dtype.kind in "iu" and values.dtype.kind == "f":
            return self._filled_integers(j, holes, values, dtype)
        fills = values[holes]
        if j in self.codes:
            levels = self._categories[j][1]
            if len(levels) == 0:
                return None
            return adapter.put(
                j, holes, levels[np.rint(fills).clip(0, len(levels) - 1).astype(int)]
            )
        if dtype is None or values.dtype.kind == "c":
            return adapter.floats(j, values)
        if kind == Kind.CATEGORY:
            levels = np.array(sorted(self.factorize(j)[1]), object)
            if len(levels) == 0:
                return adapter.floats(j, values)
            steps = levels.astype(float)
            return adapter.put(
                j, holes, levels[np.searchsorted((steps[1:] + steps[:-1]) / 2, fills)]
            )
        return adapter.put(j, holes, fills > 0.5 if kind == Kind.FLAG else fills)

    def _filled_integers(self, j: int, holes: Array, values: Array, dtype: np.dtype) -> Any:
        """Keep the integers if the fills are whole, or if floats would round an observed one."""
        fills = values[holes] if values[holes.argmax()] % 1 == 0 else None  # which is rare
        keep = fills is not None and (_whole(fills, dtype) == fills).all()
        if not keep and dtype.itemsize == 8 and max(values.max(), -values.min()) >= EXACT:
            observed = self.adapter.integers(j)[~holes]
            keep = (_whole(observed, dtype) != observed).any()
        if keep:
            return self.adapter.put(j, holes, _whole(values[holes], dtype))
        return self.adapter.floats(j, values.astype(float, copy=False))

    def filled(self, values: Array) -> Any:
        """Return `completed`, as a frame even for a Series."""
        adapter, modelled = self.adapter, self.schema.modelled
        if len(modelled) == self.n_features and not self.codes and adapter.is_all(values.dtype):
            return adapter.labelled(values)
        columns = {j: self._filled(j, values[:, i]) for i, j in enumerate(modelled)}
        return adapter.replaced({j: cells for j, cells in columns.items() if cells is not None})

    def as_array(self, filled: Any) -> Array:
        """Return what `filled` gave as an array of numbers."""
        adapter, positions = type(self.adapter)(filled), list(range(self.n_features))
        return adapter.numbers(slice(None), positions, np.float64).astype(self.dtype)

    def completed(self, values: Array) -> Any:
        return self.adapter.squeezed(self.filled(values))

    def labelled(self, values: Array) -> Any:
        if values.shape[1] < self.n_features or self.codes:
            given, values = values, np.zeros((len(values), self.n_features), values.dtype)
            values[:, self.schema.modelled] = given
            for j, codes in self.codes.items():
                values[codes == UNSEEN, j] = 0
        return self.adapter.squeezed(self.adapter.labelled(values))
