"""How learning begins: the rank, the first state, and for `fit` the kind of pass."""

from typing import Any

import numpy as np

from .._input import Array, Source
from .._model import Method, Settings, State
from .._model.state import model_bytes, require_room
from .passes import ordered_passes, static_passes
from .rank import choose_rank
from .start import given_components, random_components, static_start
from .stopping import Passes, Stopping
from .summary import summarise

__all__ = ["Stopping", "prepare_fit", "start_stream"]

STREAM_RANK = 15  # for n_components="auto", with no data to choose by


def _fixed_rank(n_components: Any, init: Any, rows: Source) -> int | None:
    if n_components == "auto":
        return None if isinstance(init, str) else len(init)
    if n_components > rows.shape[1]:
        raise ValueError(
            f"n_components={n_components} must be at most n_features={rows.shape[1]}. "
            "Lower it, or use 'auto'."
        )
    return int(n_components)


def _components(
    rank: int, init: Any, rows: Source, settings: Settings, random: np.random.RandomState
) -> Array:
    if isinstance(init, str):
        return random_components(rank, rows, random)
    return given_components(init, rank, rows, settings)


def _require_room(rank: int, rows: Source, settings: Settings, copies: int = 1) -> None:
    n_features = rows.shape[1]
    require_room(copies * model_bytes(settings, n_features, rank, rows.dtype), n_features, rank)


def start_stream(
    rows: Source, settings: Settings, n_components: Any, init: Any, random: np.random.RandomState
) -> State:
    """Return the state of a new stream. It depends on the shape of `rows` alone."""
    rank = _fixed_rank(n_components, init, rows) or min(STREAM_RANK, max(1, rows.shape[1] // 2))
    _require_room(rank, rows, settings)
    return State.start(_components(rank, init, rows, settings, random), settings)


def prepare_fit(
    rows: Source,
    settings: Settings,
    n_components: Any,
    init: Any,
    random: np.random.RandomState,
    *,
    shuffle: bool,
    verbose: bool,
) -> tuple[State, Passes]:
    """Return a first state, and the passes that will fit it in place."""
    rank = _fixed_rank(n_components, init, rows)
    # A static fit holds the last pass's statistics while each thread gathers new ones.
    copies = 1 + settings.is_static * (
        2 * settings.n_threads - 1 if settings.method == Method.PETRELS else 1
    )
    _require_room(rank or 1, rows, settings, copies)
    summary = summarise(rows, settings)
    if summary.n_entries == 0:
        raise ValueError("X has no observed entry to learn from. Check missing_values.")
    rank = rank or choose_rank(rows, summary, settings, random, verbose)
    if not settings.is_static:
        state = start_stream(rows, settings, rank, init, random)
        return state, ordered_passes(state, settings, rows, summary, random if shuffle else None)
    spectral = isinstance(init, str) and init == "auto"
    components = None if spectral else _components(rank, init, rows, settings, random)
    state = static_start(rows, summary, rank, settings, random, components)
    return state, static_passes(state, settings, rows, summary)
