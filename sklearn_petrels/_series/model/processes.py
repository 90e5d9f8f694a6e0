"""Rows as sums of short-memory time series: filter them, smooth them, learn them.

A standardised row is ``loadings.T @ z + e``. Every coefficient in z and every residual
in e is a stationary AR(2) process plus white noise. Each such *process* has four
parameters, in a form in which any value is valid: the inverse tanh of its two partial
autocorrelations, and the log standard deviations of its shocks and of its noise.

The estimate of an observed entry leaves that entry out, so its error is an honest one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels import kalman_kernels as kalman
from ..axis.timeline import Timeline
from .incremental import Incremental, pieces

N_PARAMETERS, N_BELIEFS = 4, 5  # for each process
PACK = 4  # processes are padded to a multiple of this, which suits every build

# Features have unit variance, so these bounds suit any data. They keep every variance
# far enough from zero, and from the others, for double precision.
LOWEST = np.array([-5.0, -3.0, -12.0, -12.0])
HIGHEST = np.array([5.0, 3.0, 3.0, 3.0])
PERSISTENT = np.array([1.5, 0.0, -1.0, -1.0])
RANDOM_WALK = np.array([5.0, 0.0, -2.0, -12.0])


class Estimates(NamedTuple):
    """Both are shaped like the rows."""

    values: Array
    variances: Array


@dataclass(frozen=True)
class Processes:
    """The coefficients' processes, then the residuals'."""

    loadings: Array  # (rank, n_features)
    parameters: Array  # (rank + n_features, N_PARAMETERS)

    @cached_property
    def _design(self) -> Array:
        return padded(np.hstack([-np.eye(len(self.loadings)), self.loadings]))

    @cached_property
    def _dynamics(self) -> Array:
        return _unpack(self.parameters, 1)[0]

    def prior(self, n_series: int) -> Array:
        """Return the beliefs about series that have not been seen yet."""
        return _unpack(self.parameters, n_series)[1]

    def _pass(
        self,
        X: Array,
        line: Timeline,
        beliefs: Array,
        future: Array | None = None,
        messages: Array | None = None,
        estimates: Array | None = None,
    ) -> None:
        model = self._design, self._dynamics
        kalman.filter_rows(X, line.series, line.skips, *model, beliefs, future, messages, estimates)

    def filter(self, X: Array, line: Timeline, beliefs: Array) -> Estimates:
        """Estimate each row from the rows up to it, updating `beliefs`."""
        estimates = np.empty((2, *X.shape))
        self._pass(X, line, beliefs, estimates=estimates)
        return Estimates(*estimates)

    def smooth(self, X: Array, line: Timeline, sweeps: int) -> Estimates:
        """Estimate each row from all rows.

        Every sweep filters again, knowing what later rows said in the sweep before.
        The fixed point is the exact Gaussian conditional mean.
        """
        prior, estimates = self.prior(line.n_series), np.empty((2, *X.shape))
        messages, future = (np.empty((len(X), k, prior.shape[2])) for k in (2, N_BELIEFS))
        for sweep in range(sweeps - 1 if len(self.loadings) else 1):  # univariate ones are exact
            self._pass(X, line, prior.copy(), future if sweep else None, messages)
            blank = np.zeros_like(prior)
            kalman.gather_future(messages, line.series, line.skips, self._dynamics, blank, future)
        self._pass(X, line, prior, future, estimates=estimates)
        return Estimates(*estimates)

    def learn(
        self, X: Array, line: Timeline, start: "Processes", steps: Sequence[float]
    ) -> Incremental["Processes"]:
        """Return processes that make X more likely, from `start` and with a weak pull to these.

        Each of `steps` is one round: filter X, then move every process's parameters, by
        about that much, to where the messages that it received are more likely.
        """
        processes = Processes(self.loadings, start.parameters)
        for step in steps:
            beliefs = processes.prior(line.n_series)
            messages = np.empty((len(X), 2, beliefs.shape[2]))
            for rows in pieces(len(X)):
                if len(self.loadings):
                    yield
                processes._pass(X[rows], line.take(rows), beliefs, messages=messages[rows])
            yield
            found = yield from _search(messages, line, processes.parameters, self.parameters, step)
            processes = Processes(self.loadings, found)
        return processes


def first_guess(factors: Array, noise: Array, flat: Array) -> Processes:
    """Give some persistence to a static model of covariance factors.T @ factors + noise.

    A feature that is `flat` has never varied. It is trusted to keep its last value.
    """
    factors, noise = np.where(flat, 0, factors), np.clip(noise, 1e-6, 1)
    # The filter drops correlations between coefficients. In this basis a full row
    # leaves none.
    _, rotation = np.linalg.eigh((factors / noise) @ factors.T)
    residuals = PERSISTENT + np.outer(np.log(noise) / 2, [0, 0, 1, 1])
    residuals[flat] = RANDOM_WALK
    return Processes(
        rotation.T @ factors, np.vstack([np.tile(PERSISTENT, (len(factors), 1)), residuals])
    )


def padded(array: Array) -> Array:
    """Return an array whose last axis, of processes, is filled up to whole packs with zeros."""
    *shape, n_processes = array.shape
    result = np.zeros((*shape, n_processes + -n_processes % PACK))
    result[..., :n_processes] = array
    return result


def _search(
    messages: Array, line: Timeline, start: Array, guess: Array, step: float
) -> Incremental[Array]:
    """Improve all processes at once by a compass search."""
    best, lowest, n_series = start.copy(), np.full(len(start), np.inf), line.n_series

    def consider(trial: Array) -> None:
        cost = kalman.deviance(messages, line.series, line.skips, *_unpack(trial, n_series))
        cost = cost[: len(trial)] + np.sum((trial - guess) ** 2, axis=1)
        better = cost < lowest - 1e-6  # so that rounding decides no tie
        best[better], lowest[better] = trial[better], cost[better]

    consider(start)
    consider(guess)
    for size in (step, step / 3):
        for move in size * np.eye(N_PARAMETERS):
            yield
            consider(np.minimum(best + move, HIGHEST))
            consider(np.maximum(best - move, LOWEST))
    return best


def _unpack(parameters: Array, n_series: int) -> tuple[Array, Array]:
    """Return the kernel's dynamics, and the stationary beliefs."""
    dynamics = padded(parameters.T)
    (first, second), dynamics[2:] = np.tanh(dynamics[:2]), np.exp(2 * dynamics[2:])
    dynamics[0], dynamics[1] = first * (1 - second), second
    variance = dynamics[2] / ((1 - first**2) * (1 - second**2))
    beliefs = np.zeros((n_series, N_BELIEFS, len(variance)))
    beliefs[:, 2::2], beliefs[:, 3] = variance, first * variance
    return dynamics, beliefs
