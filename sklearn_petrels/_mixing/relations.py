"""Exact linear relations between numeric columns, such as parts that add up to a total."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._input import Array, Blocks, Source, Sums
from .coding import Coding
from .members import Member, batches

EXACT = 0.01  # largest residual, relative to the column's spread; allows for rounding
EXPLAINED = 0.6  # the R² under a single Gaussian that makes a column a candidate
EXTRA_ROWS = 10  # complete rows that a relation needs, in addition to two per column
MAX_ROWS, MAX_RELATIONS, MAX_FAILURES = 500, 32, 24  # limit the time of the search
ROUNDING = 1e-7  # floating-point error, relative to a column's spread


class Relation(NamedTuple):
    """x[columns] · coefficients = total, with a residual standard deviation of `slack`."""

    columns: Array
    coefficients: Array
    total: float
    slack: float

    def gaps(self, X: Array) -> Array:
        """Return each row's absolute residual divided by `slack`, or NaN if it is incomplete."""
        return np.asarray(np.abs(X[:, self.columns] @ self.coefficients - self.total) / self.slack)

    def n_broken(self, X: Array) -> int:
        """Count the rows that violate it. Even one matters: it may represent a group of rows."""
        return int(np.count_nonzero(self.gaps(X) > 6))


def _candidates(simplest: Member, coding: Coding) -> Iterator[Array]:
    """Yield each well-predicted numeric column followed by its predictors, the best first."""
    found = []
    for columns, owned, mixture in simplest.subsets:
        at = np.flatnonzero(columns < len(coding.numbers))
        covariance = mixture.covariance[np.ix_(at, at)]
        precision = np.linalg.inv(covariance)
        unexplained = 1 / (precision.diagonal() * covariance.diagonal())
        # Compression makes a sum nonlinear, so the Gaussian cannot show it.
        is_compressed = coding.knees[columns[at]].any()
        for j in np.flatnonzero(owned[at] & (is_compressed | (unexplained < 1 - EXPLAINED))):
            strengths = np.abs(precision[j]) / np.sqrt(precision.diagonal())
            found.append((unexplained[j], coding.numbers[columns[at[np.argsort(-strengths)]]]))
    return (columns for _, columns in sorted(found, key=lambda pair: pair[0]))


def _regression(X: Array, columns: Array) -> tuple[Relation, Array] | None:
    """Regress the first column on the others. Return None unless the fit is exact.

    Otherwise return the relation, and the significance of each predictor.
    """
    rows = X[:, columns][~np.isnan(X[:, columns]).any(axis=1)]
    means, sizes = rows.mean(axis=0), np.ptp(rows, axis=0)
    if not (sizes[0] and sizes[1:].any()):
        return None
    A = (rows - means) / np.where(sizes, sizes, np.inf)
    Q, R, order = linalg.qr(A[:, 1:], mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(R.diagonal()) > ROUNDING * abs(R[0, 0]))
    Q, y, slopes = Q[:, :rank], A[:, 0], np.zeros(len(order))
    # Use leave-one-out residuals. Otherwise a few rare values could look like a relation.
    free = 1 - 1 / len(A) - np.einsum("ij,ij->i", Q, Q)
    errors, distances = (y - Q @ (Q.T @ y)) / np.maximum(free, 1e-9), np.abs(y - np.median(y))
    slack, spread = np.sqrt(np.mean(errors**2)), np.median(distances[distances > 0])
    if slack > EXACT * spread or free.min() < 1e-9:
        return None
    slack = max(slack, ROUNDING * spread)
    slopes[order[:rank]] = linalg.solve_triangular(R[:rank, :rank], Q.T @ y)
    unique_parts = np.zeros(len(order))  # the part of each predictor that the others cannot explain
    unique_parts[order[:rank]] = 1 / np.linalg.norm(np.linalg.inv(R[:rank, :rank]), axis=1)
    coefficients = np.r_[1, -slopes] / np.where(sizes, sizes, np.inf)
    significance = abs(slopes) * unique_parts / slack
    return Relation(columns, coefficients, means @ coefficients, slack), significance


def _relation(X: Array, columns: Array) -> Relation | None:
    """Start with as many columns as leave enough complete rows, then drop the unneeded ones."""
    n_complete = np.logical_and.accumulate(~np.isnan(X[:, columns]), axis=1).sum(axis=0)
    columns = columns[n_complete >= 2 * np.arange(len(columns)) + EXTRA_ROWS]
    while len(columns) > 1 and (found := _regression(X, columns)):
        relation, significance = found
        if significance.min() > 4:
            return relation
        unneeded = significance <= max(significance.min(), 1e-3)
        columns = columns[np.r_[True, ~unneeded]]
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
        """Mark the complete rows that violate a relation by more than rounding explains."""
        return np.asarray(np.max([each.gaps(X) for each in self.members], axis=0) > 2)

    def _n_broken(self, n_columns: int, blocks: Blocks) -> Sums:
        tables = (block.dense(n_columns) for _, block in blocks)
        return np.sum(
            [[each.n_broken(X) for each in self.members] for X in tables], axis=0
        ).tolist()

    def that_hold(self, rows: Source) -> "Relations":
        """Return the relations that none of these rows violates."""
        counts = rows.reduce(partial(self._n_broken, rows.shape[1])) if self.members else []
        return Relations([each for each, n in zip(self.members, counts, strict=True) if not n])

    def extended(self, X: Array, simplest: Member, coding: Coding) -> "Relations":
        """Add the relations found in these rows."""
        relations, n_failures = self, 0
        for columns in _candidates(simplest, coding):
            if n_failures == MAX_FAILURES or len(relations.members) == MAX_RELATIONS:
                break
            relation = _relation(X[:: len(X) // MAX_ROWS + 1], columns)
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
        """Adjust the imputed values in place, so that the relations hold.

        The adjustment is the smallest possible, measured in standard deviations. A value that has
        to be clipped to its bounds or `rounded` is then fixed, and the others are adjusted again.
        If the relations determine a value, its standard deviation is reduced to what their slack
        allows.
        """
        if not self.members:
            return
        columns, matrix = self._matrix
        totals, slacks = np.array([each[2:] for each in self.members]).T
        incomplete = np.flatnonzero(stds[:, columns].any(axis=1))
        for span in batches(len(incomplete), matrix.size):
            at = np.ix_(incomplete[span], columns)
            given, prior_stds = X[at], stds[at]
            values, posterior_stds = _nearest(given, prior_stds, matrix, totals, slacks)
            stds[at] = np.where(posterior_stds < prior_stds / 10, posterior_stds, prior_stds)
            rows = np.arange(len(given))
            while rows.size:
                valid = np.clip(values[rows], *bounds[:, columns])
                if rounded is not None:
                    valid = np.column_stack(list(map(rounded, columns.tolist(), valid.T)))
                free = prior_stds[rows] > 0
                moves = free * np.abs(valid - values[rows]) / np.where(free, prior_stds[rows], 1)
                moving = moves.any(axis=1)
                rows, j = rows[moving], moves[moving].argmax(axis=1)
                given[rows, j], prior_stds[rows, j] = valid[moving, j], 0
                values[rows] = _nearest(given[rows], prior_stds[rows], matrix, totals, slacks)[0]
            X[at] = values


def _nearest(
    X: Array, stds: Array, matrix: Array, totals: Array, slacks: Array
) -> tuple[Array, Array]:
    """Return the means and standard deviations of independent normals, given the relations."""
    U, s, V = np.linalg.svd(matrix / slacks[:, None] * stds[:, None], full_matrices=False)
    gaps = np.einsum("nrk,nr->nk", U, (totals - X @ matrix.T) / slacks)
    moves = np.einsum("nkj,nk->nj", V, gaps * s / (1 + s**2))
    left = np.maximum(1 - np.sum(V**2, axis=1), 0) + np.einsum("nkj,nk->nj", V**2, 1 / (1 + s**2))
    return X + stds * moves, stds * np.sqrt(left)
