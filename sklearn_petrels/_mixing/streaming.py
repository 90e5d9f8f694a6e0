"""Learning from a stream: each batch is judged, shared out, and added to the sums."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Rows
from .._model.settings import AUTO
from .categories import Category
from .coding import NONE, Coding
from .ensemble import Ensemble
from .gaussians import MaskedRows, Mixture
from .members import CodedRows, Config, Member, Subset, layout
from .model import Model, weighed
from .options import Options
from .relations import Relations
from .stacking import HELD_OUT, HeldOutErrors
from .training import Trainer
from .uncertainty import ParameterUncertainty, features
from .warp import Warp

# Early rows were shared out by a model that knew little. Each counts in proportion to its
# place in the stream, raised to this power.
FRESHNESS = 0.5
AHEAD = 3  # components are seeded for this many times the rows, since they take time to settle
LEAST_BATCH, MOST_BATCH = 25, 1000  # rows between updates; in between, a quarter of the memory
LEAST_COUNT = 0.3  # rows, below which a component makes way for a new one


def _begin(Z: Array, coding: Coding, options: Options, rng: np.random.Generator) -> Ensemble:
    """Return an ensemble that has learned only its warps and subsets from these rows."""

    def member(config: Config) -> Member:
        subsets = []
        for columns, owned in layout(Z, config.width, rng):
            sums = np.zeros((1, len(columns) + 1, len(columns) + 1))
            mixture = Mixture(sums, np.zeros(1), coding.floors[columns], config.prior)
            subsets.append(Subset(columns, owned, mixture))
        return Member(config, subsets)

    # A stream gains nothing from caution. The finest mixtures gain the most from a second member.
    kinds = [kind for kind in options.configs(Z, coding) if not kind.prior.ridge]
    groups = [[member(kind) for _ in range(1 + (kind.fineness == 1))] for kind in kinds]
    subspace = options.subspace(coding, min(MOST_BATCH, options.window), rng)
    record = HeldOutErrors.blank(len(groups) + (subspace is not None), len(coding.numbers))
    return Ensemble(coding, Warp.of(Z[:, : len(coding.numbers)]), groups, subspace, record)


def _widened(member: Member, coding: Coding, n_before: int) -> Member:
    """Add the columns of new levels, which were zero in all the rows so far."""
    subsets = list(member.subsets)
    for column in range(n_before, len(coding.sources)):
        # Each joins the narrowest subset that fills its category, or the number that it averages.
        number = coding.averaged[column - len(coding.numbers)]
        source = coding.sources[column if number == NONE else number]
        kin = [source in coding.sources[p.columns[p.owned]] for p in subsets]
        i = min(range(len(subsets)), key=lambda i: (not kin[i], len(subsets[i].columns)))
        columns, owned, mixture = subsets[i]
        d, columns = len(columns), np.r_[columns, column]
        sums = np.insert(np.insert(mixture.sums, d, 0, axis=1), d, 0, axis=2)
        mixture = replace(mixture, sums=sums, floors=coding.floors[columns])
        subsets[i] = Subset(columns, np.r_[owned, True], mixture)
    return replace(member, subsets=subsets)


def _seeded(mixture: Mixture, masked: MaskedRows, size: int, rng: np.random.Generator) -> Mixture:
    """Replace the components that have died, and add more up to `size`, each at one of the rows."""
    alive = mixture.counts >= min(LEAST_COUNT, mixture.counts.max())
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
        new = mixture.learned(masked, mixture.place(masked))
        sums, counts = kept * mixture.sums + new.sums, kept * mixture.counts + new.counts
        mixture = replace(mixture, sums=sums, counts=counts)
        mixtures.append(_seeded(mixture, masked, member.config.size(AHEAD * n_rows), rng))
    return member.with_mixtures(mixtures)


def _step(model: Model, X: Array, n_seen: int, options: Options, rng: np.random.Generator) -> Model:
    ensemble, coding, categories, seen = model.ensemble, model.coding, model.categories, X == X
    n_rows, scaled, remembered = n_seen + len(X), coding.scaled(X), options.discount ** len(X)
    kept = (n_seen / n_rows) ** FRESHNESS * remembered
    record = ensemble.record.discounted(kept**2)  # the configurations' merits change as they grow
    if n_seen:
        hidden = seen & (rng.random(X.shape) < HELD_OUT)
        trial = ensemble.trial(coding.encode(scaled, categories), hidden)
        record = record.with_misses(trial).with_errors(trial)
        if categories:
            means = ensemble.blended(trial, hidden)
            categories = weighed(categories, coding, scaled, hidden, means)
    categories = [each.faded(remembered, kept**2).added(scaled) for each in categories]
    Z = coding.encode(scaled, categories, learned=True)
    members = [member for group in ensemble.groups for member in group]
    update = partial(_updated, CodedRows(Z, ensemble.warp), kept, min(n_rows, options.window))
    updated = iter(options.map(update, members, rng.spawn(len(members))))
    if ensemble.subspace is not None:
        discount = AUTO if options.discount == 1 else options.discount
        ensemble.subspace.learn(coding.compressed(Z), discount)
    groups = [[next(updated) for _ in group] for group in ensemble.groups]
    ensemble = replace(ensemble, groups=groups, record=record)
    uncertainty = model.uncertainty.added(features(Z, coding), seen, kept=remembered)
    return Model(ensemble, categories, model.relations, uncertainty)


def _prepared(
    model: Model | None, X: Array, n_levels: Array, options: Options, rng: np.random.Generator
) -> Model:
    """Return the model with room for the columns and the levels that these rows bring."""
    coding = (model.coding if model else Coding.blank(n_levels)).with_numbers(X)
    before = model.categories if model else Category.blanks(n_levels)
    categories = [category.grown(n_levels) for category in before]
    for old, new in zip(before, categories, strict=True):
        coding = coding.with_levels(new.column, X, len(old.counts), len(new.counts))
    if model is None:
        scaled = coding.scaled(X)
        Z = coding.encode(scaled, [each.added(scaled) for each in categories], learned=True)
        ensemble = _begin(Z, coding, options, rng)
        return Model(
            ensemble, categories, Relations([]), ParameterUncertainty.of_rows(0, X.shape[1])
        )
    n_before = len(model.coding.sources)
    groups = [[_widened(m, coding, n_before) for m in group] for group in model.ensemble.groups]
    ensemble = replace(model.ensemble, coding=coding, groups=groups)
    return replace(model, ensemble=ensemble, categories=categories)


def learn(
    model: Model | None,
    X: Array,
    n_levels: Array,
    n_seen: int,
    options: Options,
    rng: np.random.Generator,
) -> Model:
    """Return the model after these rows. It had seen `n_seen`."""
    model, start = _prepared(model, X, n_levels, options, rng), 0
    while start < len(X):
        size = int(np.clip(min(n_seen + start, options.window) / 4, LEAST_BATCH, MOST_BATCH))
        model = _step(model, X[start : start + size], n_seen + start, options, rng)
        start += size
    relations = model.relations.that_hold(Rows(X, X.dtype))
    if (n_seen + len(X)).bit_length() > n_seen.bit_length():  # whenever the rows have doubled
        # The stream's own Gaussian learns too slowly to show them.
        coding, ensemble = model.coding, model.ensemble
        coded = CodedRows(
            coding.encode(coding.scaled(X[-MOST_BATCH:]), model.categories), ensemble.warp
        )
        plainest = Trainer(coded, coding.floors).member(ensemble.groups[0][0].config, rng)
        relations = relations.extended(X, plainest, coding)
    return replace(model, relations=relations)
