"""Tell the user when the subspace of a stream's last rows does not fit the rows in hand."""

import warnings
from typing import Any

import numpy as np

from .._input import InputWarning
from .._input.checks.caller import user_level
from .settings import Method
from .view import View

FEWEST_ROWS, SAMPLED_ROWS = 20, 64  # fewer could be a few outliers, and more would take time
# A row is misfitted if its left-out squared errors are this many times what the model expects,
# and more than this share of the columns' variance. Stale means that this share of the rows are.
MISFIT, NOTICEABLE, STALE = 5, 0.05, 0.25


def _misfitted_share(view: View, rows: Any) -> float:
    n_rows, state = rows.shape[0], view.state
    sample = rows.taken(np.linspace(0, n_rows - 1, min(n_rows, SAMPLED_ROWS)).astype(int))
    variance = np.mean(state.columns["variance"] / state.scale**2)

    def judge(solver: Any, block: Any, out: Any) -> None:
        errors, expected = solver.left_out(block)
        weights = np.isfinite(expected) / state.scale[block.indices] ** 2
        bounds = MISFIT * np.nan_to_num(expected, posinf=0) * weights + NOTICEABLE * variance
        out[:, 0] = block.row_sums(np.abs(errors) ** 2 * weights - bounds) > 0

    return float(view.per_row(sample, judge, 1, float).mean())


def warn_if_stale(view: View, rows: Any) -> None:
    """Check rows in memory."""
    if view.is_batch or rows.shape[0] < FEWEST_ROWS:
        return
    if (share := _misfitted_share(view, rows)) >= STALE:
        is_grouse = view.settings.method == Method.GROUSE
        cause = "step, like a discount_factor," if is_grouse else "discount_factor"
        warnings.warn(
            f"The subspace does not fit {share:.0%} of these rows. It is that of the last rows "
            f"learned from, since {cause} forgets the earlier ones, and it seems to have moved. "
            "To fill each row from the subspace of its own time, use track, or fit_transform "
            "with output='completed'. For one subspace for all rows, fit with solver='batch'.",
            InputWarning,
            stacklevel=user_level(),
        )
