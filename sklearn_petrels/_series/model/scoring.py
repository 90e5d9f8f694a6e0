"""Fit the parameters of all processes at once to their messages, by Fisher scoring."""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels import kalman_kernels as kalman
from ..axis.timeline import Timeline
from .dynamics import HIGHEST, LOWEST, N_PARAMETERS, SMOOTH, TRENDING, WANDERING, state_space
from .incremental import Incremental

# The prior has heavy tails, and weighs about as much as one entry.
PRIOR_WEIGHT, PRIOR_WIDTH = 1.5, 2.0
# Sparse readings say nothing of what happens between them, so the process is forced to be smooth.
# It keeps MIN_PERSISTENCE of a shock until the next reading, its period is at least MIN_PERIOD
# readings, and the log standard deviation of its white noise is NOISE_MARGIN below the guess.
MIN_PERSISTENCE, MIN_PERIOD, NOISE_MARGIN = 0.15, 6, 4.0
MAX_CADENCE = 1e3  # steps between readings, beyond which these bounds stop tightening
TREND_LOG_RATIO = 3.5  # log of the level's shock over the slope's, when a trend is first tried
DELTA = 1e-4  # step of the finite differences
DAMPINGS = np.array([0, 0.03, 0.5])  # Levenberg-Marquardt dampings, relative to the gradient
TOLERANCE = 0.5  # a search ends when the deviance per process falls by less than this


class Round(NamedTuple):
    """The settings of one round of optimisation, during which the messages are fixed."""

    max_step: float  # the largest change of any parameter in one step
    n_steps: int
    # Whether to also start from other kinds of process, to avoid local optima.
    restarts: bool = False


RESTART = Round(1.5, 4)


class Prior(NamedTuple):
    """The prior on the parameters of each process, and their bounds."""

    guess: Array  # `WANDERING`, scaled to the process
    cadence: Array  # the sampling interval, in steps

    @property
    def bounds(self) -> tuple[Array, Array]:
        lowest, highest = (np.tile(bound, (len(self.guess), 1)) for bound in (LOWEST, HIGHEST))
        sparse = self.cadence > 1
        cadence = np.minimum(self.cadence[sparse], MAX_CADENCE)
        lowest[sparse, 0] = np.arctanh(np.cos(2 * np.pi / MIN_PERIOD / cadence))
        highest[sparse, 1] = -np.arctanh(MIN_PERSISTENCE ** (1 / cadence))
        highest[sparse, 4] = np.maximum(self.guess[sparse, 4] - NOISE_MARGIN, LOWEST[4])
        return lowest, highest

    def offsets(self, parameters: Array) -> Array:
        """Return the parameters minus the nearer centre of the prior: wandering or trending."""
        first = parameters - self.guess
        second = first + WANDERING - TRENDING
        return np.where((_penalty(first) < _penalty(second))[..., None], first, second)


def _penalty(offsets: Array) -> Array:
    return PRIOR_WEIGHT * PRIOR_WIDTH**2 * np.log1p((offsets / PRIOR_WIDTH) ** 2).sum(axis=-1)


def _with_trend(parameters: Array) -> Array:
    """Return the parameters of local linear trends with the same variance per step."""
    result = parameters.copy()
    result[:, :2] = TRENDING[:2]
    result[:, 3] = np.logaddexp(2 * parameters[:, 2], 2 * parameters[:, 3]) / 2
    result[:, 2] = result[:, 3] - TREND_LOG_RATIO
    return result


def _moves(sums: Array, offsets: Array, parameters: Array, bounds: tuple[Array, Array]) -> Array:
    """Return a scoring step for each damping, from the kernel's sums."""
    precision = PRIOR_WEIGHT / (1 + (offsets / PRIOR_WIDTH) ** 2)
    gradient = sums[:, 0, 1:] / DELTA + precision * offsets
    information = (sums[:, 1:, 1:] + np.triu(sums[:, 1:, 1:], 1).swapaxes(1, 2)) / DELTA**2
    diagonal = precision + DAMPINGS[:, None, None] * np.abs(gradient).max(axis=1, keepdims=True)
    diagonal += 1e-9 * information.max(axis=(1, 2))[:, None]  # against rounding
    diagonal += 1e30 * (parameters == np.where(gradient > 0, *bounds))  # hold these at their bounds
    system = information + diagonal[..., None] * np.eye(N_PARAMETERS)
    moves = -np.linalg.solve(system, gradient[None, ..., None])[..., 0]
    # The likelihood is nearer to a parabola in the variances than in their logarithms.
    moves[..., 2:] = np.log(np.maximum(1 + 2 * moves[..., 2:], 1e-30)) / 2
    return moves


def _search(
    start: Array, messages: Array, line: Timeline, prior: Prior, schedule: Round
) -> Incremental[tuple[Array, Array]]:
    """Return better parameters, and their costs."""
    n, bounds = len(start), prior.bounds

    def likelihood(trials: Array, scoring: bool) -> Array:
        model = state_space(trials)
        return kalman.likelihood(messages, line.series, line.skips, *model, scoring)[..., :n]

    best, deltas = start.clip(*bounds), DELTA * np.eye(N_PARAMETERS + 1, N_PARAMETERS, -1)
    for _ in range(schedule.n_steps):
        yield
        sums = likelihood(best + deltas[:, None], True).T
        moves = _moves(sums, prior.offsets(best), best, bounds).clip(
            -schedule.max_step, schedule.max_step
        )
        # A one-step search, as in a stream, needs distant candidates to leave a local optimum.
        jumps = [prior.guess, _with_trend(best)] if schedule.n_steps == 1 else []
        trials = np.array([best, *(best + moves), *jumps]).clip(*bounds)
        yield
        # The margin keeps rounding errors from breaking ties.
        costs = np.vstack([sums[:, 0, 0] - 1e-6, likelihood(trials[1:], False)[:, 0]])
        costs += _penalty(prior.offsets(trials))
        costs[np.isnan(costs)] = np.inf
        best, lowest = trials[costs.argmin(axis=0), np.arange(n)], costs.min(axis=0)
        if costs[0].mean() < lowest.mean() + TOLERANCE:
            break
    return best, lowest


def improved(
    start: Array, messages: Array, line: Timeline, prior: Prior, schedule: Round
) -> Incremental[Array]:
    """Return parameters under which the messages are more likely. Series must be contiguous."""
    best, lowest = yield from _search(start, messages, line, prior, schedule)
    for other in (prior.guess + SMOOTH - WANDERING, _with_trend(best)) if schedule.restarts else ():
        found, costs = yield from _search(other, messages, line, prior, RESTART)
        better = costs < lowest - TOLERANCE
        best[better], lowest[better] = found[better], costs[better]
    return best
