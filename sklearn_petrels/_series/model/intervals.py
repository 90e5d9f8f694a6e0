"""Bring a smoother's variances into line with the errors that it makes.

Left-out entries show how it fares in short gaps, and where. The model is learned on such
entries and is too sure of itself in long gaps, so those get a test on held-out entries.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ..._input import Array
from ..axis.timeline import Timeline, around, carry, missing_beside
from .held_out import held_out
from .model import Model, filled
from .processes import Estimates, Processes

KEEP = 0.97  # of an error from one row to the next: quiet and wild spells last dozens of rows
PRIOR = 10  # errors' worth of weight on the whole series, against those nearby
FEWEST = 3  # errors of a series; the model's own variance stands in for those that are lacking
DEEP = 4  # rows from the nearest entry, from where a hole counts as in a long gap
FEWEST_HELD_OUT = 100  # entries, for their quantile to mean something
RIDGE = 1e-3  # of a row, for a coefficient that never moves
COVERAGE = 0.95
TINY = 1e-300


def _depth(X: Array, line: Timeline) -> Array:
    """Return zero for a hole beside an entry, rising to one for a hole in a long gap."""
    return np.minimum(np.minimum(*missing_beside(X, line, DEEP)) / DEEP, 1)


def _scales(X: Array, line: Timeline, estimates: Estimates) -> tuple[Array, Array]:
    """Return the ratio of squared errors to variances: nearby, and in the row's whole series."""
    ratios = filled((X - estimates.values) ** 2 / (estimates.variances + TINY), 0.0)
    parts = np.hstack([ratios, ~np.isnan(X)])
    sums = np.zeros((line.n_series, parts.shape[1]))
    carry(parts, 1, line.series, sums)
    totals, counts = np.hsplit(sums, 2)
    whole = (totals + np.maximum(FEWEST - counts, 0)) / np.maximum(counts, FEWEST)
    near, n_near = np.hsplit(around(parts, KEEP, line), 2)
    nearby = (near + PRIOR * whole[line.series]) / (n_near + PRIOR)
    return nearby, whole.mean(axis=1, keepdims=True)[line.series]


def _unlearned(model: Model, X: Array, hidden: Array, imputed: Array, weight: float) -> Model:
    """Move the loadings as far as leaving out the `hidden` entries would move their regression.

    The subspace has been fitted to those entries, as it has not to the real holes.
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
    """Return what `smooth` gives, with variances that match its errors.

    `learned` is how much of what the model was fitted to X may be, from zero to one.
    """
    estimates, depth = smooth(model, X), _depth(X, line)
    nearby, far = _scales(X, line, estimates)
    if (depth * np.isnan(X)).any():
        hidden = held_out(X, line)
        known = np.where(hidden, np.nan, X)
        tested = hidden & (_depth(known, line) == 1)
        if np.count_nonzero(tested) >= FEWEST_HELD_OUT:
            unlearned = _unlearned(model, X, hidden, estimates.values, learned)
            values, variances = smooth(unlearned, known)
            ratios = ((X - values) ** 2 / (far * variances + TINY))[tested]
            far = far * max(np.quantile(ratios, COVERAGE) / ndtri((1 + COVERAGE) / 2) ** 2, 1)
    return Estimates(estimates.values, estimates.variances * nearby ** (1 - depth) * far**depth)
