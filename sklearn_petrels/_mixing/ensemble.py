"""A blend of mixtures and of one subspace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._fitting import Subspace
from .._input import Array, Rows
from .coding import Coding, Warp
from .members import CodedRows, Member, batches
from .stacking import HeldOutErrors, blend

SCORING_FOLDS = 10


@dataclass(frozen=True)
class Ensemble:
    """A fitted model. Its methods take rows with NaN in the holes and codes for levels."""

    coding: Coding
    warp: Warp
    groups: list[list[Member]]  # each follows one configuration, and its members count alike
    subspace: Subspace | None  # on the numbers; it comes last among the configurations
    record: HeldOutErrors

    def coded(self, X: Array) -> CodedRows:
        return CodedRows(self.coding.encode(X), self.warp)

    @cached_property
    def weights(self) -> Array:
        """Each configuration's weight in each coded column."""
        return self.record.weights[self.coding.is_indicator.astype(int)].T

    def prediction(self, config: int, X: Array, coded: CodedRows) -> Array:
        """Return one configuration's means and variances for the holes, stacked."""
        if config < len(self.groups):
            group = self.groups[config]
            moments = np.array([member.predict(coded) for member in group])
            return np.array(blend(np.array(1 / len(group)), moments))
        assert self.subspace is not None
        coding, n = self.coding, len(self.coding.numbers)
        view, rows = self.subspace.view, Rows(X[:, coding.numbers], X.dtype)
        means, deviations = view.completed(rows), view.deviations(rows)
        moments = np.zeros((2, *coded.Z.shape))
        moments[0, :, :n] = coding.standardised(means)
        moments[1, :, :n] = (deviations / np.where(coding.units, coding.units, np.inf)) ** 2
        if n < coded.Z.shape[1]:  # it says nothing of levels, and borrows one
            moments[:, :, n:] = self.prediction(0, X, coded)[:, :, n:]
        return moments

    def held_out_predictions(self, X: Array, hidden: Array) -> tuple[Array, Array, Array]:
        """Hide some entries. Return them coded, their predictions, and which are indicators."""
        rows = hidden.any(axis=1)
        X, hidden = X[rows], hidden[rows]
        thinned, cells = np.where(hidden, np.nan, X), hidden[:, self.coding.sources]
        parts = [np.empty((len(self.weights), 2, 0))]
        for span in batches(*cells.shape):
            coded, configs = self.coded(thinned[span]), range(len(self.weights))
            found = [self.prediction(i, thinned[span], coded)[:, cells[span]] for i in configs]
            parts.append(np.array(found))
        is_indicator = self.coding.is_indicator[cells.nonzero()[1]]
        return self.coding.encode(X)[cells], np.concatenate(parts, axis=2), is_indicator

    def _moments(self, X: Array, coded: CodedRows) -> tuple[Array, Array]:
        used = np.flatnonzero(self.weights.any(axis=1)).tolist()
        moments = np.array([self.prediction(config, X, coded) for config in used])
        means, variances = blend(self.weights[used, None], moments)
        return means, self.record.widening * np.sqrt(variances)

    def _noise(self, coded: CodedRows, rng: np.random.Generator) -> Array:
        """Return a standardised draw from one member, with its shape and its correlations."""
        odds = self.record.weights[0, : len(self.groups)].copy()
        odds[0] += 1e-9
        group = self.groups[rng.choice(len(odds), p=odds / odds.sum())]
        member = group[rng.integers(len(group))]
        means, variances = member.predict(coded)
        noise = (member.predict(coded, rng)[0] - means) / np.sqrt(variances + 1e-300)
        return np.where(self.coding.is_indicator, 0, noise)

    def complete(self, X: Array, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
        """Return X completed, with draws if there is an `rng`, and the deviations."""
        completed, deviations = X.copy(), np.zeros(X.shape)
        holed = np.flatnonzero(np.isnan(X).any(axis=1))
        for span in batches(len(holed), len(self.coding.sources)):
            rows = holed[span]
            coded = self.coded(X[rows])
            means, spreads = self._moments(X[rows], coded)
            if rng is not None:
                means += spreads * self._noise(coded, rng)
            completed[rows], deviations[rows] = self.coding.decode(X[rows], means, spreads, rng)
        return completed, deviations

    def squared_errors(self, X: Array) -> tuple[float, int]:
        """Return the sum of squared errors when columns are left out in turn, and their number."""
        total, folds = 0.0, np.arange(X.shape[1]) % SCORING_FOLDS
        for fold in np.unique(folds):
            hidden = ~np.isnan(X) & (folds == fold)
            truth, moments, is_indicator = self.held_out_predictions(X, hidden)
            means = blend(self.record.weights[is_indicator.astype(int)].T, moments)[0]
            # A wrong level is wrong in two indicators.
            total += ((means - truth) ** 2 / (1 + is_indicator)).sum()
        return total, int((~np.isnan(X)).sum())
