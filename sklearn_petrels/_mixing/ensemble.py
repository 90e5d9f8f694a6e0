"""A blend of mixtures and of one subspace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input import Array, Block, Rows
from .._petrels import PETRELSTransformer
from .coding import Coding, Warp
from .members import Member, Views, batches
from .stacking import Record, blend

SCORING_FOLDS = 10


def as_array(block: Block, n_columns: int) -> Array:
    X = np.full((block.n_rows, n_columns), np.nan)
    X[block.per_entry(np.arange(block.n_rows)), block.indices] = block.values
    return X


@dataclass(frozen=True)
class Ensemble:
    """A fitted model. Its methods take rows with NaN in the holes and codes for levels."""

    coding: Coding
    warp: Warp
    teams: list[list[Member]]  # each follows one recipe, and its members count alike
    subspace: PETRELSTransformer | None  # on the numbers; it comes last among the recipes
    record: Record

    def views(self, X: Array) -> Views:
        return Views(self.coding.encode(X), self.warp)

    @cached_property
    def weights(self) -> Array:
        """Each recipe's weight in each coded column."""
        return self.record.weights[self.coding.is_indicator.astype(int)].T

    def opinion(self, recipe: int, X: Array, views: Views) -> Array:
        """Return one recipe's means and variances for the holes, stacked."""
        if recipe < len(self.teams):
            team = self.teams[recipe]
            moments = np.array([member.predict(views) for member in team])
            return np.array(blend(np.array(1 / len(team)), moments))
        assert self.subspace is not None
        coding, n = self.coding, len(self.coding.numbers)
        view, rows = self.subspace._view, Rows(X[:, coding.numbers], X.dtype)
        means, deviations = view.completed(rows), view.deviations(rows)
        moments = np.zeros((2, *views.Z.shape))
        moments[0, :, :n] = coding.standardised(means)
        moments[1, :, :n] = (deviations / np.where(coding.units, coding.units, np.inf)) ** 2
        if n < views.Z.shape[1]:  # it has no view on levels, and borrows one
            moments[:, :, n:] = self.opinion(0, X, views)[:, :, n:]
        return moments

    def opinions_at(self, X: Array, hidden: Array) -> tuple[Array, Array, Array]:
        """Hide some entries. Return them coded, all opinions of them, and which are indicators."""
        rows = hidden.any(axis=1)
        X, hidden = X[rows], hidden[rows]
        thinned, coded = np.where(hidden, np.nan, X), hidden[:, self.coding.sources]
        parts = [np.empty((len(self.weights), 2, 0))]
        for span in batches(*coded.shape):
            views, recipes = self.views(thinned[span]), range(len(self.weights))
            opinions = [self.opinion(i, thinned[span], views)[:, coded[span]] for i in recipes]
            parts.append(np.array(opinions))
        is_indicator = self.coding.is_indicator[coded.nonzero()[1]]
        return self.coding.encode(X)[coded], np.concatenate(parts, axis=2), is_indicator

    def _moments(self, X: Array, views: Views) -> tuple[Array, Array]:
        used = np.flatnonzero(self.weights.any(axis=1)).tolist()
        moments = np.array([self.opinion(recipe, X, views) for recipe in used])
        means, variances = blend(self.weights[used, None], moments)
        return means, self.record.widening * np.sqrt(variances)

    def _noise(self, views: Views, rng: np.random.Generator) -> Array:
        """Return a standardised draw from one member, with its shape and its correlations."""
        odds = self.record.weights[0, : len(self.teams)].copy()
        odds[0] += 1e-9
        team = self.teams[rng.choice(len(odds), p=odds / odds.sum())]
        member = team[rng.integers(len(team))]
        means, variances = member.predict(views)
        noise = (member.predict(views, rng)[0] - means) / np.sqrt(variances + 1e-300)
        return np.where(self.coding.is_indicator, 0, noise)

    def complete(self, X: Array, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
        """Return X completed, with draws if there is an `rng`, and the deviations."""
        completed, deviations = X.copy(), np.zeros(X.shape)
        holed = np.flatnonzero(np.isnan(X).any(axis=1))
        for span in batches(len(holed), len(self.coding.sources)):
            rows = holed[span]
            views = self.views(X[rows])
            means, spreads = self._moments(X[rows], views)
            if rng is not None:
                means += spreads * self._noise(views, rng)
            completed[rows], deviations[rows] = self.coding.decode(X[rows], means, spreads, rng)
        return completed, deviations

    def squared_errors(self, X: Array) -> tuple[float, int]:
        """Return the sum of squared errors when columns are left out in turn, and their number."""
        total, folds = 0.0, np.arange(X.shape[1]) % SCORING_FOLDS
        for fold in np.unique(folds):
            hidden = ~np.isnan(X) & (folds == fold)
            truth, moments, is_indicator = self.opinions_at(X, hidden)
            means = blend(self.record.weights[is_indicator.astype(int)].T, moments)[0]
            # A wrong level is wrong in two indicators.
            total += ((means - truth) ** 2 / (1 + is_indicator)).sum()
        return total, int((~np.isnan(X)).sum())
