"""EM on the covariance of the rows with one another, for a dense matrix with few of them.

The columns of the matrix are then the samples. Once they are filled, its principal components
are the model for any row.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Blocks, Rows, dense
from .._model.gaussian import Gaussian, spread_out
from .covariance_em import JITTER, covariance_passes
from .estimate import LEAST_NOISE, Estimate
from .problem import Problem
from .shrinkage import SPARE, Factors, highest_rank, pooled, shrinkage_passes, widening
from .stopping import Pass
from .summary import summarise

# A column's mean is known no better than its holes are. So each is free to move by this variance.
FREE_LEVEL = 10.0
SAMPLED_COLUMNS = 16  # which show how well a typical one's entries predict each other


def _turned(problem: Problem) -> tuple[Problem, Array]:
    """Return the problem of the standardised columns that vary, and mark the rows with entries."""
    X = dense(problem.rows)
    used, varies = ~np.isnan(X).all(axis=1), problem.summary.varies
    X -= problem.offset * problem.unit
    X /= problem.unit
    rows = Rows(X.T[np.ix_(varies, used)], X.dtype, n_threads=problem.settings.n_threads)
    rows.release()
    settings = replace(problem.settings, center=False, scale=False, per_feature=False)
    summary = summarise(rows, settings)
    return replace(problem, rows=rows, summary=summary, settings=settings, finds_rank=True), used


def _fill(gaussian: Gaussian, unit: float, out: Array, misfits: Array, blocks: Blocks) -> None:
    """Write the filled columns, and each one's squared distance for an entry."""
    for span, block in blocks:
        X = gaussian.fill(*spread_out(block, block.values / unit, out.shape[1]))
        distances = np.einsum("ij,ij->i", X @ gaussian.precision, X)
        out[span], misfits[span] = X * unit, distances / np.diff(block.indptr)


def _filled(turned: Problem, estimate: Estimate) -> tuple[Array, Array]:
    """Return the filled columns, and the squared error to expect of each one's fills."""
    assert isinstance(turned.rows, Rows)
    covariance = (estimate.directions * estimate.variances) @ estimate.directions.T
    gaussian = Gaussian(covariance + np.diag(estimate.noise + JITTER * covariance.diagonal()))
    (n_columns, n_rows), unit = turned.rows.shape, float(turned.unit[0])
    filled, misfits = np.empty((n_columns, n_rows)), np.empty(n_columns)
    turned.rows.share(partial(_fill, gaussian, unit, filled, misfits))
    some = dense(turned.rows.taken(np.arange(0, n_columns, -(-n_columns // SAMPLED_COLUMNS))))
    variance = gaussian.left_out(np.nan_to_num(some), np.isnan(some))[1].mean() * unit**2
    return filled, variance * misfits * (1 + estimate.rank / turned.summary.count.mean()) ** 2


def _factors(
    problem: Problem, used: Array, filled: Array, errors: Array, rank: int
) -> tuple[Factors, Array]:
    """Return the principal components of the filled columns, and each feature's noise."""
    varies, n_rows = problem.summary.varies, filled.shape[1]
    noise, offset = np.zeros(len(varies)), problem.offset.copy()
    noise[varies] = errors
    noise = pooled(noise / widening(problem, rank) / (1 + rank / len(filled)), problem)
    levels = noise / noise.mean()
    means, roots = problem.settings.center * filled.mean(axis=1), np.sqrt(levels[varies, None])
    offset[varies] += means
    filled -= means[:, None]
    filled /= roots
    squares, vectors = np.linalg.eigh(filled.T @ filled)
    squares, vectors = np.maximum(squares[::-1], LEAST_NOISE), vectors[:, ::-1][:, : rank + SPARE]
    rank = min(rank, int(np.count_nonzero(squares > JITTER * squares[0])))
    left, right = np.zeros((len(used), rank)), np.zeros((len(varies), vectors.shape[1]))
    filled *= roots
    left[used], vectors = vectors[:, :rank], vectors / np.sqrt(squares[: vectors.shape[1]])
    np.matmul(filled, vectors, out=right[: len(filled)])
    if not varies.all():
        right[varies], right[~varies] = right[: len(filled)].copy(), 0
    threshold = squares[rank:].max(initial=JITTER * squares[-1])
    excess, density = squares[:rank] - threshold, problem.summary.density
    sizes, odds = excess / np.sqrt(squares[:rank]), excess / (density * threshold)
    return (
        Factors(offset, left, right, levels, sizes, excess / n_rows, odds, density),
        noise,
        errors.mean(),
    )


def turned_passes(problem: Problem, highest: int) -> Iterator[Pass[Estimate]]:
    """Fit at a rank of up to `highest`. A low one is finished by shrinkage."""
    (turned, used), center = _turned(problem), problem.settings.center

    def factors(last: Pass[Estimate]) -> tuple[Factors, Array]:
        estimate = last.result()
        rank = int(np.clip(estimate.rank - center, 1, highest))
        if estimate.rank == turned.n_features - 1:  # every direction helps
            rank = min(turned.n_features - center, highest)
        return _factors(problem, used, *_filled(turned, estimate), rank)

    def result(last: Pass[Estimate]) -> Estimate:
        return Factors.estimate(*factors(last))

    level = center * FREE_LEVEL
    for last in covariance_passes(turned, turned.n_features - 1, level):
        if last.converged:
            break
        yield replace(last, result=partial(result, last))
    start, noise, error = factors(last)
    last = Pass(partial(start.estimate, noise, error), last.unexplained, True)
    del turned
    if start.rank <= highest_rank(problem):
        yield from shrinkage_passes(problem, start.rank, start)
    else:
        yield last
