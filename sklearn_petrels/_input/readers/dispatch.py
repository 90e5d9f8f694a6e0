"""The entry point for all input: `read` chooses the reader that suits the type of X."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..checks.arguments import check_shape
from ..checks.memory import require_dense
from ..internal.blocks import Array
from ..internal.data import Data
from ..internal.dtypes import FLOAT64, result_type
from ..internal.markers import Markers
from ..internal.rows import Rows, dense
from .array import ArrayData, as_matrix, as_rows
from .dataframe import adapter_for
from .dataframe.data import FrameData
from .dataframe.numpy import ArrayAdapter
from .dataframe.row import is_row, row_adapter
from .libraries import is_instance
from .xarray import XarrayData, flattened, warn_if_time_is_not_first

NOT_COEFFICIENTS = (
    "inverse_transform takes coefficients, as transform returns them. To impute the missing values "
    "in rows of data, call complete(X)."
)


def read(
    X: Any,
    missing_values: Any = np.nan,
    *,
    allow_complex: bool = False,
    as_complex: bool = False,
    n_threads: int = 1,
    mixed: bool = False,
    series: bool = False,
    names: Sequence[Any] | None = None,
) -> Data:
    """Check the type and shape of X, and return it as `Data`.

    The values are checked later, when the rows are read.

    With `mixed`, columns need not be numeric, and `Data.encoded` converts them. With `series`, a
    Series or a 1-D DataArray is one column. If the column `names` are given, a dict or a Series is
    one row.
    """
    data: Data
    if type(X) is np.ndarray and X.dtype is FLOAT64 and X.ndim == 2 and X.size and not as_complex:
        if missing_values is np.nan:  # a fast path for streams that arrive row by row
            return ArrayData(Rows(X, FLOAT64, np.nan, False, n_threads))
        return ArrayData(as_rows(X, FLOAT64, Markers.of(missing_values), n_threads))
    adapter, markers = None, Markers.of(missing_values)
    if markers.texts and not mixed:
        raise ValueError(
            f"missing_values contains the string {min(markers.texts)!r}, but only the imputers "
            "read text. Use MixtureImputer or TemporalImputer, or pass this string as na_values "
            "when you read the file."
        )
    if type(X) is not np.ndarray:
        if hasattr(type(X), "thinned"):  # a `Source`, passed from one estimator to another
            return Data(X)
        read_part = partial(
            read,
            missing_values=missing_values,
            allow_complex=allow_complex,
            as_complex=as_complex,
            mixed=mixed,
            series=series,
        )
        if is_instance(X, "xarray", "DataArray") and X.ndim >= (1 if series else 2):
            warn_if_time_is_not_first(X)
            return XarrayData(X, read_part(flattened(X), n_threads=n_threads))
        if is_instance(X, "dask.array", "Array") or is_instance(
            X, "dask.dataframe", "DataFrame", "Series"
        ):
            from .dask import read_lazily

            return read_lazily(X, read_part, markers)
        if is_instance(X, "xarray", "Dataset") or is_instance(X, "polars", "LazyFrame"):
            remedy = "X.collect()" if hasattr(X, "collect") else "one of its variables"
            raise TypeError(f"X cannot be a {type(X).__name__}. Pass {remedy}.")
        adapter = row_adapter(X, names) if is_row(X, names, series) else adapter_for(X, series)
    if adapter is None and (X := as_matrix(X, mixed)).dtype.kind == "O":
        adapter = ArrayAdapter(X)
    if adapter is not None:
        check_shape((len(adapter), len(adapter.columns)))
        data = frame = FrameData(adapter, markers, as_complex, n_threads)
        if not mixed:
            frame.require_numbers(reads_text=False)
    else:
        dtype = result_type(X.dtype, as_complex or X.dtype.kind == "c")
        data = ArrayData(as_rows(X, dtype, markers, n_threads))
    if not allow_complex and data.dtype.kind == "c":
        raise ValueError("Complex data not supported unless the estimator has allow_complex=True.")
    return data


def _coefficients(n_features: int, data: Data) -> Array:
    rows = data.rows
    require_dense((rows.shape[0], n_features), rows.dtype.itemsize)
    Z: Any = getattr(rows, "X", None)
    Z = Z if type(Z) is np.ndarray else dense(rows, rows.dtype)
    if not np.isfinite(Z).all():
        raise ValueError(f"X contains NaN or infinity. {NOT_COEFFICIENTS}")
    return Z


def read_coefficients(Z: Any, rank: int, n_features: int, allow_complex: bool) -> Any:
    """Validate the input of `inverse_transform`."""
    data = read(Z, allow_complex=allow_complex)
    if data.n_features != rank:
        raise ValueError(
            f"X has {data.n_features} columns, but the model has {rank} components. "
            f"{NOT_COEFFICIENTS}"
        )
    return data.each(partial(_coefficients, n_features))
