"""The static fit: try each configuration on held-out entries, then spend the work on the best."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._fitting import Subspace
from .._fitting.summary import summarise
from .._input import Array, Blocks, Rows, Source, Sums, dense
from .._model import Method, Settings
from .coding import Coding, Warp
from .ensemble import Ensemble
from .gaussians import SHORTLIST
from .members import CodedRows, Config, Member, batches, count_subsets, is_thin, row_cost
from .options import Options
from .stacking import HELD_OUT, HeldOutErrors
from .training import Trainer

# Members are shaped on a sample no larger than this, and then learn from every row.
SAMPLE_ROWS, SAMPLE_CELLS = 10_000, 2**21
JUDGING_ENTRIES = 3000  # enough to weigh a dozen configurations
MOST_FOLDS = 3
# Members are added until they cost this much, in the units of `_cost`, or are this many.
BUDGET, MOST_MEMBERS = 3.5e8, 14
CALL_COST = 3e6  # of a subset, however small


def _take(n_columns: int, share: float, seed: int, blocks: Blocks) -> Sums:
    parts = []
    for span, block in blocks:
        rng = np.random.default_rng([seed, span.start])
        parts.append(block.taken(rng.random(block.n_rows) < share).dense(n_columns))
    return [parts]


def sample(rows: Source, n_levels: Array, rng: np.random.Generator) -> Array:
    """Return the rows that shape the members."""
    (n_rows, n_columns), width = rows.shape, int(np.maximum(n_levels, 1).sum())
    wanted = min(SAMPLE_ROWS, max(SAMPLE_CELLS // width, 200))
    if n_rows <= wanted:
        return dense(rows)
    take = partial(_take, n_columns, wanted / n_rows, int(rng.integers(2**31)))
    return np.concatenate(rows.reduce(take)[0])


def _cost(config: Config, shape: tuple[int, int]) -> float:
    n_rows, n_columns = shape
    size, width = config.size(n_rows), config.width
    visits = n_rows * (min(size, SHORTLIST) + 4) + size * width  # the last term for the inverses
    return CALL_COST * count_subsets(width, n_columns) + visits * row_cost(width, n_columns)


def _fitted(subspace: Subspace, X: Array, coding: Coding) -> Subspace:
    return subspace.fitted(Rows(X[:, coding.numbers], X.dtype))


def _cross_validate(
    X: Array, blank: Ensemble, kinds: list[Config], options: Options, rng: np.random.Generator
) -> tuple[HeldOutErrors, list[list[Member]]]:
    """Fit every configuration with some entries hidden. Return their record, and the members."""
    seen, subspace = ~np.isnan(X), blank.subspace
    wanted = JUDGING_ENTRIES / (HELD_OUT * max(seen.sum(), 1))  # folds, or a share of the rows
    cost = sum(_cost(kind, (len(X), len(blank.coding.sources))) for kind in kinds)
    n_folds = int(np.clip(min(wanted, BUDGET / cost), 1, MOST_FOLDS))
    lots = np.where(rng.random((len(X), 1)) < wanted, rng.random(X.shape) // HELD_OUT, -1)
    trials, tried = [], []
    for fold in range(n_folds):
        options.say(f"trying {len(kinds)} kinds of mixture, fold {fold + 1} of {n_folds}")
        hidden = seen & (lots == fold)
        hidden &= hidden.sum(axis=0) < seen.sum(axis=0)
        thinned = np.where(hidden, np.nan, X)
        trainer = Trainer(blank.coded(thinned), blank.coding.floors)
        tried.append(options.map(trainer.member, kinds, rng.spawn(len(kinds))))
        groups = [[member] for member in tried[-1]]
        fitted = subspace and _fitted(subspace, thinned, blank.coding)
        record = HeldOutErrors.blank(len(kinds) + (fitted is not None))
        trials.append(
            Ensemble(blank.coding, blank.warp, groups, fitted, record).held_out_predictions(
                X, hidden
            )
        )
        if subspace and not record.with_errors(*trials[-1]).weights[0, -1]:
            subspace = None  # it has earned nothing, and is not worth fitting again
    n_configs = len(kinds) + (subspace is not None)
    trials = [(truth, moments[:n_configs], kind) for truth, moments, kind in trials]
    evidence = [np.concatenate(arrays, axis=-1) for arrays in zip(*trials, strict=True)]
    record = HeldOutErrors.blank(n_configs).with_errors(*evidence).with_misses(*evidence)
    return record, [list(group) for group in zip(*tried, strict=True)]


def _gather(model: Ensemble, n_columns: int, blocks: Blocks) -> Sums:
    members = [member for group in model.groups for member in group]
    mixtures = [subset.mixture for member in members for subset in member.subsets]
    totals = [np.zeros_like(a) for mixture in mixtures for a in (mixture.sums, mixture.counts)]
    for _, block in blocks:
        X = block.dense(n_columns)
        for span in batches(len(X), len(model.coding.sources)):
            coded = model.coded(X[span])
            for i, part in enumerate(m for member in members for m in member.gathered(coded)):
                totals[2 * i] += part.sums
                totals[2 * i + 1] += part.counts
    return totals


def _pass(model: Ensemble, rows: Source) -> Ensemble:
    """Run one round of EM over every row, wherever the rows are."""
    totals = iter(rows.reduce(partial(_gather, replace(model, subspace=None), rows.shape[1])))

    def renewed(member: Member) -> Member:
        return member.with_mixtures(
            [replace(p.mixture, sums=next(totals), counts=next(totals)) for p in member.subsets]
        )

    return replace(model, groups=[[renewed(member) for member in group] for group in model.groups])


def _coding(rows: Source, X: Array, n_levels: Array) -> Coding:
    """Take the units from the sample X, or from all rows if some column is flat in the sample."""
    coding = Coding.blank(n_levels).extended(X, n_levels)
    if len(X) == rows.shape[0] or coding.units.all():
        return coding
    summary = summarise(rows, Settings(Method.PETRELS))
    origins = np.where(summary.count > 0, summary.mean, np.nan)[coding.numbers]
    units = np.sqrt(summary.variance * summary.varies)[coding.numbers]
    return replace(coding, origins=origins, units=units)


def _groups(
    trainer: Trainer,
    kinds: list[Config],
    weights: Array,
    tried: list[list[Member]],
    options: Options,
    rng: np.random.Generator,
) -> list[list[Member]]:
    """Share the budget by weight. The members that were tried stay on, and see what was hidden."""
    shape = trainer.coded.Z.shape
    cost = float(weights @ [_cost(kind, shape) for kind in kinds])
    n_members = min(MOST_MEMBERS, BUDGET / max(cost, 1))
    jobs: list[Config | Member] = []
    for kind, weight, group in zip(kinds, weights, tried, strict=True):
        size = max(round(n_members * weight), 1)
        if kind.size(shape[0]) == 1:  # nothing in it is random
            size, group = 1, []
        jobs += group[:size]
        jobs += [kind] * (size - len(group))

    def finish(job: Config | Member, rng: np.random.Generator) -> Member:
        if isinstance(job, Config):
            return trainer.member(job, rng)
        return job.with_mixtures(job.gathered(trainer.coded))

    options.say(f"fitting {len(jobs)} mixtures of {len(kinds)} kinds to {shape[0]:,} rows")
    members = options.map(finish, jobs, rng.spawn(len(jobs)))
    return [[member for member in members if member.config == kind] for kind in kinds]


def fit(
    rows: Source, X: Array, n_levels: Array, options: Options, rng: np.random.Generator
) -> Ensemble:
    """Learn from the rows, of which X is a `sample`."""
    coding, is_sample = _coding(rows, X, n_levels), len(X) < rows.shape[0]
    Z = coding.encode(X)
    warp = Warp.of(Z[:, : len(coding.numbers)])
    n_paired = len(X) * (~np.isnan(X)).mean() ** 2  # rows behind a covariance
    kinds, subspace = options.configs(Z), options.subspace(coding, n_paired, rng)
    blank = Ensemble(
        coding, warp, [], subspace, HeldOutErrors.blank(len(kinds) + (subspace is not None))
    )
    tried: list[list[Member]]
    if subspace and is_thin(Z):  # a sample of so few entries would misjudge the subspace
        record, tried = HeldOutErrors.for_the_last(len(kinds) + 1), [[] for _ in kinds]
    else:
        record, tried = _cross_validate(X, blank, kinds, options, rng)

    weights = record.weights[np.unique(coding.is_indicator).astype(int)].mean(axis=0)
    keep = weights > 0
    keep[0] = True  # the plainest mixture shapes draws, and fills levels, when no other does
    n_kinds = len(kinds)
    chosen = np.flatnonzero(keep[:n_kinds])
    kinds, tried = [kinds[i] for i in chosen], [tried[i] for i in chosen]
    trainer = Trainer(CodedRows(Z, warp), coding.floors)
    groups = _groups(trainer, kinds, weights[chosen], tried, options, rng)
    if subspace is None or not keep[n_kinds:].any():
        subspace = None
    elif is_sample and not n_levels.any():
        subspace = subspace.fitted(rows)
    else:
        subspace = _fitted(subspace, X, coding)
    model = Ensemble(coding, warp, groups, subspace, record.selected(keep))
    if is_sample:
        options.say(f"passing over all {rows.shape[0]:,} rows")
        model = _pass(model, rows)
    return model
