"""Variational PCA, for rows that are sparse, wide, complex or robustly fitted.

A pass is PETRELS at λ = 1 with one solve for each feature, so the order of rows cannot matter.
The entries of each component have a normal prior whose variance is learned, and their
uncertainty is carried into the coefficients. A component that the data does not support
then fades, and is dropped (Ilin and Raiko 2010).

Between passes the directions are orthonormal, and the coefficients uncorrelated.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._input import Array, Blocks, Sums
from .._model import Method, Settings, State
from .._model.alignment import aligned_zeros
from .._model.state import shapes
from .estimate import LEAST_NOISE, Estimate
from .problem import Problem
from .spectrum import NOISE_ENTRIES
from .stopping import Convergence, Pass

# A pass falls short of the fixed point. These are the heavy-ball constants that are best
# when it leaves up to 60% of the error, and they converge whenever plain passes do.
RELAXATION, MOMENTUM = 1.5, 0.05
PLAIN_PASSES = 2  # the first steps are long, and not along a line
# A component that starts astray would die before it found its place. So for these passes none
# is dropped, and the prior weighs no more than this share of a typical feature's entries.
YOUNG, BROAD = 4, 0.5

LOW_RANK = 16  # up to which a row's own solve costs little more than matrix products
AMPLE = 2**26  # bytes that any method may spend on its features' matrices
CACHED = 2**21  # bytes beyond which updating those matrices waits on memory
WELL_OBSERVED = 15  # entries for each unknown, from which a feature's matrix is near its diagonal

PRIOR_ROUNDS = 6  # of the fixed point for the prior; a round halves its error
SINGULAR = 1e-9  # of a typical row: a ridge for features that have next to no entries
LEAST_FREEDOM = 0.5  # of the entries; fewer degrees of freedom cannot set the noise in one step
NEGLIGIBLE = 1e-9  # of an entry's variance: what spare components of exact data stay below
DYING = 0.4  # of what noise would give: true components dip below one on their way, not so far


class Statistics(NamedTuple):
    """Sums over rows, solved with the basis held still."""

    moments: Array
    records: Array  # each feature's Huber weights and squared errors
    totals: Array  # rows, squared error, its degrees of freedom
    gradients: Array | None = None
    curvatures: Array | None = None


def _accumulate(
    state: State, settings: Settings, doubts: Array, diagonal: bool | None, blocks: Blocks
) -> Sums:
    """Gather `Statistics`; without the features' own if `diagonal` is None."""
    (n_features, width), dtype = state.basis.shape, state.basis.dtype
    moments, records = np.zeros_like(state.moments), np.zeros_like(state.features)
    kernel, totals, sums = state.kernel(settings), np.zeros(3), []
    accumulate = partial(
        kernel.accumulate, doubts=doubts, moments=moments, records=records, totals=totals
    )
    if diagonal is not None:
        triangle = shapes(Method.PETRELS, 1, state.rank, settings.center)["memory"][1]
        sizes = (n_features, width), (n_features + 1, 1 if diagonal else triangle)
        sums = [aligned_zeros(size, dtype) for size in sizes]
        accumulate = partial(accumulate, gradients=sums[0], curvatures=sums[1], diagonal=diagonal)
    for _, block in blocks:
        accumulate(*block)
    means = np.stack([records["trust"], records["noise"]])
    return moments, means * records["count"], totals, *sums


def _is_diagonal(problem: Problem, rank: int) -> bool:
    """Whether to take each Rₘ as a multiple of one diagonal, much as simplified PETRELS does."""
    summary, size = problem.summary, rank + problem.settings.center
    n_bytes = problem.n_features * size**2 * (8 if problem.rows.dtype.kind == "c" else 4)
    if problem.settings.method != Method.PETRELS and n_bytes > AMPLE:
        return True
    fewest = summary.count[summary.count > 0].min()
    return bool(summary.is_sparse and n_bytes > CACHED and fewest >= WELL_OBSERVED * size)


class Prior(NamedTuple):
    """The prior on the entries of each component, and what it leaves unknown."""

    precisions: Array  # (rank,)
    doubts: Array  # (rank,): a typical entry's posterior variance, over the noise
    freedom: Array  # (n_features, rank): how far the data, not the prior, decides each entry


def _prior(problem: Problem, estimate: Estimate, young: bool) -> Prior:
    """Solve for the likeliest prior. A unit vector's variance is one over its free entries."""
    count, strength = problem.summary.count, problem.strength
    evidence = np.outer(count / estimate.noise, estimate.variances) + 1e-300
    precisions = np.minimum(np.count_nonzero(count), np.sqrt(evidence.sum(axis=0)))
    for _ in range(PRIOR_ROUNDS):
        ratios = np.ones(len(count)) @ (evidence / (evidence + precisions)) / precisions
        precisions = precisions * np.sqrt(ratios)
    if young:
        precisions = np.minimum(precisions, BROAD * (count @ evidence) / count.sum())
    posterior = 1 / (evidence + strength * precisions + SINGULAR)
    doubts = strength * (count / estimate.noise) @ posterior / problem.summary.n_entries
    return Prior(strength * precisions, doubts, evidence * posterior)


def _step(
    problem: Problem, state: State, settings: Settings, sums: Statistics, ridges: Array
) -> Array:
    """Return the change of the state's basis that solves each feature's ridge regression."""
    assert sums.gradients is not None and sums.curvatures is not None
    rank, size = state.rank, ridges.shape[1]
    sides, curvatures, basis = sums.gradients, sums.curvatures[:-1], state.basis
    if settings.center:
        sides[:, rank] += ridges[:, rank] * (problem.offset_prior[0].conj() - basis[:, rank])
    ridges = ridges + SINGULAR * sums.moments.diagonal()[:size].real / sums.totals[0]
    if _is_diagonal(problem, rank):
        sides[:, :rank] -= ridges[:, :rank] * basis[:, :rank]
        usual = np.r_[state.prior.diagonal()[:rank], 1][:size]
        sides[:, :size] /= curvatures * usual + ridges
        return sides
    curvatures += sums.curvatures[-1]
    for i in range(size):
        curvatures[:, i * (2 * size - i + 1) // 2] += ridges[:, i]  # on the triangle's diagonal
    state.kernel(settings).solve(curvatures, sides)
    sides[:, :rank] -= basis[:, :rank]
    return sides


def _noise(problem: Problem, sums: Statistics, prior: Prior, old: Array) -> Array:
    """Return each feature's noise, allowing for the parameters that were fitted to it."""
    count, (_, error, freedom) = problem.summary.count, sums.totals
    spent = problem.strength * (prior.freedom.sum(axis=1) + problem.settings.center * (count > 0))

    def solved(error: Any, left: Any, n_entries: Any, old: Any) -> Any:
        """Move towards error / left. Where little is left, keep some of the old, as EM does."""
        kept = np.maximum(LEAST_FREEDOM * n_entries - left, 0)
        return np.maximum((error + kept * old) / (left + kept), LEAST_NOISE)

    level = solved(error, freedom - spent.sum(), count.sum(), count @ old / count.sum())
    if not problem.per_feature:
        return np.full(len(count), level)
    errors, count = sums.records[1] + NOISE_ENTRIES * level, count + NOISE_ENTRIES
    return solved(errors, count - spent, count, old)


def _normalised(basis: Array, moments: Array, rank: int) -> tuple[Array, Array, Array]:
    """Return an orthonormal, centred basis by falling variance, its variances, and the change."""
    center = moments[:rank, rank]
    covariance = moments[:rank, :rank] - np.outer(center, center.conj())
    R = linalg.qr(basis[:, :rank].conj(), mode="r", check_finite=False)[0][:rank]
    sizes = np.abs(R.diagonal())
    R[range(rank), range(rank)] += (sizes <= SINGULAR * sizes.max()) * (SINGULAR * sizes.max() or 1)
    variances, rotation = np.linalg.eigh(R @ covariance @ R.conj().T)
    change = np.eye(basis.shape[1], dtype=basis.dtype)
    change[:rank, :rank] = np.linalg.solve(R, rotation[:, ::-1]).conj()
    change[:rank, rank] = center.conj()
    return basis @ change, np.maximum(variances[::-1], 0), change


def _signals(problem: Problem, estimate: Estimate, prior: Prior) -> Array:
    """Return each component's strength, over what noise alone would give one.

    That is the edge of the eigenvalues of white noise, with as many columns as are free.
    """
    summary = problem.summary
    weights = summary.count / np.maximum(estimate.noise, NEGLIGIBLE) / summary.n_rows
    ratio = prior.freedom.sum(axis=0) / summary.n_rows
    edge = problem.strength * (2 * np.sqrt(ratio) + ratio)
    return estimate.variances * (weights @ np.abs(estimate.directions) ** 2) / (edge + SINGULAR)


def variational_passes(
    problem: Problem, estimate: Estimate, prunes: bool = True
) -> Iterator[Pass[Estimate]]:
    """Improve an estimate whose directions are orthonormal. If it `prunes`, its rank may fall."""
    # A fixed l1 penalty depends on the axes, which each pass turns. The noise may then cycle.
    wanders = problem.settings.l1 and not problem.settings.learns_alpha
    # With few entries it falls before it rises, and may end by swinging from pass to pass.
    summary = problem.summary
    convergence = Convergence(problem.tol, wanders=wanders, swings=summary.is_sparse)
    settings = replace(problem.settings.portable(), scale=True, per_feature=problem.per_feature)
    mu = problem.settings.ridges(problem.rows.shape[0] - 1, 1)[0] / np.mean(problem.unit**2)
    momentum, n_passes = None, 0
    prior, is_near = _prior(problem, estimate, True), estimate.is_near
    while True:
        rank, state = estimate.rank, estimate.bind(settings, problem.unit, summary.count)
        task = partial(_accumulate, state, settings, prior.doubts, _is_diagonal(problem, rank))
        sums = Statistics(*problem.rows.reduce(task))
        young = n_passes < YOUNG or not prunes
        noise = _noise(problem, sums, prior, estimate.noise)
        ridges = np.outer(estimate.noise, prior.precisions) + mu
        if settings.center:
            ridges = np.column_stack([ridges, estimate.noise * problem.offset_prior[1]])
        step = _step(problem, state, settings, sums, ridges)
        n_passes += 1
        if n_passes > PLAIN_PASSES or is_near:
            step = RELAXATION * step + (0 if momentum is None else MOMENTUM * momentum)
        basis, variances, change = _normalised(
            state.basis + step, sums.moments / sums.totals[0], rank
        )
        momentum = step @ change
        trust = sums.records[0] / np.maximum(summary.count, 1) if settings.huber else 1.0
        estimate = Estimate(basis[:, rank].conj(), basis[:, :rank].conj(), variances, noise, trust)

        share = float(summary.count @ noise / summary.n_entries)
        converged, prior = convergence.after(share), _prior(problem, estimate, young)
        # Where entries are few the prior has already shrunk a weak component, and it still helps.
        least = 1 if converged and problem.finds_rank and not summary.is_sparse else DYING
        kept = _signals(problem, estimate, prior) > least
        kept[0] = True
        if prunes and problem.settings.learns_alpha and not kept.all() and (converged or not young):
            estimate = replace(
                estimate, directions=estimate.directions[:, kept], variances=variances[kept]
            )
            momentum, prior = None, _prior(problem, estimate, young)
        yield Pass(partial(replace, estimate), share, converged)


def noise_share(state: State, settings: Settings, problem: Problem) -> float:
    """Return the share of the variance that an orthonormal, centred state leaves unexplained."""
    task = partial(_accumulate, state, settings.portable(), np.zeros(state.rank), None)
    _, error, freedom = problem.rows.reduce(task)[2]
    summary = problem.summary
    energy = summary.count @ (summary.variance / state.scale**2) / summary.n_entries
    return float(error / max(freedom, SINGULAR) / (energy or 1))
