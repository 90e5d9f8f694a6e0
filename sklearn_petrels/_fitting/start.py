"""Where learning starts: a random basis, a given one, or the leading eigenvectors."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .._input import Array, Blocks, Source, Sums
from .._input.rows import working_type
from .._model import Method, Settings, State
from .._model.state import SILENT
from .summary import Summary

OVERSAMPLING = 6
EXACT_WIDTH = 200  # up to this many features, form the whole covariance
DENSE = 0.15  # from this share of entries, a block is quicker to multiply dense


def _orthonormal(A: Array) -> Array:
    return linalg.qr(A, mode="economic", check_finite=False)[0]


def random_components(rank: int, rows: Source, random: np.random.RandomState) -> Array:
    draws = random.standard_normal((rows.shape[1], rank))
    return _orthonormal(draws).T.astype(working_type(rows.dtype))


def given_components(init: Any, rank: int, rows: Source, settings: Settings) -> Array:
    """Check an `init` array, and make it orthonormal for the methods that need that."""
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


def _times_covariance(summary: Summary, Q: Array, blocks: Blocks) -> Sums:
    product = np.zeros_like(Q)
    for _, block in blocks:
        values = summary.deviations(block)
        Y = block._replace(values=values).matrix(len(Q))
        if len(values) >= DENSE * block.n_rows * len(Q):
            Y = Y.toarray()
        product += Y.T @ (Y @ Q.conj()).conj()
    return [product]


def _eigenvectors(
    rows: Source, summary: Summary, scale: Array, rank: int, random: np.random.RandomState
) -> tuple[Array, Array]:
    """Subspace iteration on the covariance that zero-filled rows give, less its bias."""
    n_features, share = rows.shape[1], summary.density
    exact = n_features <= max(EXACT_WIDTH, rank + OVERSAMPLING)
    Q = np.eye(n_features) if exact else random_components(rank + OVERSAMPLING, rows, random).T
    Q = Q.astype(working_type(rows.dtype))
    # An entry meets itself more often than it meets any other.
    bias = (1 - share) * summary.count * summary.variance / scale**2
    for remaining in reversed(range(1 if exact else 100 if share == 1 else 3)):
        (product,) = rows.reduce(partial(_times_covariance, summary, Q / scale[:, None]))
        product = (product / scale[:, None] - bias[:, None] * Q) / (summary.n_rows * share**2)
        if not remaining or share == 1:
            values, rotation = np.linalg.eigh(Q.conj().T @ product)
            values, rotation = values[::-1][:rank], rotation[:, ::-1][:, :rank]
            vectors = Q @ rotation
            residual = np.linalg.norm(product @ rotation - vectors * values)
            if not remaining or residual < 1e-9 * values[0]:
                break
        Q = _orthonormal(product)
    return values, vectors


def static_start(
    rows: Source,
    summary: Summary,
    rank: int,
    settings: Settings,
    random: np.random.RandomState,
    components: Array | None = None,
) -> State:
    """Return a state with the data's mean and scale, and by default its leading subspace."""
    n_features, energy = rows.shape[1], summary.energy
    scale = summary.scale if settings.per_feature else np.full(n_features, np.sqrt(energy))
    share = 0.5  # of the variance that is noise
    variances = np.full(rank, (1 - share) * energy * n_features / rank)
    if components is None and energy < SILENT:
        components = random_components(rank, rows, random)
    elif components is None:
        values, vectors = _eigenvectors(rows, summary, scale, rank, random)
        values = np.maximum(values, 0)
        rest = (np.sum(summary.variance / scale**2) - values.sum()) / max(n_features - rank, 1)
        # Holes blur the eigenvalues, and too little noise is slow to recover from.
        share = max(rest, 0.1 * (1 - summary.density), 1e-20)
        variances = np.maximum(values - share, share * (1.001 / summary.density - 1))
        components = vectors.T * scale

    state = State.start(components, settings)
    state.basis[:, rank] = summary.mean.conj()
    state.features["count"], state.features["trust"] = summary.count, 1
    if energy >= SILENT:
        state.features["noise"] = settings.per_feature * share * scale**2
        state.tally["energy"], state.tally["noise"] = energy, share * energy
        state.moments[:rank, :rank] = np.diag(variances)
        state.moments[rank, rank] = settings.center
        state.orthonormalise(state.kernel(settings))
        state.set_prior(state.covariance)
    return state
