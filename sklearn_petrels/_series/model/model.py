"""The time-series model, on float64 arrays with NaN for holes.

Three sets of processes estimate every entry, and their leave-one-out errors weigh them:

- *joint* processes follow the subspace's coefficients and each feature's residual;
- *univariate* processes follow each feature by itself, and take over where the subspace fails;
- *seasonal* processes are joint processes on what is left of the rows after the mean of other
  cycles is taken away, or their mean profile if single cycles are too noisy.
"""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .processes import Estimates, Processes
from .profile import FEWEST_CYCLES, LONG_GAP, baseline, gap_lengths
from .seasons import History, Seasons
from .warp import Warp

# Standard deviations between two estimates of an entry. A filter's scales come from the past
# and can be far too small, and the joint processes then run away.
INCREDIBLE = 6.0
SWEEPS = 4  # of the smoother: two more gain under 1% on real series
KEEP = 0.9  # of the evidence from one row to the next: it is that of ten rows or so


class Beliefs(NamedTuple):
    """What a filter carries from one row to the next. The first axis is the series."""

    univariate: Array
    joint: Array
    seasonal: Array
    evidence: Array  # on whether to trust the joint processes or the univariate


class Model(NamedTuple):
    """Everything that is learned from the rows."""

    warp: Warp
    univariate: Processes
    joint: Processes
    seasonal: Processes
    seasons: Seasons
    blend: Array  # (n_features,): the share of the seasonal estimate

    def prior(self, n_series: int) -> Beliefs:
        """Return the beliefs before any row."""
        processes = (c.prior(n_series) for c in (self.univariate, self.joint, self.seasonal))
        return Beliefs(*processes, np.zeros((n_series, 2 * len(self.blend))))  # type: ignore[call-arg]

    def smooth(self, X: Array, line: Timeline, plain: Estimates | None = None) -> Estimates:
        """Estimate each row from all rows, going on from `smooth_plain` if that is at hand."""
        Y = self.warp.forward(X)
        estimates = self.smooth_plain(Y, line) if plain is None else plain
        if self.blend.any():
            history = History.of(self.completed(X, estimates), line)
            seasonal_mean = self.seasonal_mean(history, line, causal=False)
            rest = self.seasonal.smooth(Y - seasonal_mean, line, SWEEPS)
            estimates = self._blended(estimates, seasonal_mean, rest)
        elif self.has_profile(line):
            estimates = self._profiled(Y, line, estimates)
        return self.warp.backward(estimates)

    def filter(
        self, X: Array, line: Timeline, beliefs: Beliefs, history: History, out: Array
    ) -> Estimates:
        """Estimate each row from the rows up to it, updating `beliefs`.

        `history` holds the earlier rows, completed, and has the space `out` for X.
        """
        Y = self.warp.forward(X)
        estimates = self.filter_plain(Y, line, beliefs)
        out[:] = self.completed(X, estimates)
        if len(self.seasons.lags):
            seasonal_mean = self.seasonal_mean(history, line, causal=True)
            rest = self.seasonal.filter(Y - seasonal_mean, line, beliefs.seasonal)
            estimates = self._blended(estimates, seasonal_mean, rest)
        return self.warp.backward(estimates)

    def smooth_plain(self, Y: Array, line: Timeline) -> Estimates:
        """Smooth warped rows without the seasons."""
        univariate, joint = (c.smooth(Y, line, SWEEPS) for c in (self.univariate, self.joint))
        evidence = np.zeros((line.n_series, 2 * Y.shape[1]))
        _entrywise.weigh_joint(Y, line.series, *univariate, *joint, KEEP, np.inf, evidence, True)
        return joint

    def has_profile(self, line: Timeline) -> bool:
        return 0 < FEWEST_CYCLES * self.seasons.cycle <= len(line.series) / line.n_series

    def baseline(self, Y: Array, line: Timeline, plain: Estimates) -> Array:
        """Return what warped rows do on average, as their `plain` estimates show it."""
        completed, given = filled(Y, plain.values), ~np.isnan(Y)
        return baseline(completed, given, line, self.seasons.cycle, self.joint.loadings)

    def _profiled(self, Y: Array, line: Timeline, plain: Estimates) -> Estimates:
        """Smooth warped rows again, about their baseline.

        It helps in gaps, and beside an entry its noise does more harm than it does good. A
        change far beyond the plain estimate's own doubt can only be that noise.
        """
        usual, about = self.baseline(Y, line, plain), self._replace(joint=self.seasonal)
        change = usual + about.smooth_plain(Y - usual, line).values - plain.values
        share = np.minimum(gap_lengths(Y, line) / LONG_GAP, 1) / (1 + change**2 / plain.variances)
        return plain._replace(values=plain.values + share * change)

    def filter_plain(self, Y: Array, line: Timeline, beliefs: Beliefs) -> Estimates:
        """Filter warped rows without the seasons."""
        univariate = self.univariate.filter(Y, line, beliefs.univariate)
        joint = self.joint.filter(Y, line, beliefs.joint)
        _entrywise.weigh_joint(
            Y, line.series, *univariate, *joint, KEEP, INCREDIBLE, beliefs.evidence, False
        )
        return joint

    def completed(self, X: Array, warped: Estimates) -> Array:
        return filled(X, self.warp.backward(warped).values)

    def seasonal_mean(self, history: History, line: Timeline, *, causal: bool) -> Array:
        return self.warp.forward(self.seasons.seasonal_mean(history, line, causal=causal))

    def _blended(self, plain: Estimates, seasonal_mean: Array, rest: Estimates) -> Estimates:
        share = np.where(np.isnan(seasonal_mean[:, :1]), 0, self.blend)
        values = plain.values + share * (filled(seasonal_mean, 0.0) + rest.values - plain.values)
        return Estimates(values, plain.variances + share * (rest.variances - plain.variances))


def filled(X: Array, estimates: Array | float) -> Array:
    return np.where(np.isnan(X), estimates, X)
