"""Helpers for the Display classes."""

from __future__ import annotations

from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Bunch, gen_batches

from ..datasets import _check_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def import_pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install the plot extra: pip install 'sklearn-petrels[plot]'"
        ) from error
    return pyplot


def axes_or_new(ax: Axes | None) -> Axes:
    return import_pyplot().subplots(layout="constrained")[1] if ax is None else ax


def track_in_blocks(
    estimator: BaseEstimator, X: Any, block_size: int
) -> Iterator[tuple[int, BaseEstimator, Bunch]]:
    """Track X with a clone. After each block, yield the row count, the clone and the result."""
    _check_counts(block_size=block_size)
    tracker = clone(estimator)
    X = X.tocsr() if issparse(X) else X
    for block in gen_batches(np.shape(X)[0], block_size):
        yield block.stop, tracker, tracker.track(X[block])
