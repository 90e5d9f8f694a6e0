"""Learn the parameters of all processes at once from their messages, by Fisher scoring."""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels import kalman_kernels as kalman
from ..axis.timeline import Timeline
from .dynamics import HIGHEST, LOWEST, N_PARAMETERS, SMOOTH, TRENDING, WANDERING, state_space
from .incremental import Incremental

PULL, WIDTH = 1.5, 2.0  # of the prior, which is worth about one entry and has heavy tails
# Readings cannot show what happens between them, so there the smoother answer wins. A process
# keeps so much of a shock until the next reading, swings no quicker than once in so many
# readings, and has its white noise so far below the guess, as a logarithm.
KEPT, QUICKEST, QUIET = 0.15, 6, 4.0
SPARSEST = 1e3  # steps between readings, beyond which those bounds stay
DRIFT = 3.5  # the log of a level's shock over its slope's, when a trend is first tried
NUDGE = 1e-4  # of a parameter, for a derivative
DAMPINGS = np.array([0, 0.03, 0.5])  # of the steps that are tried, in gradients
SETTLED = 0.5  # the gain in deviance, for each process, at which a search ends


class Round(NamedTuple):
    """How far to search while the messages stand still."""

    reach: float  # of a step, in any parameter
    n_steps: int
    restarts: bool = False  # from the other kinds of process, whose optima are their own


AFRESH = Round(1.5, 4)


class Prior(NamedTuple):
    """What is assumed of each process before its messages are heard."""

    guess: Array  # a `WANDERING` one of its size
    cadence: Array  # the steps between its closest readings

    @property
    def bounds(self) -> tuple[Array, Array]:
        lowest, highest = (np.tile(bound, (len(self.guess), 1)) for bound in (LOWEST, HIGHEST))
        sparse = self.cadence > 1
        cadence = np.minimum(self.cadence[sparse], SPARSEST)
        lowest[sparse, 0] = np.arctanh(np.cos(2 * np.pi / QUICKEST / cadence))
        highest[sparse, 1] = -np.arctanh(KEPT ** (1 / cadence))
        highest[sparse, 4] = np.maximum(self.guess[sparse, 4] - QUIET, LOWEST[4])
        return lowest, highest

    def offsets(self, parameters: Array) -> Array:
        """Return how far they lie from a wandering or a trending process, whichever is nearer."""
        first = parameters - self.guess
        second = first + WANDERING - TRENDING
        return np.where((_penalty(first) < _penalty(second))[..., None], first, second)


def _penalty(offsets: Array) -> Array:
    return PULL * WIDTH**2 * np.log1p((offsets / WIDTH) ** 2).sum(axis=-1)


def _with_trend(parameters: Array) -> Array:
    """Return processes that move as much in a step, along a slope that lasts."""
    result = parameters.copy()
    result[:, :2] = TRENDING[:2]
    result[:, 3] = np.logaddexp(2 * parameters[:, 2], 2 * parameters[:, 3]) / 2
    result[:, 2] = result[:, 3] - DRIFT
    return result


def _moves(sums: Array, offsets: Array, parameters: Array, bounds: tuple[Array, Array]) -> Array:
    """Return a scoring step for each damping, from the kernel's sums."""
    pull = PULL / (1 + (offsets / WIDTH) ** 2)
    gradient = sums[:, 0, 1:] / NUDGE + pull * offsets
    information = (sums[:, 1:, 1:] + np.triu(sums[:, 1:, 1:], 1).swapaxes(1, 2)) / NUDGE**2
    diagonal = pull + DAMPINGS[:, None, None] * np.abs(gradient).max(axis=1, keepdims=True)
    diagonal += 1e-9 * information.max(axis=(1, 2))[:, None]  # against rounding
    diagonal += 1e30 * (parameters == np.where(gradient > 0, *bounds))  # those stay on a bound
    system = information + diagonal[..., None] * np.eye(N_PARAMETERS)
    moves = -np.linalg.solve(system, gradient[None, ..., None])[..., 0]
    # The likelihood is nearer to a parabola in the variances than in their logarithms.
    moves[..., 2:] = np.log(np.maximum(1 + 2 * moves[..., 2:], 1e-30)) / 2
    return moves


def _search(
    start: Array, messages: Array, line: Timeline, prior: Prior, how: Round
) -> Incremental[tuple[Array, Array]]:
    """Return better parameters, and their costs."""
    n, bounds = len(start), prior.bounds

    def likelihood(trials: Array, scoring: bool) -> Array:
        model = state_space(trials)
        return kalman.likelihood(messages, line.series, line.skips, *model, scoring)[..., :n]

    best, nudges = start.clip(*bounds), NUDGE * np.eye(N_PARAMETERS + 1, N_PARAMETERS, -1)
    for _ in range(how.n_steps):
        yield
        sums = likelihood(best + nudges[:, None], True).T
        moves = _moves(sums, prior.offsets(best), best, bounds).clip(-how.reach, how.reach)
        # A search of one step, as a stream's, can only get out of a bad place by a leap.
        leaps = [prior.guess, _with_trend(best)] if how.n_steps == 1 else []
        trials = np.array([best, *(best + moves), *leaps]).clip(*bounds)
        yield
        # The margin is so that rounding decides no tie.
        costs = np.vstack([sums[:, 0, 0] - 1e-6, likelihood(trials[1:], False)[:, 0]])
        costs += _penalty(prior.offsets(trials))
        costs[np.isnan(costs)] = np.inf
        best, lowest = trials[costs.argmin(axis=0), np.arange(n)], costs.min(axis=0)
        if costs[0].mean() < lowest.mean() + SETTLED:
            break
    return best, lowest


def improved(
    start: Array, messages: Array, line: Timeline, prior: Prior, how: Round
) -> Incremental[Array]:
    """Return parameters under which the messages are more likely. Series may not interleave."""
    best, lowest = yield from _search(start, messages, line, prior, how)
    for other in (prior.guess + SMOOTH - WANDERING, _with_trend(best)) if how.restarts else ():
        found, costs = yield from _search(other, messages, line, prior, AFRESH)
        better = costs < lowest - SETTLED
        best[better], lowest[better] = found[better], costs[better]
    return best
