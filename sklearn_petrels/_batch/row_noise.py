"""A batch fit under ``noise="per_row"``: least squares with each row weighted by its precision."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Block, Blocks, Sums
from .._model import Settings, State
from .._model.solvers import left_out_squares, row_sums
from .._model.state import EXACT
from .calibration import calibrate_intervals
from .passes import Fit
from .problem import Problem

ROUNDS = 2  # a third changes the subspace by little


def _by_precision(state: State, settings: Settings, factor: float, block: Block) -> Block:
    levels = np.empty((block.n_rows, 2))
    state.kernel(settings).infer(*block.csr, levels=levels)
    return block._replace(weights=factor * block.row_weights / levels[:, 1])


def _total_weight(blocks: Blocks) -> Sums:
    return [sum(block.row_weights.sum() for _, block in blocks)]


def _weighted(problem: Problem, state: State, settings: Settings) -> Problem:
    """Return the problem with each row weighted by its precision, at the same total weight."""
    weigh = partial(_by_precision, state, settings)
    (total,) = problem.rows.screened(partial(weigh, 1.0)).reduce(_total_weight)
    return problem.on(problem.rows.screened(partial(weigh, problem.summary.n_rows / total)))


def _describe_all_rows(problem: Problem, state: State, settings: Settings) -> None:
    """Recompute the noise and the coefficients' moments without the precision weights."""
    moments, (n_rows, error, freedom) = problem.rows.reduce(partial(row_sums, state, settings))
    shrinkage = min(np.trace(state.prior).real / np.trace(state.covariance).real, 1)
    state.moments[:] = moments / n_rows
    state.tally["noise"] = max(error / max(freedom, EXACT), state.tally["noise"])
    state.set_prior(shrinkage * state.covariance)


def fit_by_precision(first: Fit, fitted: Callable[[Problem], Fit]) -> Fit:
    """Refine a fit in which all rows had the same noise level."""
    fit, settings = first, replace(first.problem.settings.portable(), huber=False)
    for _ in range(ROUNDS):
        if fit.state.tally["noise"] <= EXACT * fit.state.tally["energy"]:
            break
        fit = fitted(_weighted(first.problem, fit.state, settings))
        _describe_all_rows(first.problem, fit.state, settings)
    if fit is not first and (sample := first.problem.sample()).n_rows:
        z_squares = left_out_squares(fit.state, settings, sample)[1]
        calibrate_intervals(first.problem, fit.state, sample, z_squares)
    fit.state.columns[:] = first.state.columns  # the thresholds of the Huber loss
    for name in ("threshold_scale", "contamination"):
        fit.state.tally[name] = first.state.tally[name]
    return fit
