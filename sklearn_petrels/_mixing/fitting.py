"""The batch fit: test each configuration on held-out entries, then fit more of the best ones."""

from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from .._input import Array, Blocks, Rows, Source, Sums, dense
from .._model.summary import summarise
from .._tracking import Subspace
from .categories import CategoricalColumn
from .coding import COMMON_CATEGORIES, Coding
from .ensemble import Ensemble
from .gaussians import SHORTLIST
from .members import CodedRows, Config, Member, batches, count_subsets, is_wide_and_sparse, row_cost
from .model import Model, fit_logits
from .options import Options
from .randomness import uniforms
from .relations import Relations
from .stacking import HELD_OUT, HeldOutErrors, Trial
from .training import Trainer
from .uncertainty import ParameterUncertainty, features
from .warp import Warp

# Members are fitted on a sample of at most this size, and then updated with all rows.
SAMPLE_ROWS, SAMPLE_CELLS = 10_000, 2**21
VALIDATION_ENTRIES = 3000  # held-out entries that are enough to weight the configurations
# Members are added until their total `_cost` or their number reaches these limits.
BUDGET, MAX_MEMBERS = 3.5e8, 14
CALL_COST = 3e6  # the fixed cost of each subset of columns


def _take(n_columns: int, fraction: float, seed: int, blocks: Blocks) -> Sums:
    parts = []
    for span, block in blocks:
        is_taken = uniforms([seed], span, 1)[:, 0] < fraction
        parts.append((span.start, block.taken(is_taken).dense(n_columns)))
    return [parts]


def sample(rows: Source, n_categories: Array, rng: np.random.Generator) -> Array:
    """Return the rows on which the members are fitted: all rows, or a random sample."""
    n_rows, n_columns = rows.shape
    width = int(np.clip(n_categories, 1, COMMON_CATEGORIES + np.sum(n_categories == 0)).sum())
    wanted = min(SAMPLE_ROWS, max(SAMPLE_CELLS // width, 200))
    if n_rows <= wanted:
        return dense(rows)
    take = partial(_take, n_columns, wanted / n_rows, int(rng.integers(2**31)))
    return np.concatenate([X for _, X in sorted(rows.reduce(take)[0], key=itemgetter(0))])


def _cost(config: Config, shape: tuple[int, int]) -> float:
    n_rows, n_columns = shape
    size, width = config.size(n_rows), config.width
    # The last term is for inverting the covariances.
    visits = n_rows * (min(size, SHORTLIST) + 4) + size * width
    return CALL_COST * count_subsets(width, n_columns) + visits * row_cost(width, n_columns)


def _fit_subspace(subspace: Subspace, Z: Array, coding: Coding) -> Subspace:
    return subspace.fitted(Rows(coding.compressed(Z), Z.dtype))


def _validate(
    X: Array,
    Z: Array,
    blank: Ensemble,
    configs: list[Config],
    options: Options,
    rng: np.random.Generator,
) -> tuple[Trial, Array, list[Member]]:
    """Fit each configuration with some entries held out.

    Return the trial, the mask of the held-out entries, and the members.
    """
    options.log(f"trying {len(configs)} kinds of mixture")
    seen, coding = ~np.isnan(X), blank.coding
    is_validation = rng.random((len(X), 1)) * HELD_OUT * seen.sum() < VALIDATION_ENTRIES
    hidden = seen & is_validation & (rng.random(X.shape) < HELD_OUT)
    hidden &= hidden.sum(axis=0) < seen.sum(axis=0)
    Z_train = np.where(hidden[:, coding.sources], np.nan, Z)
    trainer = Trainer(CodedRows(Z_train, blank.warp), coding.floors)
    members = options.map(trainer.member, configs, rng.spawn(len(configs)))
    subspace = blank.subspace and _fit_subspace(blank.subspace, Z_train, coding)
    record = HeldOutErrors.blank(len(configs) + (subspace is not None), len(coding.numbers))
    ensemble = Ensemble(coding, blank.warp, [[member] for member in members], subspace, record)
    return ensemble.trial(Z, hidden), hidden, members


def _category_sums(categoricals: list[CategoricalColumn], coding: Coding, blocks: Blocks) -> Sums:
    for _, block in blocks:
        scaled = coding.scaled(block.dense(len(categoricals[0].is_number)))
        categoricals = [categorical.added(scaled) for categorical in categoricals]
    return categoricals


def _validated_logits(
    blanks: list[CategoricalColumn], ensemble: Ensemble, scaled: Array, trial: Trial, hidden: Array
) -> list[CategoricalColumn]:
    """Return the categorical columns with empty sums, and logits fitted on held-out entries."""
    known = [blank.added(np.where(hidden, np.nan, scaled)) for blank in blanks]
    found = fit_logits(known, ensemble.coding, scaled, hidden, ensemble.blended(trial, hidden))
    return [
        replace(blank, weights=new.weights, information=new.information)
        for blank, new in zip(blanks, found, strict=True)
    ]


def _gather(
    model: Ensemble, categoricals: list[CategoricalColumn], n_columns: int, blocks: Blocks
) -> Sums:
    members = [member for group in model.groups for member in group]
    mixtures = [subset.mixture for member in members for subset in member.subsets]
    totals = [np.zeros_like(a) for mixture in mixtures for a in (mixture.sums, mixture.counts)]
    for _, block in blocks:
        X = block.dense(n_columns)
        for span in batches(len(X), len(model.coding.sources)):
            Z = model.coding.encode(model.coding.scaled(X[span]), categoricals, learned=True)
            coded = CodedRows(Z, model.warp)
            for i, part in enumerate(m for member in members for m in member.em_step(coded)):
                totals[2 * i] += part.sums
                totals[2 * i + 1] += part.counts
    return totals


def _update_with_all_rows(
    model: Ensemble, categoricals: list[CategoricalColumn], rows: Source
) -> Ensemble:
    """Run one EM iteration over all rows, on threads or Dask workers."""
    gather = partial(_gather, replace(model, subspace=None), categoricals, rows.shape[1])
    totals = iter(rows.reduce(gather))

    def renewed(member: Member) -> Member:
        return member.with_mixtures(
            [replace(p.mixture, sums=next(totals), counts=next(totals)) for p in member.subsets]
        )

    return replace(model, groups=[[renewed(member) for member in group] for group in model.groups])


def _coding(rows: Source, X: Array, n_categories: Array) -> Coding:
    """Take the units from the sample X, or from all rows for a column that is constant in X."""
    coding = Coding.blank(n_categories).with_numbers(X)
    if len(X) == rows.shape[0] or coding.units.all():
        return coding
    summary = summarise(rows, True)
    origins = np.where(summary.count > 0, summary.mean, np.nan)[coding.numbers]
    units = np.sqrt(summary.variance * summary.varies)[coding.numbers]
    origins, units = np.where(coding.units, [coding.origins, coding.units], [origins, units])
    return replace(coding, origins=origins, units=units)


def _fit_groups(
    trainer: Trainer,
    configs: list[Config],
    weights: Array,
    validated: list[Member],
    options: Options,
    rng: np.random.Generator,
) -> list[list[Member]]:
    """Fit the members, and divide the budget among the configurations by weight.

    The members from validation are kept, and are updated with the entries that were held out.
    """
    shape = trainer.coded.Z.shape
    cost = float(weights @ [_cost(config, shape) for config in configs])
    n_members = min(MAX_MEMBERS, BUDGET / max(cost, 1))
    jobs: list[Config | Member] = []
    for config, weight in zip(configs, weights, strict=True):
        if config.size(shape[0]) == 1:  # a single Gaussian is deterministic, so one is enough
            jobs.append(config)
            continue
        kept = [member for member in validated if member.config == config]
        jobs += [*kept, *[config] * (max(round(n_members * weight), 1) - len(kept))]

    def finish(job: Config | Member, rng: np.random.Generator) -> Member:
        if isinstance(job, Config):
            return trainer.member(job, rng)
        return job.with_mixtures(job.em_step(trainer.coded))

    options.log(f"fitting {len(jobs)} mixtures of {len(configs)} kinds to {shape[0]:,} rows")
    members = options.map(finish, jobs, rng.spawn(len(jobs)))
    return [[member for member in members if member.config == config] for config in configs]


def _fit_ensemble(
    blank: Ensemble,
    Z: Array,
    configs: list[Config],
    validated: list[Member],
    options: Options,
    rng: np.random.Generator,
) -> Ensemble:
    """Fit the mixtures with a nonzero weight. The subspace, if it is kept, is left unfitted."""
    coding, record = blank.coding, blank.record
    weights = record.weights[np.unique(coding.is_indicator).astype(int)].mean(axis=0)
    keep = weights > 0
    keep[0] = True  # the simplest mixture is the fallback for draws and for categories
    chosen = np.flatnonzero(keep[: len(configs)])
    subspace = blank.subspace if keep[len(configs) :].any() else None
    configs = [configs[i] for i in chosen]
    trainer = Trainer(CodedRows(Z, blank.warp), coding.floors)
    groups = _fit_groups(trainer, configs, weights[chosen], validated, options, rng)
    return Ensemble(coding, blank.warp, groups, subspace, record.selected(keep))


def fit(
    rows: Source, X: Array, n_categories: Array, options: Options, rng: np.random.Generator
) -> Model:
    """Fit a model to `rows`. X is their `sample`."""
    coding, is_sample = _coding(rows, X, n_categories), len(X) < rows.shape[0]
    blanks = [
        categorical.grown(n_categories) for categorical in CategoricalColumn.blanks(n_categories)
    ]
    categoricals = list(rows.reduce(partial(_category_sums, blanks, coding))) if blanks else []
    for categorical in categoricals:
        coding = coding.with_categories(categorical.column, X, 0, len(categorical.counts))
    scaled = coding.scaled(X)
    Z = coding.encode(scaled, categoricals, learned=True)

    n_paired = len(X) * (~np.isnan(X)).mean() ** 2  # rows in which a given pair is observed
    configs, subspace = options.configs(Z, coding), options.subspace(coding, n_paired, rng)
    record = HeldOutErrors.blank(len(configs) + 1, len(coding.numbers)).favouring_last()
    ensemble = Ensemble(coding, Warp.of(Z[:, : len(coding.numbers)]), [], subspace, record)
    validated: list[Member] = []
    if not (
        subspace and is_wide_and_sparse(Z)
    ):  # a very sparse sample would underrate the subspace
        trial, hidden, validated = _validate(X, Z, ensemble, configs, options, rng)
        record = HeldOutErrors.blank(len(trial.moments), len(coding.numbers))
        ensemble = replace(ensemble, record=record.with_errors(trial).with_calibration(trial))
        blanks = _validated_logits(blanks, ensemble, scaled, trial, hidden)
    ensemble = _fit_ensemble(ensemble, Z, configs, validated, options, rng)
    if subspace := ensemble.subspace:
        takes_rows = is_sample and not n_categories.any() and not coding.knees.any()
        subspace = subspace.fitted(rows) if takes_rows else _fit_subspace(subspace, Z, coding)
        ensemble = replace(ensemble, subspace=subspace)
    if is_sample:
        options.log(f"passing over all {rows.shape[0]:,} rows")
        ensemble = _update_with_all_rows(ensemble, categoricals, rows)

    categoricals = [
        blank + categorical for blank, categorical in zip(blanks, categoricals, strict=True)
    ]
    relations = Relations([]).extended(X, ensemble.groups[0][0], coding)
    relations = relations.that_hold(rows) if is_sample else relations
    weight = rows.shape[0] / len(X)
    uncertainty = ParameterUncertainty.of_rows(0, X.shape[1]).added(
        features(Z, coding), ~np.isnan(X), weight
    )
    return Model(ensemble, categoricals, relations, uncertainty)
