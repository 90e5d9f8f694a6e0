"""Filter, smooth and fit rows that are modelled as sums of independent time series.

A standardised row is ``loadings.T @ z + e``. Every coefficient in z and every residual in e is a
separate *process*, as defined in `dynamics`.

The estimate of an observed entry is leave-one-out, so its error is an out-of-sample error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels import kalman_kernels as kalman
from ..axis.timeline import Timeline, cadences
from .dynamics import N_BELIEFS, RANDOM_WALK, WANDERING, padded, state_space
from .incremental import Incremental, pieces
from .scoring import Prior, Round, improved

SWEEPS = 4  # of the smoother: two more gain under 1% on real series
CADENCE_SHARE = 0.1  # of a coefficient's squared loadings; see `_cadences`


class Estimates(NamedTuple):
    """Means and variances, both with the shape of the rows."""

    values: Array
    variances: Array

    def take(self, rows: Array | slice) -> "Estimates":
        return Estimates(self.values[rows], self.variances[rows])

    def plus(self, other: "Estimates") -> "Estimates":
        """Return the estimates of a sum of two independent parts."""
        return Estimates(self.values + other.values, self.variances + other.variances)


@dataclass(frozen=True)
class Processes:
    """The coefficients' processes, then the residuals'."""

    loadings: Array  # (rank, n_features)
    parameters: Array  # (rank + n_features, N_PARAMETERS)

    @cached_property
    def _design(self) -> Array:
        return padded(np.hstack([-np.eye(len(self.loadings)), self.loadings]))

    @cached_property
    def _state_space(self) -> tuple[Array, Array]:
        return state_space(self.parameters)

    def prior(self, n_series: int) -> Array:
        """Return the beliefs (state means and covariances) for series with no rows yet."""
        return np.repeat(self._state_space[1][None], n_series, axis=0)

    def _pass(
        self,
        X: Array,
        line: Timeline,
        beliefs: Array,
        future: Array | None = None,
        messages: Array | None = None,
        estimates: Array | None = None,
    ) -> None:
        model = self._design, self._state_space[0]
        kalman.filter_rows(X, line.series, line.skips, *model, beliefs, future, messages, estimates)

    def filter(self, X: Array, line: Timeline, beliefs: Array) -> Estimates:
        """Estimate each row from the rows up to it, updating `beliefs`."""
        estimates = np.empty((2, *X.shape))
        self._pass(X, line, beliefs, estimates=estimates)
        return Estimates(*estimates)

    def smooth(
        self, X: Array, line: Timeline, sweeps: int = SWEEPS, beliefs: Array | None = None
    ) -> Estimates:
        """Estimate each row from all rows, starting from the `beliefs` after any earlier rows."""
        return Smoother(self, line, beliefs).smooth(X, sweeps)

    def without(self, features: Array, own: "Processes") -> "Processes":
        """Take these features out of the subspace, and model them by their `own` processes."""
        coefficients, residuals = np.split(self.parameters, [len(self.loadings)])
        residuals = np.where(features[:, None], own.parameters, residuals)
        return Processes(self.loadings * ~features, np.vstack([coefficients, residuals]))

    def _cadences(self, X: Array, line: Timeline) -> Array:
        """Return the sampling interval of each process, in steps.

        A coefficient's is the shortest interval at which features that hold CADENCE_SHARE of its
        squared loadings are sampled.
        """
        own = cadences(X, line)
        order = np.argsort(own)
        explained = np.cumsum(self.loadings[:, order] ** 2, axis=1)
        return np.r_[
            own[order][np.argmax(explained >= CADENCE_SHARE * explained[:, -1:], axis=1)], own
        ]

    def learn(
        self, X: Array, line: Timeline, start: "Processes", rounds: Sequence[Round]
    ) -> Incremental["Processes"]:
        """Increase the likelihood of X, from `start`, with a weak prior centred on `self`.

        Each round filters X, and then fits every process to the messages that it received.
        """
        prior = Prior(self.parameters, self._cadences(X, line))
        processes = Processes(self.loadings, start.parameters)
        for how in rounds:
            beliefs = processes.prior(line.n_series)
            messages = np.empty((len(X), 2, beliefs.shape[2]))
            for rows in pieces(len(X)):
                if len(self.loadings):
                    yield
                processes._pass(X[rows], line.take(rows), beliefs, messages=messages[rows])
            found = yield from improved(processes.parameters, messages, line, prior, how)
            processes = Processes(self.loadings, found)
        return processes


class Smoother:
    """An iterative smoother: each sweep filters again, using the messages from later rows.

    Those messages come from the previous sweep. The fixed point is the exact Gaussian conditional
    mean. The rows may change between calls.
    """

    def __init__(self, processes: Processes, line: Timeline, beliefs: Array | None = None) -> None:
        self.processes, self.line, self.n_sweeps = processes, line, 0
        self.prior = processes.prior(line.n_series) if beliefs is None else beliefs
        shapes = ((len(line.series), k, self.prior.shape[2]) for k in (2, N_BELIEFS))
        self.messages, self.future = map(np.empty, shapes)

    def smooth(self, X: Array, sweeps: int) -> Estimates:
        line, dynamics, estimates = (
            self.line,
            self.processes._state_space[0],
            np.empty((2, *X.shape)),
        )
        for out in (*[None] * (sweeps - 1), estimates):
            if (future := self.future if self.n_sweeps else None) is not None:
                blank = np.zeros_like(self.prior)
                kalman.gather_future(
                    self.messages, line.series, line.skips, dynamics, blank, future
                )
            self.processes._pass(X, line, self.prior.copy(), future, self.messages, out)
            self.n_sweeps += 1
        return Estimates(*estimates)


def first_guess(factors: Array, noise: Array, flat: Array) -> Processes:
    """Return initial processes for data with covariance ``factors.T @ factors + diag(noise)``.

    A `flat` feature has never varied. It is modelled as a random walk, so it keeps its last value.
    """
    factors, noise = np.where(flat, 0, factors), np.clip(noise, 1e-6, 1)
    # The filter ignores posterior correlations between coefficients. In this basis they are zero
    # for a complete row.
    _, rotation = np.linalg.eigh((factors / noise) @ factors.T)
    residuals = WANDERING + np.outer(np.log(noise) / 2, [0, 0, 1, 1, 1])
    residuals[flat] = RANDOM_WALK
    return Processes(
        rotation.T @ factors, np.vstack([np.tile(WANDERING, (len(factors), 1)), residuals])
    )
