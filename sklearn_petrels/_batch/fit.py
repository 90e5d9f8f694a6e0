"""The one loop of a batch fit: grow a low-rank model, and hand it over if its rank gets high."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from .._input import Rows
from .._model.gaussian import cost_by_missing
from .._model.resizing import with_idle
from .._model.state import EXACT
from .calibration import calibrate
from .estimate import Estimate
from .passes import Fit, OnResult, Pass, Runner
from .problem import Problem
from .request import HIGHEST, Request
from .robust import fit_robustly
from .row_noise import fit_by_precision
from .solvers import Solver, covariance_em, iterated_svd, pca, variational_pca
from .solvers.pca import SHORT, pca_for_share

LOW_RANK = 16  # up to which a row's own solve costs little more than matrix products
COVARIANCE_CYCLES = 1000  # for each cell in a pass: some twenty times what the iterated SVD takes
MOST_ROWS = 2**19  # whose coefficients the iterated SVD can keep from pass to pass
CLEAR_GAP = 10  # the weakest component over the noise, where a covariance is plainly of low rank
NEARLY_EXACT = 1e-3  # the share of every column's variance that the others leave unexplained
AS_GOOD = 1.02  # a ratio of two fits' noise that their tolerance explains
FIRST_RANK = 10  # that is tried for a share of the variance


def choose_solver(problem: Problem, rank: int) -> Solver:
    """Return the solver for a fit whose rank has grown this far.

    The two that suit a high rank impute every missing entry in each pass. So they converge more
    slowly the more entries are missing, and the more structure the pattern has.
    """
    summary, n_features = problem.summary, problem.n_features
    if problem.is_pca and not problem.finds_rank:
        return pca
    if not problem.is_plain or problem.rows.dtype.kind == "c" or problem.strength == 0:
        return variational_pca
    size, evenness = rank * min(1, 2 * summary.density), (1 - problem.structure) ** 3
    cycles = cost_by_missing(n_features, summary.density) + 20 * n_features**3 / summary.n_rows
    if cycles < COVARIANCE_CYCLES * n_features:
        is_high = size * evenness >= 0.9 * min(np.sqrt(n_features), LOW_RANK)
        return covariance_em if is_high and n_features > 1 else variational_pca
    is_high = size * evenness**4 >= 0.75 * LOW_RANK and problem.rank > LOW_RANK
    return iterated_svd if is_high and problem.rows.shape[0] <= MOST_ROWS else variational_pca


def _is_low_rank(last: Pass[Estimate]) -> bool:
    """Whether a covariance is better finished by its coefficients, which keep more digits."""
    estimate = last.result()
    is_low = estimate.rank <= min(LOW_RANK, len(estimate.noise) / 2)
    has_gap = estimate.variances[-1] > CLEAR_GAP * estimate.noise.mean()
    return (is_low and has_gap) or last.unexplained < NEARLY_EXACT


def _passes(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    solver, is_given = choose_solver(problem, 0), start.rank > 0
    growing = problem.up_to(HIGHEST) if problem.finds_rank else problem
    for last in variational_pca(growing, start) if solver is variational_pca else ():
        if not is_given and (solver := choose_solver(growing, last.rank)) is not variational_pca:
            start = last.result()
            break
        yield last
    for last in solver(problem, start):
        if last.converged and solver is covariance_em and _is_low_rank(last):
            yield from variational_pca(growing, last.result())
        yield last


def fit_rank(problem: Problem, runner: Runner[Estimate], start: Estimate | None = None) -> Estimate:
    """Fit with up to the problem's rank."""
    first = start or Estimate.blank(problem)
    if problem.summary.energy == 0:
        return runner.run([Pass(lambda: first, 0.0, True)])
    estimate = runner.run(_passes(problem, first))
    if problem.finds_rank and problem.is_pca:
        return next(pca(problem.up_to(estimate.rank), estimate)).result()
    return estimate


def _fit_least_rank(problem: Problem, runner: Runner[Estimate]) -> Estimate:
    """If fewer components help than were asked for, return the very fit that so many would give.

    A search then finds that the higher ranks tie exactly with that one.
    """
    estimate = fit_rank(problem, runner)
    n_left = runner.max_iter - runner.n_passes
    if problem.finds_rank or not 0 < estimate.rank < problem.rank or not n_left:
        return estimate
    again = Runner[Estimate](n_left)
    lower = _fit_least_rank(problem.up_to(estimate.rank), again)
    # The spare components may have led out of a local minimum.
    return lower if lower.noise.mean() < AS_GOOD * estimate.noise.mean() + EXACT else estimate


def _fit_share(problem: Problem, runner: Runner[Estimate], share: float) -> Estimate:
    """Fit at the least rank that explains more than a share of the variance."""
    fits_here = isinstance(problem.rows, Rows) or problem.n_features <= SHORT
    if problem.is_pca and problem.summary.energy and fits_here:
        return runner.run(pca_for_share(problem, share))
    n_seen = int(np.count_nonzero(problem.summary.count))
    rank = min(FIRST_RANK, n_seen)
    while True:
        problem = replace(problem, rank=rank)
        estimate = fit_rank(problem, runner).padded(problem)
        spectrum = np.full(n_seen, estimate.noise.mean())
        spectrum[:rank] += linalg.svdvals(estimate.directions * np.sqrt(estimate.variances)) ** 2
        needed = min(1 + int(np.sum(np.cumsum(spectrum) <= share * spectrum.sum())), n_seen)
        if needed <= rank:
            return estimate.leading(needed, n_seen)
        rank = min(needed, 2 * rank)  # a flat tail overstates what is needed


def _fit(problem: Problem, request: Request, on_result: Callable[[Fit], None]) -> Fit:
    """Fit by least squares. `on_result` gets the result, or after Ctrl-C what there is of it."""
    runner, state = Runner[Estimate](request.max_iter, request.verbose), None
    plain = replace(problem, settings=replace(problem.settings, huber=False, per_row=False))
    try:
        if not plain.rank:
            estimate = _fit_share(plain, runner, request.n_components)
        elif start := request.start(plain):
            estimate = fit_rank(plain, runner, start)
        else:
            estimate = _fit_least_rank(plain, runner)
        # Only the learned prior keeps a component idle. Those are added once all is done.
        estimate = estimate.padded(plain.up_to(1) if plain.settings.learns_alpha else plain)
        state = estimate.state(plain)
        calibrate(plain, estimate, state)
    except KeyboardInterrupt:
        if runner.last is not None:
            on_result(
                Fit(problem, state or runner.last.result().padded(plain).state(plain), runner)
            )
        raise
    if request.verbose:
        print(f"Rank {state.rank}", flush=True)
    on_result(fit := Fit(problem, state, runner))
    return fit


def fit_batch(problem: Problem, request: Request, on_result: OnResult) -> None:
    """Learn from the rows, and hand the result to `on_result`: after Ctrl-C too, if there is one.

    The robust loss and the rows' own noise fit again and again, so every solver serves them.
    """
    problem.require_memory(1 if problem.finds_rank else problem.rank)
    latest: deque[Fit] = deque(maxlen=1)
    fitted = partial(_fit, request=request, on_result=latest.append)

    def keep_latest() -> None:
        rank = 0 if problem.finds_rank else problem.rank
        on_result(with_idle(latest[0].state, problem.settings, rank), latest[0].runner)

    try:
        fit = fit_robustly(problem, fitted) if problem.settings.huber else fitted(problem)
        latest.append(fit_by_precision(fit, fitted) if problem.settings.per_row else fit)
    except KeyboardInterrupt:
        if latest:
            keep_latest()
        raise
    keep_latest()
