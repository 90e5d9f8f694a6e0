"""The fitted model of a table, and imputation with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._input import Array
from .categories import CategoricalColumn
from .coding import Coding
from .ensemble import Ensemble
from .members import batches
from .relations import Relations
from .uncertainty import ParameterUncertainty

SCORING_FOLDS = 10  # groups of columns that `score` hides in turn


@dataclass(frozen=True)
class Model:
    """The fitted model. Its methods take rows with NaN for missing values, and category codes."""

    ensemble: Ensemble
    categoricals: list[CategoricalColumn]
    relations: Relations
    uncertainty: ParameterUncertainty

    @property
    def coding(self) -> Coding:
        return self.ensemble.coding

    def probabilities(
        self, scaled: Array, means: Array, wanted: Array
    ) -> Iterator[tuple[CategoricalColumn, Array, Array]]:
        """Yield a categorical column, a batch of its `wanted` rows, and their probabilities."""
        for categorical in sorted(self.categoricals, key=lambda each: len(each.counts)):
            indices, step = np.flatnonzero(wanted[:, categorical.column]), categorical.rows_at_once
            for rows in (indices[start : start + step] for start in range(0, len(indices), step)):
                from_mixtures = self.coding.probabilities(categorical, means[rows])
                yield categorical, rows, categorical.probabilities(scaled[rows], from_mixtures)

    def _impute(self, X: Array) -> tuple[Array, Array]:
        coding, missing, scaled = self.coding, np.isnan(X), self.coding.scaled(X)
        means, coded_stds = self.ensemble.moments(coding.encode(scaled, self.categoricals))
        imputed, stds = np.full(X.shape, np.nan), np.zeros(X.shape)
        imputed[:, coding.numbers], stds[:, coding.numbers] = coding.restored(means, coded_stds)
        for categorical, rows, proba in self.probabilities(scaled, means, missing):
            imputed[rows, categorical.column] = codes = categorical.most_likely(
                proba, imputed[rows]
            )
            stds[rows, categorical.column] = np.sqrt(1 - proba[np.arange(len(rows)), codes])
        return np.where(missing, imputed, X), stds * missing

    def complete(self, X: Array, bounds: Array) -> tuple[Array, Array]:
        """Return the completed X, and the standard deviations of its entries.

        For a categorical column, that is the square root of the probability that the imputed
        category is wrong.
        """
        completed, stds = X.copy(), np.zeros(X.shape)
        incomplete = np.flatnonzero(np.isnan(X).any(axis=1))
        for span in batches(len(incomplete), len(self.coding.sources)):
            rows = incomplete[span]
            completed[rows], stds[rows] = self._impute(X[rows])
        self.relations.impose(completed, stds, bounds)
        return completed, stds

    def squared_errors(self, X: Array) -> tuple[float, int]:
        """Hide columns in turn, and return the sum of squared errors and the number of errors."""
        coding, total, folds = self.coding, 0.0, np.arange(X.shape[1]) % SCORING_FOLDS
        for span in batches(len(X), len(coding.sources)):
            truth = coding.scaled(X[span])
            for fold in np.unique(folds):
                hidden = ~np.isnan(truth) & (folds == fold)
                scaled = np.where(hidden, np.nan, truth)
                means = self.ensemble.moments(coding.encode(scaled, self.categoricals))[0]
                errors = means[:, : len(coding.numbers)] - truth[:, coding.numbers]
                total += np.sum(errors[hidden[:, coding.numbers]] ** 2)
                for categorical, rows, proba in self.probabilities(scaled, means, hidden):
                    proba[np.arange(len(rows)), truth[rows, categorical.column].astype(int)] -= 1
                    # Twice the Brier score, so that a 50:50 guess has an error of 1.
                    total += 2 * np.sum(proba**2)
        return total, int((~np.isnan(X)).sum())


def fit_logits(
    categoricals: Sequence[CategoricalColumn],
    coding: Coding,
    scaled: Array,
    hidden: Array,
    means: Array,
) -> list[CategoricalColumn]:
    """Update each logit model from the `hidden` categories and the mixtures' `means` for them."""
    result = []
    for categorical in categoricals:
        rows = np.flatnonzero(hidden[:, categorical.column])
        is_known = categorical.counts[scaled[rows, categorical.column].astype(np.intp)] > 0
        rows = rows[is_known][: categorical.rows_at_once]
        if len(rows):
            X = np.where(hidden[rows], np.nan, scaled[rows])
            codes = scaled[rows, categorical.column]
            from_mixtures = coding.probabilities(categorical, means[rows])
            categorical = categorical.with_fitted_logit(X, from_mixtures, codes)
        result.append(categorical)
    return result
