"""A fit that treats the rows as one matrix, whatever their order: choose the way, and take it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from .._input import Array, Rows
from .._input.checks.memory import capacity
from .._model.gaussian import cost_by_holes, cost_by_rank
from .._model.state import model_bytes
from .covariance_em import NEARLY_EXACT, covariance_passes, prior_weight
from .estimate import Estimate
from .initialisation import guessed_start, random_components, spectral_start
from .problem import Problem
from .shrinkage import shrinkage_passes
from .stopping import Pass, Runner
from .subsample import subsample_start
from .turned import turned_passes
from .variational import LOW_RANK, variational_passes

# Beyond this many columns a covariance's eigenvectors cost more than a pass over a table.
WIDEST = 320
MOST_COLUMNS_A_ROW = 4  # with fewer rows a covariance is nearly all prior
FEWEST_TURNED, MOST_TURNED = 4, 256  # rows; with more, shrinkage fills as well and is far quicker
HIGHEST = 50  # the automatic rank, where a row costs the cube of the rank
HIGHEST_SHRUNK = 160  # for completion; a fit then takes up to twice an iterated SVD's time
MOST_COEFFICIENTS = 2**25  # of all rows, which shrinkage keeps from pass to pass
MARGIN = 1.5  # entries for each parameter; from a higher rank, true components die with the spare
COPIES = 8  # of a model's size that the automatic rank leaves room for
FIRST_RANK = 10  # that is tried for a share of the variance


def _way(problem: Problem, rank: int) -> Iterator[Pass[Estimate]]:
    """Choose by the shape: dense rows go by their shorter side, or by products if both are long."""
    summary, n_features, finds_rank = problem.summary, problem.n_features, problem.finds_rank
    is_dense = problem.is_plain and problem.rows.dtype.kind == "f" and not summary.is_sparse
    if not (is_dense and problem.strength > 0 and n_features > 1):
        return _variational_passes(problem, rank)
    if n_features <= min(WIDEST, MOST_COLUMNS_A_ROW * summary.n_rows):
        by_holes = cost_by_holes(n_features, summary.density)
        if finds_rank or by_holes <= cost_by_rank(n_features, summary.density, rank):
            return _covariance_passes(problem, rank)
    elif finds_rank or (rank > LOW_RANK and n_features > WIDEST):
        n_varying, room = int(summary.varies.sum()), MOST_COEFFICIENTS // summary.n_rows
        if isinstance(problem.rows, Rows):
            problem.rows.release()  # they are quickly read, beside all else that a pass does
        if FEWEST_TURNED <= summary.n_rows <= min(MOST_TURNED, n_varying):
            return _with_idle(problem, turned_passes(problem, rank), rank)
        highest = min(rank, HIGHEST_SHRUNK, room) if finds_rank else rank
        if min(summary.n_rows, n_varying) > HIGHEST and room >= max(highest, HIGHEST):
            return _with_idle(problem, shrinkage_passes(problem, highest), rank)
    return _variational_passes(problem, rank)


def _determined(problem: Problem, margin: float = 1) -> int:
    """Return the highest rank that has so many entries for each parameter."""
    summary = problem.summary
    n_parameters = summary.n_rows + np.count_nonzero(summary.count)
    return int(np.ceil(summary.n_entries / n_parameters / margin))


def _first_rank(problem: Problem) -> int:
    """Return the rank that pruning starts from: all that the entries could determine."""
    n_features, n_rows = problem.n_features, problem.summary.n_rows
    rank = max(1, min(HIGHEST, n_features - 1, n_rows - 1, _determined(problem, MARGIN)))
    room = capacity() / COPIES
    while rank > 1 and model_bytes(problem.settings, n_features, rank, problem.rows.dtype) > room:
        rank //= 2
    return rank


def _padded(result: Callable[[], Estimate], spare: Callable[[], Array], rank: int) -> Estimate:
    """Make up the rank with idle components, from what is left of some spare directions."""
    estimate = result()
    D, n_idle = estimate.directions, rank - estimate.rank
    if not n_idle:
        return estimate
    rest, Q = spare(), linalg.qr(D, mode="economic")[0]
    rest = rest - Q @ (Q.conj().T @ rest)
    directions = np.c_[D, linalg.svd(rest, full_matrices=False)[0][:, :n_idle]]
    return replace(
        estimate, directions=directions, variances=np.r_[estimate.variances, [0] * n_idle]
    )


def _with_idle(
    problem: Problem, passes: Iterator[Pass[Estimate]], rank: int, first: Estimate | None = None
) -> Iterator[Pass[Estimate]]:
    def spare() -> Array:
        if first is None:
            return random_components(rank, problem.rows, problem.random).T
        return first.directions

    for last in passes:
        padded = partial(_padded, last.result, spare, rank)
        yield last if problem.finds_rank else replace(last, result=padded)


def _coefficient_passes(problem: Problem, first: Estimate) -> Iterator[Pass[Estimate]]:
    most = _determined(problem) if problem.summary.is_sparse else first.rank
    start = replace(first, directions=first.directions[:, :most], variances=first.variances[:most])
    return _with_idle(problem, variational_passes(problem, start), first.rank, first)


def _variational_passes(problem: Problem, rank: int) -> Iterator[Pass[Estimate]]:
    rank = min(rank, _first_rank(problem)) if problem.finds_rank else rank
    return _coefficient_passes(problem, subsample_start(problem, spectral_start(problem, rank)))


def _covariance_passes(problem: Problem, rank: int) -> Iterator[Pass[Estimate]]:
    """Finish nearly exact data by its coefficients, which keep more digits than its holes."""
    for last in covariance_passes(problem, rank):
        if last.converged:
            break
        yield last
    # At a given rank, so is noise that may be all the prior's doing.
    least = max(NEARLY_EXACT, 0 if problem.finds_rank else prior_weight(problem))
    if last.unexplained > least:
        yield last
    else:
        yield from _coefficient_passes(problem, last.result().orthonormal())


def _passes(problem: Problem, rank: int, components: Array | None) -> Iterator[Pass[Estimate]]:
    """Fit at `rank`, or if the problem `finds_rank`, at up to that."""
    is_pca = problem.summary.is_complete and problem.is_plain and not problem.per_feature
    if problem.summary.energy == 0:
        components = random_components(
            1 if problem.finds_rank else rank, problem.rows, problem.random
        )
        yield Pass(partial(guessed_start, problem, components), 0.0, True)
    elif components is not None:
        yield from _coefficient_passes(problem, guessed_start(problem, components))
    elif is_pca and not problem.finds_rank:
        pca = spectral_start(problem, rank)
        yield Pass(lambda: pca, float(pca.noise[0]), True)
    else:
        for last in _way(problem, rank):
            if last.converged and is_pca:
                yield from _passes(replace(problem, finds_rank=False), last.result().rank, None)
            yield last


def fit_rank(
    problem: Problem, runner: Runner[Estimate], rank: int, components: Array | None = None
) -> Estimate:
    """Fit at a given rank, from `components` if there are any."""
    return runner.run(_passes(problem, rank, components))


def fit_any_rank(problem: Problem, runner: Runner[Estimate], for_completion: bool) -> Estimate:
    """Fit at the rank that the data supports. Only for completion may that be very high."""
    highest = max(problem.n_features - 1, 1)
    return fit_rank(problem, runner, highest if for_completion else min(highest, HIGHEST))


def fit_share(problem: Problem, runner: Runner[Estimate], share: float) -> Estimate:
    """Fit at the least rank that explains more than a share of the variance."""
    rank, n_features = min(FIRST_RANK, problem.n_features), problem.n_features
    while True:
        estimate = fit_rank(problem, runner, rank)
        roots = estimate.directions * np.sqrt(estimate.variances)
        spectrum = np.full(n_features, estimate.noise.mean())
        spectrum[:rank] += linalg.svdvals(roots) ** 2
        needed = min(1 + int(np.sum(np.cumsum(spectrum) <= share * spectrum.sum())), n_features)
        if needed <= rank:
            return estimate.leading(needed)
        rank = min(needed, 2 * rank)  # a flat tail overstates what is needed
