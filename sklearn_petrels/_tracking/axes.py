"""Keep a stream's axes continuous.

The state remembers what they were a little while ago, and a `View` stays near to that. The stream
itself decides when they are remembered, so neither reading them nor the size of a call matters.
"""

import numpy as np

from .._model import Settings, State
from .._model.axes import Span, covariance_power

# A young subspace moves fast, so the axes are remembered whenever its age has grown by this factor.
AGEING = 3
ROWS_PER_COMPONENT = 30  # between two alignments at least, or they would cost more than the steps
# A sign stays right until its axis has rotated by a right angle within the subspace. So signs are
# remembered more seldom: after this many times the age, or this many checks of the basis.
SIGN_AGEING, CHECKS_PER_SIGN = 4, 64


def align(state: State, settings: Settings) -> None:
    """Move the stable axes into today's subspace, and tell the kernel how to express rows there."""
    span, rank, n = Span.of(state, settings), state.rank, state.n_components
    rotation, D = span.stable()[:, :n], state.directions
    F = rotation.conj().T @ span.R
    if settings.whiten:
        covariance = state.unbiased * rotation.conj().T @ span.covariance() @ rotation
        F = covariance_power(covariance, -0.5) @ F
    gram = D.conj().T @ D
    gram.flat[:: rank + 1] += np.finfo(float).eps * gram.trace()
    assert state.frame is not None
    state.frame[:, :n, :rank] = F.conj(), np.linalg.solve(gram, F.conj().T).T
    state.axes = rotation.T @ span.Q.T
    state.tally["aligned"] = max(state.tally["steps"], 1 / AGEING)


def remember_signs(state: State, settings: Settings) -> None:
    """They are kept as coefficients, and so follow the subspace wherever that moves."""
    span = Span.of(state, settings)
    state.signs = span.coefficients_of(span.principal(span.covariance())[:, : state.n_components])
    state.tally["signed"] = state.tally["entries"]


def check_axes(state: State, settings: Settings, every: int) -> None:
    """Do, or mark as due, what a check of the basis calls for. One comes after `every` entries."""
    tally = state.tally
    if tally["steps"] - tally["aligned"] >= ROWS_PER_COMPONENT * state.rank:
        tally["aligned"] = 0
    wait = min(SIGN_AGEING * tally["signed"], CHECKS_PER_SIGN * every)
    if tally["entries"] >= tally["signed"] + wait:
        remember_signs(state, settings)
