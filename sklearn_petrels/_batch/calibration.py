"""Calibrate a batch fit's shrinkage and prediction intervals on leave-one-out errors.

The Gaussian model shrinks too little if the data has heavy tails or few rows: an outlier in one
column then moves the estimates of all the others. Its intervals are also wrong for such data.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._input import Array, Block
from .._model import State
from .._model.sample import SAMPLE_SIZE, quantiles
from .._model.solvers import cheapest_solver, feature_noise
from .._model.state import EXACT
from .._model.view import Uncertainty
from .estimate import Estimate, student_factor
from .problem import Problem

STEP, MAX_STEPS = 1.5, 17  # each step multiplies the shrinkage, by up to 1000 in all
# The share of the loss that a step must remove. Smaller gains, as on wide rows, are not worth the
# harm to rows with few entries.
MIN_GAIN = 1e-3
LEVEL, NORMAL_SQUARE = 0.95, 3.841  # the coverage, and that quantile of a squared standard normal
COMPLEX_SQUARE = 2.996  # the same quantile for a circular complex normal
# The smallest factor for the variances, since heavy tails outside the interval matter too.
MIN_INFLATION = 0.5


class Errors(NamedTuple):
    """The errors of entries that are predicted by a model that has not seen their rows."""

    loss: float
    z_squares: Array  # each squared error, divided by its expected value


def _errors(
    problem: Problem, prior_rows: float, state: State, sample: Block, shrinkage: float
) -> Errors:
    """Return the leave-one-out errors of a state whose prior has been divided by `shrinkage`."""
    settings, columns = problem.settings, sample.indices
    solver = cheapest_solver(state, settings)(state)
    errors, variances = solver.left_out(sample)
    errors = np.abs(errors) ** 2
    # Each row has pulled the model towards itself by its leverage h, in the regression of a column
    # on the coefficients. Leaving the row out divides the error by 1 - h.
    noise = (feature_noise(state, settings) * state.scale**2)[columns]
    own = (1 - noise / variances) * errors / variances
    others = np.maximum(sample.per_entry(solver.distances(sample)) - own, 0) / shrinkage
    count, offset_rows = problem.summary.count[columns], problem.offset_prior[1][columns]
    leverage = np.minimum(
        settings.center / (count + offset_rows) + others / (count + prior_rows), 1
    )
    # Of the series for 1 / (1 - h), because a large h is only a rough estimate.
    first_terms = 1 + leverage + leverage**2
    errors *= first_terms**2
    loss = np.average(errors / problem.unit[columns] ** 2, weights=sample.entry_weights)
    widening = 1 + Uncertainty.of(state, settings).share[columns]
    return Errors(float(loss), errors * (1 + leverage**3) ** 2 / variances / widening)


def calibrate(problem: Problem, estimate: Estimate, state: State) -> None:
    """Increase the shrinkage while that predicts better, and then calibrate the intervals.

    Skip whatever the solver has already done.
    """
    is_exact = state.tally["noise"] <= EXACT * state.tally["energy"]
    if is_exact or estimate.is_calibrated or not problem.settings.learns_alpha:
        return _inflate_variances(problem, state)
    # A smaller sample for PCA, which is itself fast.
    sample = problem.sample(SAMPLE_SIZE / 4 if problem.is_pca else SAMPLE_SIZE)
    if not sample.n_rows:
        return
    errors_of = partial(_errors, problem, estimate.prior_rows)
    best, trial = errors_of(state, sample, 1), state.copy()
    for n_steps in range(1, MAX_STEPS + 1 if estimate.shrinkage is None else 0):
        trial.prior /= STEP
        errors = errors_of(trial, sample, STEP**n_steps)
        if errors.loss >= (1 - MIN_GAIN) * best.loss:
            break
        state.prior[:], best = trial.prior, errors
    calibrate_intervals(problem, state, sample, best.z_squares)


def calibrate_intervals(problem: Problem, state: State, sample: Block, z_squares: Array) -> None:
    """Scale the variances so that the 95% interval covers 95% of the leave-one-out errors."""
    expected = COMPLEX_SQUARE if sample.values.dtype.kind == "c" else NORMAL_SQUARE
    # A column with few entries gets its unit from the same entries that are left out, so its errors
    # look too small.
    least = max(MIN_INFLATION, problem.scarcity.mean())
    _inflate_variances(
        problem, state, max(quantiles(sample, z_squares, LEVEL)[0] / expected, least)
    )


def _inflate_variances(problem: Problem, state: State, factor: float = 1.0) -> None:
    """Multiply all variances by `factor`, and by Student's correction for the number of rows."""
    state.tally["variance_inflation"] = factor * student_factor(problem.summary.n_rows - 1) - 1
