"""The covariance of a stream's scores, computed from the kernel's `scatter`.

The prior cannot be used instead. It keeps some variance in spare components so that they can learn,
and so it overstates weak components.
"""

import numpy as np

from .._input import Array
from .alignment import aligned_zeros
from .settings import Settings
from .state import TINY_VARIANCE, State, transform_covariance

# The floor of a score's variance, in units of density × noise. Sampling error stays above it.
MIN_NOISE_SHARE = 0.7


def gram_inverse(state: State) -> Array:
    """Return (Dᴴ D)⁻¹, which stays finite if D has lost its rank."""
    gram = state.directions.conj().T @ state.directions
    gram.flat[:: state.rank + 1] += np.finfo(float).eps * gram.trace() + TINY_VARIANCE
    return np.linalg.inv(gram)


def correction(state: State, inverse_gram: Array) -> Array:
    """Return the map from the kernel's scores, which assume an orthonormal D, to the true ones.

    They differ only in the noise along D. The correction is clipped if D is nearly singular.
    """
    identity, noise = np.eye(state.rank), state.tally["noise"] + TINY_VARIANCE
    prior, excess = state.prior[: state.rank, : state.rank], inverse_gram - identity
    excess = excess / max(np.abs(excess).max(), 1)
    return np.asarray(identity + np.linalg.solve((prior / noise + identity).T, excess.T).T)


def signal_covariance(state: State, settings: Settings) -> Array:
    """Return the covariance of the scores, without the noise if the coefficients are shrunken."""
    if state.scatter is None or settings.l1 or not settings.learns_alpha:
        return state.covariance
    rank, tally, inverse = state.rank, state.tally, gram_inverse(state)
    scores = transform_covariance(state.scatter[:rank, :rank].conj(), correction(state, inverse))
    # A spare component that has just moved has no history in `scatter`. Its variance is at least
    # that of the noise.
    values, axes = np.linalg.eigh(inverse)
    root = axes * np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))
    variances, axes = np.linalg.eigh(transform_covariance(scores, np.linalg.inv(root)))
    least = MIN_NOISE_SHARE * state.density * tally["noise"]
    return transform_covariance(np.diag(np.maximum(variances, least) - tally["noise"]), root @ axes)


def initial_scatter(state: State) -> Array:
    """Return the `scatter` that the model implies, for a stream that continues a fit."""
    scatter, inverse = aligned_zeros(state.moments.shape, state.basis.dtype), gram_inverse(state)
    scores, change = state.covariance + state.tally["noise"] * inverse, correction(state, inverse)
    scatter[: state.rank, : state.rank] = transform_covariance(
        scores, np.linalg.pinv(change)
    ).conj()
    return scatter
