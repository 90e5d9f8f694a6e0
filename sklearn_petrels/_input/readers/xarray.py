"""Read xarray DataArrays. The first dimension holds the samples, and the others are flattened."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks.caller import user_stacklevel
from ..checks.warnings import InputWarning
from ..columns.kinds import Column, Key
from ..columns.schema import Schema, plain
from ..internal.blocks import Array
from ..internal.data import Data
from ..internal.rows import Source


def _holds_dates(coordinate: Any) -> bool:
    is_cftime = type(coordinate.indexes.get(coordinate.name)).__name__ == "CFTimeIndex"
    return coordinate.ndim == 1 and (coordinate.dtype.kind == "M" or is_cftime)


def warn_if_time_is_not_first(X: Any) -> None:
    dated = [c.dims[0] for c in X.coords.values() if _holds_dates(c)]
    if dated and X.dims[0] not in dated:
        warnings.warn(
            f"The first dimension of X, {X.dims[0]!r}, is used for the samples, but the times are "
            f"along {dated[0]!r}. To have one sample for each time, pass "
            f"X.transpose({dated[0]!r}, ...).",
            InputWarning,
            stacklevel=user_stacklevel(),
        )


def flattened(X: Any) -> Any:
    """Return the values as a 2-D array, with all dimensions after the first flattened."""
    if X.ndim == 2:
        return X.data
    cells = X.data
    if X.chunks:  # reshaping is free if each chunk holds whole rows
        cells = cells.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    return cells.reshape(X.shape[0], int(np.prod(X.shape[1:])))


class XarrayData(Data):
    """An xarray DataArray. It wraps the `Data` of the flattened array."""

    library = "xarray"

    def __init__(self, X: Any, inner: Data) -> None:
        self.X, self.inner, self.n_features = X, inner, inner.n_features
        self.is_lazy, self.is_numeric = inner.is_lazy, inner.is_numeric
        other_dims = X.dims[1:]
        if len(other_dims) > 1:
            # One label for each coordinate value is enough to detect a different layout.
            self.labels = [f"{dim}={plain(x)}" for dim in other_dims for x in self._along(dim)]
        elif other_dims and other_dims[0] in X.indexes:
            self.labels = self._along(other_dims[0])

    def _along(self, dim: Any) -> list[Any]:
        return list(self.X.get_index(dim))

    @property
    def rows(self) -> Source:
        return self.inner.rows

    @property
    def dtype(self) -> np.dtype:
        return self.inner.dtype

    @property
    def columns(self) -> list[Column]:
        return self.inner.columns

    def index(self) -> list[Key]:
        from .dataframe.pandas import as_key

        first = self.X.dims[0]
        along = {name: c.to_index() for name, c in self.X.coords.items() if c.dims == (first,)}
        # Each level of a stacked dimension is a coordinate too, whose index is the whole stack.
        return [
            as_key(name, index.get_level_values(name if index.nlevels > 1 else 0))
            for name, index in sorted(along.items(), key=lambda pair: pair[0] != first)
            if index.nlevels == 1 or name != first
        ]

    def tabular(self) -> Any:
        return self.inner.tabular()

    def encoded(self, schema: Schema) -> "XarrayData":
        return XarrayData(self.X, self.inner.encoded(schema))

    def in_memory(self) -> "XarrayData":
        return XarrayData(self.X, self.inner.in_memory())

    def each(self, function: Callable[[Data], Any], labelled: bool = False) -> Any:
        if not self.X.chunks:
            return function(self)
        result = self.inner.each(function)
        if not labelled:
            return result
        return tuple(map(self._like, result)) if isinstance(result, tuple) else self._like(result)

    def gather(self, function: Callable[[Data], Any]) -> list[Any]:
        return self.inner.gather(function)

    def _like(self, values: Any) -> Any:
        like = self.X.copy(deep=False, data=values.reshape(self.X.shape))
        like.encoding = {}  # an encoding that packs values into integers may not suit the new ones
        return like

    def completed(self, values: Array) -> Any:
        return self._like(self.inner.completed(values))

    def labelled(self, values: Array) -> Any:
        return self._like(self.inner.labelled(values))
