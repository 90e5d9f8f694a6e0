"""PCA, which is the whole fit where no entry is missing."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from ..._input import Array, Blocks, Sums
from ..._model.gaussian import spread_out
from ..._model.initialisation import random_components
from ..._model.summary import Summary, less
from ..estimate import LEAST_NOISE, Estimate
from ..passes import Pass
from ..problem import Problem

OVERSAMPLING = 6  # spare vectors, which speed up subspace iteration
EXACT_WIDTH = 200  # up to this many features, form the whole covariance
MOST_ROUNDS, RESIDUAL = 100, 1e-9  # of subspace iteration


def _times_scatter(summary: Summary, Q: Array | None, blocks: Blocks) -> Sums:
    """Return the scatter of the rows, or its product with Q."""
    product = 0.0
    for _, block in blocks:
        Y = spread_out(block, less(block, summary.mean), len(summary.mean))[0]
        if block.weights is not None:
            Y *= np.sqrt(block.weights)[:, None]
        product = product + Y.T @ (Y if Q is None else Y @ Q.conj()).conj()
    return [product]


def _eigenvectors(problem: Problem) -> tuple[Array, Array]:
    """Return the leading eigenvalues of the covariance, falling, and their vectors."""
    rows, summary, rank, unit = problem.rows, problem.summary, problem.rank, problem.unit[:, None]
    if problem.n_features <= max(EXACT_WIDTH, rank + OVERSAMPLING):
        (scatter,) = rows.reduce(partial(_times_scatter, summary, None))
        values, vectors = np.linalg.eigh(scatter / unit / unit.T / summary.n_rows)
        return values[::-1][:rank], vectors[:, ::-1][:, :rank]
    Q = random_components(rank + OVERSAMPLING, rows, problem.random).T
    for _ in range(MOST_ROUNDS):
        product = rows.reduce(partial(_times_scatter, summary, Q / unit))[0] / unit / summary.n_rows
        values, rotation = np.linalg.eigh(Q.conj().T @ product)
        values, rotation = values[::-1][:rank], rotation[:, ::-1][:, :rank]
        vectors = Q @ rotation
        if np.linalg.norm(product @ rotation - vectors * values) < RESIDUAL * values[0]:
            break
        Q = linalg.qr(product, mode="economic", check_finite=False)[0]
    return values, vectors


def pca(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Yield the answer in one step. It needs no start."""
    values, vectors = _eigenvectors(problem)
    rank = np.sum(values > np.finfo(float).eps * problem.n_features * values[0])  # over rounding
    values, vectors = values[:rank], vectors[:, :rank]
    n_others = max(np.count_nonzero(problem.summary.count) - rank, 1)
    noise = max((problem.variances.sum() - values.sum()) / n_others, LEAST_NOISE)
    variances = np.maximum(values - noise, 0)
    estimate = Estimate(problem.offset, vectors, variances, np.full(problem.n_features, noise))
    yield Pass(lambda: estimate, noise, True)
