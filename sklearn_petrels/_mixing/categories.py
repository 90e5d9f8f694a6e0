"""What each level of a category goes with, and the chances of a hole's levels.

The mixtures give those chances too, but as linear estimates, and only for the commonest levels.
A multinomial logit weighs them against what each other column says of a level by itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from .._input import Array

PARTNERS = 40  # the nearest columns, which are asked by themselves
CELLS = 2**21  # of evidence, for rows by levels by partners, that are held at a time
CONCENTRATIONS = np.geomspace(3000, 0.3, 9)
# A level's variance leans on the pooled one as on so many rows; and its Student's t.
SPREAD_ROWS, FREEDOM = 5.0, 5.0
LEAST_WITHIN = 1e-5  # of a number's variance, so that no level is ruled out by rounding
BENEFIT = 0.05  # of the doubt: this much of a level's usual share is added to the mixtures' chance
# The weights' prior means and deviations: of the mixtures, of unseen pairs, and of each partner.
PRIOR = np.array([[0.8, 0.7, 0.1], [0.3, 0.3, 0.2]])
NEWTON_STEPS = 5
SUMS = "counts", "moments", "pairs"


def _prior(n_weights: int) -> Array:
    return PRIOR[:, np.minimum(range(n_weights), 2)]


@dataclass(frozen=True)
class Category:
    """Sums over the rows of each level, and the logit. Rows come with standardised numbers."""

    column: int
    is_number: Array  # for each column of the table
    counts: Array
    moments: Array  # (3, levels, numbers): the entries' counts, sums and sums of squares
    pairs: sparse.csr_array  # rows shared with each partner's levels; see `_pair_rows`
    weights: Array
    information: Array  # on the weights, from the held-out entries so far

    @classmethod
    def blanks(cls, n_levels: Array) -> list["Category"]:
        """Return one for each category of a table, with no levels yet."""
        is_number, n = n_levels == 0, 2 + min(PARTNERS, len(n_levels) - 1)
        sums = np.zeros(0), np.zeros((3, 0, is_number.sum())), sparse.csr_array((0, 0))
        logit = _prior(n)[0], np.zeros((n, n))
        return [cls(j, is_number, *sums, *logit) for j in np.flatnonzero(n_levels).tolist()]

    @cached_property
    def partners(self) -> tuple[Array, Array]:
        """Those that are numbers, and those that are categories."""
        distances = np.abs(np.arange(len(self.is_number)) - self.column)
        nearest = np.sort(np.argsort(distances, kind="stable")[1 : 1 + PARTNERS])
        return nearest[self.is_number[nearest]], nearest[~self.is_number[nearest]]

    def _pair_rows(self, X: Array) -> Array:
        """Number the partners' levels in turns, so that new ones come last. Holes come first."""
        codes = np.nan_to_num(X[:, self.partners[1]] + 1).astype(np.intp)
        return np.asarray(codes * codes.shape[1] + np.arange(codes.shape[1]))

    # The sums

    def grown(self, n_levels: Array) -> "Category":
        """Make room for new levels."""
        others, n, pairs = self.partners[1], n_levels[self.column], self.pairs.copy()
        pairs.resize((len(others) * (1 + n_levels[others].max(initial=0)), n))
        new = 0, n - len(self.counts)
        counts, moments = np.pad(self.counts, new), np.pad(self.moments, ((0, 0), new, (0, 0)))
        return replace(self, counts=counts, moments=moments, pairs=pairs)

    def faded(self, rows: float, evidence: float) -> "Category":
        """Keep a share of the rows, and one of the evidence for the weights."""
        sums = {name: rows * getattr(self, name) for name in SUMS}
        return replace(self, information=evidence * self.information, **sums)

    def added(self, X: Array) -> "Category":
        X = X[~np.isnan(X[:, self.column])]
        levels, n = X[:, self.column].astype(np.intp), len(self.counts)
        members = sparse.csr_array((np.ones(len(X)), (levels, np.arange(len(X)))), (n, len(X)))
        seen, Z = ~np.isnan(X[:, self.is_number]), np.nan_to_num(X[:, self.is_number])
        rows, others = np.nonzero(~np.isnan(X[:, self.partners[1]]))
        places = self._pair_rows(X)[rows, others], levels[rows]
        return self + replace(
            self,
            counts=np.bincount(levels, minlength=n),
            moments=np.array([members @ part for part in (1.0 * seen, Z, Z**2)]),
            pairs=sparse.csr_array((np.ones(len(rows)), places), self.pairs.shape),
        )

    def __add__(self, other: "Category") -> "Category":
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in SUMS})

    # The numbers of each level

    @cached_property
    def _variances(self) -> tuple[Array, Array, Array]:
        """Each number's analysis of variance: each level's squares, and within and between."""
        counts, sums, squares = self.moments
        scatter = np.maximum(squares - sums**2 / np.maximum(counts, 1e-300), 0)
        total = (squares.sum(axis=0) + 1) / (counts.sum(axis=0) + 1)
        freedom = np.maximum(counts - 1, 0).sum(axis=0)
        within = np.where(freedom >= 1, scatter.sum(axis=0) / np.maximum(freedom, 1), total)
        between, within = np.maximum([total - within, within], LEAST_WITHIN * total)
        return scatter, within, between

    def means(self, X: Array, numbers: Array, learned: bool) -> Array:
        """Return these numbers' means in each row's level, without the row if it was `learned`.

        The fewer its rows, the more a level's means are drawn to zero. All are drawn alike, so
        that a difference between two of them is the mean of the differences.
        """
        _, within, between = self._variances
        levels = X[:, [self.column]]
        counts, sums = self.moments[:2, np.nan_to_num(levels).astype(np.intp), numbers]
        if learned:
            own = X[:, self.is_number][:, numbers]
            counts, sums = counts - (own == own), sums - np.nan_to_num(own)
        counts = np.where((levels == levels) & (counts > 1e-9), counts, np.nan)
        return np.asarray(sums / (counts + np.min(within / between)))

    # The chances of a hole's levels

    @cached_property
    def shares(self) -> Array:
        return np.asarray((self.counts + 0.5) / (self.counts + 0.5).sum())

    @cached_property
    def _densities(self) -> tuple[Array, Array]:
        """The centre and the variance of each partner number in each level."""
        (counts, sums, _), (scatter, within, between) = self.moments, self._variances
        shrunk = counts + within / between
        own = (scatter + SPREAD_ROWS * within) / (np.maximum(counts - 1, 0) + SPREAD_ROWS)
        asked = np.isin(np.flatnonzero(self.is_number), self.partners[0])
        return (sums / shrunk).T[asked], (own + within / shrunk).T[asked]

    @cached_property
    def _concentrations(self) -> Array:
        """For each partner category: its levels act as if they had so many more, usual rows.

        It is the number with which rows that are left out are predicted best. It is small if
        levels are nested, and then a pair that was never seen is unlikely ever to be.
        """
        pairs, n, tried = self.pairs.tocoo(), len(self.partners[1]), CONCENTRATIONS[:, None]
        own, whole = np.maximum([pairs.data - 1, self.pairs.sum(axis=1)[pairs.row] - 1], 0)
        logs = pairs.data * np.log((own + tried * self.shares[pairs.col]) / (whole + tried))
        totals = [np.bincount(pairs.row % max(n, 1), each, n) for each in logs]
        return CONCENTRATIONS[np.argmax(totals, axis=0)]

    def _pair_evidence(self, X: Array) -> tuple[Array, Array]:
        """Return what each partner's level says, and the least log chance of a new pair."""
        shape, loose = (
            (len(X), len(self.partners[1]), len(self.shares)),
            self._concentrations[:, None],
        )
        pairs = self.pairs[self._pair_rows(X).ravel()].toarray().reshape(shape)
        surprises = np.log1p(pairs.sum(axis=2, keepdims=True) / loose) * (pairs == 0)
        return np.log1p(pairs / (loose * self.shares)), -surprises.max(axis=1, initial=0)

    def likeliest(self, chances: Array, filled: Array) -> Array:
        """Choose levels, but shun those that never went with the others `filled` in their rows."""
        return np.asarray(np.argmax(chances * np.exp(self._pair_evidence(filled)[1]), axis=1))

    def _evidence(self, X: Array, mixed: Array) -> Array:
        """Return the terms of the logit, of shape (rows, weights, levels)."""
        (centres, variances), x = self._densities, X[:, self.partners[0], None]
        distances = np.log1p((x - centres) ** 2 / (FREEDOM * variances))
        numbers = np.nan_to_num(-((FREEDOM + 1) * distances + np.log(variances)) / 2)
        others, unseen = self._pair_evidence(X)
        own = np.log(mixed / self.shares + BENEFIT)
        return np.concatenate([own[:, None], unseen[:, None], numbers, others], axis=1)

    def _logs(self, weights: Array, evidence: Array) -> Array:
        return np.asarray(special.log_softmax(np.log(self.shares) + weights @ evidence, axis=1))

    @property
    def rows_at_once(self) -> int:
        return max(CELLS // (len(self.counts) * len(self.weights)), 1)

    def chances(self, X: Array, mixed: Array) -> Array:
        """Return each level's chance, given the mixtures' own."""
        return np.exp(self._logs(self.weights, self._evidence(X, mixed)))

    def weighed(self, X: Array, mixed: Array, levels: Array) -> "Category":
        """Update the weights from held-out levels, by Newton's method and Laplace's posterior."""
        rows, levels = np.arange(len(X)), levels.astype(np.intp)
        evidence, (means, spreads) = self._evidence(X, mixed), _prior(len(self.weights))
        prior = self.information + np.diag(spreads**-2)
        weights = centre = self.weights if self.information.any() else means
        evidence -= evidence[rows, :, levels, None]

        def loss(weights: Array) -> float:
            away = weights - centre
            return away @ prior @ away / 2 - self._logs(weights, evidence)[rows, levels].sum()

        for _ in range(NEWTON_STEPS):
            chances = np.exp(self._logs(weights, evidence))[:, None]
            expected = (chances * evidence).sum(axis=2)
            spread = np.sqrt(chances) * (evidence - expected[:, :, None])
            information = np.tensordot(spread, spread, ((0, 2), (0, 2)))
            slope = expected.sum(axis=0) + prior @ (weights - centre)
            step, before = np.linalg.solve(information + prior, slope), loss(weights)
            while loss(weights - step) > before:
                step /= 2
            weights = weights - step
        weights = np.maximum(weights, 0)  # no evidence means its opposite
        return replace(self, weights=weights, information=self.information + information)
