"""What the detector asks of the subspace estimator that it wraps."""

from typing import Any

import numpy as np

from .._input import Array, Rows, Source
from .._model import View
from .transformer import SubspaceTransformer


def read_for(fitted: SubspaceTransformer, X: Any) -> Source:
    """Read rows as a fitted estimator would."""
    return fitted._read(X).rows


def view_of(fitted: SubspaceTransformer) -> View:
    return fitted._view


def refit(fitted: SubspaceTransformer, rows: Source) -> None:
    """Fit afresh to some of the rows that it has been given."""
    n_given = fitted.n_samples_seen_
    fitted._fit_rows(rows)
    fitted.n_samples_seen_ = n_given


def learn_from(fitted: SubspaceTransformer, rows: Source, chosen: Array | None) -> None:
    """Stream rows that have been checked. Those that are not `chosen` count as empty."""
    if chosen is None or np.all(chosen):
        fitted._learn(rows, 0)
        return
    for span, block in rows:
        matrix = block.select(block.per_entry(chosen[span])).matrix(rows.shape[1])
        fitted._learn(Rows(matrix, rows.dtype, unstored=True), 0)
