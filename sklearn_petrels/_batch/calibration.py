"""Check a batch fit against entries that are left out: its shrinkage, and its intervals.

The Gaussian model shrinks too little where the data has heavy tails or few rows: a spike in
one column then moves all the others. Its intervals are off there as well.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._input import Array, Block
from .._model import State
from .._model.sample import SAMPLE, quantiles
from .._model.solvers import cheapest_solver, feature_noise
from .._model.state import EXACT
from .._model.view import Uncertainty
from .estimate import Estimate, student_factor
from .problem import Problem

STEP, MOST_STEPS = 1.5, 17  # of the shrinkage, which can so grow a thousandfold
LEAST_GAIN = 1e-3  # of a step; wide rows gain less from any, and then those with few entries lose
LEVEL, NORMAL_SQUARE = 0.95, 3.841  # the usual interval, and that quantile of a squared normal
COMPLEX_SQUARE = 2.996  # the same for a circular one
NARROWEST = 0.5  # of the model's variance; heavy tails beyond the interval count for something too


class Errors(NamedTuple):
    """Of each entry, predicted by a model that has not seen its row."""

    loss: float
    surprises: Array  # squared, over their expected values


def _errors(
    problem: Problem, prior_rows: float, state: State, sample: Block, shrinkage: float
) -> Errors:
    """Judge a state whose prior has been divided by `shrinkage`."""
    settings, columns = problem.settings, sample.indices
    solver = cheapest_solver(state, settings)(state)
    errors, variances = solver.left_out(sample)
    errors = np.abs(errors) ** 2
    # Each row drew the model towards itself, by its leverage in the regression of a column on
    # the coefficients. Leaving the row out divides the error by one less that.
    noise = (feature_noise(state, settings) * state.scale**2)[columns]
    own = (1 - noise / variances) * errors / variances
    others = np.maximum(sample.per_entry(solver.distances(sample)) - own, 0) / shrinkage
    count, offset_rows = problem.summary.count[columns], problem.offset_prior[1][columns]
    leverage = np.minimum(
        settings.center / (count + offset_rows) + others / (count + prior_rows), 1
    )
    first_terms = 1 + leverage + leverage**2  # of 1 / (1 - h), which is rough where h is large
    errors *= first_terms**2
    loss = np.average(errors / problem.unit[columns] ** 2, weights=sample.entry_weights)
    widening = 1 + Uncertainty.of(state, settings).share[columns]
    return Errors(float(loss), errors * (1 + leverage**3) ** 2 / variances / widening)


def calibrate(problem: Problem, estimate: Estimate, state: State) -> None:
    """Shrink more while that predicts better, and size the intervals, unless the solver has."""
    is_exact = state.tally["noise"] <= EXACT * state.tally["energy"]
    if is_exact or estimate.is_calibrated or not problem.settings.learns_alpha:
        return _widen(problem, state)
    sample = problem.sample(SAMPLE / 4 if problem.is_pca else SAMPLE)  # as PCA's own work is short
    if not sample.n_rows:
        return
    judge = partial(_errors, problem, estimate.prior_rows)
    best, trial = judge(state, sample, 1), state.copy()
    for n_steps in range(1, MOST_STEPS + 1 if estimate.shrinkage is None else 0):
        trial.prior /= STEP
        errors = judge(trial, sample, STEP**n_steps)
        if errors.loss >= (1 - LEAST_GAIN) * best.loss:
            break
        state.prior[:], best = trial.prior, errors
    size_intervals(problem, state, sample, best.surprises)


def size_intervals(problem: Problem, state: State, sample: Block, surprises: Array) -> None:
    """Make the usual interval hold for left-out errors, given as squares over their variances."""
    expected = COMPLEX_SQUARE if sample.values.dtype.kind == "c" else NORMAL_SQUARE
    # A thin column's unit comes from the very entries that are left out, and flatters them.
    least = max(NARROWEST, problem.thinness.mean())
    _widen(problem, state, max(quantiles(sample, surprises, LEVEL)[0] / expected, least))


def _widen(problem: Problem, state: State, factor: float = 1.0) -> None:
    """Multiply all variances by a factor, and by Student's for being known from so few rows."""
    state.tally["variance_inflation"] = factor * student_factor(problem.summary.n_rows - 1) - 1
