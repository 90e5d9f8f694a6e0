"""Count the outliers in each column, and warn about them."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._input import Array, Blocks, InputWarning, Source, Sums
from .._input.checks.caller import user_stacklevel
from .fences import Fences
from .screen import Screen

MAX_NAMED = 20  # columns that a warning names


def tally(X: Array, outliers: Array, fences: Fences) -> Array:
    """Count each column's outliers, in an array of shape (2, n_columns).

    The first row counts all of them. The second counts those beyond the remote fence, which no
    heavy tail could explain.
    """
    if not outliers.any():
        return np.zeros((2, X.shape[1]), np.intp)
    rows = outliers.any(axis=1)
    remote = outliers[rows] & (fences.multiples(X[rows], fences.remote) > 1)
    return np.array([outliers.sum(axis=0), remote.sum(axis=0)])


class Survey(NamedTuple):
    """What one pass over the data finds in each column."""

    extremes: Array  # rows that include each column's minimum and maximum, outliers excluded
    n_entries: Array
    counts: Array  # of outliers, as `tally` returns them


def _survey(screen: Screen, blocks: Blocks) -> Sums:
    n = len(screen.counts)
    low, high = np.full((2, n), np.nan)
    n_entries, counts = np.zeros(n, np.intp), np.zeros((2, n), np.intp)
    for _, block in blocks:
        outliers, columns = screen.outlier_entries(block), block.indices.astype(np.intp)
        n_entries += np.bincount(columns, minlength=n)
        values = np.where(outliers, np.nan, block.values)
        np.fmin.at(low, columns, values)
        np.fmax.at(high, columns, values)
        if outliers.any():
            X = block.select(outliers).taken(block.row_sums(outliers) > 0).dense(n)
            counts += tally(X, X == X, screen.fences)
    return [low, high], n_entries, counts  # lists are concatenated when the parts are added


def survey(rows: Source, screen: Screen) -> Survey:
    extremes, n_entries, counts = rows.reduce(partial(_survey, screen))
    return Survey(np.array(extremes), n_entries, counts)


def _describe(labels: Sequence[Any] | Array, counts: Array) -> str:
    """Describe the columns with a nonzero count, the largest count first."""
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    names = np.array(labels, object)[order].tolist()
    parts = [f"{n:,} in column {name!r}" for name, n in zip(names, counts[order], strict=True)]
    more = f" and some in {len(parts) - MAX_NAMED} more" if len(parts) > MAX_NAMED else ""
    return ", ".join(parts[:MAX_NAMED]) + more


def warn_of_outliers(labels: Array, counts: Array) -> None:
    warnings.warn(
        f"Outliers were ignored: {_describe(labels, counts)}. They are returned unchanged, but "
        "are not used for fitting or imputing. To impute them, replace them with NaN. If they are "
        "a code for missing data, such as -999, pass that code as missing_values. If they are "
        "valid values, pass screen_outliers=False.",
        InputWarning,
        stacklevel=user_stacklevel(),
    )


def warn_of_dominant_outliers(labels: Array, counts: Array) -> None:
    warnings.warn(
        f"A few outliers dominate this fit: {_describe(labels, counts)}. Least squares is "
        'sensitive to outliers. Use loss="huber", or replace them with NaN. If they are a code '
        "for missing data, such as -999, pass that code as missing_values.",
        InputWarning,
        stacklevel=user_stacklevel(),
    )


def warn_of_spike(labels: Array) -> None:
    warnings.warn(
        f"An outlier in column {labels.tolist()[0]!r} is so large that it will distort the model "
        'for thousands of rows. Start again with loss="huber", or replace such values with NaN. '
        "If it is a code for missing data, such as -999, pass that code as missing_values.",
        InputWarning,
        stacklevel=user_stacklevel(),
    )
