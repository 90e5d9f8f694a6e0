"""Three ways to pass over a matrix. Each yields its progress after every pass."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input import Array, Blocks, Source, Sums
from .._model import Method, Settings, State, Tracker
from .._model.memory import aligned_zeros
from .._model.state import SILENT, shapes
from .shrinkage import calibrate_shrinkage
from .stopping import Passes, Progress
from .summary import Summary

# A batch pass falls short of the fixed point. These are the heavy-ball constants that are
# best when it leaves up to 60% of the error, and they converge whenever plain passes do.
RELAXATION, MOMENTUM = 1.5, 0.05
PLAIN_PASSES = 2
# Rows with no more entries than the rank cannot tell noise from signal, and would let the
# noise drift to zero. It is held at this share of the doubt that such rows leave.
LEAST_NOISE = 0.05


class Statistics(NamedTuple):
    """Sums over rows, solved with the basis held still."""

    moments: Array
    records: Array  # each feature's count, and its sums of trust and of noise
    totals: Array  # rows, squared error, degrees of freedom, log of a row's doubt
    triangles: Array | None = None  # Rₘ
    targets: Array | None = None  # sₘ

    @property
    def progress(self) -> Progress:
        n_rows, error, freedom, log_doubts = self.totals
        doubt = np.exp(log_doubts / max(n_rows, 1))
        return Progress(max(error / max(freedom, 1e-9), LEAST_NOISE * doubt), doubt)


def _accumulate(state: State, settings: Settings, per_feature: bool, blocks: Blocks) -> Sums:
    records = np.zeros_like(state.features)
    sums = [np.zeros_like(state.moments), records, np.zeros(4)]
    if per_feature:
        layout = shapes(settings.method, len(records), state.rank, settings.center)
        sums += [aligned_zeros(layout[name], state.basis.dtype) for name in ("memory", "basis")]
    kernel = state.kernel(settings)
    for _, block in blocks:
        kernel.accumulate(*block, *sums)
    sums[1] = np.array([records["count"], records["trust"], records["noise"]])
    sums[1][1:] *= records["count"]  # means do not add up
    return sums


def _measure(
    state: State, settings: Settings, rows: Source, per_feature: bool = False
) -> Statistics:
    task = partial(_accumulate, state.without_memory(), settings.portable(), per_feature)
    return Statistics(*rows.reduce(task))


def _adopt(state: State, statistics: Statistics) -> None:
    """Make the statistics the state's own, as if each row had been streamed once."""
    n_rows, _, freedom, _ = statistics.totals
    count, trust, noise = statistics.records
    state.moments[:] = statistics.moments / n_rows
    state.features[:] = 0
    state.features["trust"], state.features["noise"] = [trust, noise] / np.maximum(count, 1)
    state.features["count"], state.features["stamp"] = count, 1
    state.tally["steps"] = state.tally["age"] = state.tally["weight"] = n_rows
    state.tally["entries"], state.tally["freedom"], state.tally["growth"] = count.sum(), freedom, 1
    state.tally["noise"] = max(statistics.progress.noise, 1e-28 * state.tally["energy"])


def _normalise(state: State, settings: Settings) -> None:
    state.orthonormalise(state.kernel(settings))
    state.set_prior(state.covariance)


def _ridge(state: State, summary: Summary) -> Array:
    """Return the prior that keeps thinly observed features from overfitting.

    The entries of an orthonormal basis have variance 1 / n_features, which gives a ridge
    of σ² n_features. It fades out with the holes, to leave PCA. Along a weak component
    it stays below half of a typical Rₘ, or the component could never grow.
    """
    n_features = len(state.basis)
    ridge = min(1, 3 * (1 - summary.density)) * state.tally["noise"] * n_features
    cap = 0.5 * summary.n_entries / n_features * state.prior[: state.rank, : state.rank]
    return ridge * np.linalg.solve(cap + ridge * np.eye(state.rank), cap)


def _batch(state: State, settings: Settings, rows: Source, summary: Summary) -> Iterator[Progress]:
    """PETRELS at λ = 1 with one solve a pass, so that the order of rows cannot matter."""
    rank, step = state.rank, np.zeros_like(state.basis)
    mu = settings.ridges(rows.shape[0] - 1, 1)[0]
    for n_done in itertools.count():
        statistics = _measure(state, settings, rows, per_feature=True)
        assert statistics.triangles is not None and statistics.targets is not None
        _adopt(state, statistics)
        state.tally["ridge"] = state.features["ridge"] = mu
        shift = np.zeros_like(state.moments)
        shift[:rank, :rank] = mu * np.eye(rank) + 1e-9 * state.covariance
        if settings.damping > 0:
            shift[:rank, :rank] += _ridge(state, summary)
        state.kernel(settings).solve(statistics.triangles, shift, statistics.targets)
        statistics.targets[:, rank] += state.basis[:, rank]
        old, state.basis, state.memory = state.basis, statistics.targets, statistics.triangles
        _normalise(state, settings)  # R is not carried over: the change ends up near I
        if n_done >= PLAIN_PASSES:
            step = RELAXATION * (state.basis - old) + MOMENTUM * step
            np.add(old, step, out=state.basis)
        yield statistics.progress


def _annealed(
    state: State, settings: Settings, rows: Source, summary: Summary
) -> Iterator[Progress]:
    """Stream the rows at a fixed pace; undo a pass that does harm, and slow down."""
    rows = rows.sorted(lambda block: summary.keys(block)[0])
    size = state.rank + settings.center
    pace = 0.5  # as a share of the step that would fit each row exactly

    def settle(state: State) -> Progress:
        _normalise(state, settings)
        statistics = _measure(state, settings, rows)
        _adopt(state, statistics)
        state.set_prior(state.covariance)
        assert state.memory is not None
        state.memory[:] = 0
        return statistics.progress

    def set_pace(state: State) -> None:
        state.tally["step"] = pace
        if settings.method != Method.GROUSE:
            state.set_memory(state.moments[:size, :size] * size / pace)

    for _ in range(3):
        settle(state)
    while True:
        trial = state.copy()
        set_pace(trial)
        discount = 1.0 if settings.method == Method.GROUSE else 1 - pace / size
        before = settle(state)
        try:
            Tracker(trial, replace(settings, discount=discount, step_size=pace)).learn(rows)
            after = settle(trial)
        except FloatingPointError:
            after = Progress(np.inf)
        if after.noise < before.noise:
            vars(state).update(vars(trial))
        if after.noise > 0.99 * before.noise:
            pace /= 2 if after.noise < before.noise else 4
        set_pace(state)
        yield after


def _ordered(
    state: State, settings: Settings, rows: Source, random: np.random.RandomState | None
) -> Iterator[Progress]:
    tracker = Tracker(state, settings)
    while True:
        tracker.learn(rows if random is None else rows.sorted(lambda b: random.rand(b.n_rows)))
        yield _measure(tracker.view.state, settings, rows).progress


def static_passes(state: State, settings: Settings, rows: Source, summary: Summary) -> Passes:
    """Return passes that treat the rows as one matrix, whatever their order."""
    if summary.energy < SILENT:
        return Passes(iter([Progress(0.0)]), summary.energy)
    # Annealed passes look calm at any pace, until slowing down has been tried enough.
    passes, patience = (_batch, 2) if settings.method == Method.PETRELS else (_annealed, 4)
    finish = partial(calibrate_shrinkage, state, settings, rows, summary)
    return Passes(passes(state, settings, rows, summary), summary.energy, patience, finish=finish)


def ordered_passes(
    state: State,
    settings: Settings,
    rows: Source,
    summary: Summary,
    random: np.random.RandomState | None,
) -> Passes:
    """Return passes that stream the rows as the user set up, shuffled if `random` is given."""
    return Passes(_ordered(state, settings, rows, random), summary.energy, 3, settle=False)
