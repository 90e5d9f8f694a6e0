"""All that is learned of a table, and its fills."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._input import Array
from .categories import Category
from .coding import Coding
from .ensemble import Ensemble
from .members import batches
from .relations import Relations
from .uncertainty import ParameterUncertainty

SCORING_FOLDS = 10


@dataclass(frozen=True)
class Model:
    """Its methods take rows with NaN in the holes and codes for levels."""

    ensemble: Ensemble
    categories: list[Category]
    relations: Relations
    uncertainty: ParameterUncertainty

    @property
    def coding(self) -> Coding:
        return self.ensemble.coding

    def chances(
        self, scaled: Array, means: Array, asked: Array
    ) -> Iterator[tuple[Category, Array, Array]]:
        """Yield a category, some rows in which it is `asked` for, and its levels' chances."""
        for category in sorted(self.categories, key=lambda each: len(each.counts)):
            holed, step = np.flatnonzero(asked[:, category.column]), category.rows_at_once
            for rows in (holed[start : start + step] for start in range(0, len(holed), step)):
                mixed = self.coding.chances(category, means[rows])
                yield category, rows, category.chances(scaled[rows], mixed)

    def _filled(self, X: Array) -> tuple[Array, Array]:
        coding, missing, scaled = self.coding, np.isnan(X), self.coding.scaled(X)
        means, spreads = self.ensemble.moments(coding.encode(scaled, self.categories))
        imputed, stds = np.full(X.shape, np.nan), np.zeros(X.shape)
        imputed[:, coding.numbers], stds[:, coding.numbers] = coding.restored(means, spreads)
        for category, rows, chances in self.chances(scaled, means, missing):
            imputed[rows, category.column] = levels = category.likeliest(chances, imputed[rows])
            stds[rows, category.column] = np.sqrt(1 - chances[np.arange(len(rows)), levels])
        return np.where(missing, imputed, X), stds * missing

    def complete(self, X: Array, bounds: Array) -> tuple[Array, Array]:
        """Return X completed, and its deviations.

        A category's deviation is the root of the chance that its level is wrong.
        """
        completed, stds = X.copy(), np.zeros(X.shape)
        holed = np.flatnonzero(np.isnan(X).any(axis=1))
        for rows in (holed[span] for span in batches(len(holed), len(self.coding.sources))):
            completed[rows], stds[rows] = self._filled(X[rows])
        self.relations.impose(completed, stds, bounds)
        return completed, stds

    def squared_errors(self, X: Array) -> tuple[float, int]:
        """Return the sum of squared errors when columns are left out in turn, and their number."""
        coding, total, folds = self.coding, 0.0, np.arange(X.shape[1]) % SCORING_FOLDS
        for span in batches(len(X), len(coding.sources)):
            truth = coding.scaled(X[span])
            for fold in np.unique(folds):
                hidden = ~np.isnan(truth) & (folds == fold)
                scaled = np.where(hidden, np.nan, truth)
                means = self.ensemble.moments(coding.encode(scaled, self.categories))[0]
                errors = means[:, : len(coding.numbers)] - truth[:, coding.numbers]
                total += np.sum(errors[hidden[:, coding.numbers]] ** 2)
                for category, rows, chances in self.chances(scaled, means, hidden):
                    chances[np.arange(len(rows)), truth[rows, category.column].astype(int)] -= 1
                    total += 2 * np.sum(chances**2)  # so a coin's toss counts as one
        return total, int((~np.isnan(X)).sum())


def weighed(
    categories: Sequence[Category], coding: Coding, scaled: Array, hidden: Array, means: Array
) -> list[Category]:
    """Let each logit learn from `hidden` levels, and the `means` that the mixtures gave them."""
    result = []
    for category in categories:
        rows = np.flatnonzero(hidden[:, category.column])
        is_known = category.counts[scaled[rows, category.column].astype(np.intp)] > 0
        rows = rows[is_known][: category.rows_at_once]
        if len(rows):
            X, levels = np.where(hidden[rows], np.nan, scaled[rows]), scaled[rows, category.column]
            category = category.weighed(X, coding.chances(category, means[rows]), levels)
        result.append(category)
    return result
