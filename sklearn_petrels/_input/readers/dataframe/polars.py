"""polars frames and Series."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from ...columns.kinds import BOOLEAN, DATE, DECIMAL, EMPTY, OTHER, TEXT, Column, Key, Kind
from ...internal.blocks import Array
from .adapter import Adapter
from .buffers import Buffers


@lru_cache
def _describe(dtype: Any) -> Column:
    if dtype.is_integer() or dtype.is_float():
        name = str(dtype).lower()
        return DECIMAL if name.endswith("128") else Column(Kind.NUMBER, np.dtype(name))
    if isinstance(dtype, pl.Categorical | pl.Enum):
        return Column(Kind.CATEGORY)
    if dtype in (pl.Date, pl.Datetime, pl.Duration):
        return DATE
    kinds = {pl.Decimal: DECIMAL, pl.Boolean: BOOLEAN, pl.String: TEXT, pl.Null: EMPTY}
    return kinds.get(dtype.base_type(), OTHER)


class PolarsAdapter(Adapter):
    library = "polars"

    def __init__(self, X: Any) -> None:
        self.is_series = isinstance(X, pl.Series)
        self.native = X.to_frame() if self.is_series else X
        self.labels = self.native.columns
        self.dtypes = self.native.dtypes
        self.columns = list(map(_describe, self.dtypes))
        # The columns that `to_numpy` converts to floats directly, without a cast.
        self.plain = [
            column.dtype is not None and column.dtype.kind in "iuf" and dtype != pl.Null
            for column, dtype in zip(self.columns, self.dtypes, strict=True)
        ]

    def column(self, j: int) -> Any:
        return self.native.to_series(j)

    def nulls(self, j: int) -> Array:
        return self.column(j).is_null().to_numpy()

    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        part = self.native[rows]
        out: Array = np.empty((len(part), len(positions)), dtype, order="F")
        cells = part.get_columns()
        for i, j in enumerate(positions):
            if self.columns[j].dtype is None:  # only nulls
                out[:, i] = np.nan
            else:
                out[:, i] = (cells[j] if self.plain[j] else cells[j].cast(pl.Float64)).to_numpy()
        return out

    def add_buffers(self, j: int, buffers: Buffers, place: int) -> bool:
        column = self.columns[j]
        if column.dtype is None or column is EMPTY:
            return False
        return buffers.add_arrow(place, self.column(j), column.dtype)

    def integers(self, j: int) -> Array:
        return self.column(j).fill_null(0).to_numpy()

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        column = self.column(j)
        if column.dtype == pl.Enum:
            codes = column.to_physical().cast(pl.Int64)
            return codes.fill_null(-1).to_numpy(), column.dtype.categories.to_list()
        if column.null_count() == len(column):
            return np.full(len(column), -1), []
        if isinstance(column.dtype, pl.Categorical):
            column = column.cast(pl.String)
        ranks = column.rank("dense").cast(pl.Int64).fill_null(0).to_numpy()
        return ranks - 1, column.drop_nulls().unique().sort().to_list()

    def key(self, j: int) -> Key:
        column, (kind, dtype) = self.column(j), self.columns[j]
        # Converting to floats would round large integers.
        is_plain = dtype is None or (self.plain[j] and not column.null_count())
        values = column.to_numpy() if is_plain else np.array(column.to_list(), object)
        zone = getattr(column.dtype, "time_zone", None)
        categories = (
            column.dtype.categories.to_list() if isinstance(column.dtype, pl.Enum) else None
        )
        described = column.dtype.base_type().__name__, categories, False
        return Key(self.labels[j], kind, values, j, zone, type=described)

    def put(self, j: int, missing: Array, imputed: Array) -> Any:
        column, dtype = self.column(j), self.dtypes[j]
        typed = pl.Series(imputed.tolist() if imputed.dtype.kind == "O" else imputed)
        if dtype == pl.Enum:
            dtype = pl.Enum(list(dict.fromkeys([*dtype.categories, *typed])))
        elif missing.all() and (typed.dtype == pl.String) != (self.columns[j].dtype is None):
            return typed  # the column had only nulls, so its type was arbitrary
        elif dtype == pl.Null:
            return typed
        elif dtype == pl.Decimal and imputed.dtype.kind == "f":
            largest = 10.0 ** ((dtype.precision or 38) - dtype.scale) * (1 - 1e-15)
            largest -= 10.0**-dtype.scale
            typed = pl.Series([f"{x:.{dtype.scale}f}" for x in imputed.clip(-largest, largest)])
        elif dtype.is_integer() and imputed.dtype.kind == "f":
            # Only 128-bit integers get here. Round first, because a cast would truncate.
            typed = pl.Series(np.rint(imputed).clip(-np.inf if dtype.is_signed_integer() else 0))
        through = pl.String if isinstance(dtype, pl.Categorical | pl.Enum) else dtype
        aligned = typed.cast(through).gather(np.maximum(np.cumsum(missing) - 1, 0))
        return aligned.zip_with(pl.Series(missing), column.cast(through)).cast(dtype)

    def floats(self, j: int, values: Array) -> Any:
        return pl.Series(values, nan_to_null=True)

    def replaced(self, columns: dict[int, Any]) -> Any:
        cells = enumerate(self.native.get_columns())
        if "" in self.labels:  # only this slower constructor keeps an empty column name
            return pl.DataFrame({c.name: columns.get(j, c) for j, c in cells})
        return pl.DataFrame([columns[j].alias(c.name) if j in columns else c for j, c in cells])

    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Any:
        frame = pl.DataFrame(values, orient="row", nan_to_null=True)
        frame.columns = self.labels if labels is None else labels
        return frame

    def beside(self, frame: Any, other: Any) -> Any:
        return frame.hstack(other)

    @staticmethod
    def cells_of(frame: Any, j: int) -> list[Any]:
        return list(frame.to_series(j).to_list())

    def squeezed(self, frame: Any) -> Any:
        return frame.to_series() if self.is_series else frame
