"""The batch fit: try each configuration on held-out entries, then spend the work on the best."""

from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from .._input import Array, Blocks, Rows, Source, Sums, dense
from .._model.summary import summarise
from .._tracking import Subspace
from .categories import Category
from .coding import COMMON_LEVELS, Coding
from .ensemble import Ensemble
from .gaussians import SHORTLIST
from .members import CodedRows, Config, Member, batches, count_subsets, is_thin, row_cost
from .model import Model, weighed
from .options import Options
from .randomness import uniforms
from .relations import Relations
from .stacking import HELD_OUT, HeldOutErrors, Trial
from .training import Trainer
from .uncertainty import ParameterUncertainty, features
from .warp import Warp

# Members are shaped on a sample no larger than this, and then learn from every row.
SAMPLE_ROWS, SAMPLE_CELLS = 10_000, 2**21
JUDGING_ENTRIES = 3000  # enough to weigh the configurations
# Members are added until they cost this much, in the units of `_cost`, or are this many.
BUDGET, MOST_MEMBERS = 3.5e8, 14
CALL_COST = 3e6  # of a subset, however small


def _take(n_columns: int, share: float, seed: int, blocks: Blocks) -> Sums:
    parts = []
    for span, block in blocks:
        is_taken = uniforms([seed], span, 1)[:, 0] < share
        parts.append((span.start, block.taken(is_taken).dense(n_columns)))
    return [parts]


def sample(rows: Source, n_levels: Array, rng: np.random.Generator) -> Array:
    """Return the rows that shape the members."""
    n_rows, n_columns = rows.shape
    width = int(np.clip(n_levels, 1, COMMON_LEVELS + np.sum(n_levels == 0)).sum())
    wanted = min(SAMPLE_ROWS, max(SAMPLE_CELLS // width, 200))
    if n_rows <= wanted:
        return dense(rows)
    take = partial(_take, n_columns, wanted / n_rows, int(rng.integers(2**31)))
    return np.concatenate([X for _, X in sorted(rows.reduce(take)[0], key=itemgetter(0))])


def _cost(config: Config, shape: tuple[int, int]) -> float:
    n_rows, n_columns = shape
    size, width = config.size(n_rows), config.width
    visits = n_rows * (min(size, SHORTLIST) + 4) + size * width  # the last term for the inverses
    return CALL_COST * count_subsets(width, n_columns) + visits * row_cost(width, n_columns)


def _fitted(subspace: Subspace, Z: Array, coding: Coding) -> Subspace:
    return subspace.fitted(Rows(coding.compressed(Z), Z.dtype))


def _validate(
    X: Array,
    Z: Array,
    blank: Ensemble,
    kinds: list[Config],
    options: Options,
    rng: np.random.Generator,
) -> tuple[Trial, Array, list[Member]]:
    """Fit each configuration with entries hidden. Return the trial, those, and the members."""
    options.say(f"trying {len(kinds)} kinds of mixture")
    seen, coding = ~np.isnan(X), blank.coding
    is_judged = rng.random((len(X), 1)) * HELD_OUT * seen.sum() < JUDGING_ENTRIES
    hidden = seen & is_judged & (rng.random(X.shape) < HELD_OUT)
    hidden &= hidden.sum(axis=0) < seen.sum(axis=0)
    thinned = np.where(hidden[:, coding.sources], np.nan, Z)
    trainer = Trainer(CodedRows(thinned, blank.warp), coding.floors)
    members = options.map(trainer.member, kinds, rng.spawn(len(kinds)))
    subspace = blank.subspace and _fitted(blank.subspace, thinned, coding)
    record = HeldOutErrors.blank(len(kinds) + (subspace is not None), len(coding.numbers))
    ensemble = Ensemble(coding, blank.warp, [[member] for member in members], subspace, record)
    return ensemble.trial(Z, hidden), hidden, members


def _tabulated(categories: list[Category], coding: Coding, blocks: Blocks) -> Sums:
    for _, block in blocks:
        scaled = coding.scaled(block.dense(len(categories[0].is_number)))
        categories = [category.added(scaled) for category in categories]
    return categories


def _logits(
    blanks: list[Category], ensemble: Ensemble, scaled: Array, trial: Trial, hidden: Array
) -> list[Category]:
    """Return the categories with no rows, but with the weights that held-out levels call for."""
    known = [blank.added(np.where(hidden, np.nan, scaled)) for blank in blanks]
    found = weighed(known, ensemble.coding, scaled, hidden, ensemble.blended(trial, hidden))
    return [
        replace(blank, weights=new.weights, information=new.information)
        for blank, new in zip(blanks, found, strict=True)
    ]


def _gather(model: Ensemble, categories: list[Category], n_columns: int, blocks: Blocks) -> Sums:
    members = [member for group in model.groups for member in group]
    mixtures = [subset.mixture for member in members for subset in member.subsets]
    totals = [np.zeros_like(a) for mixture in mixtures for a in (mixture.sums, mixture.counts)]
    for _, block in blocks:
        X = block.dense(n_columns)
        for span in batches(len(X), len(model.coding.sources)):
            Z = model.coding.encode(model.coding.scaled(X[span]), categories, learned=True)
            coded = CodedRows(Z, model.warp)
            for i, part in enumerate(m for member in members for m in member.gathered(coded)):
                totals[2 * i] += part.sums
                totals[2 * i + 1] += part.counts
    return totals


def _pass(model: Ensemble, categories: list[Category], rows: Source) -> Ensemble:
    """Run one round of EM over every row, wherever the rows are."""
    gather = partial(_gather, replace(model, subspace=None), categories, rows.shape[1])
    totals = iter(rows.reduce(gather))

    def renewed(member: Member) -> Member:
        return member.with_mixtures(
            [replace(p.mixture, sums=next(totals), counts=next(totals)) for p in member.subsets]
        )

    return replace(model, groups=[[renewed(member) for member in group] for group in model.groups])


def _coding(rows: Source, X: Array, n_levels: Array) -> Coding:
    """Take the units from the sample X, or from all rows for a column that is flat in it."""
    coding = Coding.blank(n_levels).with_numbers(X)
    if len(X) == rows.shape[0] or coding.units.all():
        return coding
    summary = summarise(rows, True)
    origins = np.where(summary.count > 0, summary.mean, np.nan)[coding.numbers]
    units = np.sqrt(summary.variance * summary.varies)[coding.numbers]
    origins, units = np.where(coding.units, [coding.origins, coding.units], [origins, units])
    return replace(coding, origins=origins, units=units)


def _groups(
    trainer: Trainer,
    kinds: list[Config],
    weights: Array,
    tried: list[Member],
    options: Options,
    rng: np.random.Generator,
) -> list[list[Member]]:
    """Share the budget by weight. The members that were tried stay on, and see what was hidden."""
    shape = trainer.coded.Z.shape
    cost = float(weights @ [_cost(kind, shape) for kind in kinds])
    n_members = min(MOST_MEMBERS, BUDGET / max(cost, 1))
    jobs: list[Config | Member] = []
    for kind, weight in zip(kinds, weights, strict=True):
        if kind.size(shape[0]) == 1:  # nothing in it is random
            jobs.append(kind)
            continue
        kept = [member for member in tried if member.config == kind]
        jobs += [*kept, *[kind] * (max(round(n_members * weight), 1) - len(kept))]

    def finish(job: Config | Member, rng: np.random.Generator) -> Member:
        if isinstance(job, Config):
            return trainer.member(job, rng)
        return job.with_mixtures(job.gathered(trainer.coded))

    options.say(f"fitting {len(jobs)} mixtures of {len(kinds)} kinds to {shape[0]:,} rows")
    members = options.map(finish, jobs, rng.spawn(len(jobs)))
    return [[member for member in members if member.config == kind] for kind in kinds]


def _finished(
    blank: Ensemble,
    Z: Array,
    kinds: list[Config],
    tried: list[Member],
    options: Options,
    rng: np.random.Generator,
) -> Ensemble:
    """Fit the mixtures that have any weight. The subspace stays unfitted, if it stays at all."""
    coding, record = blank.coding, blank.record
    weights = record.weights[np.unique(coding.is_indicator).astype(int)].mean(axis=0)
    keep = weights > 0
    keep[0] = True  # the plainest mixture shapes draws, and fills levels, when no other does
    chosen = np.flatnonzero(keep[: len(kinds)])
    subspace = blank.subspace if keep[len(kinds) :].any() else None
    kinds = [kinds[i] for i in chosen]
    trainer = Trainer(CodedRows(Z, blank.warp), coding.floors)
    groups = _groups(trainer, kinds, weights[chosen], tried, options, rng)
    return Ensemble(coding, blank.warp, groups, subspace, record.selected(keep))


def fit(
    rows: Source, X: Array, n_levels: Array, options: Options, rng: np.random.Generator
) -> Model:
    """Learn from the rows, of which X is a `sample`."""
    coding, is_sample = _coding(rows, X, n_levels), len(X) < rows.shape[0]
    blanks = [category.grown(n_levels) for category in Category.blanks(n_levels)]
    categories = list(rows.reduce(partial(_tabulated, blanks, coding))) if blanks else []
    for category in categories:
        coding = coding.with_levels(category.column, X, 0, len(category.counts))
    scaled = coding.scaled(X)
    Z = coding.encode(scaled, categories, learned=True)

    n_paired = len(X) * (~np.isnan(X)).mean() ** 2  # rows behind a covariance
    kinds, subspace = options.configs(Z, coding), options.subspace(coding, n_paired, rng)
    record = HeldOutErrors.blank(len(kinds) + 1, len(coding.numbers)).for_the_last()
    ensemble = Ensemble(coding, Warp.of(Z[:, : len(coding.numbers)]), [], subspace, record)
    tried: list[Member] = []
    if not (subspace and is_thin(Z)):  # a sample of so few entries would misjudge the subspace
        trial, hidden, tried = _validate(X, Z, ensemble, kinds, options, rng)
        record = HeldOutErrors.blank(len(trial.moments), len(coding.numbers))
        ensemble = replace(ensemble, record=record.with_errors(trial).with_misses(trial))
        blanks = _logits(blanks, ensemble, scaled, trial, hidden)
    ensemble = _finished(ensemble, Z, kinds, tried, options, rng)
    if subspace := ensemble.subspace:
        takes_rows = is_sample and not n_levels.any() and not coding.knees.any()
        subspace = subspace.fitted(rows) if takes_rows else _fitted(subspace, Z, coding)
        ensemble = replace(ensemble, subspace=subspace)
    if is_sample:
        options.say(f"passing over all {rows.shape[0]:,} rows")
        ensemble = _pass(ensemble, categories, rows)

    categories = [blank + category for blank, category in zip(blanks, categories, strict=True)]
    relations = Relations([]).extended(X, ensemble.groups[0][0], coding)
    relations = relations.that_hold(rows) if is_sample else relations
    weight = rows.shape[0] / len(X)
    uncertainty = ParameterUncertainty.of_rows(0, X.shape[1]).added(
        features(Z, coding), ~np.isnan(X), weight
    )
    return Model(ensemble, categories, relations, uncertainty)
