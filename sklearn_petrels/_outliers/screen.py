"""Decide whether an extreme entry is an outlier, by predicting it from the rest of its row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._input import Array, Block
from .._model.gaussian import Gaussian
from .._model.saving import checked_array, damaged
from .fences import POINT_MASS, Fences

# Entries sampled from each column. On each side, this leaves 15 beyond the highest quantile that
# the fences use.
SKETCH_SIZE = 1024
WINDOW = 2 * SKETCH_SIZE  # entries that the sample represents, so that it follows a change
# Adjacent columns that are used to predict one another. The cost of a row is cubic in this.
GROUP_SIZE = 128
LINEAR_RANGE = 4  # standard deviations, beyond which z-scores grow logarithmically
# An entry is an inlier if its predicted z-score is this fraction of its own.
SUPPORTED = 0.5
# Standard errors by which a mean z-score must exceed 1, which skew alone could give.
SIGNIFICANT = 4
# Widens the fences of a column whose extreme entries belong to a special kind of row, such as a
# rare class.
FENCE_FACTOR = 3
MIN_EIGENVALUE = 0.05  # of a correlation matrix; outliers cause errors of about this size
SUMS = "counts", "products", "pairs"


@dataclass(frozen=True)
class Screen:
    """The statistics needed to find outliers. No row is kept: each column is sorted separately."""

    is_number: Array  # a categorical column has no fences, but helps to predict the others
    sketch: Array  # a sorted sample of each column's entries, padded with NaN
    counts: Array  # of each column's entries so far
    # For each column j, and each column k of its group: `products[0]` sums z_j z_k, and
    # `products[1]` sums z_k over the rows where j is beyond its inner fence, with the sign of j's
    # side. `pairs` counts the terms of both sums.
    products: Array
    pairs: Array
    in_time: bool = False  # see `Fences.of`

    @classmethod
    def blank(cls, is_number: Array, in_time: bool = False) -> "Screen":
        """Return a screen that has seen no data, and so finds no outliers."""
        n_columns = len(is_number)
        sums = np.zeros((2, n_columns, min(n_columns, GROUP_SIZE)))
        sketch = np.full((1, n_columns), np.nan)
        return cls(is_number, sketch, np.zeros(n_columns), sums, sums, in_time)

    def for_columns(self, is_number: Array) -> "Screen":
        """Return the same screen, with fences for these columns only."""
        is_same = np.array_equal(is_number, self.is_number)
        return self if is_same else replace(self, is_number=is_number)

    # Learning

    def updated(self, X: Array, weight: float = 1.0) -> "Screen":
        """Return the screen after learning from X, each row of which represents `weight` rows."""
        seen = X == X
        counts = self.counts + weight * seen.sum(axis=0)
        sketch = self._resampled(X, seen) if self.counts.any() else _sketch(X, seen)
        sums = self.products.copy(), self.pairs.copy()
        new = Screen(self.is_number, sketch, counts, *sums, self.in_time)
        clipped = new._clipped(X)
        Z, sides = np.where(seen, [new._z_scores(clipped), np.sign(X - clipped)], 0)
        bounded, seen = np.clip(Z, -LINEAR_RANGE, LINEAR_RANGE), seen.astype(float)
        for group in self._groups:
            size = group.stop - group.start
            for i, (own, counted, other) in enumerate([(Z, seen, Z), (sides, sides**2, bounded)]):
                new.products[i, group, :size] += own[:, group].T @ other[:, group]
                new.pairs[i, group, :size] += counted[:, group].T @ seen[:, group]
        return new

    def _resampled(self, X: Array, seen: Array) -> Array:
        """Update the sketch by reservoir sampling in each column."""
        ranks = np.cumsum(seen, axis=0)
        free = np.count_nonzero(self.sketch == self.sketch, axis=0) + ranks - 1
        uniform = np.random.default_rng(int(self.counts.sum())).random(X.shape)
        positions = np.where(
            free < SKETCH_SIZE, free, uniform * np.minimum(self.counts + ranks, WINDOW)
        )
        sketch = np.full((min(len(self.sketch) + len(X), SKETCH_SIZE), X.shape[1]), np.nan)
        sketch[: len(self.sketch)] = self.sketch
        kept = seen & (positions < SKETCH_SIZE)
        sketch[positions[kept].astype(int), np.nonzero(kept)[1]] = X[kept]
        return np.sort(sketch, axis=0)

    # Derived statistics

    @cached_property
    def fences(self) -> Fences:
        """Each column's fences.

        A value that is beyond the remote fence in several columns is taken to be an error code,
        such as -9999, and is left out so that it does not widen the fences.
        """
        sketch, fences = self.sketch, self._fences_of(self.sketch)
        is_first = np.diff(sketch, axis=0, prepend=np.nan) != 0
        remote = sketch[is_first & (fences.multiples(sketch, fences.remote) > 1)]
        values, n_columns = np.unique(remote, return_counts=True)
        if (is_code := np.isin(sketch, values[n_columns > 1]) & self.is_number).any():
            return self._fences_of(np.sort(np.where(is_code, np.nan, sketch), axis=0))
        return fences

    def _fences_of(self, sketch: Array) -> Fences:
        return Fences.of(sketch, self.counts, self.is_number, self.in_time)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """The lowest and the highest value that are certain to be inliers."""
        return self.fences.limits(self.fences.inner)

    def _clipped(self, X: Array) -> Array:
        return np.asarray(np.clip(X, *self.limits))

    @cached_property
    def _stds(self) -> Array:
        """Each column's root mean square about its median, after clipping to the inner fences."""
        centered = np.nan_to_num(self._clipped(self.sketch) - self.fences.median)
        n = np.maximum(np.count_nonzero(self.sketch == self.sketch, axis=0), 1)
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", centered, centered) / n))

    def _z_scores(self, X: Array) -> Array:
        """Standardise, and compress large values, since columns agree less on a spike's height."""
        units = np.where(self._stds > 0, LINEAR_RANGE * self._stds, np.inf)
        return np.asarray(LINEAR_RANGE * np.arcsinh((X - self.fences.median) / units))

    @property
    def _groups(self) -> list[slice]:
        n = len(self.counts)
        edges = np.linspace(0, n, -(-n // GROUP_SIZE) + 1).astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    @cached_property
    def _gaussians(self) -> dict[int, Gaussian]:
        return {}

    def _gaussian(self, group: slice) -> Gaussian:
        if group.start not in self._gaussians:
            size = group.stop - group.start
            pairs = np.maximum(self.pairs[0, group, :size], 1)
            values, vectors = np.linalg.eigh(self.products[0, group, :size] / pairs)
            values = np.maximum(values, MIN_EIGENVALUE + min(size / np.median(pairs), 1))
            self._gaussians[group.start] = Gaussian(vectors * values @ vectors.T)
        return self._gaussians[group.start]

    @cached_property
    def _associations(self) -> Array:
        """For columns j and k, whether k is shifted in the rows where j is extreme.

        The result is 1 if k is shifted to the same side, -1 if to the other side, and 0 otherwise.
        """
        sums, n = self.products[1], self.pairs[1]
        return np.asarray(np.sign(sums) * (np.abs(sums) > n + SIGNIFICANT * np.sqrt(n)))

    @cached_property
    def _fence_factors(self) -> Array:
        """The factor on each column's fences: over 1 if its extremes shift another column."""
        # Every column is associated with itself, hence more than one.
        return np.where(np.count_nonzero(self._associations, axis=1) > 1, FENCE_FACTOR, 1)

    @cached_property
    def _resting_values(self) -> Array:
        """Each column's lowest and highest value if that is a resting value, and otherwise NaN.

        When a machine stops, several columns rest together at one end of their ranges. If that
        value is within the fences for one of them, it is not an outlier in the others.
        """
        n = np.count_nonzero(self.sketch == self.sketch, axis=0)
        depth = np.maximum(POINT_MASS[0] * n, POINT_MASS[1]).astype(int)
        positions = np.clip([[depth, n - 1 - depth], [2 * depth, n - 1 - 2 * depth]], 0, n - 1)
        ends, inside = self.sketch[positions, np.arange(len(n))]
        is_mass = (ends == inside) & (ends != self.fences.median)
        is_ordinary = is_mass & (self.fences.multiples(ends, self.fences.inner) <= 1)
        for group in self._groups:
            sides, own = (
                self._associations[group, : group.stop - group.start].T,
                is_ordinary[:, group],
            )
            is_mass[:, group] &= own @ (sides > 0) | own[::-1] @ (sides < 0)
        return np.where(is_mass, ends, np.nan)

    # Finding outliers

    def far(self, X: Array) -> Array:
        """Mark the entries beyond their inner fences."""
        low, high = self.limits
        return np.asarray((low > X) | (high < X))

    def outliers(self, X: Array) -> Array:
        """Mark the entries that are beyond their fences and not supported by their rows."""
        if (outliers := self.far(X)).any():
            rows = np.flatnonzero(outliers.any(axis=1))
            outliers[rows] = self._unsupported(X[rows])
        return outliers

    def _unsupported(self, X: Array) -> Array:
        fences, Z = self.fences, self._z_scores(X)
        far = fences.multiples(X, fences.inner) > self._fence_factors
        far &= (X[:, None] != self._resting_values).all(axis=1)
        multiples = fences.multiples(X, fences.outer) / self._fence_factors
        # An extreme value that occurs in several columns is an error code everywhere in that row.
        outliers = (
            np.asarray(_repeated_values(np.where(multiples > 1, X, np.nan)) == X) & self.is_number
        )
        for group in self._groups:
            while (rows := np.flatnonzero(far[:, group].any(axis=1))).size:
                missing = np.isnan(Z[rows, group]) | outliers[rows, group]
                gaussian, z = self._gaussian(group), np.where(missing, 0, Z[rows, group])
                errors, variances = np.zeros((2, *z.shape))
                errors[~missing], variances[~missing] = gaussian.left_out(z, missing)
                # The better a row predicts an entry, the narrower the entry's outer fence.
                found = multiples[rows, group] > np.sqrt(variances / gaussian.covariance.diagonal())
                found &= far[rows, group] & (errors * z > (1 - SUPPORTED) * z**2)
                outliers[rows, group] |= found
                far[rows, group] &= ~found & found.any(axis=1, keepdims=True)
        return outliers

    def is_exceeded(self, low: Array, high: Array) -> bool:
        """Return whether any column's range, from `low` to `high`, exceeds its outer fences."""
        lowest, highest = self.fences.limits(self.fences.outer)
        return bool(np.any((low < lowest) | (high > highest)))

    def outlier_entries(self, block: Block) -> Array:
        """Like `outliers`, for the observed entries of a block."""
        low, high = (limit[block.indices] for limit in self.limits)
        outliers = np.asarray((block.values < low) | (block.values > high))
        if outliers.any():
            rows = block.row_sums(outliers) > 0
            X = block.taken(rows).dense(len(self.counts))
            outliers[block.per_entry(rows)] = self._unsupported(X)[X == X]
        return outliers

    def without_outliers(self, block: Block) -> Block:
        return block.select(~self.outlier_entries(block))

    # Saving

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("is_number", "sketch", *SUMS)}

    @classmethod
    def restored(cls, saved: Any, n_columns: int, in_time: bool = False) -> "Screen":
        """Undo `saved`."""
        if not (isinstance(saved, dict) and np.shape(saved.get("sketch", ()))[1:] == (n_columns,)):
            raise damaged("its statistics for finding outliers are missing")
        blank = cls.blank(checked_array(saved, "is_number", (n_columns,), bool))
        counts, products, pairs = (
            checked_array(saved, name, getattr(blank, name).shape, float) for name in SUMS
        )
        sketch = np.array(saved["sketch"], float)
        return cls(blank.is_number, sketch, counts, products, pairs, in_time)


def _sketch(X: Array, seen: Array) -> Array:
    """Return evenly spaced order statistics, which do not depend on the order of the rows."""
    ordered, n = np.sort(X, axis=0), np.count_nonzero(seen, axis=0)
    positions = (np.arange(min(len(X), SKETCH_SIZE))[:, None] + 0.5) * np.maximum(
        n / SKETCH_SIZE, 1
    )
    return np.take_along_axis(ordered, positions.astype(int), axis=0)


def _repeated_values(X: Array) -> Array:
    """Return a value that occurs more than once in each row, or NaN."""
    ordered = np.sort(X, axis=1)
    repeats = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], np.nan)
    return np.asarray(np.fmax.reduce(repeats, axis=1, initial=np.nan, keepdims=True))
