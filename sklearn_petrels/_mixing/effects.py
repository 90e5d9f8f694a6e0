"""A category of very many levels, as random effects on the numbers.

Each level shifts each number by its own mean, drawn towards zero as far as its few rows call for.
The mixtures model what is left, and see the category as a constant. The cost is linear in levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from .._input import Array, Block, Blocks, Source, Sums
from .._input.internal.blocks import from_dense
from .._model.saving import checked_array, damaged
from .ensemble import Ensemble

CELLS = 2**20  # of chances, for rows by levels, that are held at a time
LEAST_WITHIN = 1e-4  # of a column's variance, so that no level is ruled out by rounding
LEAST_PRIOR_ROWS = (
    0.01  # of all levels, in a level's record of another category: nothing is impossible
)


class Estimates(NamedTuple):
    """For each level and number, but for the first two."""

    mean: Array
    within: Array  # the variance about a level's mean
    shifts: Array
    doubts: Array  # their variances


def _chosen(chances: Array, rng: np.random.Generator | None) -> Array:
    """Return the likeliest of each row, or a draw."""
    race = chances if rng is None else chances / rng.exponential(size=chances.shape)
    return np.asarray(race.argmax(axis=1))


@dataclass(frozen=True)
class Effects:
    """Sums over the rows of each level. Numbers are measured from `origin`."""

    column: int
    origin: Array  # NaN for categories, and until a number has been seen
    sums: Array  # counts, sums and sums of squares, each of shape (n_levels, n_columns)
    pairs: Array  # for each level, the rows with each level of the `others`
    others: Array  # the column, and the code there, of each column of `pairs`

    @classmethod
    def blank(cls, column: int, n_levels: Array, is_wide: Array) -> "Effects":
        narrow = np.flatnonzero(n_levels * ~is_wide)
        others = np.array([(j, code) for j in narrow for code in range(n_levels[j])], np.intp)
        n, others = n_levels[column], others.reshape(-1, 2)
        sums, pairs = np.zeros((3, n, len(n_levels))), np.zeros((n, len(others)))
        return cls(column, np.full(len(n_levels), np.nan), sums, pairs, others)

    def _indicators(self, X: Array) -> Array:
        return np.asarray(X[:, self.others[:, 0]] == self.others[:, 1], float)

    def prepared(self, X: Array, n_levels: Array, kept: float = 1.0) -> "Effects":
        """Make room for new levels, settle the origins from these rows, and forget a share."""
        seen, n_new = X == X, n_levels[self.column] - len(self.pairs)
        first = np.where(n_levels == 0, X[seen.argmax(axis=0), range(X.shape[1])], np.nan)
        return replace(
            self,
            origin=np.where(np.isnan(self.origin), first, self.origin),
            sums=kept * np.pad(self.sums, ((0, 0), (0, n_new), (0, 0))),
            pairs=kept * np.pad(self.pairs, ((0, n_new), (0, 0))),
        )

    def gathered(self, X: Array) -> tuple[Array, Array]:
        """Return what these rows add to `sums` and `pairs`."""
        X = X[~np.isnan(X[:, self.column])]
        places = X[:, self.column].astype(np.intp), np.arange(len(X))
        members = sparse.csr_array((np.ones(len(X)), places), (len(self.pairs), len(X)))
        Z = np.nan_to_num(X - self.origin)
        sums = np.array([members @ part for part in (1.0 * (X == X), Z, Z**2)])
        return sums, members @ self._indicators(X)

    def added(self, sums: Array, pairs: Array) -> "Effects":
        return replace(self, sums=self.sums + sums, pairs=self.pairs + pairs)

    @cached_property
    def estimates(self) -> Estimates:
        """Each column's analysis of variance, and the best linear predictions that it gives."""
        counts, sums, squares = self.sums
        n, n_seen = np.maximum(counts.sum(axis=0), 1), np.minimum(counts, 1).sum(axis=0)
        mean, means = sums.sum(axis=0) / n, sums / np.where(counts, counts, 1)
        total = np.maximum(squares.sum(axis=0) - n * mean**2, 0)
        between = np.sum(counts * (means - mean) ** 2, axis=0)
        within = np.where(n > n_seen + 1, (total - between) / np.maximum(n - n_seen, 1), total / n)
        within = np.maximum(within, LEAST_WITHIN * total / n)
        weight = np.maximum(n - np.sum(counts**2, axis=0) / n, 1)
        spread = np.maximum(between - (n_seen - 1) * within, 0) / weight
        within = np.where(within > 0, within, np.inf)  # a constant, or a category, says nothing
        belief = counts * spread / (counts * spread + within)
        return Estimates(mean, within, belief * (means - mean), spread * (1 - belief))

    @cached_property
    def _shares(self) -> Array:
        """`pairs` as chances. The more the rows of a level agree, the less these are shrunk."""
        owners, pairs = self.others[:, 0], self.pairs
        counts, siblings = self.sums[0][:, owners], owners[:, None] == owners
        usual = (pairs.sum(axis=0) + 1) / (counts.sum(axis=0) + siblings.sum(axis=0))
        n_agreeing, n_couples = (np.sum(n * np.maximum(n - 1, 0), axis=0) for n in (pairs, counts))
        by_chance = usual**2 @ siblings
        gain = np.maximum(n_agreeing @ siblings / np.maximum(n_couples, 1) - by_chance, 1e-9)
        prior = np.maximum((1 - by_chance) / gain - 1, LEAST_PRIOR_ROWS)
        return np.asarray((pairs + prior * usual) / (counts + prior))

    def overrule(
        self, X: Array, fills: Array, variances: Array, rng: np.random.Generator | None
    ) -> None:
        """Fill the other categories from a row's level where that is surer, in place."""
        for j in np.unique(self.others[:, 0]):
            rows = np.flatnonzero(np.isnan(X[:, j]) & ~np.isnan(X[:, self.column]))
            chances = self._shares[:, self.others[:, 0] == j][X[rows, self.column].astype(int)]
            is_surer = 1 - chances.max(axis=1) < variances[rows, j]
            rows, chances = rows[is_surer], chances[is_surer]
            fills[rows, j], variances[rows, j] = _chosen(chances, rng), 1 - chances.max(axis=1)

    def _chances(self, X: Array) -> Array:
        """Of each level, taking the other columns to be independent within it."""
        mean, within, shifts, doubts = self.estimates
        Z, precisions = X - self.origin - mean, 1 / (within + doubts)
        seen, Z = 1.0 * (Z == Z), np.nan_to_num(Z)
        constants = shifts**2 * precisions + np.log1p(doubts / within)
        logs = Z @ (shifts * precisions).T - (Z**2 @ precisions.T + seen @ constants.T) / 2
        logs += self._indicators(X) @ np.log(self._shares).T
        return np.asarray(special.softmax(logs + np.log(self.sums[0][:, self.column] + 1e-9), 1))

    def of_rows(self, X: Array, rng: np.random.Generator | None) -> tuple[Array, Array, Array]:
        """Return each row's level, its shifts and their variances. `rng` draws the unknown.

        In the category's own column, the variance is the chance that the level is wrong.
        """
        levels, (_, _, shifts, doubts) = (
            np.nan_to_num(X[:, self.column]).astype(int),
            self.estimates,
        )
        own, variances = shifts[levels], doubts[levels]
        holes = np.flatnonzero(np.isnan(X[:, self.column]))
        for rows in np.array_split(holes, len(holes) * len(shifts) // CELLS + 1):
            chances = self._chances(X[rows])
            levels[rows] = _chosen(chances, rng)
            own[rows] = chances @ shifts if rng is None else shifts[levels[rows]]
            variances[rows] = np.maximum(
                chances @ (shifts**2 + doubts) - (chances @ shifts) ** 2, 0
            )
            variances[rows, self.column] = 1 - chances.max(axis=1)
        return levels, own, variances

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def restored(cls, saved: Any, n_levels: Array) -> "Effects":
        d, others = len(n_levels), np.reshape(saved.get("others", ()), (-1, 2)).astype(np.intp)
        if saved.get("column") not in range(d) or np.shape(saved.get("origin")) != (d,):
            raise damaged("the effects of its levels are missing")
        n = n_levels[saved["column"]]
        sums = checked_array(saved, "sums", (3, n, d), float)
        pairs = checked_array(saved, "pairs", (n, len(others)), float)
        return cls(saved["column"], np.array(saved["origin"], float), sums, pairs, others)


def split(
    effects: Sequence[Effects], X: Array, rng: np.random.Generator | None = None
) -> tuple[Array, Array, Array]:
    """Return the rows without these effects, what was taken from them, and its variances."""
    rest, (taken, variances) = X.copy(), np.zeros((2, *X.shape))
    for each in effects:
        levels, shifts, doubts = each.of_rows(rest, rng)
        rest, taken, variances = rest - shifts, taken + shifts, variances + doubts
        rest[:, each.column], taken[:, each.column] = 0, levels
    return rest, taken, variances


def completed(
    effects: Sequence[Effects], model: Ensemble, X: Array, rng: np.random.Generator | None
) -> tuple[Array, Array]:
    """Return X completed, and its deviations, by a model of what the effects leave."""
    if not effects:
        return model.complete(X, rng)
    rest, taken, variances = split(effects, X, rng)
    fills, deviations = model.complete(rest, rng)
    fills, variances, holes = fills + taken, variances + deviations**2, np.isnan(X)
    for each in effects:
        each.overrule(X, fills, variances, rng)
    return np.where(holes, fills, X), holes * np.sqrt(variances)


def _without(effects: Sequence[Effects], n_columns: int, block: Block) -> Block:
    return from_dense(split(effects, block.dense(n_columns))[0], np.nan, np.float64)


def without(effects: Sequence[Effects], rows: Source) -> Source:
    return rows.screened(partial(_without, effects, rows.shape[1])) if effects else rows


def _gathered(effects: Effects, blocks: Blocks) -> Sums:
    total = replace(effects, sums=0 * effects.sums, pairs=0 * effects.pairs)
    for _, block in blocks:
        total = total.added(*effects.gathered(block.dense(len(effects.origin))))
    return total.sums, total.pairs


def learned(
    effects: Sequence[Effects], rows: Source, X: Array, n_levels: Array, kept: float = 1.0
) -> list[Effects]:
    """Add rows, of which X are some. Each category learns from what those before it leave."""
    result: list[Effects] = []
    for each in effects:
        each = each.prepared(X, n_levels, kept)
        result.append(each.added(*without(result[:], rows).reduce(partial(_gathered, each))))
    return result
