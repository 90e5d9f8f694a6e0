"""pandas and polars frames, in and out. Neither library is imported unless in use."""

import sys
from decimal import Decimal
from numbers import Complex, Number, Real
from typing import Any

import numpy as np

from .blocks import Array


def _is_frame(X: Any, library: str) -> bool:
    return isinstance(X, getattr(sys.modules.get(library), "DataFrame", ()))


def from_objects(X: Array) -> Array:
    """Convert an array of Python objects, with None and pd.NA as NaN."""
    if pandas := sys.modules.get("pandas"):
        X = np.where(pandas.isna(X), np.nan, X)
    kinds = set(map(type, X.flat))
    is_complex = any(issubclass(kind, Complex) and not issubclass(kind, Real) for kind in kinds)
    return X.astype(np.complex128 if is_complex else np.float64)


def _require_numbers(offenders: list[tuple[Any, Any]]) -> None:
    if offenders:
        columns = ", ".join(f"{name!r} ({dtype})" for name, dtype in offenders)
        raise ValueError(
            f"X has columns that are not numeric: {columns}. Drop them, move them to the "
            "index or convert them. Numbers written with decimal commas stay text unless "
            "the file is read with decimal=',' (pandas) or decimal_comma=True (polars)."
        )


def _holds_numbers(column: Any) -> bool:
    if column.dtype == object:
        return all(isinstance(x, Number | Decimal | np.bool_) for x in column.dropna())
    return bool(column.dtype.kind in "biufc" or column.isna().all())


def _from_pandas(X: Any) -> Array:
    dtypes = set(X.dtypes)
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        _require_numbers([(name, c.dtype) for name, c in X.items() if not _holds_numbers(c)])
        return from_objects(X.to_numpy(object))
    dtype = np.result_type(np.float32, *(getattr(d, "numpy_dtype", d) for d in dtypes))
    if not any(d.kind in "fc" for d in dtypes):
        dtype = np.dtype(np.float64)
    if all(isinstance(d, np.dtype) for d in dtypes):
        return X.to_numpy(dtype)
    return X.to_numpy(dtype, na_value=np.nan)


def _from_polars(X: Any) -> Array:
    pl = sys.modules["polars"]
    _require_numbers(
        [
            (column.name, column.dtype)
            for column in X.iter_columns()
            if not (column.dtype.is_numeric() or column.dtype == pl.Boolean)
            and column.null_count() < len(column)
        ]
    )
    return X.cast(pl.Float32 if set(X.dtypes) == {pl.Float32} else pl.Float64).to_numpy()


def from_frame(X: Any) -> Any:
    """Return a frame's numbers with NaN for its nulls, and anything else as it is."""
    if _is_frame(X, "pandas"):
        return _from_pandas(X)
    return _from_polars(X) if _is_frame(X, "polars") else X


def like(X: Any, values: Array) -> Any:
    """Give `values` the labels of X, if X is a frame."""
    if _is_frame(X, "pandas"):
        return sys.modules["pandas"].DataFrame(values, X.index, X.columns, copy=False)
    if _is_frame(X, "polars"):
        return sys.modules["polars"].DataFrame(values, schema=X.columns, orient="row")
    return values
