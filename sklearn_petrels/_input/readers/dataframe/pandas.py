"""pandas frames and Series."""

from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ...columns.kinds import DATE, DECIMAL, EMPTY, FLAG, OTHER, TEXT, Column, Key, Kind
from ...internal.blocks import Array
from ..array import from_objects
from .adapter import Adapter
from .buffers import Buffers

COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
INFERRED = {"boolean": FLAG, "string": TEXT, "empty": EMPTY} | dict.fromkeys(
    ["date", "datetime", "datetime64", "timedelta", "timedelta64", "period"], DATE
)


def _describe_objects(values: Any) -> Column:
    values = values.dropna()
    if column := INFERRED.get(pd.api.types.infer_dtype(values)):
        return column
    types = set(map(type, values))
    if any(issubclass(kind, complex | np.complexfloating) for kind in types):
        return Column(Kind.NUMBER, np.dtype(complex))
    if all(issubclass(kind, int | np.integer) for kind in types):
        return Column(Kind.NUMBER, np.dtype(np.int64)) if abs(values).max() < 2**63 else DECIMAL
    if all(issubclass(kind, Number | np.bool_) for kind in types):
        return DECIMAL
    return TEXT if all(issubclass(kind, str | Number) for kind in types) else OTHER


@lru_cache
def _describe_type(dtype: Any) -> Column | None:
    """Describe a column by its type, or return None if that takes its values."""
    if isinstance(dtype, pd.SparseDtype):
        return _describe_type(dtype.subtype)
    if isinstance(dtype, pd.ArrowDtype):
        from .arrow import describe

        return describe(dtype.pyarrow_dtype)
    if isinstance(dtype, pd.StringDtype):
        return TEXT
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return DATE
    if dtype.kind in "iufc":
        return Column(Kind.NUMBER, np.dtype(getattr(dtype, "numpy_dtype", dtype)))
    return FLAG if dtype.kind == "b" else None


def _describe(values: Any) -> Column:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Column(Kind.CATEGORY, _describe(values.dtype.categories).dtype)
    return _describe_type(values.dtype) or _describe_objects(values)


def as_key(label: Any, values: Any, position: int | None = None) -> Key:
    """Return a Series or an Index as a key."""
    kind = _describe(values).kind
    if kind != Kind.DATE:
        return Key(label, kind, values.to_numpy(), position)
    times = pd.Index(values)
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        times = pd.Index([pd.NaT if pd.isna(time) else time for time in times])
    if isinstance(times, pd.PeriodIndex):
        return Key(label, kind, times.start_time.to_numpy(), position, period=times.freqstr)
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        try:
            times = pd.DatetimeIndex(times)
        except (TypeError, ValueError):  # in several zones
            times = pd.to_datetime(times, utc=True)
    if getattr(times, "tz", None) is None:
        return Key(label, kind, times.to_numpy(), position)
    return Key(label, kind, times.tz_convert(None).to_numpy(), position, str(times.tz))


class PandasAdapter(Adapter):
    library = "pandas"

    def __init__(self, X: Any) -> None:
        self.given, self.is_series = X, X.ndim == 1
        self.native = X.to_frame() if self.is_series else X
        self.labels = self.native.columns.tolist()
        self.dtypes = self.native.dtypes.tolist()
        self.columns = [
            (not isinstance(dtype, pd.CategoricalDtype) and _describe_type(dtype))
            or _describe(self.column(j))
            for j, dtype in enumerate(self.dtypes)
        ]
        self.plain = {dtype for dtype in set(self.dtypes) if _is_plain(dtype)}

    def column(self, j: int) -> Any:
        return self.native.iloc[:, j]

    def nulls(self, j: int) -> Array:
        return np.asarray(self.column(j).isna())

    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        whole = isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1)
        part = self.native if whole else self.native.iloc[rows]
        if len(positions) < len(self.columns):
            part = part.iloc[:, positions]
        if self.plain.issuperset(self.dtypes[j] for j in positions):
            return part.to_numpy(dtype)
        out: Array = np.empty(part.shape, dtype, order="F")
        for i, (_, column) in enumerate(part.items()):
            out[:, i] = _numbers(column.array, self.columns[positions[i]])
        return out

    def add_buffers(self, j: int, buffers: Buffers, place: int) -> bool:
        cells = self.column(j).array
        if _is_plain(self.dtypes[j]):
            return buffers.add_array(place, np.asarray(cells))
        if isinstance(cells.dtype, pd.ArrowDtype):
            from .arrow import add_buffers

            return add_buffers(cells.__arrow_array__(), buffers, place)
        # pandas has no public way to the numbers under a mask but to copy them all.
        is_masked = hasattr(cells, "_data") and hasattr(cells, "_mask")
        return is_masked and buffers.add_array(place, cells._data, cells._mask)

    def integers(self, j: int) -> Array:
        column, out = self.column(j), np.zeros(len(self), self.columns[j].dtype)
        known = ~self.nulls(j)
        out[known] = column[known].to_numpy(out.dtype)
        return out

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        column = self.column(j)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.codes.to_numpy(), column.cat.categories.tolist()
        codes, levels = pd.factorize(column)
        return codes, levels.tolist()

    def key(self, j: int) -> Key:
        return as_key(self.labels[j], self.column(j), j)

    def is_all(self, dtype: np.dtype) -> bool:
        return self.plain == {dtype} and all(map(_is_plain, set(self.dtypes)))

    def index(self) -> list[Key]:
        index = self.native.index
        return [as_key(name, index.get_level_values(i)) for i, name in enumerate(index.names)]

    def put(self, j: int, holes: Array, fills: Array) -> Any:
        column, dtype = self.column(j), self.dtypes[j]
        if isinstance(dtype, pd.ArrowDtype):
            from .arrow import put

            return pd.arrays.ArrowExtensionArray(put(column.array.__arrow_array__(), holes, fills))
        if isinstance(dtype, pd.SparseDtype):
            dense = np.array(column, dtype.subtype)
            dense[holes] = fills
            return pd.arrays.SparseArray(dense, dtype=dtype)
        if isinstance(dtype, pd.CategoricalDtype):
            new = [level for level in dict.fromkeys(fills) if level not in dtype.categories]
            cells = column.array.add_categories(new) if new else column.array.copy()
            cells[holes] = fills
            return cells
        if dtype == np.dtype(object):
            cells = column.to_numpy(copy=True)
            if fills.dtype.kind == "f" and isinstance(next(iter(cells[~holes]), 0), Decimal):
                fills = np.array([Decimal(repr(fill)) for fill in fills.tolist()])
            cells[holes] = fills
            return cells
        typed = pd.Series(fills.tolist())
        if holes.all() and _describe(typed).kind != self.columns[j].kind:  # its type was a guess
            return typed.array
        cells = column.array.copy()
        cells[holes] = typed.astype(dtype).array
        return cells

    def floats(self, j: int, values: Array) -> Any:
        dtype = self.dtypes[j]
        if isinstance(dtype, pd.SparseDtype):
            return pd.arrays.SparseArray(values, fill_value=dtype.fill_value)
        if values.dtype.kind == "c":
            return values
        if isinstance(dtype, pd.ArrowDtype):
            return pd.array(values, f"{values.dtype}[pyarrow]")
        if hasattr(dtype, "numpy_dtype"):
            return pd.arrays.FloatingArray(values, np.zeros(len(values), bool))
        return values

    def replaced(self, columns: dict[int, Any]) -> Any:
        parts, index = {}, pd.RangeIndex(len(self))
        for j in range(len(self.columns)):
            if j in columns:  # naming the type keeps pandas from guessing another for objects
                dtype = object if columns[j].dtype == np.dtype(object) else None
                parts[j] = pd.Series(columns[j], index, dtype, copy=False)
            else:
                parts[j] = self.column(j).copy(deep=not COPIES_ON_WRITE)
                parts[j].index = index
        frame = pd.DataFrame(parts, copy=False)
        frame.index, frame.columns = self.native.index, self.native.columns
        return frame.__finalize__(self.native)

    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Any:
        columns = self.native.columns if labels is None else labels
        frame = pd.DataFrame(values, self.native.index, columns, copy=False)
        return frame.__finalize__(self.native)

    def beside(self, frame: Any, other: Any) -> Any:
        return pd.concat([frame, other], axis=1)

    def squeezed(self, frame: Any) -> Any:
        if not self.is_series:
            return frame
        series = frame.iloc[:, 0]
        series.name = self.given.name
        return series


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biufc"


def _numbers(cells: Any, column: Column) -> Any:
    if column.dtype is None:  # only nulls
        return np.nan
    if isinstance(cells, pd.Categorical):
        return np.append(from_objects(cells.categories.to_numpy(object)), np.nan)[cells.codes]
    if isinstance(cells, pd.arrays.NumpyExtensionArray | pd.arrays.SparseArray):
        cells = np.asarray(cells)
        return from_objects(cells) if cells.dtype.kind == "O" else cells
    if isinstance(cells.dtype, pd.ArrowDtype):
        from .arrow import numbers

        return numbers(cells.__arrow_array__())
    return cells.to_numpy(np.float64, na_value=np.nan)
