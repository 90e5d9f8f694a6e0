"""Calibrate the smoother's variances to the errors that it makes.

Leave-one-out errors show how accurate it is in short gaps, and how that varies over time. The model
is fitted to such errors and is overconfident in long gaps, so those are calibrated on held-out
entries.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ..._input import Array
from ..axis.timeline import Timeline, carry, missing_beside, sums_around
from .held_out import held_out
from .model import Model, filled
from .processes import Estimates, Processes

DISCOUNT = 0.97  # per row, of an error's weight; calm and volatile periods last dozens of rows
PRIOR_WEIGHT = 10  # weight of the whole series' mean error, as a number of nearby errors
MIN_ERRORS = 3  # per series; with fewer, the model's own variance makes up the rest
LONG_GAP_DEPTH = 4  # a missing value with this many more on each side is in a long gap
MIN_HELD_OUT = 100  # entries needed to estimate the quantile
RIDGE = 1e-3  # in rows; regularises a coefficient that never varies
COVERAGE = 0.95
TINY = 1e-300


def _depth(X: Array, line: Timeline) -> Array:
    """Return 0 for a missing value next to an observed one, rising to 1 inside a long gap."""
    return np.minimum(np.minimum(*missing_beside(X, line, LONG_GAP_DEPTH)) / LONG_GAP_DEPTH, 1)


def _scales(X: Array, line: Timeline, estimates: Estimates) -> tuple[Array, Array]:
    """Return the ratio of squared errors to variances: nearby, and in the row's whole series."""
    ratios = filled((X - estimates.values) ** 2 / (estimates.variances + TINY), 0.0)
    parts = np.hstack([ratios, ~np.isnan(X)])
    sums = np.zeros((line.n_series, parts.shape[1]))
    carry(parts, 1, line.series, sums)
    totals, counts = np.hsplit(sums, 2)
    whole = (totals + np.maximum(MIN_ERRORS - counts, 0)) / np.maximum(counts, MIN_ERRORS)
    near, n_near = np.hsplit(sums_around(parts, DISCOUNT, line), 2)
    nearby = (near + PRIOR_WEIGHT * whole[line.series]) / (n_near + PRIOR_WEIGHT)
    return nearby, whole.mean(axis=1, keepdims=True)[line.series]


def _refitted_without(
    model: Model, X: Array, hidden: Array, imputed: Array, weight: float
) -> Model:
    """Adjust the loadings as if the `hidden` entries had been left out of their regression.

    The subspace was fitted to those entries, so errors on them would otherwise be too small.
    """
    loadings, Y = model.plain.loadings, model.warp.forward(filled(X, imputed))
    Z = Y @ np.linalg.pinv(loadings, rcond=1e-6)
    rank, fits = len(loadings), []
    for given in (~np.isnan(X), ~np.isnan(X) & ~hidden):
        gram = (
            np.stack([given.T @ (Z * Z[:, [k]]) for k in range(rank)], axis=1)
            + np.eye(rank) * RIDGE
        )
        fits.append(
            np.linalg.solve(gram, ((given * (Y - Z @ loadings)).T @ Z)[..., None])[..., 0].T
        )
    moved = loadings + weight * (fits[1] - fits[0])
    plain, seasonal = (Processes(moved, p.parameters) for p in (model.plain, model.seasonal))
    return model._replace(plain=plain, seasonal=seasonal)


def calibrated(
    X: Array,
    line: Timeline,
    model: Model,
    smooth: Callable[[Model, Array], Estimates],
    learned: float,
) -> Estimates:
    """Return the estimates of `smooth`, with variances that match its errors.

    `learned` is the fraction of the model's training data that may be in X, from zero to one.
    """
    estimates, depth = smooth(model, X), _depth(X, line)
    nearby, far = _scales(X, line, estimates)
    if (depth * np.isnan(X)).any():
        hidden = held_out(X, line)
        known = np.where(hidden, np.nan, X)
        tested = hidden & (_depth(known, line) == 1)
        if np.count_nonzero(tested) >= MIN_HELD_OUT:
            refitted = _refitted_without(model, X, hidden, estimates.values, learned)
            values, variances = smooth(refitted, known)
            ratios = ((X - values) ** 2 / (far * variances + TINY))[tested]
            far = far * max(np.quantile(ratios, COVERAGE) / ndtri((1 + COVERAGE) / 2) ** 2, 1)
    return Estimates(estimates.values, estimates.variances * nearby ** (1 - depth) * far**depth)
