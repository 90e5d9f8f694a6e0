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
CHECKS_PER_SIGN = 16  # of the basis; a sign is right if its axis has rotated by under a right angle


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
    span = Span.of(state, settings)
    state.reference = span.principal()[:, : state.n_components].T @ span.Q.T
    state.tally["signed"] = max(state.tally["steps"], AGEING)


def check_axes(state: State, every: int) -> None:
    """Mark what has become due by a check of the basis, which comes after `every` entries."""
    tally = state.tally
    if tally["steps"] - tally["aligned"] >= ROWS_PER_COMPONENT * state.rank:
        tally["aligned"] = 0
    n_entries = (1 - tally["signed"] / max(tally["steps"], 1)) * tally["entries"]
    if n_entries >= CHECKS_PER_SIGN * every:
        tally["signed"] = 0
