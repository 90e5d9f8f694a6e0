"""Keep a filter from doing much worse than the simple choices. The kernel has the method."""

from collections.abc import Sequence

import numpy as np

from ..._base import SubspaceTransformer
from ..._base.wrapping import track_left_out
from ..._input import Array
from ..._kernels.kalman._experts import N_SUMS, hedge
from ..._petrels import PETRELSTransformer
from ..axis.timeline import Timeline
from ..model.processes import Estimates

__all__ = ["N_SUMS", "hedged", "new_scout"]

# The entries of a column that a fitted filter is given to prove itself in a new series. A
# stream's filter may never have seen the column, and gets one.
TRIAL = 10


def new_scout() -> SubspaceTransformer:
    """Return a plain tracker. With few components and one noise, it adapts before the others."""
    return PETRELSTransformer(random_state=0)


def hedged(
    X: Array,
    line: Timeline,
    estimates: Estimates,
    trackers: Sequence[SubspaceTransformer],
    losses: Array,
    *,
    fitted: bool = False,
) -> Estimates:
    """Mix the estimates of the holes with the experts', in place. Trackers and losses learn.

    With a `fitted` filter the observed entries' estimates are mixed too, so as to score them.
    """
    tracked = np.array([track_left_out(tracker, X) for tracker in trackers])
    hedge(X, line.series, line.skips, *estimates, tracked, losses, TRIAL if fitted else 1, fitted)
    return estimates
