"""Warn if a stream's subspace, which describes its latest rows, does not fit the given rows."""

import warnings
from typing import Any

import numpy as np

from .._input import InputWarning
from .._input.checks.caller import user_stacklevel
from .settings import Method
from .view import View

# With fewer rows, a few outliers could cause the warning; more rows would be slow.
MIN_ROWS, SAMPLED_ROWS = 20, 64
# A row fits badly if its squared leave-one-out errors exceed ERROR_RATIO times their expected value
# plus VARIANCE_SHARE of the columns' variance. The warning needs BAD_SHARE of such rows.
ERROR_RATIO, VARIANCE_SHARE, BAD_SHARE = 5, 0.05, 0.25


def _badly_fitted_share(view: View, rows: Any) -> float:
    n_rows, state = rows.shape[0], view.state
    sample = rows.taken(np.linspace(0, n_rows - 1, min(n_rows, SAMPLED_ROWS)).astype(int))
    variance = np.mean(state.columns["variance"] / state.scale**2)

    def flag(solver: Any, block: Any, out: Any) -> None:
        errors, expected = solver.left_out(block)
        weights = np.isfinite(expected) / state.scale[block.indices] ** 2
        bounds = ERROR_RATIO * np.nan_to_num(expected, posinf=0) * weights
        bounds += VARIANCE_SHARE * variance
        out[:, 0] = block.row_sums(np.abs(errors) ** 2 * weights - bounds) > 0

    return float(view.per_row(sample, flag, 1, float).mean())


def warn_if_stale(view: View, rows: Any) -> None:
    """Warn if many of these rows, which must be in RAM, fit the subspace badly."""
    if view.is_batch or rows.shape[0] < MIN_ROWS:
        return
    if (share := _badly_fitted_share(view, rows)) >= BAD_SHARE:
        is_grouse = view.settings.method == Method.GROUSE
        cause = "step, like a discount_factor," if is_grouse else "discount_factor"
        warnings.warn(
            f"The subspace does not fit {share:.0%} of these rows, so it has probably changed over "
            f"time. The model describes only its latest training rows, because {cause} makes it "
            "forget earlier ones. To impute each row from the subspace at its own time, use track, "
            "or fit_transform with output='completed'. To learn one subspace for all rows, fit "
            "with solver='batch'.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )
