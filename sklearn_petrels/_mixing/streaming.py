"""Learning from a stream: each batch is judged, shared out, and added to the sums."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array
from .._model.settings import AUTO
from .coding import Coding, Warp
from .ensemble import Ensemble
from .gaussians import LEARNING_POWER, MaskedRows, Mixture
from .members import CodedRows, Config, Member, Subset, layout
from .options import Options
from .stacking import HELD_OUT, HeldOutErrors

# Early rows were shared out by a model that knew little. Each counts in proportion to its
# place in the stream, raised to this power.
FRESHNESS = 0.5
AHEAD = 3  # components are seeded for this many times the rows, since they take time to settle
LEAST_BATCH, MOST_BATCH = 25, 1000  # rows between updates; in between, a quarter of the memory
LEAST_COUNT = 0.3  # rows, below which a component makes way for a new one


def begin(X: Array, n_levels: Array, options: Options, rng: np.random.Generator) -> Ensemble:
    """Return an ensemble that has learned only its units, warps and subsets from X."""
    coding = Coding.blank(n_levels).extended(X, n_levels)
    Z = coding.encode(X)

    def member(config: Config) -> Member:
        subsets = []
        for columns, owned in layout(Z, config.width, rng):
            sums = np.zeros((1, len(columns) + 1, len(columns) + 1))
            mixture = Mixture(sums, np.zeros(1), coding.floors[columns], config.prior)
            subsets.append(Subset(columns, owned, mixture))
        return Member(config, subsets)

    # The finest mixtures owe the most to chance, and gain the most from a second member.
    kinds = options.configs(Z)
    groups = [[member(kind) for _ in range(1 + (kind.fineness == 1))] for kind in kinds]
    subspace = options.subspace(coding, min(MOST_BATCH, options.memory), rng)
    record = HeldOutErrors.blank(len(groups) + (subspace is not None))
    return Ensemble(coding, Warp.of(Z[:, : len(coding.numbers)]), groups, subspace, record)


def _widened(member: Member, coding: Coding, n_before: int) -> Member:
    """Add the indicators of new levels, which were zero in all the rows so far."""
    subsets = list(member.subsets)
    for column in range(n_before, len(coding.sources)):
        # A category's newest level joins the narrowest subset that fills one of the others.
        kin = [coding.sources[column] in coding.sources[p.columns[p.owned]] for p in subsets]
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
    y = np.c_[np.where(seeds.holes, mixture.predict(seeds)[0], seeds.X), np.ones(n_new)]
    sums = np.concatenate([mixture.sums[alive], y[:, :, None] * y[:, None]])
    return replace(mixture, sums=sums, counts=np.r_[mixture.counts[alive], np.ones(n_new)])


def _updated(
    coded: CodedRows, kept: float, n_rows: float, member: Member, rng: np.random.Generator
) -> Member:
    mixtures = []
    for (_, _, mixture), masked in member.subsets_of(coded):
        new = mixture.learned(masked, mixture.place(masked, LEARNING_POWER))
        sums, counts = kept * mixture.sums + new.sums, kept * mixture.counts + new.counts
        mixture = replace(mixture, sums=sums, counts=counts)
        mixtures.append(_seeded(mixture, masked, member.config.size(AHEAD * n_rows), rng))
    return member.with_mixtures(mixtures)


def _step(
    model: Ensemble, X: Array, n_seen: int, options: Options, rng: np.random.Generator
) -> Ensemble:
    n_rows = n_seen + len(X)
    kept = (n_seen / n_rows) ** FRESHNESS * options.discount ** len(X)
    record = model.record.discounted(kept**2)  # the configurations' merits change as they grow
    if n_seen:
        evidence = model.held_out_predictions(X, ~np.isnan(X) & (rng.random(X.shape) < HELD_OUT))
        record = record.with_misses(*evidence).with_errors(*evidence)
    members = [member for group in model.groups for member in group]
    update = partial(_updated, model.coded(X), kept, min(n_rows, options.memory))
    updated = iter(options.map(update, members, rng.spawn(len(members))))
    if model.subspace is not None:
        discount = AUTO if options.discount == 1 else options.discount
        model.subspace.learn(X[:, model.coding.numbers], discount)
    return replace(model, groups=[[next(updated) for _ in t] for t in model.groups], record=record)


def learn(
    model: Ensemble | None,
    X: Array,
    n_levels: Array,
    n_seen: int,
    options: Options,
    rng: np.random.Generator,
) -> Ensemble:
    """Return the model after these rows. It had seen `n_seen`."""
    model = model or begin(X, n_levels, options, rng)
    coding, n_before = model.coding.extended(X, n_levels), len(model.coding.sources)
    groups = [[_widened(m, coding, n_before) for m in group] for group in model.groups]
    model = replace(model, coding=coding, groups=groups)
    while len(X):
        size = int(np.clip(min(n_seen, options.memory) / 4, LEAST_BATCH, MOST_BATCH))
        model = _step(model, X[:size], n_seen, options, rng)
        n_seen, X = n_seen + len(X[:size]), X[size:]
    return model
