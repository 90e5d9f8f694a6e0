"""Statistics of a categorical column, and the probabilities of its missing categories.

The mixtures also estimate those probabilities, but linearly, and only for the most frequent
categories. A multinomial logit model combines their estimate with the evidence from each predictor
(a nearby column) taken alone, as in naive Bayes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from .._input import Array

MAX_PREDICTORS = 40  # the number of nearest columns that are used as predictors
MAX_CELLS = 2**21  # size limit of the evidence array: rows × predictors × categories
CONCENTRATIONS = np.geomspace(3000, 0.3, 9)  # candidates for a Dirichlet prior's strength, in rows
PRIOR_ROWS = 5.0  # weight, in rows, that shrinks a category's variance towards the pooled one
DOF = 5.0  # degrees of freedom of the Student's t of a numeric predictor in a category
# The minimum variance within categories, as a fraction of the total, so that rounding rules out no
# category.
MIN_WITHIN = 1e-5
# Fraction of a category's frequency that is added to the mixtures' probability.
SMOOTHING = 0.05
# Prior means (first row) and standard deviations (second row) of the logit's weights: for the
# mixtures, for unseen pairs of categories, and for each predictor.
PRIOR = np.array([[0.8, 0.7, 0.1], [0.3, 0.3, 0.2]])
NEWTON_STEPS = 5
SUMS = "counts", "moments", "pairs"


def _prior(n_weights: int) -> Array:
    return PRIOR[:, np.minimum(range(n_weights), 2)]


@dataclass(frozen=True)
class CategoricalColumn:
    """A categorical column: sums over the rows of each category, and the logit model.

    Its methods take rows whose numeric columns are standardised.
    """

    column: int
    is_number: Array  # for each column of the table
    counts: Array  # of the rows in each category
    moments: Array  # (3, categories, numeric columns): counts, sums and sums of squares
    pairs: sparse.csr_array  # co-occurrence counts with the predictors; see `_pair_rows`
    weights: Array  # of the logit model
    information: Array  # Fisher information of the weights, from the held-out entries so far

    @classmethod
    def blanks(cls, n_categories: Array) -> list["CategoricalColumn"]:
        """Return one for each categorical column of a table, with no categories yet."""
        is_number, n = n_categories == 0, 2 + min(MAX_PREDICTORS, len(n_categories) - 1)
        sums = np.zeros(0), np.zeros((3, 0, is_number.sum())), sparse.csr_array((0, 0))
        logit = _prior(n)[0], np.zeros((n, n))
        return [cls(j, is_number, *sums, *logit) for j in np.flatnonzero(n_categories).tolist()]

    @cached_property
    def predictors(self) -> tuple[Array, Array]:
        """The positions of the numeric predictors, and those of the categorical ones."""
        distances = np.abs(np.arange(len(self.is_number)) - self.column)
        nearest = np.sort(np.argsort(distances, kind="stable")[1 : 1 + MAX_PREDICTORS])
        return nearest[self.is_number[nearest]], nearest[~self.is_number[nearest]]

    def _pair_rows(self, X: Array) -> Array:
        """Return the row of `pairs` for the value of each categorical predictor.

        The predictors are interleaved, so that new categories come last. Missing comes first.
        """
        codes = np.nan_to_num(X[:, self.predictors[1]] + 1).astype(np.intp)
        return np.asarray(codes * codes.shape[1] + np.arange(codes.shape[1]))

    # The sums

    def grown(self, n_categories: Array) -> "CategoricalColumn":
        """Make room for new categories."""
        others, n, pairs = self.predictors[1], n_categories[self.column], self.pairs.copy()
        pairs.resize((len(others) * (1 + n_categories[others].max(initial=0)), n))
        new = 0, n - len(self.counts)
        counts, moments = np.pad(self.counts, new), np.pad(self.moments, ((0, 0), new, (0, 0)))
        return replace(self, counts=counts, moments=moments, pairs=pairs)

    def discounted(self, rows: float, evidence: float) -> "CategoricalColumn":
        """Multiply the sums by the factor `rows`, and the information by `evidence`."""
        sums = {name: rows * getattr(self, name) for name in SUMS}
        return replace(self, information=evidence * self.information, **sums)

    def added(self, X: Array) -> "CategoricalColumn":
        X = X[~np.isnan(X[:, self.column])]
        codes, n = X[:, self.column].astype(np.intp), len(self.counts)
        one_hot = sparse.csr_array((np.ones(len(X)), (codes, np.arange(len(X)))), (n, len(X)))
        seen, Z = ~np.isnan(X[:, self.is_number]), np.nan_to_num(X[:, self.is_number])
        rows, others = np.nonzero(~np.isnan(X[:, self.predictors[1]]))
        positions = self._pair_rows(X)[rows, others], codes[rows]
        return self + replace(
            self,
            counts=np.bincount(codes, minlength=n),
            moments=np.array([one_hot @ part for part in (1.0 * seen, Z, Z**2)]),
            pairs=sparse.csr_array((np.ones(len(rows)), positions), self.pairs.shape),
        )

    def __add__(self, other: "CategoricalColumn") -> "CategoricalColumn":
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in SUMS})

    # The numeric columns within each category

    @cached_property
    def _variances(self) -> tuple[Array, Array, Array]:
        """Analysis of variance of each numeric column.

        Return each category's sum of squares, and the variances within and between categories.
        """
        counts, sums, squares = self.moments
        scatter = np.maximum(squares - sums**2 / np.maximum(counts, 1e-300), 0)
        total = (squares.sum(axis=0) + 1) / (counts.sum(axis=0) + 1)
        dof = np.maximum(counts - 1, 0).sum(axis=0)
        within = np.where(dof >= 1, scatter.sum(axis=0) / np.maximum(dof, 1), total)
        between, within = np.maximum([total - within, within], MIN_WITHIN * total)
        return scatter, within, between

    def means(self, X: Array, numbers: Array, learned: bool) -> Array:
        """Return the means of the columns `numbers` in each row's category (target encoding).

        If the rows were `learned`, each is left out of its own mean. The fewer rows a category has,
        the more its means are shrunk towards zero. All columns are shrunk by the same factor, so
        that a difference between two means is the mean of the differences.
        """
        _, within, between = self._variances
        codes = X[:, [self.column]]
        counts, sums = self.moments[:2, np.nan_to_num(codes).astype(np.intp), numbers]
        if learned:
            own = X[:, self.is_number][:, numbers]
            counts, sums = counts - (own == own), sums - np.nan_to_num(own)
        counts = np.where((codes == codes) & (counts > 1e-9), counts, np.nan)
        return np.asarray(sums / (counts + np.min(within / between)))

    # The probabilities of a missing category

    @cached_property
    def frequencies(self) -> Array:
        return np.asarray((self.counts + 0.5) / (self.counts + 0.5).sum())

    @cached_property
    def _densities(self) -> tuple[Array, Array]:
        """The mean and the variance of each numeric predictor in each category."""
        (counts, sums, _), (scatter, within, between) = self.moments, self._variances
        shrunk = counts + within / between
        own = (scatter + PRIOR_ROWS * within) / (np.maximum(counts - 1, 0) + PRIOR_ROWS)
        is_predictor = np.isin(np.flatnonzero(self.is_number), self.predictors[0])
        return (sums / shrunk).T[is_predictor], (own + within / shrunk).T[is_predictor]

    @cached_property
    def _concentrations(self) -> Array:
        """The strength of the Dirichlet prior for each categorical predictor, in rows.

        It maximises the leave-one-out likelihood. It is small if the categories are nested, and
        then a pair that has never been seen is very unlikely.
        """
        pairs, n, candidates = self.pairs.tocoo(), len(self.predictors[1]), CONCENTRATIONS[:, None]
        own, whole = np.maximum([pairs.data - 1, self.pairs.sum(axis=1)[pairs.row] - 1], 0)
        logs = pairs.data * np.log(
            (own + candidates * self.frequencies[pairs.col]) / (whole + candidates)
        )
        totals = [np.bincount(pairs.row % max(n, 1), each, n) for each in logs]
        return CONCENTRATIONS[np.argmax(totals, axis=0)]

    def _pair_evidence(self, X: Array) -> tuple[Array, Array]:
        """Return each categorical predictor's log evidence, and the penalty for unseen pairs.

        The penalty is the lowest log probability of a new pair, over the predictors.
        """
        shape = len(X), len(self.predictors[1]), len(self.frequencies)
        strengths = self._concentrations[:, None]
        pairs = self.pairs[self._pair_rows(X).ravel()].toarray().reshape(shape)
        penalties = np.log1p(pairs.sum(axis=2, keepdims=True) / strengths) * (pairs == 0)
        return np.log1p(pairs / (strengths * self.frequencies)), -penalties.max(axis=1, initial=0)

    def most_likely(self, proba: Array, imputed: Array) -> Array:
        """Choose the most likely categories, avoiding unseen pairs with the values in `imputed`."""
        return np.asarray(np.argmax(proba * np.exp(self._pair_evidence(imputed)[1]), axis=1))

    def _evidence(self, X: Array, from_mixtures: Array) -> Array:
        """Return the terms of the logit, of shape (rows, weights, categories)."""
        (centres, variances), x = self._densities, X[:, self.predictors[0], None]
        distances = np.log1p((x - centres) ** 2 / (DOF * variances))
        numbers = np.nan_to_num(-((DOF + 1) * distances + np.log(variances)) / 2)
        others, unseen = self._pair_evidence(X)
        own = np.log(from_mixtures / self.frequencies + SMOOTHING)
        return np.concatenate([own[:, None], unseen[:, None], numbers, others], axis=1)

    def _log_proba(self, weights: Array, evidence: Array) -> Array:
        return np.asarray(
            special.log_softmax(np.log(self.frequencies) + weights @ evidence, axis=1)
        )

    @property
    def rows_at_once(self) -> int:
        return max(MAX_CELLS // (len(self.counts) * len(self.weights)), 1)

    def probabilities(self, X: Array, from_mixtures: Array) -> Array:
        """Return each category's probability. `from_mixtures` has the mixtures' estimate of it."""
        return np.exp(self._log_proba(self.weights, self._evidence(X, from_mixtures)))

    def with_fitted_logit(
        self, X: Array, from_mixtures: Array, codes: Array
    ) -> "CategoricalColumn":
        """Update the weights from held-out categories, by Newton's method.

        The prior is the Laplace approximation of the previous posterior.
        """
        rows, codes = np.arange(len(X)), codes.astype(np.intp)
        evidence, (means, prior_stds) = self._evidence(X, from_mixtures), _prior(len(self.weights))
        prior = self.information + np.diag(prior_stds**-2)
        weights = centre = self.weights if self.information.any() else means
        evidence -= evidence[rows, :, codes, None]

        def loss(weights: Array) -> float:
            shift = weights - centre
            return shift @ prior @ shift / 2 - self._log_proba(weights, evidence)[rows, codes].sum()

        for _ in range(NEWTON_STEPS):
            proba = np.exp(self._log_proba(weights, evidence))[:, None]
            expected = (proba * evidence).sum(axis=2)
            spread = np.sqrt(proba) * (evidence - expected[:, :, None])
            information = np.tensordot(spread, spread, ((0, 2), (0, 2)))
            gradient = expected.sum(axis=0) + prior @ (weights - centre)
            step, before = np.linalg.solve(information + prior, gradient), loss(weights)
            while loss(weights - step) > before:
                step /= 2
            weights = weights - step
        weights = np.maximum(weights, 0)  # evidence for a category must not count against it
        return replace(self, weights=weights, information=self.information + information)
