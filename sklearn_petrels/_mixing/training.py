"""Fitting one member to rows in memory."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input import Array
from .gaussians import (
    LANES,
    LEARNING_POWER,
    Membership,
    Mixture,
    Prior,
    Table,
    assigned,
    gather,
    pack,
)
from .members import WIDEST, Member, Panel, Recipe, Views, layout

FIRST_ROUNDS = 8  # of EM for the single Gaussian, whose rounds are cheap
CLUSTERING_ROUNDS = 3
ROUNDS = 5  # of EM for a mixture; averaging members gains more than converging them
CANDIDATES = 16  # components that a row is still tried under after its first round
LEAST_COUNT = 0.5  # rows, for a component to be kept


class Start(NamedTuple):
    """The single Gaussian of a panel, and the rows as it fills them."""

    gaussian: Mixture
    filled: Array


def start(table: Table, floors: Array, prior: Prior) -> Start:
    X, everyone = table.X, assigned(np.zeros(len(table.X), np.intp))
    means = np.nansum(X, axis=0) / np.maximum((~table.holes).sum(axis=0), 1)
    packed = pack(means[None], np.eye(len(means))[None], np.ones(1))
    gaussian = Mixture(*gather(table, packed, everyone, 1), floors, prior)
    for _ in range(FIRST_ROUNDS if table.holes.any() else 0):
        gaussian = gaussian.learned(table, everyone)
    return Start(gaussian, np.where(table.holes, gaussian.predict(table)[0], X))


def _clusters(filled: Array, size: int, rng: np.random.Generator) -> Array:
    """Label the rows by a short k-means, with random weights on the columns for variety."""
    points = (filled * np.sqrt(rng.exponential(size=filled.shape[1]))).astype(np.float32)
    centres = points[rng.choice(len(points), size, replace=False)]
    for _ in range(CLUSTERING_ROUNDS):
        nearness = points @ centres.T
        nearness -= (centres**2).sum(axis=1) / 2
        labels = nearness.argmax(axis=1)
        order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
        counts = counts[counts > 0]
        centres = np.add.reduceat(points[order], np.cumsum(counts) - counts)
        centres /= counts[:, None]
    return np.unique(labels, return_inverse=True)[1]


def _rounds(mixture: Mixture, table: Table, before: Membership, n_rounds: int) -> Mixture:
    """Run EM from the membership that the mixture came from, and drop what dies out."""
    for i in range(n_rounds):
        before = mixture.place(table, LEARNING_POWER, before, i > 0).narrowed(CANDIDATES // LANES)
        mixture = mixture.learned(table, before)
    return mixture.selected(mixture.counts >= min(LEAST_COUNT, mixture.counts.max()))


def _mixture(table: Table, first: Start, recipe: Recipe, rng: np.random.Generator) -> Mixture:
    gaussian, size = first.gaussian, recipe.size(len(table.X))
    if size == 1:
        return gaussian
    labels = _clusters(first.filled, size, rng)
    size, membership = labels.max() + 1, assigned(labels)
    copies = (np.repeat(array[:, :, :1], LANES, axis=2) for array in gaussian.packed[:2])
    means, precisions = (np.repeat(array, -(-size // LANES), axis=0) for array in copies)
    packed = gaussian.packed._replace(means=means, precisions=precisions)
    mixture = Mixture(*gather(table, packed, membership, size), gaussian.floors, recipe.prior)
    return _rounds(mixture, table, membership, ROUNDS)


class Trainer:
    """Fits members to one set of rows, and keeps what they can share."""

    def __init__(self, views: Views, floors: Array) -> None:
        self.views, self.floors = views, floors
        self._starts: dict[bool, Start] = {}

    def _start(self, recipe: Recipe, table: Table, columns: Array) -> Start:
        if len(self.floors) > WIDEST:
            return start(table, self.floors[columns], recipe.prior)
        if recipe.warped not in self._starts:
            whole = self.views.whole(recipe.warped)
            self._starts[recipe.warped] = start(whole, self.floors, recipe.prior)
        gaussian, filled = self._starts[recipe.warped]
        return Start(replace(gaussian.marginal(columns), prior=recipe.prior), filled[:, columns])

    def member(self, recipe: Recipe, rng: np.random.Generator) -> Member:
        panels = []
        for columns, owned in layout(self.views.whole(recipe.warped).X, recipe.width, rng):
            table = self.views.table(recipe.warped, columns)
            mixture = _mixture(table, self._start(recipe, table, columns), recipe, rng)
            panels.append(Panel(columns, owned, mixture))
        return Member(recipe, panels)
