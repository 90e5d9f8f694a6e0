"""Add components to a state, or remove its last ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._input import Array
from .alignment import aligned_zeros
from .settings import Method, Settings
from .state import PRIOR_NOISE, TINY_VARIANCE, State, in_triangle, shapes, thin_qr


def _new_directions(state: State, n_new: int) -> Array:
    """Return random orthonormal vectors that are orthogonal to the basis.

    Each entry takes its feature's sign in the first component, so that negating a column of the
    data only negates that feature's loadings.
    """
    basis, rng = state.basis[:, : state.rank], np.random.default_rng(int(state.tally["steps"]))
    phases = np.exp(1j * np.angle(basis[:, 0])) if np.iscomplexobj(basis) else np.sign(basis[:, 0])
    Q, R = thin_qr(np.c_[basis, phases[:, None] * rng.standard_normal((len(basis), n_new))])
    return np.asarray(Q * np.where(R.diagonal().real < 0, -1, 1))[:, state.rank :]


def resized(state: State, settings: Settings, rank: int) -> State:
    """Return the state at another rank: cut to its first components, or with new random ones."""
    layout = shapes(settings.method, len(state.basis), rank, settings.center)
    kept = min(rank, state.rank)
    old, new = np.r_[:kept, state.rank], np.r_[:kept, rank]  # indices; the offset comes last

    def moved(name: str) -> Array:
        before, after = getattr(state, name), aligned_zeros(layout[name], state.basis.dtype)
        if name in ("moments", "prior", "scatter", "signs"):
            after[np.ix_(new, new)] = before[np.ix_(old, old)]
        elif name == "correlations" and settings.method != Method.GROUSE:
            i, j = np.triu_indices(kept + settings.center)
            source, target = (
                in_triangle(at[i], at[j], at[-1] + settings.center) for at in (old, new)
            )
            after[:, target] = before[:, source]
        else:
            after[:, new] = before[:, old]
        return after

    names = "basis", "correlations", "moments", "prior", "scatter", "signs", "pending", "lagged"
    arrays: dict[str, Any] = {
        name: moved(name) for name in names if getattr(state, name) is not None
    }
    result = replace(state, rank=rank, frame=None, inverses=None, **arrays)
    result.axes = None if state.axes is None else state.axes @ np.eye(state.rank, rank)
    if rank > kept:
        result.basis[:, kept:rank] = _new_directions(state, rank - kept)
        at = np.arange(kept, rank)
        result.moments[at, at] = result.prior[at, at] = state.tally["noise"]
        if result.signs is not None:
            result.signs[at, at] = 1
        if result.lagged is not None:
            result.lagged[:, kept:rank] = result.basis[:, kept:rank]
    return result


def with_idle(state: State, settings: Settings, rank: int) -> State:
    """Pad a batch fit to this rank with idle components, which have no variance."""
    if rank <= state.rank:
        return state
    result, at = resized(state, settings, rank), np.arange(state.rank, rank)
    result.moments[at, at] = 0
    result.prior[at, at] = PRIOR_NOISE * state.tally["noise"] + TINY_VARIANCE
    result.n_components, result.tally["idle"] = rank, len(at)
    return result


def without_idle(state: State, settings: Settings) -> State:
    """Undo `with_idle`, exactly."""
    result = resized(state, settings, state.rank - state.n_idle).copy()
    result.n_components, result.tally["idle"] = result.rank, 0
    return result
