"""EM on the covariance of the rows with one another, for a dense matrix with few of them.

The columns of the matrix are then the samples. Once they are filled, its principal components
are the model for any row.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Blocks, Rows, dense
from .._model.gaussian import Gaussian, spread_out
from .covariance_em import JITTER, NEARLY_EXACT, covariance_passes
from .estimate import LEAST_NOISE, Estimate
from .factors import Factors, Misfit, Spectrum, pooled, widening
from .problem import Problem
from .shrinkage import SPARE, highest_rank, shrinkage_passes
from .stopping import Pass
from .summary import summarise
from .variational import LOW_RANK, variational_passes

# A column's mean is known no better than its holes are. So each is free to move by this variance.
FREE_LEVEL = 10.0
SAMPLED_COLUMNS = 16  # which show how well a typical one's entries predict each other


def _turned(problem: Problem) -> tuple[Problem, Array]:
    """Return the problem of the standardised columns that vary, and mark the rows with entries."""
    X = dense(problem.rows)
    used, varies = np.asarray(~np.isnan(X).all(axis=1)), problem.summary.varies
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


def _factors(problem: Problem, used: Array, filled: Array, errors: Array, rank: int) -> Factors:
    """Return the principal components of the filled columns, which this spends."""
    varies, n_rows = problem.summary.varies, filled.shape[1]
    noise, offset = np.zeros(len(varies)), problem.offset.copy()
    noise[varies] = errors / (1 + rank / len(filled))
    misfit = Misfit(pooled(noise / widening(problem, rank), problem), errors.mean())
    means = problem.settings.center * filled.mean(axis=1)
    roots = np.sqrt(misfit.levels[varies, None])
    offset[varies] += means
    filled -= means[:, None]
    filled /= roots
    squares, vectors = np.linalg.eigh(filled.T @ filled)
    squares, vectors = np.maximum(squares[::-1], LEAST_NOISE), vectors[:, ::-1]
    n_true = max(int(np.count_nonzero(squares > JITTER * squares[0])), 1)
    rank, width = min(rank, n_true), min(rank + SPARE, n_true)

    left, right = np.zeros((len(used), rank)), np.zeros((len(varies), width))
    left[used] = vectors[:, :rank]
    filled *= roots
    np.matmul(filled, vectors[:, :width] / np.sqrt(squares[:width]), out=right[: len(filled)])
    if not varies.all():
        right[varies], right[~varies] = right[: len(filled)].copy(), 0
    threshold = squares[rank:].max(initial=JITTER * squares[-1])
    excess, density = squares[:rank] - threshold, problem.summary.density
    spectrum = Spectrum(excess / np.sqrt(squares[:rank]), excess / n_rows, threshold, density)
    return Factors(offset, left, right, spectrum, misfit)


def _row_passes(problem: Problem, highest: int) -> Generator[Pass[Estimate], None, Pass[Factors]]:
    """Yield all passes but the last, and return that."""
    (turned, used), center = _turned(problem), problem.settings.center

    def factors(last: Pass[Estimate]) -> Factors:
        estimate, n_rows = last.result(), turned.n_features
        # One component is the columns' levels, unless every direction helps.
        rank = (n_rows if estimate.rank == n_rows - 1 else estimate.rank) - center
        return _factors(problem, used, *_filled(turned, estimate), min(max(rank, 1), highest))

    def result(last: Pass[Estimate]) -> Estimate:
        return factors(last).estimate()

    for last in covariance_passes(turned, turned.n_features - 1, center * FREE_LEVEL):
        if last.converged:
            break
        yield replace(last, result=partial(result, last))
    fit = factors(last)
    return Pass(lambda: fit, last.unexplained, True)


def turned_passes(problem: Problem, highest: int) -> Iterator[Pass[Estimate]]:
    """Fit at a rank of up to `highest`. Other ways finish a low one, which they fit better."""
    last = yield from _row_passes(problem, highest)
    fit, unexplained = last.result(), last.unexplained
    if fit.rank <= highest_rank(problem):
        yield from shrinkage_passes(problem, highest, fit)
    elif unexplained <= NEARLY_EXACT and fit.rank <= min(LOW_RANK, problem.summary.n_rows / 2):
        yield from variational_passes(problem, fit.estimate().orthonormal())
    else:
        yield Pass(fit.estimate, unexplained, True)
