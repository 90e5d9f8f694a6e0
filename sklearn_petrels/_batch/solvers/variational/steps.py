"""One pass of variational PCA. It is PETRELS at λ = 1, with one solve for each feature."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._input import Array, Blocks, Sums
from ...._model import Method, Settings, State
from ...._model.alignment import aligned_zeros
from ...._model.state import in_triangle, shapes
from ...estimate import MIN_NOISE
from ...pattern import Normalised
from ...problem import Problem
from .growth import ResidualSketch
from .posterior import Posterior

ALLOWED_BYTES = 2**26  # that any method may use for the features' correlation matrices
CACHE_BYTES = 2**21  # above this, updating those matrices is limited by the speed of RAM
WELL_OBSERVED = 15  # entries per parameter, from which a feature's matrix is nearly diagonal
ROUNDING = 1e-14  # a ridge, in rows, for features that have no entries
# With fewer degrees of freedom than this share of the entries, the noise is updated only in part.
MIN_FREEDOM = 0.2
# While a pass reduces the noise to less than this share, the noise is mostly the fit's own error.
# It then says nothing about the features' noise levels.
FALLING = 0.8


class Statistics(NamedTuple):
    """Sums over rows, solved with the basis fixed. The kernel's `Sums` has the formulas."""

    moments: Array  # second moments of the coefficients
    covariances: Array  # posterior covariances of the coefficients
    errors: Array  # each feature's mean squared error times its count, if it has its own noise
    totals: Array  # rows, squared error, its degrees of freedom
    gradients: Array
    curvatures: Array


def _is_diagonal(problem: Problem, rank: int) -> bool:
    """Whether to take each Rₘ as a multiple of the identity, much as simplified PETRELS does."""
    summary, size = problem.summary, rank + problem.settings.center
    n_bytes = problem.n_features * size**2 * (8 if problem.rows.dtype.kind == "c" else 4)
    if problem.settings.method != Method.PETRELS and n_bytes > ALLOWED_BYTES:
        return True
    return bool(
        n_bytes > CACHE_BYTES and summary.count[summary.count > 0].min() >= WELL_OBSERVED * size
    )


def _accumulate(
    state: State,
    settings: Settings,
    uncertainty: Array,
    diagonal: bool,
    product: Normalised | None,
    blocks: Blocks,
) -> Sums:
    (n_features, width), dtype = state.basis.shape, state.basis.dtype
    moments, records = np.zeros((2, width, width), dtype), np.zeros_like(state.features)
    kernel, totals, scatter = state.kernel(settings), np.zeros(3), product and product.kernel(dtype)
    triangle = shapes(Method.PETRELS, 1, state.rank, settings.center)["correlations"][1]
    sizes = (n_features, width), (n_features + 1, 1 if diagonal else triangle)
    sums = [aligned_zeros(size, dtype) for size in sizes]
    gradients, curvatures = sums if state.rank else (None, None)
    for _, block in blocks:
        kernel.accumulate(
            block, moments, records, totals, uncertainty, gradients, curvatures, diagonal, scatter
        )
    sketched = (scatter.out, scatter.diagonal) if scatter else ()
    return *moments, records["noise"] * records["count"], totals, *sums, *sketched


def e_step(model: Posterior, sketch: ResidualSketch | None) -> Statistics:
    """Solve for every row's coefficients, and add up what the M-step and the `sketch` need."""
    problem, rank, state = model.problem, model.rank, model.state
    uncertainty = np.zeros_like(state.basis)
    if rank:
        uncertainty[:, :rank] = model.variances / model.noise[:, None]
    settings = problem.row_settings if rank else replace(problem.row_settings, per_feature=False)
    task = partial(_accumulate, state, settings, uncertainty, _is_diagonal(problem, rank))
    sums = problem.rows.reduce(partial(task, sketch and sketch.product(model)))
    if sketch:
        sketch.update(*sums[-2:])
    return Statistics(*sums[: len(Statistics._fields)])


def _regressions(model: Posterior, sums: Statistics) -> Array:
    """Return the basis that solves each feature's ridge regression on the coefficients."""
    problem, rank, summary = model.problem, model.rank, model.problem.summary
    size, (center, precision) = rank + problem.settings.center, problem.offset_prior
    sides, curvatures, basis = sums.gradients, sums.curvatures[:-1], model.basis.copy()
    ridges = np.empty(basis.shape)
    ridges[:, :rank], ridges[:, rank] = model.ridges + ROUNDING, model.noise * precision + ROUNDING
    sides[:, :rank] += model.ridges * model.prior_mean.conj()
    sides[:, rank] += ridges[:, rank] * (center - basis[:, rank]).conj()
    if problem.ridge:  # μ is for orthonormal directions
        ridges[:, :rank] += problem.ridge / np.sum(np.abs(model.loadings) ** 2, axis=0)
    if _is_diagonal(problem, rank):
        # With few entries, Rₘ is far from isotropic. This keeps the step below twice the exact one.
        curvatures *= 1 + size / np.maximum(summary.count, 1)[:, None]
        sides[:, :rank] -= ridges[:, :rank] * model.loadings.conj()
        sides[:, :size] /= curvatures + ridges[:, :size]
    else:
        i = np.arange(size)
        curvatures += sums.curvatures[-1]
        curvatures[:, in_triangle(i, i, size)] += ridges[:, :size]
        model.state.kernel(problem.row_settings).solve(curvatures, sides)
        basis[:, :rank] = 0
    basis[:, :size] += sides[:, :size].conj()
    basis[~problem.varies, :rank] = 0
    return basis


def _noise(model: Posterior, sums: Statistics) -> Array:
    """Return each feature's noise, allowing for the parameters that were fitted to it."""
    problem = model.problem
    count, (_, error, freedom) = problem.summary.count, sums.totals
    offsets = count / np.maximum(count + model.noise * problem.offset_prior[1], 1)
    spent = model.evidence * model.variances.sum(axis=1)
    spent += problem.prior_strength * problem.settings.center * offsets

    def solved(error: Any, left: Any, n_entries: Any, old: Any) -> Any:
        """Move towards error / left. With few degrees of freedom left, keep some of `old`."""
        kept = np.maximum(MIN_FREEDOM * n_entries - left, 0)
        return np.maximum((error + kept * old) / (left + kept), MIN_NOISE)

    if not problem.per_feature:
        level = solved(error, freedom - spent.sum(), count.sum(), model.noise_level)
        return np.full(len(count), level)
    own = solved(sums.errors, count - spent, count + 1, model.noise)
    noise = problem.pooled(own, count - spent)
    ratio = np.average(noise / model.noise, weights=count * problem.varies)
    return noise if ratio > FALLING else np.maximum(ratio * model.noise, MIN_NOISE)


def m_step(model: Posterior, sums: Statistics) -> Posterior:
    """Return the model that best fits the rows' coefficients."""
    problem, rank, basis = model.problem, model.rank, _regressions(model, sums)
    # Parameter expansion: standardise the coefficients again, with the smallest rotation.
    moments = sums.moments / sums.totals[0]
    mean = moments[:rank, rank]
    variances, axes = np.linalg.eigh(moments[:rank, :rank] - np.outer(mean, mean.conj()))
    basis[:, rank] += basis[:, :rank] @ mean
    loadings = basis[:, :rank] @ (axes * np.sqrt(np.maximum(variances, ROUNDING)))
    U, _, V = np.linalg.svd(loadings.conj().T @ model.loadings)
    basis[:, :rank] = loadings @ (U @ V)
    return Posterior(problem, basis, _noise(model, sums))
