"""The time-series model, on float64 arrays with NaN for holes.

Three sets of chains estimate every entry, and their leave-one-out errors weigh them:

- *joint* chains follow the subspace's coefficients and each feature's residual;
- *lone* chains follow each feature by itself, and take over where the subspace fails;
- *seasonal* chains are joint chains on what is left of the rows after the echo of other
  cycles is taken away, or their mean profile if single cycles are too noisy.
"""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .processes import Chains, Estimates
from .profile import FEWEST_CYCLES, LONG_GAP, baseline, gap_lengths
from .seasons import History, Seasons
from .warp import Warp

# Standard deviations between two estimates of an entry. A filter's scales come from the past
# and can be far too small, and the joint chains then run away.
INCREDIBLE = 6.0
KEEP = 0.9  # of the evidence from one row to the next: it is that of ten rows or so


class Beliefs(NamedTuple):
    """What a filter carries from one row to the next. The first axis is the series."""

    lone: Array
    joint: Array
    seasonal: Array
    evidence: Array  # on whether to trust the joint chains or the lone


class Model(NamedTuple):
    """Everything that is learned from the rows."""

    warp: Warp
    lone: Chains
    joint: Chains
    seasonal: Chains
    seasons: Seasons
    blend: Array  # (n_features,): the share of the seasonal estimate
    sweeps: int  # of the smoother

    def prior(self, n_series: int) -> Beliefs:
        """Return the beliefs before any row."""
        chains = (c.prior(n_series) for c in (self.lone, self.joint, self.seasonal))
        return Beliefs(*chains, np.zeros((n_series, 2 * len(self.blend))))  # type: ignore[call-arg]

    def smooth(self, X: Array, line: Timeline, plain: Estimates | None = None) -> Estimates:
        """Estimate each row from all rows, going on from `smooth_plain` if that is at hand."""
        Y = self.warp.forward(X)
        estimates = self.smooth_plain(Y, line) if plain is None else plain
        if self.blend.any():
            history = History.of(self.completed(X, estimates), line)
            echo = self.echo(history, line, causal=False)
            rest = self.seasonal.smooth(Y - echo, line, self.sweeps)
            estimates = self._blended(estimates, echo, rest)
        elif self.has_profile(line):
            estimates = self._profiled(Y, line, estimates)
        return self.warp.backward(estimates)

    def filter(
        self, X: Array, line: Timeline, beliefs: Beliefs, history: History, out: Array
    ) -> Estimates:
        """Estimate each row from the rows up to it, updating `beliefs`.

        `history` holds the earlier rows, completed, and has the room `out` for X.
        """
        Y = self.warp.forward(X)
        estimates = self.filter_plain(Y, line, beliefs)
        out[:] = self.completed(X, estimates)
        if len(self.seasons.lags):
            echo = self.echo(history, line, causal=True)
            rest = self.seasonal.filter(Y - echo, line, beliefs.seasonal)
            estimates = self._blended(estimates, echo, rest)
        return self.warp.backward(estimates)

    def smooth_plain(self, Y: Array, line: Timeline) -> Estimates:
        """Smooth warped rows without the seasons."""
        lone, joint = (c.smooth(Y, line, self.sweeps) for c in (self.lone, self.joint))
        evidence = np.zeros((line.n_series, 2 * Y.shape[1]))
        _entrywise.guard(Y, line.series, *lone, *joint, KEEP, np.inf, evidence, True)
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
        lone = self.lone.filter(Y, line, beliefs.lone)
        joint = self.joint.filter(Y, line, beliefs.joint)
        _entrywise.guard(Y, line.series, *lone, *joint, KEEP, INCREDIBLE, beliefs.evidence, False)
        return joint

    def completed(self, X: Array, warped: Estimates) -> Array:
        return filled(X, self.warp.backward(warped).values)

    def echo(self, history: History, line: Timeline, *, causal: bool) -> Array:
        return self.warp.forward(self.seasons.echo(history, line, causal=causal))

    def _blended(self, plain: Estimates, echo: Array, rest: Estimates) -> Estimates:
        share = np.where(np.isnan(echo[:, :1]), 0, self.blend)
        values = plain.values + share * (filled(echo, 0.0) + rest.values - plain.values)
        return Estimates(values, plain.variances + share * (rest.variances - plain.variances))


def filled(X: Array, estimates: Array | float) -> Array:
    return np.where(np.isnan(X), estimates, X)
