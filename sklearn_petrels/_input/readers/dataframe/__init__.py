"""One small adapter for each library of frames. None is imported unless it is in use."""

from typing import Any

from ..libraries import is_instance
from .adapter import Table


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
