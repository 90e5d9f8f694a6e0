"""Online EM: each batch is first used for validation, and then added to the mixtures' sums."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Rows
from .._model.settings import AUTO
from .categories import CategoricalColumn
from .coding import NONE, Coding
from .ensemble import Ensemble
from .gaussians import MaskedRows, Mixture
from .members import CodedRows, Config, Member, Subset, layout
from .model import Model, fit_logits
from .options import Options
from .relations import Relations
from .stacking import HELD_OUT, HeldOutErrors
from .training import Trainer
from .uncertainty import ParameterUncertainty, features
from .warp import Warp

# Early rows were assigned to components by a poor model. So a row's weight is its position in the
# stream, raised to this power.
RECENCY_POWER = 0.5
# Components are created for this many times the rows seen, since they take time to converge.
GROWTH_AHEAD = 3
# Rows between updates. Within these limits, a quarter of the rows seen or of the window.
MIN_BATCH, MAX_BATCH = 25, 1000
MIN_COUNT = 0.3  # a component with fewer rows is replaced by a new one


def _begin(Z: Array, coding: Coding, options: Options, rng: np.random.Generator) -> Ensemble:
    """Return an empty ensemble. Only its warps and subsets are learned from these rows."""

    def member(config: Config) -> Member:
        subsets = []
        for columns, owned in layout(Z, config.width, rng):
            sums = np.zeros((1, len(columns) + 1, len(columns) + 1))
            mixture = Mixture(sums, np.zeros(1), coding.floors[columns], config.prior)
            subsets.append(Subset(columns, owned, mixture))
        return Member(config, subsets)

    # The robust prior does not help in a stream. A second member helps the largest mixtures most.
    configs = [config for config in options.configs(Z, coding) if not config.prior.ridge]
    groups = [[member(config) for _ in range(1 + (config.fineness == 1))] for config in configs]
    subspace = options.subspace(coding, min(MAX_BATCH, options.window), rng)
    record = HeldOutErrors.blank(len(groups) + (subspace is not None), len(coding.numbers))
    return Ensemble(coding, Warp.of(Z[:, : len(coding.numbers)]), groups, subspace, record)


def _widened(member: Member, coding: Coding, n_before: int) -> Member:
    """Add the columns of new categories, which were zero in all earlier rows."""
    subsets = list(member.subsets)
    for column in range(n_before, len(coding.sources)):
        # Each joins the narrowest subset that owns its categorical column, or the numeric column
        # that it averages.
        number = coding.averaged[column - len(coding.numbers)]
        source = coding.sources[column if number == NONE else number]
        owns_source = [source in coding.sources[p.columns[p.owned]] for p in subsets]
        i = min(range(len(subsets)), key=lambda i: (not owns_source[i], len(subsets[i].columns)))
        columns, owned, mixture = subsets[i]
        d, columns = len(columns), np.r_[columns, column]
        sums = np.insert(np.insert(mixture.sums, d, 0, axis=1), d, 0, axis=2)
        mixture = replace(mixture, sums=sums, floors=coding.floors[columns])
        subsets[i] = Subset(columns, np.r_[owned, True], mixture)
    return replace(member, subsets=subsets)


def _seeded(mixture: Mixture, masked: MaskedRows, size: int, rng: np.random.Generator) -> Mixture:
    """Replace almost empty components, and add more up to `size`. Each starts at a random row."""
    alive = mixture.counts >= min(MIN_COUNT, mixture.counts.max())
    n_new = min(size - alive.sum(), len(masked.X))
    if n_new <= 0:
        return mixture
    seeds = MaskedRows(masked.X[rng.choice(len(masked.X), n_new, replace=False)])
    y = np.c_[np.where(seeds.missing, mixture.predict(seeds)[0], seeds.X), np.ones(n_new)]
    sums = np.concatenate([mixture.sums[alive], y[:, :, None] * y[:, None]])
    return replace(mixture, sums=sums, counts=np.r_[mixture.counts[alive], np.ones(n_new)])


def _updated(
    coded: CodedRows, kept: float, n_rows: float, member: Member, rng: np.random.Generator
) -> Member:
    mixtures = []
    for (_, _, mixture), masked in member.subsets_of(coded):
        new = mixture.m_step(masked, mixture.e_step(masked))
        sums, counts = kept * mixture.sums + new.sums, kept * mixture.counts + new.counts
        mixture = replace(mixture, sums=sums, counts=counts)
        mixtures.append(_seeded(mixture, masked, member.config.size(GROWTH_AHEAD * n_rows), rng))
    return member.with_mixtures(mixtures)


def _step(model: Model, X: Array, n_seen: int, options: Options, rng: np.random.Generator) -> Model:
    ensemble, coding, categoricals, seen = model.ensemble, model.coding, model.categoricals, X == X
    n_rows, scaled, decay = n_seen + len(X), coding.scaled(X), options.discount ** len(X)
    kept = (n_seen / n_rows) ** RECENCY_POWER * decay
    # Old errors are discounted faster, since the best configuration changes as data arrives.
    record = ensemble.record.discounted(kept**2)
    if n_seen:
        hidden = seen & (rng.random(X.shape) < HELD_OUT)
        trial = ensemble.trial(coding.encode(scaled, categoricals), hidden)
        record = record.with_calibration(trial).with_errors(trial)
        if categoricals:
            means = ensemble.blended(trial, hidden)
            categoricals = fit_logits(categoricals, coding, scaled, hidden, means)
    categoricals = [each.discounted(decay, kept**2).added(scaled) for each in categoricals]
    Z = coding.encode(scaled, categoricals, learned=True)
    members = [member for group in ensemble.groups for member in group]
    update = partial(_updated, CodedRows(Z, ensemble.warp), kept, min(n_rows, options.window))
    updated = iter(options.map(update, members, rng.spawn(len(members))))
    if ensemble.subspace is not None:
        discount = AUTO if options.discount == 1 else options.discount
        ensemble.subspace.learn(coding.compressed(Z), discount)
    groups = [[next(updated) for _ in group] for group in ensemble.groups]
    ensemble = replace(ensemble, groups=groups, record=record)
    uncertainty = model.uncertainty.added(features(Z, coding), seen, kept=decay)
    return Model(ensemble, categoricals, model.relations, uncertainty)


def _prepared(
    model: Model | None, X: Array, n_categories: Array, options: Options, rng: np.random.Generator
) -> Model:
    """Return the model, extended for the columns and categories that first appear in X."""
    coding = (model.coding if model else Coding.blank(n_categories)).with_numbers(X)
    before = model.categoricals if model else CategoricalColumn.blanks(n_categories)
    categoricals = [categorical.grown(n_categories) for categorical in before]
    for old, new in zip(before, categoricals, strict=True):
        coding = coding.with_categories(new.column, X, len(old.counts), len(new.counts))
    if model is None:
        scaled = coding.scaled(X)
        Z = coding.encode(scaled, [each.added(scaled) for each in categoricals], learned=True)
        ensemble = _begin(Z, coding, options, rng)
        return Model(
            ensemble, categoricals, Relations([]), ParameterUncertainty.of_rows(0, X.shape[1])
        )
    n_before = len(model.coding.sources)
    groups = [[_widened(m, coding, n_before) for m in group] for group in model.ensemble.groups]
    ensemble = replace(model.ensemble, coding=coding, groups=groups)
    return replace(model, ensemble=ensemble, categoricals=categoricals)


def learn(
    model: Model | None,
    X: Array,
    n_categories: Array,
    n_seen: int,
    options: Options,
    rng: np.random.Generator,
) -> Model:
    """Return the model updated with X. It has seen `n_seen` rows before."""
    model, start = _prepared(model, X, n_categories, options, rng), 0
    while start < len(X):
        size = int(np.clip(min(n_seen + start, options.window) / 4, MIN_BATCH, MAX_BATCH))
        model = _step(model, X[start : start + size], n_seen + start, options, rng)
        start += size
    relations = model.relations.that_hold(Rows(X, X.dtype))
    if (n_seen + len(X)).bit_length() > n_seen.bit_length():  # whenever the rows have doubled
        # The stream's own Gaussian converges too slowly to show relations, so fit a new one.
        coding, ensemble = model.coding, model.ensemble
        coded = CodedRows(
            coding.encode(coding.scaled(X[-MAX_BATCH:]), model.categoricals), ensemble.warp
        )
        simplest = Trainer(coded, coding.floors).member(ensemble.groups[0][0].config, rng)
        relations = relations.extended(X, simplest, coding)
    return replace(model, relations=relations)
