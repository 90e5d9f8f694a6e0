"""The stable axes of a stream.

The state remembers what they were a while ago, and a `View` stays near to that. They are kept as
coefficients, so they follow the kernel's basis, which moves only as far as the subspace does. The
stream itself decides when they are remembered: neither reading them nor the size of a call matters.
"""

import numpy as np

from .._model import Settings, State
from .._model.axes import Span, covariance_power

# A young basis changes fast, so the axes are remembered whenever its age has grown by this factor.
AGEING = 4
# Later, an alignment waits for both of these, and so costs a few per cent of the steps in between.
ROWS_PER_COMPONENT, FEWEST_ENTRIES = 60, 40_000


def align(state: State, settings: Settings) -> None:
    """Remember the stable axes, and tell the kernel how to express a row in them."""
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
    state.axes = span.coefficients_of(rotation)
    state.tally["aligned"] = max(state.tally["steps"], 1)


def is_stale(state: State) -> bool:
    n_rows = state.tally["steps"] - state.tally["aligned"]
    n_entries = n_rows * state.tally["entries"] / state.tally["steps"]
    return bool(n_rows >= ROWS_PER_COMPONENT * state.rank and n_entries >= FEWEST_ENTRIES)
