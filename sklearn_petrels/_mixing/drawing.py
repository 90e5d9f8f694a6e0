"""One proper random imputation: draw the parameters, then each row's missing values jointly.

A Gaussian component describes a categorical column badly, and also a numeric column with a large
point mass. So those are drawn first, in rounds, each conditional on the earlier rounds. The
continuous columns are then drawn from one component of one member, which preserves their
correlations and their modes. Every numeric draw is mapped through its column's `Marginal`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._input import Array
from .categories import CategoricalColumn
from .marginals import Marginal
from .members import batches
from .model import Model
from .randomness import draw_index, uniforms
from .uncertainty import WIDTH, features

# Rounds for the discrete columns. A row with more such missing values draws several in a round.
ROUNDS = 3
LARGE_MASS = 0.15  # a column is discrete if more than this fraction of it has one value


@dataclass(frozen=True)
class Imputation:
    model: Model
    marginals: dict[int, Marginal]  # keyed by the positions of the numeric columns
    bounds: Array
    key: tuple[int, ...]  # the seed of all random numbers

    @cached_property
    def _is_continuous(self) -> Array:
        is_continuous = np.zeros(self.bounds.shape[1], bool)
        for j, marginal in self.marginals.items():
            limit = max(LARGE_MASS * marginal.counts.sum(), 1)
            is_continuous[j] = marginal.counts.max(initial=0) <= limit
        return is_continuous

    def _parameters(self, column: int) -> np.random.Generator:
        """Return the random generator of a column's parameters, the same for all rows."""
        return np.random.default_rng([*self.key, 0, column])

    def _draw_categories(
        self, categorical: CategoricalColumn, proba: Array, loadings: Array, uniform: Array
    ) -> Array:
        shifts = self._parameters(categorical.column).standard_normal((WIDTH, proba.shape[1]))
        # The uncertainty of a category's log odds follows from its frequency. Its standard
        # deviation is at most 1.
        leverages = np.sum(loadings**2, axis=1, keepdims=True)
        units = 1 / np.sqrt(categorical.frequencies + leverages)
        factors = np.exp(units * (loadings @ shifts) - units**2 * leverages / 2)
        return draw_index(proba * factors, uniform)

    def _draw_numbers(
        self, column: int, means: Array, stds: Array, loadings: Array, component: Array
    ) -> Array:
        rng, marginal = self._parameters(column), self.marginals[column]
        count, (offsets, widths, normals) = self.model.uncertainty.counts[column] + 2, component
        if not self._is_continuous[column]:
            offsets, widths = 0, 1
        # `stds` are calibrated on held-out errors, so they already include the uncertainty of the
        # parameters. Remove that part, which is drawn separately.
        leverages = np.sum(loadings**2, axis=1)
        residual_stds = stds * np.sqrt(count / rng.chisquare(count) / (1 + leverages))
        means = means + residual_stds * (loadings @ rng.standard_normal(WIDTH) + offsets)
        widths = residual_stds * widths * self.model.ensemble.record.rms_error
        return marginal.drawn(means, widths, normals, marginal.bootstrap(count, rng))

    def _draw_round(self, X: Array, wanted: Array, uniform: Array) -> tuple[Array, Array]:
        """Draw the missing values marked by `wanted`. Return X, and their standard deviations."""
        model, coding, scaled = self.model, self.model.coding, self.model.coding.scaled(X)
        Z, table_stds = coding.encode(scaled, model.categoricals), np.zeros(X.shape)
        means, stds = model.ensemble.moments(Z)
        design = features(np.where(np.isnan(Z), means, Z), coding)
        for categorical, rows, proba in model.probabilities(scaled, means, wanted):
            j = categorical.column
            loadings = model.uncertainty.loadings(j, design[rows], coding)
            X[rows, j] = self._draw_categories(categorical, proba, loadings, uniform[rows, j])
        if wanted[:, coding.numbers].any():
            # A single discrete value needs only the noise, and no component.
            components = np.zeros((3, *Z.shape))
            components[2] = ndtri(uniform[:, -Z.shape[1] :])
            joint = wanted[:, coding.numbers].sum(axis=1) > 1
            joint |= wanted[:, self._is_continuous].any(axis=1)
            components[:, joint] = model.ensemble.drawn(Z[joint], uniform[joint, X.shape[1] :])
            centres = coding.compressed(means)
            for i in np.flatnonzero(wanted[:, coding.numbers].any(axis=0)):
                rows = np.flatnonzero(wanted[:, j := int(coding.numbers[i])])
                loadings = model.uncertainty.loadings(j, design[rows], coding)
                moments = centres[rows, i], coding.units[i] * stds[rows, i]
                X[rows, j] = self._draw_numbers(j, *moments, loadings, components[:, rows, i])
            table_stds[:, coding.numbers] = coding.restored(means, stds)[1]
        return X, table_stds * wanted

    def _impose_relations(self, X: Array, stds: Array) -> None:
        """Enforce the relations. A draw is moved off a point mass, such as 0, only if necessary."""
        relations, off_mass = self.model.relations, stds.copy()
        for j, marginal in self.marginals.items():
            off_mass[marginal.is_mass(X[:, j]), j] = 0
        for free in (off_mass, stds):
            free *= relations.broken(X)[:, None]
            relations.impose(X, free, self.bounds, lambda j, x: self.marginals[j].rounded(x))

    def _drawn(self, X: Array, span: slice) -> Array:
        X, missing, stds = X.copy(), np.isnan(X), np.zeros(X.shape)
        rounds = (np.cumsum(missing & ~self._is_continuous, axis=1) - 1) % ROUNDS
        rounds = np.where(missing, np.where(self._is_continuous, ROUNDS, rounds), -1)
        width = X.shape[1] + 1 + 2 * len(self.model.coding.sources)
        for i in np.unique(rounds[missing]).tolist():
            rows, uniform = (rounds == i).any(axis=1), uniforms([*self.key, 1, i], span, width)
            X[rows], table_stds = self._draw_round(X[rows], rounds[rows] == i, uniform[rows])
            stds[rows] += table_stds
        if self.model.relations.members:
            self._impose_relations(X, stds)
        return X

    def complete(self, X: Array, start: int) -> Array:
        """Return X with its missing values drawn. `start` is the position of its first row."""
        spans = batches(len(X), len(self.model.coding.sources))
        pairs = ((span, slice(start + span.start, start + span.stop)) for span in spans)
        return np.concatenate([self._drawn(X[span], position) for span, position in pairs])
