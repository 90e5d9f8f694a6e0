"""The rank and the initial basis that `n_components` and `init` ask for."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import linalg

from .._input import Array, Source
from .._input.internal.rows import working_type
from .settings import Method, Settings


def given_rank(n_components: Any, init: Any, rows: Source, highest: int) -> int | None:
    """Return the rank that the parameters fix, or None if the data is to decide."""
    if n_components is None and isinstance(init, str):
        return highest
    if not isinstance(n_components, Integral):
        if n_components not in ("auto", None) and not isinstance(init, str):
            raise ValueError(
                f"n_components={n_components} is a share of the variance, but init already fixes "
                "the rank. Set n_components to the number of rows of init, or to 'auto'."
            )
        return None if isinstance(init, str) else len(init)
    if int(n_components) > rows.shape[1]:
        raise ValueError(
            f"n_components={n_components} must be at most n_features={rows.shape[1]}. "
            "Lower it, or use 'auto'."
        )
    return int(n_components)


def random_components(rank: int, rows: Source, random: np.random.RandomState) -> Array:
    draws = random.standard_normal((rows.shape[1], rank))
    Q = linalg.qr(draws, mode="economic", check_finite=False)[0]
    return Q.T.astype(working_type(rows.dtype))


def initial_components(
    rank: int, init: Any, rows: Source, settings: Settings, random: np.random.RandomState
) -> Array:
    """Return random components, or the validated `init` (orthonormalised for GROUSE and OPAST)."""
    if isinstance(init, str):
        return random_components(rank, rows, random)
    init = np.asarray(init)
    if init.shape != (rank, rows.shape[1]):
        raise ValueError(
            f"init has shape {init.shape}, but must be shaped like components_: "
            f"{(rank, rows.shape[1])}."
        )
    if init.dtype.kind == "c" and rows.dtype.kind != "c":
        raise ValueError("init is complex. Set allow_complex=True, or pass a real init.")
    init = init.astype(working_type(rows.dtype))
    if not np.isfinite(init).all() or np.linalg.matrix_rank(init) < rank:
        raise ValueError("init must be finite, with linearly independent rows.")
    if settings.method in (Method.GROUSE, Method.OPAST):
        return linalg.polar(init)[0]
    return init
