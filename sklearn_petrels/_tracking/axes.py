"""The stable axes of a stream (``axes="stable"``).

The state stores the axes from time to time, and a `View` returns the axes nearest to those. They
are stored as coefficients, so they follow the kernel's basis, which moves only as far as the
subspace does. When they are stored depends only on the rows. So results do not change if the user
reads the axes, or splits the rows between calls differently.
"""

import numpy as np

from .._model import Settings, State
from .._model.axes import Span, covariance_power
from .._model.state import TINY_VARIANCE
from .basis import COLLAPSED

# The basis changes fast at first, so the axes are stored whenever its age in rows has grown by this
# factor.
AGE_FACTOR = 4
MAX_STRETCH = 0.03  # how far `track` may differ from `transform`, relative to a row's squared norm


def align(state: State, settings: Settings) -> None:
    """Store the stable axes, and the `frame` with which the kernel expresses a row in them."""
    span, rank, n = Span.of(state, settings), state.rank, state.n_components
    rotation = span.stable()[:, :n]
    F = rotation.conj().T @ span.R
    if settings.whiten:
        covariance = state.bessel_factor * rotation.conj().T @ span.covariance() @ rotation
        F = covariance_power(covariance, -0.5) @ F if state.tally["weight"] else 0 * F
    assert state.frame is not None
    gram = state.directions.conj().T @ state.directions
    # Bounded, because the basis keeps changing until the next call.
    inverse = covariance_power(gram, -1, least=COLLAPSED**-2)
    state.frame[:2, :n, :rank] = F.conj(), (F @ inverse).conj()
    state.frame[2, :rank, :rank] = span.R.conj().T @ span.R
    state.axes = span.coefficients_of(rotation)
    state.tally["aligned"] = max(state.tally["age"], 1 / AGE_FACTOR)


def is_stale(state: State, settings: Settings) -> bool:
    """Whether the basis has been stretched since `align`, or the variances may have changed."""
    if state.axes is None or state.frame is None or settings.whiten:
        return True
    D, covariance, rank = state.directions * state.scale[:, None], state.covariance, state.rank
    gram = D.conj().T @ D
    change = covariance @ (gram - state.frame[2, :rank, :rank])
    change /= np.vdot(gram, covariance).real + TINY_VARIANCE
    return not np.vdot(change.conj().T, change).real < MAX_STRETCH**2
