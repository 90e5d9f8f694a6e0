"""pandas frames and Series."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...columns.dates import fixed_zone
from ...columns.kinds import (
    BOOLEAN,
    DATE,
    DECIMAL,
    EMPTY,
    OTHER,
    TEXT,
    Column,
    Key,
    Kind,
    describe_types,
)
from ...columns.schema import plain
from ...internal.blocks import Array
from .adapter import Adapter
from .buffers import Buffers
from .numpy import factorize_objects, from_objects

COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
INFERRED = {"boolean": BOOLEAN, "string": TEXT, "empty": EMPTY} | dict.fromkeys(
    ["date", "datetime", "datetime64", "timedelta", "timedelta64", "period"], DATE
)


def _describe_objects(values: Any) -> Column:
    values = values.dropna()
    if values.empty and values.dtype != np.dtype(object):
        return OTHER
    if column := INFERRED.get(pd.api.types.infer_dtype(values)):
        return column
    types = set(map(type, values))
    if all(issubclass(kind, int | np.integer) for kind in types):
        return Column(Kind.NUMBER, np.dtype(np.int64)) if abs(values).max() < 2**63 else DECIMAL
    return describe_types(types)


@lru_cache
def _describe_type(dtype: Any) -> Column | None:
    """Describe a column by its dtype, or return None if its values have to be examined."""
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
    return BOOLEAN if dtype.kind == "b" else None


def _describe(values: Any) -> Column:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Column(Kind.CATEGORY, _describe(values.dtype.categories).dtype)
    return _describe_type(values.dtype) or _describe_objects(values)


_name_of = lru_cache(str)


def _type_of(dtype: Any) -> tuple[str, list[Any] | None, bool]:
    if isinstance(dtype, pd.CategoricalDtype):
        return str(dtype.categories.dtype), list(map(plain, dtype.categories)), bool(dtype.ordered)
    return _name_of(dtype), None, False


def _zone(tz: Any) -> str:
    """Return the name of a time zone. A zone with a fixed offset is named by that offset."""
    if (offset := tz.utcoffset(None)) is None or str(tz) == "UTC":
        return str(tz)
    return fixed_zone(offset.total_seconds())


def as_key(label: Any, values: Any, position: int | None = None) -> Key:
    """Return a Series or an Index as a key."""
    kind, dtype = _describe(values)
    key = partial(Key, label, position=position, type=_type_of(values.dtype))
    if kind != Kind.DATE:
        if isinstance(values.dtype, np.dtype) or (dtype is not None and not values.hasnans):
            return key(kind, values.to_numpy())
        if isinstance(values.dtype, pd.ArrowDtype):
            return key(kind, _objects(values.array.__arrow_array__().to_pylist()))
        cells = np.array(values.astype(object), object)
        cells[np.asarray(values.isna())] = None
        return key(kind, cells)
    times = pd.Index(values)
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        if values.dtype == np.dtype(object):
            is_date = all(type(time) is date for time in times.dropna())
            key = partial(key, type=("date" if is_date else "object", None, False))
        times = pd.Index([pd.NaT if pd.isna(time) else time for time in times])
    if isinstance(times, pd.PeriodIndex):
        return key(kind, times.start_time.to_numpy(), period=times.freqstr)
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        try:
            times = pd.DatetimeIndex(times)
        except (TypeError, ValueError):  # the times are in several time zones
            times = pd.to_datetime(times, utc=True)
    if getattr(times, "tz", None) is None:
        return key(kind, times.to_numpy())
    return key(kind, times.tz_convert(None).to_numpy(), zone=_zone(times.tz))


def _objects(cells: list[Any]) -> Array:
    return np.fromiter(cells, object, len(cells))


def levels_of(index: Any) -> list[Key]:
    """Return each level of an index as a key."""
    if not isinstance(index, pd.MultiIndex):
        return [as_key(index.name, index)]
    unnamed = index.set_names([None] * index.nlevels)  # a name may be another level's number
    return [as_key(name, unnamed.get_level_values(i)) for i, name in enumerate(index.names)]


def _is_swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _dtypes(frame: Any) -> list[Any]:
    """Return the dtypes. Avoid `frame.dtypes` if possible: it takes a quarter of a one-row call."""
    get_dtypes = getattr(getattr(frame, "_mgr", None), "get_dtypes", None)
    return list(get_dtypes() if get_dtypes else frame.dtypes)


class PandasAdapter(Adapter):
    library = "pandas"

    def __init__(self, X: Any) -> None:
        self.given, self.is_series = X, X.ndim == 1
        self.native = X.to_frame() if self.is_series else X
        self.labels = self.native.columns.tolist()
        self.dtypes = _dtypes(self.native)
        types = set(self.dtypes)
        for j, dtype in enumerate(self.dtypes if any(map(_is_swapped, types)) else ()):
            if _is_swapped(dtype):  # pandas cannot reorder rows of a non-native byte order
                self.dtypes[j], self.native = dtype.newbyteorder("="), self.native.copy(deep=False)
                self.native.isetitem(j, self.column(j).to_numpy().astype(self.dtypes[j]))
                types = set(self.dtypes)
        known = {t: _describe_type(t) for t in types if not isinstance(t, pd.CategoricalDtype)}
        self.columns = [
            known.get(t) or _describe(self.column(j)) for j, t in enumerate(self.dtypes)
        ]
        self.plain = set(filter(_is_plain, types))
        self.is_plain = len(self.plain) == len(types)

    def column(self, j: int) -> Any:
        return self.native.iloc[:, j]

    def nulls(self, j: int) -> Array:
        if isinstance(self.dtypes[j], pd.ArrowDtype):
            from .arrow import nulls

            return nulls(self.column(j).array.__arrow_array__())
        return np.asarray(self.column(j).isna())

    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        whole = isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1)
        part = self.native if whole or not isinstance(rows, slice) else self.native.iloc[rows]
        if len(positions) < len(self.columns):
            part = part.iloc[:, positions]
        if not isinstance(rows, slice):
            part = part.iloc[rows]
        if self.is_plain or self.plain.issuperset(self.dtypes[j] for j in positions):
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
        # The public API of a masked array only gives a copy of its values.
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
        if isinstance(column.dtype, pd.ArrowDtype):
            from .arrow import factorize

            return factorize(column.array.__arrow_array__())
        if column.dtype == np.dtype(object) and self.columns[j] is not TEXT:
            return factorize_objects(column.to_numpy())
        codes, categories = pd.factorize(column)
        return codes, categories.tolist()

    def key(self, j: int) -> Key:
        return as_key(self.labels[j], self.column(j), j)

    def has_only(self, dtype: np.dtype) -> bool:
        return self.is_plain and self.plain == {dtype}

    def index(self) -> list[Key]:
        return levels_of(self.native.index)

    def put(self, j: int, missing: Array, imputed: Array) -> Any:
        column, dtype = self.column(j), self.dtypes[j]
        if isinstance(dtype, pd.ArrowDtype):
            from .arrow import put

            return pd.arrays.ArrowExtensionArray(
                put(column.array.__arrow_array__(), missing, imputed)
            )
        if isinstance(dtype, pd.SparseDtype):
            dense = np.array(column, dtype.subtype)
            dense[missing] = imputed
            return pd.arrays.SparseArray(dense, dtype=dtype)
        if isinstance(dtype, pd.CategoricalDtype):
            places = {category: code for code, category in enumerate(dtype.categories.tolist())}
            codes = column.array.codes.astype(np.intp)
            codes[missing] = [places.setdefault(category, len(places)) for category in imputed]
            if new := list(places)[len(dtype.categories) :]:
                dtype = column.array.add_categories(new).dtype
            return pd.Categorical.from_codes(codes, dtype=dtype)
        if dtype == np.dtype(object):
            cells = column.to_numpy(copy=True)
            if imputed.dtype.kind == "f" and isinstance(next(iter(cells[~missing]), 0), Decimal):
                imputed = np.array([Decimal(repr(value)) for value in imputed.tolist()])
            cells[missing] = imputed
            return cells
        typed = pd.Series(imputed.tolist())
        if missing.all() and _describe(typed).kind != self.columns[j].kind:
            return typed.array  # the column had only nulls, so its type was arbitrary
        cells = column.array.copy()
        cells[missing] = typed.astype(dtype).array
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
            return pd.arrays.FloatingArray(values, np.isnan(values))
        return values

    def replaced(self, columns: dict[int, Any]) -> Any:
        parts, index = {}, pd.RangeIndex(len(self))
        for j in range(len(self.columns)):
            if j in columns and columns[j].dtype == np.dtype(object):
                # Give the dtype explicitly, or pandas would infer another.
                parts[j] = pd.Series(columns[j], index, object, copy=False)
            elif j in columns:
                parts[j] = columns[j]
            else:
                parts[j] = self.column(j).copy(deep=not COPIES_ON_WRITE)
                parts[j].index = index
        frame = pd.DataFrame(parts, index, copy=False)
        frame.index, frame.columns = self.native.index.view(), self.native.columns.view()
        return frame.__finalize__(self.native)

    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Any:
        columns = self.native.columns.view() if labels is None else labels
        frame = pd.DataFrame(values, self.native.index.view(), columns, copy=False)
        return frame.__finalize__(self.native)

    def beside(self, frame: Any, other: Any) -> Any:
        return pd.concat([frame, other], axis=1)

    @staticmethod
    def cells_of(frame: Any, j: int) -> list[Any]:
        return list(frame.iloc[:, j].tolist())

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
