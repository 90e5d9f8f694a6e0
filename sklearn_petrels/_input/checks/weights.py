"""Validation of `sample_weight`."""

from typing import Any

import numpy as np

from ..internal.blocks import Array
from ..internal.rows import Source

# The range of positive weights. A weight times a squared value must not overflow or underflow.
MIN_WEIGHT, MAX_WEIGHT = 1e-50, 1e50


def checked_weights(sample_weight: Any, n_rows: int, allow_all_zero: bool = False) -> Array:
    """Return one validated weight for each row. A single number applies to all rows."""
    try:
        if np.iscomplexobj(np.asarray(sample_weight)):
            raise TypeError("they are complex")
        weights = np.array(sample_weight, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold real numbers: {error}.") from error
    if weights.shape not in ((), (n_rows,)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Pass one weight "
            f"for each row, as an array of shape ({n_rows},)."
        )
    if np.ma.is_masked(sample_weight) or not np.isfinite(weights).all():
        raise ValueError(
            "sample_weight contains NaN or infinity, but must be finite. To ignore a row, give it "
            "a weight of 0."
        )
    if weights.min() < 0:
        raise ValueError(
            "Negative values in sample_weight are not allowed. To ignore a row, give it a weight "
            "of 0."
        )
    if weights.max() > MAX_WEIGHT:
        raise ValueError(f"sample_weight has values above {MAX_WEIGHT:g}. Rescale the weights.")
    if not (allow_all_zero or weights.any()):
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    return np.full(n_rows, np.maximum(weights, MIN_WEIGHT) * (weights > 0))


def with_weights(rows: Source, sample_weight: Any, allow_all_zero: bool = False) -> Source:
    if sample_weight is None:
        return rows
    weights = checked_weights(sample_weight, rows.shape[0], allow_all_zero)
    return rows if np.all(weights == 1) else rows.weighted(weights)
