"""Read a single row, given as a dict or a Series."""

import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..libraries import is_instance
from . import adapter_for
from .adapter import Adapter


def is_row(X: Any, names: Sequence[Any] | None, series: bool) -> bool:
    """Whether X is a single row.

    With `series`, a Series is a column instead, unless its index holds the column `names`.
    """
    if isinstance(X, Mapping):
        return not hasattr(X, "shape")  # a sparse matrix in DOK format is a Mapping too
    if not is_instance(X, "pandas", "Series"):
        return False
    return not series or (names is not None and len(names) > 1 and X.index.isin(names).any())


def _frame(cells: dict[Any, list[Any]], name: Any) -> Any:
    if "pandas" not in sys.modules:
        for library, make in (("polars", "DataFrame"), ("pyarrow", "table")):
            if library in sys.modules or (not find_spec("pandas") and find_spec(library)):
                return getattr(__import__(library), make)(cells)
    import pandas as pd

    return pd.DataFrame(cells, None if name is None else pd.Index([name]))


def row_adapter(X: Any, names: Sequence[Any] | None) -> Adapter:
    """Return a frame with the single row X. Columns that X lacks are missing values."""
    kind, row = type(X).__name__, dict(X.items())
    if any(np.ndim(cell) for cell in row.values()):
        raise TypeError(
            f"X is a {kind} of columns. Convert it to a data frame, as with pandas.DataFrame(X)."
        )
    if names is None:
        raise ValueError(
            f"X is a {kind}, which is accepted as one row only after fitting on named columns. "
            "Pass pandas.DataFrame([X]) for one row, or X.to_frame() for one column."
        )
    cells = {name: [row.get(name)] for name in names}
    if (unknown := [name for name in row if name not in cells]) or len(row) < len(X):
        raise ValueError(
            f"X is a {kind} with labels that are repeated or were not seen during fit: "
            f"{unknown[:5]}. The labels of a single row must be among {list(names[:20])}."
        )
    adapter = adapter_for(_frame(cells, getattr(X, "name", None)))
    assert adapter is not None
    adapter.row = X
    return adapter


def as_row(adapter: Adapter, frame: Any) -> Any:
    """Return a one-row result as a dict or a Series, like the input."""
    row = {label: adapter.cells_of(frame, j)[0] for j, label in enumerate(adapter.labels)}
    return (
        row if isinstance(adapter.row, Mapping) else type(adapter.row)(row, name=adapter.row.name)
    )
