"""One proper imputation: parameters of its own, and each row's holes drawn together.

A component's normal shape says little of a level, or of a number with a heavy mass. Those are drawn
first, in turns, each given the ones before it. The other numbers then come from one component of
one member, which gives them their ties and their modes. Every number passes through its `Margin`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._input import Array
from .categories import Category
from .margins import Margin
from .members import batches
from .model import Model
from .randomness import chosen, uniforms
from .uncertainty import WIDTH, features

TURNS = 3  # a row with more such holes than this draws several at a time
HEAVY = 0.15  # of a column's entries


@dataclass(frozen=True)
class Imputation:
    model: Model
    margins: dict[int, Margin]  # by the numbers' positions
    bounds: Array
    key: tuple[int, ...]  # seeds all that is random

    @cached_property
    def _is_smooth(self) -> Array:
        is_smooth = np.zeros(self.bounds.shape[1], bool)
        for j, margin in self.margins.items():
            is_smooth[j] = margin.counts.max(initial=0) <= max(HEAVY * margin.counts.sum(), 1)
        return is_smooth

    def _parameters(self, column: int) -> np.random.Generator:
        """Return the source of a column's parameters, which is the same for all rows."""
        return np.random.default_rng([*self.key, 0, column])

    def _levels(self, category: Category, chances: Array, loadings: Array, uniform: Array) -> Array:
        shifts = self._parameters(category.column).standard_normal((WIDTH, chances.shape[1]))
        # A level's log odds are known from its own share of the rows, or else to within one.
        leverages = np.sum(loadings**2, axis=1, keepdims=True)
        units = 1 / np.sqrt(category.shares + leverages)
        factors = np.exp(units * (loadings @ shifts) - units**2 * leverages / 2)
        return chosen(chances * factors, uniform)

    def _numbers(
        self, column: int, means: Array, stds: Array, loadings: Array, component: Array
    ) -> Array:
        rng, margin = self._parameters(column), self.margins[column]
        count, (offsets, widths, normals) = self.model.uncertainty.counts[column] + 2, component
        if not self._is_smooth[column]:
            offsets, widths = 0, 1
        # The deviations come from held-out errors, so they hold the parameters' part too.
        own = stds * np.sqrt(count / rng.chisquare(count) / (1 + np.sum(loadings**2, axis=1)))
        means = means + own * (loadings @ rng.standard_normal(WIDTH) + offsets)
        widths = own * widths * self.model.ensemble.record.tails
        return margin.drawn(means, widths, normals, margin.bootstrap(count, rng))

    def _turn(self, X: Array, asked: Array, uniform: Array) -> tuple[Array, Array]:
        """Return X with the holes that are `asked` for drawn, and the numbers' deviations."""
        model, coding, scaled = self.model, self.model.coding, self.model.coding.scaled(X)
        Z, spreads = coding.encode(scaled, model.categories), np.zeros(X.shape)
        means, stds = model.ensemble.moments(Z)
        places = features(np.where(np.isnan(Z), means, Z), coding)
        for category, rows, chances in model.chances(scaled, means, asked):
            j = category.column
            loadings = model.uncertainty.loadings(j, places[rows], coding)
            X[rows, j] = self._levels(category, chances, loadings, uniform[rows, j])
        if asked[:, coding.numbers].any():
            components = np.zeros((3, *Z.shape))  # a mass by itself needs only the noise
            components[2] = ndtri(uniform[:, -Z.shape[1] :])
            tied = (asked[:, coding.numbers].sum(axis=1) > 1) | asked[:, self._is_smooth].any(
                axis=1
            )
            components[:, tied] = model.ensemble.drawn(Z[tied], uniform[tied, X.shape[1] :])
            centres = coding.compressed(means)
            for i in np.flatnonzero(asked[:, coding.numbers].any(axis=0)):
                rows = np.flatnonzero(asked[:, j := int(coding.numbers[i])])
                loadings = model.uncertainty.loadings(j, places[rows], coding)
                moments = centres[rows, i], coding.units[i] * stds[rows, i]
                X[rows, j] = self._numbers(j, *moments, loadings, components[:, rows, i])
            spreads[:, coding.numbers] = coding.restored(means, stds)[1]
        return X, spreads * asked

    def _relate(self, X: Array, stds: Array) -> None:
        """Make the relations hold. A draw leaves a mass, such as zero, only if it must."""
        relations, loose = self.model.relations, stds.copy()
        for j, margin in self.margins.items():
            loose[margin.is_mass(X[:, j]), j] = 0
        for free in (loose, stds):
            free *= relations.broken(X)[:, None]
            relations.impose(X, free, self.bounds, lambda j, x: self.margins[j].rounded(x))

    def _drawn(self, X: Array, span: slice) -> Array:
        X, missing, stds = X.copy(), np.isnan(X), np.zeros(X.shape)
        turns = (np.cumsum(missing & ~self._is_smooth, axis=1) - 1) % TURNS
        turns = np.where(missing, np.where(self._is_smooth, TURNS, turns), -1)
        width = X.shape[1] + 1 + 2 * len(self.model.coding.sources)
        for turn in np.unique(turns[missing]).tolist():
            rows, uniform = (turns == turn).any(axis=1), uniforms([*self.key, 1, turn], span, width)
            X[rows], spreads = self._turn(X[rows], turns[rows] == turn, uniform[rows])
            stds[rows] += spreads
        if self.model.relations.members:
            self._relate(X, stds)
        return X

    def complete(self, X: Array, start: int) -> Array:
        """Return X with draws in its holes. Its first row is at `start` among all the rows."""
        spans = batches(len(X), len(self.model.coding.sources))
        places = ((span, slice(start + span.start, start + span.stop)) for span in spans)
        return np.concatenate([self._drawn(X[span], place) for span, place in places])
