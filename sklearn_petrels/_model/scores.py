"""The covariance of the scores that a stream has seen, from the kernel's `scatter`.

The prior will not do for that: it keeps spare components ready, and so overstates weak ones.
"""

import numpy as np

from .._input import Array
from .alignment import aligned_zeros
from .settings import Settings
from .state import SILENT, State, carried

LEAST_SHARE = 0.7  # of the noise that the observed entries bring; sampling error stays above it


def gram_inverse(state: State) -> Array:
    """Return (Dᴴ D)⁻¹, which stays finite if D has lost its rank."""
    gram = state.directions.conj().T @ state.directions
    gram.flat[:: state.rank + 1] += np.finfo(float).eps * gram.trace() + SILENT
    return np.linalg.inv(gram)


def correction(state: State, inverse_gram: Array) -> Array:
    """Return the change from the kernel's scores, which take D to be orthonormal, to true ones.

    They differ only in the noise along D. For a basis that has all but collapsed, that is cut.
    """
    identity, noise = np.eye(state.rank), state.tally["noise"] + SILENT
    prior, excess = state.prior[: state.rank, : state.rank], inverse_gram - identity
    excess = excess / max(np.abs(excess).max(), 1)
    return np.asarray(identity + np.linalg.solve((prior / noise + identity).T, excess.T).T)


def signal_covariance(state: State, settings: Settings) -> Array:
    """Return the covariance of the scores, without the noise if the coefficients are shrunken."""
    if state.scatter is None or settings.l1 or not settings.learns_alpha:
        return state.covariance
    rank, tally, inverse = state.rank, state.tally, gram_inverse(state)
    scores = carried(state.scatter[:rank, :rank].conj(), correction(state, inverse))
    # A spare component that has just moved has no record of its own. It holds the noise at least.
    values, axes = np.linalg.eigh(inverse)
    root = axes * np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))
    variances, axes = np.linalg.eigh(carried(scores, np.linalg.inv(root)))
    least = LEAST_SHARE * state.density * tally["noise"]
    return carried(np.diag(np.maximum(variances, least) - tally["noise"]), root @ axes)


def first_scatter(state: State) -> Array:
    """Return the `scatter` that agrees with the model."""
    scatter, inverse = aligned_zeros(state.moments.shape, state.basis.dtype), gram_inverse(state)
    scores, change = state.covariance + state.tally["noise"] * inverse, correction(state, inverse)
    scatter[: state.rank, : state.rank] = carried(scores, np.linalg.pinv(change)).conj()
    return scatter
