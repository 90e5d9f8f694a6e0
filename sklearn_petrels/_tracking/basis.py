"""Keep the kernel's basis near to orthonormal, and carry the state along when that changes."""

from dataclasses import replace

import numpy as np

from .._input import Array
from .._kernels import Stream
from .._model import Settings, State
from .._model.scores import correction
from .._model.state import carried

DRIFT = 0.3  # how far the basis may stray from orthonormal and centred
COLLAPSED = 4  # a condition number of the basis


def _carry_axes(state: State, T: Array) -> None:
    """Note that coefficients a have become T a, in an orthonormal basis."""
    assert state.scatter is not None and state.signs is not None and state.frame is not None
    used = np.s_[..., : state.rank, : state.rank]
    scatter, signs, frame = state.scatter[used], state.signs[used], state.frame[used]
    inverse = np.linalg.inv(T + np.finfo(float).eps * np.abs(T).max() * np.eye(state.rank))
    scatter[:] = carried(scatter, (T @ correction(state, inverse @ inverse.conj().T)).conj())
    signs[:] = signs @ T.T
    if state.axes is not None:
        frame[:2] = frame[0] @ inverse.conj()
        frame[2], state.axes = carried(frame[2], inverse.conj().T), state.axes @ T.T
        # A direction that had all but collapsed is now a new one, and the frame would magnify it.
        state.tally["aligned"] *= np.abs(inverse).max() * np.abs(T).max() < COLLAPSED


def rebase(state: State, kernel: Stream, basis: Array, change: Array) -> None:
    """Move to an orthonormal form of the state. The kernel takes each R along."""
    try:
        kernel.rebase(basis, np.ascontiguousarray(change.conj().T))
    finally:  # Ctrl-C may have come before that, or as it returned
        if np.array_equal(state.basis, basis):
            _carry_axes(state, change[: state.rank, : state.rank])


def check_basis(state: State, settings: Settings, kernel: Stream) -> None:
    """Free any component that one feature has captured, or make the basis orthonormal again."""
    has_missing = state.tally["entries"] < (state.tally["steps"] - 1) * len(state.basis)
    if has_missing and (factors := kernel.captures()):
        released = replace(state, basis=state.basis.copy())
        released.basis[list(factors), : state.rank] *= np.c_[list(factors.values())]
        rebase(state, kernel, *released.orthonormal_form())
        state.tally["aligned"] = 0
    elif settings.stretches and kernel.has_drifted(DRIFT):
        rebase(state, kernel, *state.orthonormal_form())
