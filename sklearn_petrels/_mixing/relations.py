"""Linear relations that the numbers of every row obey, such as parts and their total."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._input import Array, Blocks, Source, Sums
from .coding import Coding
from .members import Member, batches

EXACT = 0.01  # the most that a relation may be off, in a column's spread: room for rounding
EXPLAINED = 0.6  # of a column's variance, under one Gaussian, for it to be looked into
SPARE_ROWS = 10  # whole in a relation's columns, beyond two for each
MOST_ROWS, MOST_RELATIONS, MOST_FAILURES = 500, 32, 24  # bound the time of the search
ROUNDING = 1e-7  # of a column's spread


class Relation(NamedTuple):
    """x[columns] · coefficients = total, give or take `slack`."""

    columns: Array
    coefficients: Array
    total: float
    slack: float

    def gaps(self, X: Array) -> Array:
        """Return how far off each row is, in slacks, or NaN."""
        return np.asarray(np.abs(X[:, self.columns] @ self.coefficients - self.total) / self.slack)

    def n_broken(self, X: Array) -> int:
        """Count the rows that break it. One is too many, as it may stand for a kind of row."""
        return int(np.count_nonzero(self.gaps(X) > 6))


def _candidates(plainest: Member, coding: Coding) -> Iterator[Array]:
    """Yield well explained numbers, the best first, each followed by those that explain it."""
    found = []
    for columns, owned, mixture in plainest.subsets:
        at = np.flatnonzero(columns < len(coding.numbers))
        covariance = mixture.covariance[np.ix_(at, at)]
        precision = np.linalg.inv(covariance)
        unexplained = 1 / (precision.diagonal() * covariance.diagonal())
        is_bent = coding.knees[columns[at]].any()  # compression hides a sum from the Gaussian
        for j in np.flatnonzero(owned[at] & (is_bent | (unexplained < 1 - EXPLAINED))):
            ties = np.abs(precision[j]) / np.sqrt(precision.diagonal())
            found.append((unexplained[j], coding.numbers[columns[at[np.argsort(-ties)]]]))
    return (columns for _, columns in sorted(found, key=lambda pair: pair[0]))


def _regression(X: Array, columns: Array) -> tuple[Relation, Array] | None:
    """Return the first column's regression on the others, if exact, and their shares in it."""
    rows = X[:, columns][~np.isnan(X[:, columns]).any(axis=1)]
    means, sizes = rows.mean(axis=0), np.ptp(rows, axis=0)
    if not (sizes[0] and sizes[1:].any()):
        return None
    A = (rows - means) / np.where(sizes, sizes, np.inf)
    Q, R, order = linalg.qr(A[:, 1:], mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(R.diagonal()) > ROUNDING * abs(R[0, 0]))
    Q, y, slopes = Q[:, :rank], A[:, 0], np.zeros(len(order))
    # Each row is judged when it is left out, or a few rare values would make a relation.
    free = 1 - 1 / len(A) - np.einsum("ij,ij->i", Q, Q)
    errors, away = (y - Q @ (Q.T @ y)) / np.maximum(free, 1e-9), np.abs(y - np.median(y))
    slack, spread = np.sqrt(np.mean(errors**2)), np.median(away[away > 0])
    if slack > EXACT * spread or free.min() < 1e-9:
        return None
    slack = max(slack, ROUNDING * spread)
    slopes[order[:rank]] = linalg.solve_triangular(R[:rank, :rank], Q.T @ y)
    shares = np.zeros(len(order))  # of what no other column could stand in for
    shares[order[:rank]] = 1 / np.linalg.norm(np.linalg.inv(R[:rank, :rank]), axis=1)
    coefficients = np.r_[1, -slopes] / np.where(sizes, sizes, np.inf)
    return Relation(columns, coefficients, means @ coefficients, slack), abs(
        slopes
    ) * shares / slack


def _relation(X: Array, columns: Array) -> Relation | None:
    """Take as many columns as leave enough whole rows, and then drop those that are not needed."""
    n_whole = np.logical_and.accumulate(~np.isnan(X[:, columns]), axis=1).sum(axis=0)
    columns = columns[n_whole >= 2 * np.arange(len(columns)) + SPARE_ROWS]
    while len(columns) > 1 and (found := _regression(X, columns)):
        relation, significance = found
        if significance.min() > 4:
            return relation
        idle = significance <= max(significance.min(), 1e-3)
        columns = columns[np.r_[True, ~idle]]
    return None


@dataclass(frozen=True)
class Relations:
    members: list[Relation]

    @cached_property
    def _matrix(self) -> tuple[Array, Array]:
        """The columns that take part, and each relation's coefficients on them."""
        columns = np.unique(np.concatenate([each.columns for each in self.members]))
        matrix = np.zeros((len(self.members), len(columns)))
        for row, each in zip(matrix, self.members, strict=True):
            row[np.searchsorted(columns, each.columns)] = each.coefficients
        return columns, matrix

    def _is_independent(self) -> bool:
        matrix = self._matrix[1] / np.abs(self._matrix[1]).max(axis=0)
        return bool(np.linalg.matrix_rank(matrix, EXACT) == len(matrix))

    def broken(self, X: Array) -> Array:
        """Mark the whole rows that are further from a relation than rounding leaves them."""
        return np.asarray(np.max([each.gaps(X) for each in self.members], axis=0) > 2)

    def _n_broken(self, n_columns: int, blocks: Blocks) -> Sums:
        tables = (block.dense(n_columns) for _, block in blocks)
        return np.sum(
            [[each.n_broken(X) for each in self.members] for X in tables], axis=0
        ).tolist()

    def that_hold(self, rows: Source) -> "Relations":
        counts = rows.reduce(partial(self._n_broken, rows.shape[1])) if self.members else []
        return Relations([each for each, n in zip(self.members, counts, strict=True) if not n])

    def extended(self, X: Array, plainest: Member, coding: Coding) -> "Relations":
        """Add those that these rows show."""
        relations, n_failures = self, 0
        for columns in _candidates(plainest, coding):
            if n_failures == MOST_FAILURES or len(relations.members) == MOST_RELATIONS:
                break
            relation = _relation(X[:: len(X) // MOST_ROWS + 1], columns)
            if relation is None or relation.n_broken(X):
                n_failures += 1
            elif (more := Relations([*relations.members, relation]))._is_independent():
                relations = more
        return relations

    def impose(
        self,
        X: Array,
        stds: Array,
        bounds: Array,
        rounded: Callable[[int, Array], Array] | None = None,
    ) -> None:
        """Move the fills, in place, as few of their deviations as make the relations hold.

        A fill that leaves its bounds, or that is `rounded`, stays there, and the others move again.
        A fill that the relations determine gets their slack as its deviation.
        """
        if not self.members:
            return
        columns, matrix = self._matrix
        totals, slacks = np.array([each[2:] for each in self.members]).T
        holed = np.flatnonzero(stds[:, columns].any(axis=1))
        for span in batches(len(holed), matrix.size):
            at = np.ix_(holed[span], columns)
            given, spreads = X[at], stds[at]
            values, after = _nearest(given, spreads, matrix, totals, slacks)
            stds[at] = np.where(after < spreads / 10, after, spreads)
            rows = np.arange(len(given))
            while rows.size:
                valid = np.clip(values[rows], *bounds[:, columns])
                if rounded is not None:
                    valid = np.column_stack(list(map(rounded, columns.tolist(), valid.T)))
                free = spreads[rows] > 0
                moves = free * np.abs(valid - values[rows]) / np.where(free, spreads[rows], 1)
                moving = moves.any(axis=1)
                rows, j = rows[moving], moves[moving].argmax(axis=1)
                given[rows, j], spreads[rows, j] = valid[moving, j], 0
                values[rows] = _nearest(given[rows], spreads[rows], matrix, totals, slacks)[0]
            X[at] = values


def _nearest(
    X: Array, stds: Array, matrix: Array, totals: Array, slacks: Array
) -> tuple[Array, Array]:
    """Return independent normal entries' means and deviations, given the relations."""
    U, s, V = np.linalg.svd(matrix / slacks[:, None] * stds[:, None], full_matrices=False)
    gaps = np.einsum("nrk,nr->nk", U, (totals - X @ matrix.T) / slacks)
    moves = np.einsum("nkj,nk->nj", V, gaps * s / (1 + s**2))
    left = np.maximum(1 - np.sum(V**2, axis=1), 0) + np.einsum("nkj,nk->nj", V**2, 1 / (1 + s**2))
    return X + stds * moves, stds * np.sqrt(left)
