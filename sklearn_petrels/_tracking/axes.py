"""The stable axes of a stream.

The state remembers what they were a while ago, and a `View` stays near to that. They are kept as
coefficients, so they follow the kernel's basis, which moves only as far as the subspace does. The
stream itself decides when they are remembered: neither reading them nor the size of a call matters.
"""

import numpy as np

from .._model import Settings, State
from .._model.axes import Span, covariance_power
from .._model.state import SILENT
from .basis import COLLAPSED

# A young basis changes fast, so the axes are remembered whenever its age has grown by this factor.
AGEING = 4
STRETCH = 0.03  # of a row's squared length: how far `track` may be from `transform`


def align(state: State, settings: Settings) -> None:
    """Remember the stable axes, and tell the kernel how to express a row in them."""
    span, rank, n = Span.of(state, settings), state.rank, state.n_components
    rotation = span.stable()[:, :n]
    F = rotation.conj().T @ span.R
    if settings.whiten:
        covariance = state.unbiased * rotation.conj().T @ span.covariance() @ rotation
        F = covariance_power(covariance, -0.5) @ F if state.tally["weight"] else 0 * F
    assert state.frame is not None
    gram = state.directions.conj().T @ state.directions
    inverse = covariance_power(gram, -1, least=COLLAPSED**-2)  # the basis moves on meanwhile
    state.frame[:2, :n, :rank] = F.conj(), (F @ inverse).conj()
    state.frame[2, :rank, :rank] = span.R.conj().T @ span.R
    state.axes = span.coefficients_of(rotation)
    state.tally["aligned"] = max(state.tally["age"], 1 / AGEING)


def is_stale(state: State, settings: Settings) -> bool:
    """Whether the basis has been stretched since `align`, or the variances may have changed."""
    if state.axes is None or state.frame is None or settings.whiten:
        return True
    D, covariance, rank = state.directions * state.scale[:, None], state.covariance, state.rank
    gram = D.conj().T @ D
    change = covariance @ (gram - state.frame[2, :rank, :rank])
    change /= np.vdot(gram, covariance).real + SILENT
    return not np.vdot(change.conj().T, change).real < STRETCH**2
