"""Keep a filter from doing much worse than the simple choices. The kernel has the method."""

from collections.abc import Sequence

import numpy as np

from ..._fitting import Tracking
from ..._input import Array
from ..._kernels.kalman._experts import mix
from ..axis.timeline import Timeline
from ..model.processes import Estimates

# The entries of a column that a fitted filter is given to prove itself in a new series. A
# stream's filter may never have seen the column, and gets one.
TRIAL = 10


def mix_experts(
    X: Array,
    line: Timeline,
    estimates: Estimates,
    trackers: Sequence[Tracking],
    losses: Array,
    *,
    fitted: bool = False,
) -> Estimates:
    """Mix the estimates of the holes with the experts', in place. Trackers and losses learn.

    With a `fitted` filter the observed entries' estimates are mixed too, so as to score them.
    """
    tracked = np.array([tracker.track_left_out(X) for tracker in trackers])
    mix(X, line.series, line.skips, *estimates, tracked, losses, TRIAL if fitted else 1, fitted)
    return estimates
