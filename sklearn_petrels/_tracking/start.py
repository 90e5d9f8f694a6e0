"""The initial state of a stream."""

from numbers import Integral
from typing import Any

import numpy as np

from .._input import Source
from .._model import Settings, State
from .._model.initialisation import given_rank, initial_components
from .._model.state import require_model_memory

STREAM_RANK = 15  # the initial rank for n_components="auto", before any data is seen


def start_stream(
    rows: Source, settings: Settings, n_components: Any, init: Any, random: np.random.RandomState
) -> State:
    """Return the state of a new stream. It depends on the shape of `rows` alone."""
    if not isinstance(n_components, Integral | str | None):
        raise ValueError(
            f"n_components={n_components} is a share of the variance, which is not known at the "
            "start of a stream. Call fit on the first rows, or set n_components to an integer."
        )
    rank = given_rank(n_components, init, rows, rows.shape[1])
    rank = rank or min(STREAM_RANK, max(1, rows.shape[1] // 2))
    require_model_memory(settings, rows.shape[1], rank, rows.dtype)
    return State.start(initial_components(rank, init, rows, settings, random), settings)
