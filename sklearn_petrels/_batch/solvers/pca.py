"""PCA, which is the whole fit where no entry is missing.

It is exact wherever scikit-learn's PCA is, by the Gram matrix of the shorter side. For a few
components of a large matrix it is the block Lanczos method, with as many passes as that PCA makes.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from ..._input import Array, Block, Blocks, Rows, Sums
from ..._model.gaussian import spread_out
from ..._model.initialisation import random_components
from ..._model.summary import less
from ..estimate import LEAST_NOISE, Estimate
from ..passes import Pass
from ..problem import Problem

EPS = np.finfo(float).eps
OVERSAMPLING, MOST_ROUNDS, RESIDUAL = 10, 8, 1e-9  # of the Lanczos method
SHORT, TALL = 500, 10  # a side whose Gram matrix is cheap; rows for each column that double that
NEAR = 16  # a squared mean, over the variance, that costs about a digit if it is left in
ILL_CONDITIONED = 1e-8  # a ratio of eigenvalues that leaves a Gram matrix only half the digits


def _from(origin: Array, block: Block) -> Array:
    """Return the block as weighted rows, measured from the origin."""
    values = less(block, origin) if origin.any() else block.values
    is_whole = block.is_whole(len(origin))
    Y = values.reshape(-1, len(origin)) if is_whole else spread_out(block, values, len(origin))[0]
    return Y if block.weights is None else Y * np.sqrt(block.weights)[:, None]


def _scatter(origin: Array, Q: Array | None, blocks: Blocks) -> Sums:
    """Return the rows' scatter about the origin, or its product with Q."""
    total = 0.0
    for _, block in blocks:
        Y = _from(origin, block)
        total += Y.T @ Y.conj() if Q is None else ((Y @ Q.conj()).conj().T @ Y).T
    return [total]


def _covariance(problem: Problem, Q: Array | None = None) -> Array:
    """Return the covariance, or its product with Q. Centring the rows takes a copy of each."""
    summary, unit = problem.summary, problem.unit[:, None]
    is_near = (np.abs(summary.mean) ** 2 <= NEAR * summary.variance).all()
    origin, rest = summary.mean * (not is_near), is_near * summary.mean[:, None] / unit
    (total,) = problem.rows.reduce(partial(_scatter, origin, Q if Q is None else Q / unit))
    if Q is None:
        return np.asarray(total / (summary.n_rows * unit * unit.T) - rest @ rest.conj().T)
    return np.asarray(total / (summary.n_rows * unit) - rest @ (rest.conj().T @ Q))


def _whole(problem: Problem) -> Array:
    """Return Y, such that Yᵀ Ȳ is the covariance."""
    Y = np.empty(problem.rows.shape, problem.offset.dtype)
    factors = 1 / problem.unit / np.sqrt(problem.summary.n_rows)
    for span, block in problem.rows:
        np.multiply(_from(problem.summary.mean, block), factors, out=Y[span])
    return Y


def _leading(gram: Array, rank: int) -> tuple[Array, Array]:
    n = len(gram)
    few = {"subset_by_index": (n - rank, n - 1)} if 8 * rank < n else {"driver": "evd"}
    values, vectors = linalg.eigh(gram, check_finite=False, **few)
    return values[::-1][:rank], vectors[:, ::-1][:, :rank]


def _by_rows(problem: Problem, rank: int) -> tuple[Array, Array]:
    Y = _whole(problem)
    values, left = _leading(Y.conj() @ Y.T, min(rank, len(Y)))
    return values, (left.T @ Y).T / np.sqrt(np.maximum(values, EPS * values[0]))


def _by_lanczos(problem: Problem, rank: int) -> tuple[Array, Array]:
    basis = Q = random_components(rank + OVERSAMPLING, problem.rows, problem.random).T
    images = basis[:, :0]
    for n_rounds in range(1, MOST_ROUNDS + 1):
        image = _covariance(problem, Q)
        images = np.c_[images, image]
        if n_rounds in (2, MOST_ROUNDS // 2, MOST_ROUNDS):
            values, rotation = _leading(basis.conj().T @ images, rank)
            vectors = basis @ rotation
            residual = np.linalg.norm(images @ rotation - vectors * values)
            if residual < RESIDUAL * values[0] or n_rounds == MOST_ROUNDS:
                break
        for _ in range(2):  # the second takes out what rounding has left
            image = image - basis @ (basis.conj().T @ image)
            image = linalg.qr(image, mode="economic", check_finite=False)[0]
        Q, basis = image, np.c_[basis, image]
    return values, vectors


def eigenvectors(problem: Problem, rank: int) -> tuple[Array, Array]:
    """Return the leading eigenvalues that are over rounding error, and their vectors."""
    (n_rows, n_features), is_here = problem.rows.shape, isinstance(problem.rows, Rows)
    side, is_tall = min(n_rows, n_features) if is_here else n_features, n_rows >= TALL * n_features
    if side > max(SHORT * (1 + is_tall), 2 * MOST_ROUNDS * (rank + OVERSAMPLING)):
        values, vectors = _by_lanczos(problem, rank)
    elif side == n_features:
        values, vectors = _leading(_covariance(problem), rank)
    else:
        values, vectors = _by_rows(problem, rank)
    rounding = EPS * NEAR * n_features
    weakest = values[: max(round(min(n_rows, problem.summary.n_rows)) - 1, 1)][-1]
    if is_here and not is_tall and side <= SHORT and weakest < ILL_CONDITIONED * values[0]:
        _, sizes, right = np.linalg.svd(_whole(problem), full_matrices=False)
        values, vectors, rounding = sizes[:rank] ** 2, right[:rank].T, rounding**2
    kept = values > rounding * values[0]
    return values[kept], vectors[:, kept]


def estimate_from(problem: Problem, values: Array, vectors: Array) -> Estimate:
    """Count what these components leave as noise."""
    n_others = max(int(np.count_nonzero(problem.summary.count)) - len(values), 1)
    noise = max((problem.variances.sum() - values.sum()) / n_others, LEAST_NOISE)
    variances = np.maximum(values - noise, 0)
    return Estimate(problem.offset, vectors, variances, np.full(problem.n_features, noise))


def pca(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Yield the answer in one step. It needs no start."""
    estimate = estimate_from(problem, *eigenvectors(problem, problem.rank))
    yield Pass(lambda: estimate, float(estimate.noise[0]), True)


def pca_for_share(problem: Problem, share: float) -> Iterator[Pass[Estimate]]:
    """The same, at the least rank that explains more than a share of the variance."""
    values, vectors = eigenvectors(problem, problem.n_features)
    rank = 1 + np.sum(np.cumsum(values) <= share * problem.variances.sum())
    estimate = estimate_from(problem, values[:rank], vectors[:, :rank])
    yield Pass(lambda: estimate, float(estimate.noise[0]), True)
