"""Keep the kernel's basis nearly orthonormal, and transform the state when the basis changes."""

from dataclasses import replace

import numpy as np

from .._input import Array
from .._kernels import Stream
from .._model import Settings, State
from .._model.scores import correction
from .._model.state import transform_covariance

MAX_DRIFT = 0.3  # how far the basis may drift from orthonormal and centred
COLLAPSED = 4  # the condition number at which the basis counts as collapsed


def _transform_axes(state: State, T: Array) -> None:
    """Update the scatter and the axes for a new, orthonormal basis, in which a becomes T a."""
    assert state.scatter is not None and state.signs is not None and state.frame is not None
    used = np.s_[..., : state.rank, : state.rank]
    scatter, signs, frame = state.scatter[used], state.signs[used], state.frame[used]
    inverse = np.linalg.inv(T + np.finfo(float).eps * np.abs(T).max() * np.eye(state.rank))
    scatter[:] = transform_covariance(
        scatter, (T @ correction(state, inverse @ inverse.conj().T)).conj()
    )
    signs[:] = signs @ T.T
    if state.axes is not None:
        frame[:2] = frame[0] @ inverse.conj()
        frame[2], state.axes = transform_covariance(frame[2], inverse.conj().T), state.axes @ T.T
        # A nearly collapsed direction has in effect been replaced, and the old frame would magnify
        # it. So ask for a new alignment.
        state.tally["aligned"] *= np.abs(inverse).max() * np.abs(T).max() < COLLAPSED


def rebase(state: State, kernel: Stream, basis: Array, change: Array) -> None:
    """Change to an orthonormal basis. The kernel transforms the correlation matrices to match."""
    try:
        kernel.rebase(basis, np.ascontiguousarray(change.conj().T))
    finally:  # Ctrl-C may arrive just before or just after the kernel's call
        if np.array_equal(state.basis, basis):
            _transform_axes(state, change[: state.rank, : state.rank])


def check_basis(state: State, settings: Settings, kernel: Stream) -> None:
    """Shrink the loadings of any feature that dominates a component, or re-orthonormalise."""
    has_missing = state.tally["entries"] < (state.tally["steps"] - 1) * len(state.basis)
    if has_missing and (factors := kernel.shrink_factors()):
        released = replace(state, basis=state.basis.copy())
        released.basis[list(factors), : state.rank] *= np.c_[list(factors.values())]
        rebase(state, kernel, *released.orthonormal_form())
        state.tally["aligned"] = 0
    elif settings.stretches and kernel.has_drifted(MAX_DRIFT):
        rebase(state, kernel, *state.orthonormal_form())
