"""One small adapter for each library of frames. None is imported unless it is in use."""

import sys
from typing import Any

from .table import Column, Key, Kind, Table

__all__ = ["Column", "Key", "Kind", "Table", "as_table", "is_instance"]


def is_instance(X: Any, library: str, *classes: str) -> bool:
    """Whether X is of one of a library's classes, without importing the library."""
    module = sys.modules.get(library)
    return any(isinstance(X, getattr(module, name, ())) for name in classes)


def as_table(X: Any, series: bool = False) -> Table | None:
    """Return the adapter of a frame, or with `series` of a Series too."""
    classes = ("DataFrame", "Series") if series else ("DataFrame",)
    if is_instance(X, "pandas", *classes):
        from .pandas import PandasTable

        return PandasTable(X)
    if is_instance(X, "polars", *classes):
        from .polars import PolarsTable

        return PolarsTable(X)
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        from .arrow import ArrowTable

        return ArrowTable(X)
    return None
