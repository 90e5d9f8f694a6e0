"""PCA, the only solver that is needed if no entry is missing.

It is exact wherever scikit-learn's PCA is, and uses the Gram matrix of the shorter side. For a few
components of a large matrix it uses the block Lanczos method, with as many passes as scikit-learn's
randomised solver.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from ..._input import Array, Block, Blocks, Rows, Sums
from ..._model.gaussian import to_dense
from ..._model.initialisation import random_components
from ..._model.summary import less
from ..estimate import MIN_NOISE, Estimate
from ..passes import Pass
from ..problem import Problem

EPS = np.finfo(float).eps
OVERSAMPLING, MAX_ROUNDS, RESIDUAL = 10, 8, 1e-9  # of the Lanczos method
# The Gram matrix is cheap up to this side, or twice that with this many rows per column.
SHORT_SIDE, TALL = 500, 10
SMALL_MEAN = 16  # mean² / variance up to which centring afterwards loses only about one digit
ILL_CONDITIONED = 1e-8  # an eigenvalue ratio at which a Gram matrix loses half the digits


def _dense_rows(origin: Array, block: Block) -> Array:
    """Return the block as dense rows minus the origin, times the square roots of their weights."""
    values = less(block, origin) if origin.any() else block.values
    is_whole = block.is_whole(len(origin))
    Y = values.reshape(-1, len(origin)) if is_whole else to_dense(block, values, len(origin))[0]
    return Y if block.weights is None else Y * np.sqrt(block.weights)[:, None]


def _scatter(origin: Array, Q: Array | None, blocks: Blocks) -> Sums:
    """Return the rows' scatter about the origin, or its product with Q."""
    total = 0.0
    for _, block in blocks:
        Y = _dense_rows(origin, block)
        total += Y.T @ Y.conj() if Q is None else ((Y @ Q.conj()).conj().T @ Y).T
    return [total]


def _covariance(problem: Problem, Q: Array | None = None) -> Array:
    """Return the covariance, or its product with Q. Avoid centring the rows, which copies them."""
    summary, unit = problem.summary, problem.unit[:, None]
    has_small_mean = (np.abs(summary.mean) ** 2 <= SMALL_MEAN * summary.variance).all()
    origin = summary.mean * (not has_small_mean)
    rest = has_small_mean * summary.mean[:, None] / unit
    (total,) = problem.rows.reduce(partial(_scatter, origin, Q if Q is None else Q / unit))
    if Q is None:
        return np.asarray(total / (summary.n_rows * unit * unit.T) - rest @ rest.conj().T)
    return np.asarray(total / (summary.n_rows * unit) - rest @ (rest.conj().T @ Q))


def _scaled_matrix(problem: Problem) -> Array:
    """Return Y, such that Yᵀ Ȳ is the covariance."""
    Y = np.empty(problem.rows.shape, problem.offset.dtype)
    factors = 1 / problem.unit / np.sqrt(problem.summary.n_rows)
    for span, block in problem.rows:
        np.multiply(_dense_rows(problem.summary.mean, block), factors, out=Y[span])
    return Y


def _leading(gram: Array, rank: int) -> tuple[Array, Array]:
    n = len(gram)
    if 8 * rank < n:
        values, vectors = linalg.eigh(gram, check_finite=False, subset_by_index=(n - rank, n - 1))
    else:
        values, vectors = np.linalg.eigh(gram)
    return values[::-1][:rank], vectors[:, ::-1][:, :rank]


def _by_rows(problem: Problem, rank: int) -> tuple[Array, Array]:
    Y = _scaled_matrix(problem)
    values, left = _leading(Y.conj() @ Y.T, min(rank, len(Y)))
    return values, (left.T @ Y).T / np.sqrt(np.maximum(values, EPS * values[0]))


def _by_lanczos(problem: Problem, rank: int) -> tuple[Array, Array]:
    basis = Q = random_components(rank + OVERSAMPLING, problem.rows, problem.random).T
    images = basis[:, :0]
    for n_rounds in range(1, MAX_ROUNDS + 1):
        image = _covariance(problem, Q)
        images = np.c_[images, image]
        if n_rounds in (2, MAX_ROUNDS // 2, MAX_ROUNDS):
            values, rotation = _leading(basis.conj().T @ images, rank)
            vectors = basis @ rotation
            residual = np.linalg.norm(images @ rotation - vectors * values)
            if residual < RESIDUAL * values[0] or n_rounds == MAX_ROUNDS:
                break
        for _ in range(2):  # orthogonalise twice, to remove rounding error
            image = image - basis @ (basis.conj().T @ image)
            image = linalg.qr(image, mode="economic", check_finite=False)[0]
        Q, basis = image, np.c_[basis, image]
    return values, vectors


def eigenvectors(problem: Problem, rank: int) -> tuple[Array, Array]:
    """Return the leading eigenvalues that exceed rounding error, and their vectors."""
    (n_rows, n_features), is_in_ram = problem.rows.shape, isinstance(problem.rows, Rows)
    side = min(n_rows, n_features) if is_in_ram else n_features
    is_tall = n_rows >= TALL * n_features
    if side > max(SHORT_SIDE * (1 + is_tall), 2 * MAX_ROUNDS * (rank + OVERSAMPLING)):
        values, vectors = _by_lanczos(problem, rank)
    elif side == n_features:
        values, vectors = _leading(_covariance(problem), rank)
    else:
        values, vectors = _by_rows(problem, rank)
    rounding = EPS * SMALL_MEAN * n_features
    weakest = values[: max(round(min(n_rows, problem.summary.n_rows)) - 1, 1)][-1]
    if is_in_ram and not is_tall and side <= SHORT_SIDE and weakest < ILL_CONDITIONED * values[0]:
        _, sizes, right = np.linalg.svd(_scaled_matrix(problem), full_matrices=False)
        values, vectors, rounding = sizes[:rank] ** 2, right[:rank].T, rounding**2
    kept = values > rounding * values[0]
    return values[kept], vectors[:, kept]


def estimate_from(problem: Problem, values: Array, vectors: Array) -> Estimate:
    """Return the model with these components. The remaining variance is its noise."""
    n_others = max(int(np.count_nonzero(problem.summary.count)) - len(values), 1)
    noise = max((problem.variances.sum() - values.sum()) / n_others, MIN_NOISE)
    variances = np.maximum(values - noise, 0)
    return Estimate(problem.offset, vectors, variances, np.full(problem.n_features, noise))


def pca(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Yield the result in one step, ignoring `start`."""
    estimate = estimate_from(problem, *eigenvectors(problem, problem.rank))
    yield Pass(lambda: estimate, float(estimate.noise[0]), True)


def pca_for_share(problem: Problem, share: float) -> Iterator[Pass[Estimate]]:
    """Like `pca`, at the lowest rank that explains more than this share of the variance."""
    values, vectors = eigenvectors(problem, problem.n_features)
    rank = 1 + np.sum(np.cumsum(values) <= share * problem.variances.sum())
    estimate = estimate_from(problem, values[:rank], vectors[:, :rank])
    yield Pass(lambda: estimate, float(estimate.noise[0]), True)
