"""Read data frames, through one adapter for each library. Libraries are imported only if used."""

from typing import Any

from ..libraries import is_instance
from .adapter import Adapter


def adapter_for(X: Any, series: bool = False) -> Adapter | None:
    """Return the adapter for a frame, or None. With `series`, a Series is accepted too."""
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
