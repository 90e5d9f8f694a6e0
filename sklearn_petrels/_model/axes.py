"""The axes of `components_` within the subspace, and the covariance of the scores along them."""

from typing import NamedTuple

import numpy as np

from .._input import Array
from .scores import signal_covariance
from .settings import Settings
from .state import EXACT, TINY_VARIANCE, State, thin_qr, transform_covariance

ORTHOGONAL = 1e-12  # a cosine so small that its sign is rounding error
ROUNDING = np.finfo(float).eps ** 2


class Span(NamedTuple):
    """A state's directions D in the data's units, as Q R. A rotation of Q gives axes."""

    state: State
    settings: Settings
    Q: Array
    R: Array

    @classmethod
    def of(cls, state: State, settings: Settings) -> "Span":
        state.require_finite()
        return cls(state, settings, *thin_qr(state.directions, state.scale))

    def _noise(self) -> Array:
        """Return the covariance of the noise along Q."""
        # Rounding decides the order of components with equal variance. Keep this array layout, or
        # saved models may change that order.
        Q = np.ascontiguousarray(self.Q)
        return (Q.conj().T * (self.state.tally["noise"] * self.state.scale**2)) @ Q

    def total_variance(self) -> float:
        """Return a complete row's variance, with the noise along Q that shrinkage leaves out."""
        state = self.state
        noise = state.tally["noise"] * state.scale**2 @ (state.features["count"] > 0)
        along = np.trace(self._noise()).real
        signal = np.trace(transform_covariance(state.covariance, self.R)).real
        return float(signal + self.settings.learns_alpha * along + max(noise - along, 0))

    def covariance(self) -> Array:
        """Return the covariance of the scores along Q."""
        signal = transform_covariance(signal_covariance(self.state, self.settings), self.R)
        return signal + self._noise() if self.settings.learns_alpha else signal

    def principal(self, covariance: Array) -> Array:
        """Return the rotation to the principal axes, which keep their previous signs."""
        rank, n = len(covariance), len(covariance) - self.state.n_idle
        rotation, anchors = np.eye(rank, dtype=covariance.dtype), np.zeros(rank, covariance.dtype)
        # Do not rotate idle components of equal variance: rounding would mix them.
        untied = np.abs(covariance - covariance[-1, -1] * rotation)[n:].max(initial=0)
        n = rank if untied > EXACT * covariance.trace().real else n
        rotation[:n, :n] = np.linalg.eigh(covariance[:n, :n])[1][:, ::-1]
        if self.state.signs is not None:
            last = self.R @ self.state.signs[:rank, :rank].T
            anchors = np.einsum("ij,ij->j", last.conj(), rotation)
            anchors *= np.abs(anchors) > ORTHOGONAL * np.abs(last).max(axis=0)
        if not anchors.all():  # make the largest entries positive
            axes = self.Q @ rotation
            anchors = np.where(anchors, anchors, axes[np.abs(axes).argmax(axis=0), range(rank)])
        return np.asarray(rotation * (anchors.conj() / np.abs(anchors)))

    def coefficients_of(self, axes: Array) -> Array:
        """Return the rows a, such that each D a is a column of Q `axes`."""
        # D may have lost its rank.
        least = np.finfo(float).eps ** 4 * np.abs(self.R).max() + TINY_VARIANCE
        R = self.R + np.diag(least * (np.abs(self.R.diagonal()) < least))
        return np.linalg.solve(R, axes).T

    def stable(self) -> Array:
        """Return the rotation to the axes that are nearest to the last stable ones (Procrustes)."""
        if self.state.axes is None:
            return self.principal(self.covariance())
        rotation, _, right = np.linalg.svd(self.R @ self.state.axes.T)
        rotation[:, : len(right)] = rotation[:, : len(right)] @ right
        return np.asarray(rotation)


def covariance_power(covariance: Array, exponent: float, least: float = ROUNDING) -> Array:
    """Return a Hermitian power, with each variance raised to at least this share of the largest."""
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, least * max(variances[-1], TINY_VARIANCE))
    return np.asarray((axes * variances**exponent) @ axes.conj().T)
