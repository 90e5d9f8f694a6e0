"""Arrow tables and record batches, and the Arrow columns of pandas frames."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ...columns.kinds import BOOLEAN, DATE, DECIMAL, EMPTY, OTHER, TEXT, Column, Key, Kind
from ...internal.blocks import Array
from .adapter import Adapter
from .buffers import Buffers


def describe(dtype: Any) -> Column:
    if types.is_integer(dtype) or types.is_floating(dtype):
        letter = "f" if types.is_floating(dtype) else "ui"[types.is_signed_integer(dtype)]
        return Column(Kind.NUMBER, np.dtype(f"{letter}{dtype.bit_width // 8}"))
    if types.is_dictionary(dtype):
        if dtype.value_type.num_fields or isinstance(dtype.value_type, pa.BaseExtensionType):
            return OTHER
        return Column(Kind.CATEGORY, describe(dtype.value_type).dtype)
    if types.is_timestamp(dtype) or types.is_date(dtype) or types.is_duration(dtype):
        return DATE
    if types.is_decimal(dtype):
        return DECIMAL
    if str(dtype) in ("string", "large_string", "string_view"):
        return TEXT
    return BOOLEAN if types.is_boolean(dtype) else EMPTY if types.is_null(dtype) else OTHER


def _decoded(column: Any) -> Any:
    """Return a column in a type that all of Arrow's functions take."""
    if types.is_dictionary(column.type):
        if not isinstance(column, pa.ChunkedArray):
            return _decoded(column.dictionary).take(column.indices)
        return pa.chunked_array(map(_decoded, column.chunks or [pa.array([], column.type)]))
    if types.is_decimal(column.type) and column.type.bit_width < 128:
        return column.cast(pa.decimal128(column.type.precision, column.type.scale))
    wider = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    return column.cast(wider[str(column.type)]) if str(column.type) in wider else column


def numbers(column: Any) -> Array:
    if column.null_count == len(column):
        return np.full(len(column), np.nan)
    column = _decoded(column)
    if types.is_decimal(column.type):  # casting through text rounds correctly
        column = column.cast(pa.string())
    if not types.is_floating(column.type):
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)


def add_buffers(cells: Any, buffers: Buffers, place: int) -> bool:
    column = describe(cells.type)
    if column.dtype is None or column is EMPTY or column.kind == Kind.CATEGORY:
        return False
    chunked = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    return buffers.add_arrow(place, chunked, column.dtype)


def put(column: Any, missing: Array, imputed: Array) -> Any:
    dtype, typed = column.type, pa.array(imputed.tolist())
    is_text = describe(dtype).dtype is None
    if types.is_null(dtype) or (missing.all() and types.is_string(typed.type) != is_text):
        return typed  # the column had only nulls, so its type was arbitrary
    if types.is_decimal(dtype) and imputed.dtype.kind == "f":
        largest = 10.0 ** (dtype.precision - dtype.scale) * (1 - 1e-15) - 10.0**-dtype.scale
        imputed = imputed.clip(-largest, largest)
        typed = pa.array([Decimal(f"{x:.{max(dtype.scale, 0)}f}") for x in imputed])
    cells = _decoded(column)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    cells = pc.replace_with_mask(cells, pa.array(missing), typed.cast(cells.type, safe=False))
    if not types.is_dictionary(dtype):
        return cells.cast(dtype)
    categories = pa.array(list(dict.fromkeys(_categories(column) + typed.to_pylist())), cells.type)
    codes = pc.index_in(cells, categories).cast(dtype.index_type)
    return pa.DictionaryArray.from_arrays(
        codes, categories.cast(dtype.value_type), ordered=dtype.ordered
    )


def nulls(column: Any) -> Array:
    if types.is_run_end_encoded(column.type):  # pandas and older pyarrow miss these nulls
        return np.array([cell is None for cell in column.to_pylist()], bool)
    return np.asarray(column.is_null().to_numpy(zero_copy_only=False))


def factorize(column: Any) -> tuple[Array, list[Any]]:
    cells, categories = _decoded(column), _categories(column)
    if not categories:
        return np.full(len(column), -1), []
    codes = pc.index_in(cells, pa.array(categories, cells.type)).fill_null(-1)
    return codes.to_numpy(zero_copy_only=False), categories


def _pandas_metadata(original: bytes, retyped: list[Any]) -> bytes:
    """Update a table's pandas metadata for the fields whose type has changed.

    Otherwise pandas would cast them back. The metadata cannot be dropped: it describes the index.
    """
    metadata, dtypes = json.loads(original), {field.name: field.type for field in retyped}
    for column in metadata["columns"]:
        if (dtype := dtypes.get(column.get("field_name"))) is not None:
            name = str(describe(dtype).dtype or "object")
            column |= {"pandas_type": name, "numpy_type": name, "metadata": None}
    return json.dumps(metadata).encode()


def _categories(column: Any) -> list[Any]:
    if types.is_dictionary(column.type):
        chunks = getattr(column, "chunks", [column])
        categories = (category for chunk in chunks for category in chunk.dictionary.to_pylist())
        return [category for category in dict.fromkeys(categories) if category is not None]
    return pc.unique(_decoded(column)).drop_null().to_pylist()


class ArrowAdapter(Adapter):
    library = "pyarrow"

    def __init__(self, X: Any) -> None:
        self.native, self.labels = X, X.schema.names
        self.columns = list(map(describe, X.schema.types))

    def column(self, j: int) -> Any:
        return self.native.column(j)

    def nulls(self, j: int) -> Array:
        return nulls(self.column(j))

    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        part = self.native.select(positions)
        part = part[rows] if isinstance(rows, slice) else part.take(rows)
        out: Array = np.empty((len(part), len(positions)), dtype, order="F")
        for i, column in enumerate(part.columns):
            out[:, i] = numbers(column)
        return out

    def add_buffers(self, j: int, buffers: Buffers, place: int) -> bool:
        return add_buffers(self.column(j), buffers, place)

    def integers(self, j: int) -> Array:
        return _decoded(self.column(j)).fill_null(0).to_numpy(zero_copy_only=False)

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        return factorize(self.column(j))

    def key(self, j: int) -> Key:
        column = _decoded(self.column(j))
        values, zone = column.to_numpy(zero_copy_only=False), getattr(column.type, "tz", None)
        if types.is_integer(column.type) and column.null_count:  # floats would round large values
            values = np.array(column.to_pylist(), object)
        categories: Any = [] if self.columns[j].kind == Kind.CATEGORY else None
        described = str(column.type), categories, False
        return Key(self.labels[j], self.columns[j].kind, values, j, zone, type=described)

    def put(self, j: int, missing: Array, imputed: Array) -> Any:
        return put(self.column(j), missing, imputed)

    def floats(self, j: int, values: Array) -> Any:
        return pa.array(values, from_pandas=True)  # NaN as null

    def replaced(self, columns: dict[int, Any]) -> Any:
        cells = [columns.get(j, column) for j, column in enumerate(self.native.columns)]
        fields = list(self.native.schema)
        retyped = [field.with_type(c.type) for field, c in zip(fields, cells, strict=True)]
        metadata = dict(self.native.schema.metadata or {})
        if b"pandas" in metadata and (
            new := [retyped[j] for j in columns if retyped[j] != fields[j]]
        ):
            metadata[b"pandas"] = _pandas_metadata(metadata[b"pandas"], new)
        return type(self.native).from_arrays(cells, schema=pa.schema(retyped, metadata or None))

    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Any:
        names = self.labels if labels is None else list(labels)
        return type(self.native).from_arrays([self.floats(0, cells) for cells in values.T], names)

    def beside(self, frame: Any, other: Any) -> Any:
        schema = pa.schema([*frame.schema, *other.schema], frame.schema.metadata)
        return type(frame).from_arrays(frame.columns + other.columns, schema=schema)

    @staticmethod
    def cells_of(frame: Any, j: int) -> list[Any]:
        return list(frame.column(j).to_pylist())
