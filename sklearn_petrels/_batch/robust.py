"""A batch fit with ``loss="huber"``: repeat least squares without the previous fit's outliers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Block, Source
from .._kernels import real_kernels
from .._model import Settings, State
from .._model.sample import SAMPLE_SIZE, quantiles
from .._model.solvers import cheapest_solver, left_out_squares
from .._model.state import EXACT
from .._model.summary import less
from .._outliers import without_outliers
from .passes import Fit
from .problem import Problem

TINY = np.finfo(float).tiny
START_RADIUS = 3.7  # times a column's median absolute deviation: 2.5 standard deviations
# Entries sampled for each column's median; and the weight, in entries, of the pooled median.
COLUMN_SAMPLE, POOLED_WEIGHT = 64, 10
# Outlier thresholds, in multiples of a column's median squared error. The first (2.1 standard
# deviations) moves the fit away from the outliers. The second (3.7) then keeps nearly all inliers.
TIGHT, WIDE = 10, 30
MAX_ROUNDS = 15
SETTLED = 0.9  # continue while a round reduces the median squared error to this share or less
HUBER = 1.345  # as in the kernels
INLIER_QUANTILE = 0.995  # the least-squares model treats errors up to this quantile as inliers
GAIN = 0.97  # the robust fit's median and mean errors must be below this share of least squares'
# A value that fills more than this share of a column is too easy to predict, and is left out of the
# median error.
TIED = 0.25


def _near(center: Array, radius: Array, block: Block) -> Block:
    return block.select(np.abs(less(block, center)) <= radius[block.indices])


def _start(problem: Problem, sample: Block) -> Problem:
    """Return the problem without the entries that are far from their column's median."""
    n_features, values = problem.n_features, sample.values
    center = quantiles(sample, values.real, 0.5, n_features)
    if values.dtype.kind == "c":
        center = center + 1j * quantiles(sample, values.imag, 0.5, n_features)
    center = np.nan_to_num(center)
    radius = START_RADIUS * quantiles(sample, np.abs(less(sample, center)), 0.5, n_features)
    radius = np.where(radius > 0, radius, np.inf)
    return problem.on(problem.rows.screened(partial(_near, center, radius)))


def _inliers(state: State, settings: Settings, limits: Array, block: Block) -> Block:
    return block.select(left_out_squares(state, settings, block)[1] <= limits[block.indices])


def _medians(sample: Block, squares: Array, units: Array) -> Array:
    """Return each column's median, shrunk towards the pooled median if it has few entries."""
    squares, n_features = np.maximum(squares / units[sample.indices], EXACT), len(units)
    own, common = quantiles(sample, squares, 0.5, n_features), quantiles(sample, squares, 0.5)
    count = sample.column_counts(n_features)
    return np.asarray(
        units * common * np.nan_to_num(own / common, nan=1) ** (count / (count + POOLED_WEIGHT))
    )


def _set_fences(fit: Fit) -> None:
    """Set each column's mean, and the squared distance from it beyond which entries are suspect."""
    summary, columns = fit.problem.summary, fit.state.columns
    columns["mean"], columns["mean_imaginary"] = summary.mean.real, summary.mean.imag
    parts = summary.variance, np.abs(summary.mean) ** 2, summary.count
    columns["fence"] = list(map(real_kernels.fence_for, *parts))


def _raise_thresholds(fit: Fit) -> None:
    """Raise the Huber thresholds so that nearly all errors of a least-squares fit are inliers."""
    problem, state = fit.problem, fit.state
    if not (sample := problem.sample()).n_rows:
        return
    settings = replace(problem.settings, huber=False, per_row=False)
    errors, variances = cheapest_solver(state, settings)(state).left_out(sample)
    squares = np.abs(errors) ** 2
    usual = quantiles(sample, squares / (variances + TINY), INLIER_QUANTILE)[0]
    state.tally["threshold_scale"] = max(usual / HUBER**2 - 1, 0)
    medians = _medians(sample, squares, problem.unit**2)
    usual = quantiles(sample, squares / medians[sample.indices], INLIER_QUANTILE)[0]
    state.columns["limit"] = 3 * max(usual, WIDE) * medians


def _is_clearly_less(squares: Array, baseline: Array, sample: Block, unit: Array) -> bool:
    """Whether `squares` are clearly smaller errors than `baseline`, in both median and mean."""
    keys, weights = sample.indices + 1j * np.abs(sample.values), sample.entry_weights
    kinds = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(kinds, weights)[kinds]
    scored = counts <= TIED * sample.column_counts(len(unit))[sample.indices]
    scored |= not scored.any()
    errors = np.sqrt([squares, baseline]) / unit[sample.indices]
    typical, typical_baseline = (
        quantiles(sample.select(scored), e[scored], 0.5)[0] for e in errors
    )
    means = np.average(errors, axis=1, weights=weights)
    return bool(typical < GAIN * typical_baseline and means[0] < GAIN * means[1])


def fit_robustly(problem: Problem, fitted: Callable[[Problem], Fit]) -> Fit:
    """Return the robust fit or the least-squares fit, whichever has smaller leave-one-out errors.

    The robust fit is far better if outliers are common. On clean but skewed columns, it would
    wrongly discard the tails.
    """
    plain = fitted(problem.on(without_outliers(problem.rows, problem.summary)))
    settings, unit = problem.settings.portable(), plain.problem.unit
    sample = problem.sample(max(SAMPLE_SIZE, COLUMN_SAMPLE * problem.n_features))
    _set_fences(plain)
    baseline = left_out_squares(plain.state, replace(settings, huber=False), sample)[0]
    _raise_thresholds(plain)
    if plain.state.tally["noise"] <= EXACT * plain.state.tally["energy"] or not sample.n_rows:
        return plain

    def set_limits(fit: Fit, factor: float) -> tuple[Array, Source]:
        """Set the fit's limits. Return its squared errors, and the rows without their outliers."""
        _set_fences(fit)
        for _ in range(2):  # the errors depend on the limits
            squares, ratios = left_out_squares(fit.state, settings, sample)
            fit.state.columns["limit"] = factor * _medians(sample, squares, fit.problem.unit**2)
        limits = factor * _medians(sample, ratios, np.ones(problem.n_features))
        return squares, problem.rows.screened(partial(_inliers, fit.state, settings, limits))

    inliers, last = _start(problem, sample), np.inf
    for n_rounds in range(MAX_ROUNDS):
        fit = fitted(inliers)
        squares, rows = set_limits(fit, TIGHT)
        level = quantiles(sample, squares / unit[sample.indices] ** 2, 0.5)[0]
        if n_rounds and not _is_clearly_less(squares, baseline, sample, unit):
            return plain
        if level > SETTLED * last or level < EXACT:
            break
        inliers, last = problem.on(rows), level
    fit = fitted(problem.on(set_limits(fit, WIDE)[1]))
    set_limits(fit, WIDE)
    fit.state.tally["contamination"] = 1 - fit.problem.summary.n_entries / problem.summary.n_entries
    return fit
