"""Where learning starts: a random basis, a given one, or the leading eigenvectors."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .._input import Array, Block, Blocks, Source, Sums
from .._input.internal.rows import working_type
from .._kernels import kernels_for
from .._model import Method, Settings
from .._model.alignment import aligned_zeros, padded
from .._model.gaussian import spread_out
from .estimate import LEAST_NOISE, Estimate
from .problem import Problem
from .summary import Summary

OVERSAMPLING = 6  # spare vectors, which speed up subspace iteration
EXACT_WIDTH = 200  # up to this many features, form the whole covariance
DENSE = 0.15  # from this share of entries, a block is quicker to multiply dense
# Of subspace iteration. With holes it only starts the passes; without, it is the whole fit.
FEW_ROUNDS, MOST_ROUNDS, RESIDUAL = 3, 100, 1e-9
HOLE_NOISE = 0.1  # holes blur the eigenvalues, and too little noise is slow to recover from
GUESSED_NOISE = 0.5  # the share of the variance, about a basis that knows nothing of the data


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


def _is_dense(block: Block, n_features: int) -> bool:
    return len(block.values) >= DENSE * block.n_rows * n_features


def _scatter(summary: Summary, blocks: Blocks) -> Sums:
    """Return the scatter of the zero-filled rows."""
    n_features, scatter = len(summary.mean), 0.0
    for _, block in blocks:
        values = summary.deviations(block)
        if _is_dense(block, n_features):
            Y = spread_out(block, values, n_features)[0]
            scatter = scatter + Y.T @ Y.conj()
        else:
            Y = block._replace(values=values).matrix(n_features)
            scatter = scatter + (Y.T @ Y.conj()).toarray()
    return [scatter]


def _times_scatter(summary: Summary, Q: Array, blocks: Blocks) -> Sums:
    """Multiply by that scatter, without forming it."""
    (n_features, n), kernels = Q.shape, kernels_for(Q.dtype)
    vectors, product = aligned_zeros((2, n_features, padded(n)), Q.dtype)
    vectors[:, :n] = Q
    for _, block in blocks:
        if _is_dense(block, n_features):
            Y = spread_out(block, summary.deviations(block), n_features)[0]
            product[:, :n] += Y.T @ (Y @ Q.conj()).conj()
        elif summary.limit is None:
            kernels.times_scatter(*block, summary.mean, vectors, product)
        else:
            clipped = block._replace(values=summary.deviations(block))
            kernels.times_scatter(*clipped, 0 * summary.mean, vectors, product)
    return [product[:, :n]]


def _eigenvectors(problem: Problem, rank: int) -> tuple[Array, Array]:
    """Subspace iteration on the covariance that zero-filled rows give, less its bias."""
    summary, unit, share = problem.summary, problem.unit[:, None], problem.summary.density
    # An entry meets itself more often than it meets any other.
    bias, n_pairs = (1 - share) * summary.count * problem.variances, summary.n_rows * share**2
    if problem.n_features <= max(EXACT_WIDTH, rank + OVERSAMPLING):
        (scatter,) = problem.rows.reduce(partial(_scatter, summary))
        values, vectors = np.linalg.eigh((scatter / unit / unit.T - np.diag(bias)) / n_pairs)
        return values[::-1][:rank], vectors[:, ::-1][:, :rank]
    Q = random_components(rank + OVERSAMPLING, problem.rows, problem.random).T
    for remaining in reversed(range(MOST_ROUNDS if summary.is_complete else FEW_ROUNDS)):
        (product,) = problem.rows.reduce(partial(_times_scatter, summary, Q / unit))
        product = (product / unit - bias[:, None] * Q) / n_pairs
        if not remaining or summary.is_complete:
            values, rotation = np.linalg.eigh(Q.conj().T @ product)
            values, rotation = values[::-1][:rank], rotation[:, ::-1][:, :rank]
            vectors = Q @ rotation
            residual = np.linalg.norm(product @ rotation - vectors * values)
            if not remaining or residual < RESIDUAL * values[0]:
                break
        Q = _orthonormal(product)
    return values, vectors


def spectral_start(problem: Problem, rank: int) -> Estimate:
    """Return the leading subspace. Without holes that is PCA, and no start but the answer."""
    values, vectors = _eigenvectors(problem, rank)
    values = np.maximum(values, 0)
    rest = (problem.variances.sum() - values.sum()) / max(problem.n_features - rank, 1)
    noise = max(rest, HOLE_NOISE * (1 - problem.summary.density), LEAST_NOISE)
    variances = np.maximum(values - noise, 0)
    return Estimate(problem.offset, vectors, variances, np.full(problem.n_features, noise))


def guessed_start(problem: Problem, components: Array) -> Estimate:
    """Return an estimate with the data's mean and size, along components in the data's units."""
    rank, n_features = components.shape
    directions = _orthonormal(components.T / problem.unit[:, None])
    variances = np.full(rank, (1 - GUESSED_NOISE) * n_features / rank)
    return Estimate(problem.offset, directions, variances, np.full(n_features, GUESSED_NOISE))
