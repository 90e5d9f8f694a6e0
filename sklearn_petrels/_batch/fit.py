"""The main loop of a batch fit: grow a low-rank model, and switch solver if the rank gets high."""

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
from .request import MAX_AUTO_RANK, Request
from .robust import fit_robustly
from .row_noise import fit_by_precision
from .solvers import Solver, covariance_em, iterated_svd, pca, variational_pca
from .solvers.covariance.solver import NEARLY_SINGULAR
from .solvers.pca import SHORT_SIDE, pca_for_share

LOW_RANK = 16  # up to this rank, solving row by row costs little more than matrix products
# The most CPU cycles per cell and pass for covariance EM: about 20 times the iterated SVD's.
COVARIANCE_CYCLES = 1000
MAX_ROWS = 2**19  # for the iterated SVD, which keeps all rows' coefficients between passes
CLEAR_GAP = 10  # weakest variance / noise, above which a covariance is clearly of low rank
NEARLY_EXACT = 1e-3  # the share of each column's variance that the others may leave unexplained
# Two fits whose noise differs by less than this ratio are equal within their tolerance.
SAME_NOISE = 1.02
FIRST_RANK = 10  # the first rank to try if n_components is a share of the variance


def choose_solver(problem: Problem, rank: int) -> Solver:
    """Return the solver for a fit that has grown to this rank.

    The two high-rank solvers impute every missing entry in each pass. So they converge more slowly
    if more entries are missing, or if the pattern is far from missing at random.
    """
    summary, n_features = problem.summary, problem.n_features
    if problem.is_pca and not problem.finds_rank:
        return pca
    if not problem.has_no_ridge or problem.rows.dtype.kind == "c" or problem.prior_strength == 0:
        return variational_pca
    size, evenness = rank * min(1, 2 * summary.density), (1 - problem.structure) ** 3
    cycles = cost_by_missing(n_features, summary.density) + 20 * n_features**3 / summary.n_rows
    if cycles < COVARIANCE_CYCLES * n_features:
        is_high = size * evenness >= 0.9 * min(np.sqrt(n_features), LOW_RANK)
        return covariance_em if is_high and n_features > 1 else variational_pca
    is_high = size * evenness**4 >= 0.75 * LOW_RANK and problem.rank > LOW_RANK
    return iterated_svd if is_high and problem.rows.shape[0] <= MAX_ROWS else variational_pca


def _is_low_rank(last: Pass[Estimate]) -> bool:
    """Whether variational PCA, which is more accurate, should finish after covariance EM."""
    estimate = last.result()
    is_low = estimate.rank <= min(LOW_RANK, len(estimate.noise) / 2)
    has_gap = estimate.variances[-1] > CLEAR_GAP * estimate.noise.mean()
    return (is_low and has_gap) or last.unexplained < NEARLY_EXACT


def _passes(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    solver, is_given = choose_solver(problem, 0), start.rank > 0
    growing = problem.up_to(MAX_AUTO_RANK) if problem.finds_rank else problem
    for last in variational_pca(growing, start) if solver is variational_pca else ():
        if not is_given and (solver := choose_solver(growing, last.rank)) is not variational_pca:
            start = last.result()
            break
        yield last
    for last in solver(problem, start):
        if last.converged and solver is covariance_em and _is_low_rank(last):
            # Further components would only fit noise, unless the covariance is too nearly
            # singular to show weak ones.
            keeps_rank = last.unexplained >= NEARLY_SINGULAR
            found = last.result()
            yield from variational_pca(growing.up_to(found.rank) if keeps_rank else growing, found)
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


def _fit_lowest_rank(problem: Problem, runner: Runner[Estimate]) -> Estimate:
    """Fit, and if fewer components help than were requested, fit again at that lower rank.

    In a grid search, all higher ranks then tie exactly with the lower one.
    """
    estimate = fit_rank(problem, runner)
    n_left = runner.max_iter - runner.n_passes
    if problem.finds_rank or not 0 < estimate.rank < problem.rank or not n_left:
        return estimate
    again = Runner[Estimate](n_left)
    lower = _fit_lowest_rank(problem.up_to(estimate.rank), again)
    # Keep the first fit if its spare components helped it to escape a local minimum.
    return lower if lower.noise.mean() < SAME_NOISE * estimate.noise.mean() + EXACT else estimate


def _fit_share(problem: Problem, runner: Runner[Estimate], share: float) -> Estimate:
    """Fit at the lowest rank that explains more than this share of the variance."""
    fits_in_ram = isinstance(problem.rows, Rows) or problem.n_features <= SHORT_SIDE
    if problem.is_pca and problem.summary.energy and fits_in_ram:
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
    """Fit by least squares, and call `on_result`. After Ctrl-C, call it with any result so far."""
    runner, state = Runner[Estimate](request.max_iter, request.verbose), None
    plain = replace(problem, settings=replace(problem.settings, huber=False, per_row=False))
    try:
        if not plain.rank:
            estimate = _fit_share(plain, runner, request.n_components)
        elif start := request.start(plain):
            estimate = fit_rank(plain, runner, start)
        else:
            estimate = _fit_lowest_rank(plain, runner)
        # Components stay idle only under the learned prior. `fit_batch` adds those at the end.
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
    """Fit the rows, and call `on_result`. After Ctrl-C, call it with any result so far.

    The Huber loss and per-row noise work by repeating a least-squares fit, so they can use any
    solver.
    """
    problem.require_memory(1 if problem.finds_rank else problem.rank)
    latest: deque[Fit] = deque(maxlen=1)
    fitted = partial(_fit, request=request, on_result=latest.append)

    def report_latest() -> None:
        rank = 0 if problem.finds_rank else problem.rank
        on_result(with_idle(latest[0].state, problem.settings, rank), latest[0].runner)

    try:
        fit = fit_robustly(problem, fitted) if problem.settings.huber else fitted(problem)
        latest.append(fit_by_precision(fit, fitted) if problem.settings.per_row else fit)
    except KeyboardInterrupt:
        if latest:
            report_latest()
        raise
    report_latest()
