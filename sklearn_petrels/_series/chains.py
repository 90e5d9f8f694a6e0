"""Rows as sums of short-memory time series: filter them, smooth them, learn them.

A standardised row is ``loadings.T @ z + e``. Every coefficient in z and every residual
in e is a *chain*: a stationary AR(2) process plus white noise. A chain has four
parameters, in a form in which any value is valid: the inverse tanh of its two partial
autocorrelations, and the log standard deviations of its shocks and of its noise.

The estimate of an observed entry leaves that entry out, so its error is an honest one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input import Array
from .._kernels import _kalman

N_PARAMETERS, N_BELIEFS = 4, 5  # for each chain
SWEEPS = 6

# Features have unit variance, so these bounds suit any data. They keep every variance
# far enough from zero, and from the others, for double precision.
LOWEST = np.array([-5.0, -3.0, -12.0, -12.0])
HIGHEST = np.array([5.0, 3.0, 3.0, 3.0])
PERSISTENT = np.array([1.5, 0.0, -1.0, -1.0])
RANDOM_WALK = np.array([5.0, 0.0, -2.0, -12.0])


class Estimates(NamedTuple):
    """Both are shaped like the rows."""

    values: Array
    doubts: Array  # the variance of each residual, given the other rows


class Chains(NamedTuple):
    """The coefficients' chains, then the residuals'."""

    loadings: Array  # (rank, n_features)
    parameters: Array  # (rank + n_features, N_PARAMETERS)

    def prior(self) -> Array:
        """Return the beliefs about chains that have not been seen yet."""
        return _unpack(self.parameters)[1]

    def filter(self, X: Array, beliefs: Array) -> Estimates:
        """Estimate each row from the rows up to it, updating `beliefs`."""
        dynamics, _ = _unpack(self.parameters)
        return Estimates(*_kalman.filter_rows(X, self.loadings, dynamics, beliefs)[:2])

    def smooth(self, X: Array, sweeps: int = SWEEPS) -> Estimates:
        """Estimate each row from all rows.

        Every sweep filters again, knowing what later rows said in the sweep before.
        The fixed point is the exact Gaussian conditional mean.
        """
        dynamics, prior = _unpack(self.parameters)
        future = np.zeros((len(X), *prior.shape))
        for _ in range(sweeps if len(self.loadings) else 2):  # lone chains are exact at once
            estimates, doubts, values, variances = _kalman.filter_rows(
                X, self.loadings, dynamics, prior.copy(), future
            )
            _kalman.gather_future(values, variances, dynamics, future)
        return Estimates(estimates, doubts)

    def learn(self, X: Array, start: "Chains", steps: Sequence[float]) -> "Chains":
        """Return chains that make X more likely, from `start` and with a weak pull to these.

        Each of `steps` is one round: filter X, then move every chain's parameters, by
        about that much, to where the messages that it received are more likely.
        """
        parameters = start.parameters
        for step in steps:
            *_, values, variances = _kalman.filter_rows(X, self.loadings, *_unpack(parameters))
            parameters = _search(values, variances, parameters, self.parameters, step)
        return Chains(self.loadings, parameters)


def first_guess(factors: Array, noise: Array, flat: Array) -> Chains:
    """Give some persistence to a static model of covariance factors.T @ factors + noise.

    A feature that is `flat` has never varied. It is trusted to keep its last value.
    """
    factors, noise = np.where(flat, 0, factors), np.clip(noise, 1e-6, 1)
    # The filter drops correlations between coefficients. In this basis a full row
    # leaves none.
    _, rotation = np.linalg.eigh((factors / noise) @ factors.T)
    residuals = PERSISTENT + np.outer(np.log(noise) / 2, [0, 0, 1, 1])
    residuals[flat] = RANDOM_WALK
    return Chains(
        rotation.T @ factors, np.vstack([np.tile(PERSISTENT, (len(factors), 1)), residuals])
    )


def _search(values: Array, variances: Array, start: Array, guess: Array, step: float) -> Array:
    """Improve all chains at once by a compass search."""
    best, lowest = start.copy(), np.full(len(start), np.inf)

    def consider(trial: Array) -> None:
        cost = _kalman.deviance(values, variances, *_unpack(trial))
        cost += np.sum((trial - guess) ** 2, axis=1)
        better = cost < lowest - 1e-6  # so that rounding decides no tie
        best[better], lowest[better] = trial[better], cost[better]

    consider(start)
    consider(guess)
    for size in (step, step / 3):
        for move in size * np.eye(N_PARAMETERS):
            consider(np.clip(best + move, LOWEST, HIGHEST))
            consider(np.clip(best - move, LOWEST, HIGHEST))
    return best


def _unpack(parameters: Array) -> tuple[Array, Array]:
    """Return the kernel's dynamics, and the stationary beliefs."""
    first, second = np.tanh(parameters[:, :2].T)
    shock, white = np.exp(2 * parameters[:, 2:].T)
    variance = shock / ((1 - first**2) * (1 - second**2))
    zero = np.zeros_like(variance)
    return (
        np.column_stack([first * (1 - second), second, shock, white]),
        np.column_stack([zero, zero, variance, first * variance, variance]),
    )
