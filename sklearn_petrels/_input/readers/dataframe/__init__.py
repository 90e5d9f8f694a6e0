"""One small adapter for each library of frames. None is imported unless it is in use."""

from typing import Any

from ..libraries import is_instance
from .adapter import Adapter


def adapter_for(X: Any, series: bool = False) -> Adapter | None:
    """Return the adapter of a frame, or with `series` of a Series too."""
    classes = ("DataFrame", "Series") if series else ("DataFrame",)
    if is_instance(X, "pandas", *classes):
        from .pandas import PandasAdapter

        return PandasAdapter(X)
    if is_instance(X, "polars", *classes):
        from .polars import PolarsAdapter

        return PolarsAdapter(X)
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        from .arrow import ArrowAdapter

        return ArrowAdapter(X)
    return None
