"""Judge each far entry by its error when it is left out of its row, in robust deviations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._input import Array, Block
from .._model.gaussian import Gaussian
from .._model.saving import checked_array, damaged
from .fences import MASS, Fences

SKETCH = 1024  # entries of each column, which leave fifteen beyond the last quantile of a side
MEMORY = 2 * SKETCH  # entries, so that a stream's fences follow a lasting change
GROUP = 128  # adjacent columns that can bear one another out; a row costs its cube
LINEAR = 4  # deviations, beyond which distances count by their logarithm
SUPPORTED = 0.5  # of the way to an entry, on that scale, that its row's estimate has to go
SIGNIFICANT = 4  # standard errors of a mean score, beyond the one that skew could give
LEEWAY = 3  # for a column whose far entries are a kind of row, such as a rare class
LEAST_EIGENVALUE = 0.05  # of a correlation matrix: wild values blur it about so much
SUMS = "counts", "products", "pairs"


@dataclass(frozen=True)
class Screen:
    """What it takes to tell wild values. It holds no row: each column is sorted by itself."""

    is_number: Array  # a category has no fences, but may bear a number out
    sketch: Array  # a sample of each column's entries, then NaN
    counts: Array
    # For each column and each other of its group: the sum of their scores' products, and the sum of
    # the other's scores where this one is beyond its inner fence. `pairs` counts the terms of both.
    products: Array
    pairs: Array
    in_time: bool = False  # see `Fences.of`

    @classmethod
    def blank(cls, is_number: Array, in_time: bool = False) -> "Screen":
        """Return a screen to which nothing is wild."""
        n_columns = len(is_number)
        sums = np.zeros((2, n_columns, min(n_columns, GROUP)))
        sketch = np.full((1, n_columns), np.nan)
        return cls(is_number, sketch, np.zeros(n_columns), sums, sums, in_time)

    def judging(self, is_number: Array) -> "Screen":
        """Return the same screen, with fences for these columns only."""
        is_same = np.array_equal(is_number, self.is_number)
        return self if is_same else replace(self, is_number=is_number)

    # Learning

    def updated(self, X: Array, weight: float = 1.0) -> "Screen":
        """Take in rows with NaN in their holes, each of which stands for `weight` rows."""
        seen = X == X
        counts = self.counts + weight * seen.sum(axis=0)
        sketch = self._resampled(X, seen) if self.counts.any() else _sketch(X, seen)
        sums = self.products.copy(), self.pairs.copy()
        new = Screen(self.is_number, sketch, counts, *sums, self.in_time)
        clipped = new._clipped(X)
        Z, sides = np.where(seen, [new._scores(clipped), np.sign(X - clipped)], 0)
        bounded, seen = np.clip(Z, -LINEAR, LINEAR), seen.astype(float)
        for group in self._groups:
            size = group.stop - group.start
            for i, (own, counted, other) in enumerate([(Z, seen, Z), (sides, sides**2, bounded)]):
                new.products[i, group, :size] += own[:, group].T @ other[:, group]
                new.pairs[i, group, :size] += counted[:, group].T @ seen[:, group]
        return new

    def _resampled(self, X: Array, seen: Array) -> Array:
        """Reservoir sampling, in each column."""
        ranks = np.cumsum(seen, axis=0)
        free = np.count_nonzero(self.sketch == self.sketch, axis=0) + ranks - 1
        chances = np.random.default_rng(int(self.counts.sum())).random(X.shape)
        places = np.where(free < SKETCH, free, chances * np.minimum(self.counts + ranks, MEMORY))
        sketch = np.full((min(len(self.sketch) + len(X), SKETCH), X.shape[1]), np.nan)
        sketch[: len(self.sketch)] = self.sketch
        kept = seen & (places < SKETCH)
        sketch[places[kept].astype(int), np.nonzero(kept)[1]] = X[kept]
        return np.sort(sketch, axis=0)

    # What follows from that

    @cached_property
    def fences(self) -> Fences:
        """A value that is remote in several columns is a code, and widens the fences of none."""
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
        """The least and the greatest value that are sure not to be wild."""
        return self.fences.limits(self.fences.inner)

    def _clipped(self, X: Array) -> Array:
        return np.asarray(np.clip(X, *self.limits))

    @cached_property
    def _stds(self) -> Array:
        """Each column's root mean square about its median, within its inner fences."""
        stds = np.nan_to_num(self._clipped(self.sketch) - self.fences.median)
        n = np.maximum(np.count_nonzero(self.sketch == self.sketch, axis=0), 1)
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", stds, stds) / n))

    def _scores(self, X: Array) -> Array:
        """Standardise. Far entries are drawn in, as columns agree less on a spike's height."""
        units = np.where(self._stds > 0, LINEAR * self._stds, np.inf)
        return np.asarray(LINEAR * np.arcsinh((X - self.fences.median) / units))

    @property
    def _groups(self) -> list[slice]:
        n = len(self.counts)
        edges = np.linspace(0, n, -(-n // GROUP) + 1).astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    @cached_property
    def _gaussians(self) -> dict[int, Gaussian]:
        return {}

    def _gaussian(self, group: slice) -> Gaussian:
        if group.start not in self._gaussians:
            size = group.stop - group.start
            pairs = np.maximum(self.pairs[0, group, :size], 1)
            values, vectors = np.linalg.eigh(self.products[0, group, :size] / pairs)
            values = np.maximum(values, LEAST_EIGENVALUE + min(size / np.median(pairs), 1))
            self._gaussians[group.start] = Gaussian(vectors * values @ vectors.T)
        return self._gaussians[group.start]

    @cached_property
    def _companions(self) -> Array:
        """Mark the columns that stand apart when each is far: 1 on its side, -1 on the other."""
        sums, n = self.products[1], self.pairs[1]
        return np.asarray(np.sign(sums) * (np.abs(sums) > n + SIGNIFICANT * np.sqrt(n)))

    @cached_property
    def _leeway(self) -> Array:
        """Widen a column's fences if its far entries come in rows that stand apart in another."""
        return np.where(np.count_nonzero(self._companions, axis=1) > 1, LEEWAY, 1)  # one is itself

    @cached_property
    def _states(self) -> Array:
        """Each column's lowest and highest value where that is a state, and otherwise NaN.

        When a machine stops, several columns rest at one end of their ranges together. If that is
        an ordinary value for one of them, it is no outlier in the others.
        """
        n = np.count_nonzero(self.sketch == self.sketch, axis=0)
        depth = np.maximum(MASS[0] * n, MASS[1]).astype(int)
        places = np.clip([[depth, n - 1 - depth], [2 * depth, n - 1 - 2 * depth]], 0, n - 1)
        ends, inside = self.sketch[places, np.arange(len(n))]
        is_mass = (ends == inside) & (ends != self.fences.median)
        is_ordinary = is_mass & (self.fences.multiples(ends, self.fences.inner) <= 1)
        for group in self._groups:
            sides, own = (
                self._companions[group, : group.stop - group.start].T,
                is_ordinary[:, group],
            )
            is_mass[:, group] &= own @ (sides > 0) | own[::-1] @ (sides < 0)
        return np.where(is_mass, ends, np.nan)

    # Judging

    def far(self, X: Array) -> Array:
        """Mark the entries beyond their inner fences."""
        low, high = self.limits
        return np.asarray((low > X) | (high < X))

    def outliers(self, X: Array) -> Array:
        """Mark the entries beyond their fences that the rest of their row does not bear out."""
        if (outliers := self.far(X)).any():
            rows = np.flatnonzero(outliers.any(axis=1))
            outliers[rows] = self._judged(X[rows])
        return outliers

    def _judged(self, X: Array) -> Array:
        fences, Z = self.fences, self._scores(X)
        far = fences.multiples(X, fences.inner) > self._leeway
        far &= (X[:, None] != self._states).all(axis=1)
        reach = fences.multiples(X, fences.outer) / self._leeway
        # One far value in several columns is a code, wherever else it stands in that row.
        outliers = np.asarray(_codes(np.where(reach > 1, X, np.nan)) == X) & self.is_number
        for group in self._groups:
            while (rows := np.flatnonzero(far[:, group].any(axis=1))).size:
                missing = np.isnan(Z[rows, group]) | outliers[rows, group]
                gaussian, z = self._gaussian(group), np.where(missing, 0, Z[rows, group])
                errors, variances = np.zeros((2, *z.shape))
                errors[~missing], variances[~missing] = gaussian.left_out(z, missing)
                # The better that a row predicts an entry, the nearer its outer fence is.
                found = reach[rows, group] > np.sqrt(variances / gaussian.covariance.diagonal())
                found &= far[rows, group] & (errors * z > (1 - SUPPORTED) * z**2)
                outliers[rows, group] |= found
                far[rows, group] &= ~found & found.any(axis=1, keepdims=True)
        return outliers

    def excludes(self, low: Array, high: Array) -> bool:
        """Whether any column's range, if it has one, goes beyond its outer fences."""
        least, greatest = self.fences.limits(self.fences.outer)
        return bool(np.any((low < least) | (high > greatest)))

    def outlier_entries(self, block: Block) -> Array:
        """`outliers`, for the entries of a block."""
        low, high = (limit[block.indices] for limit in self.limits)
        outliers = np.asarray((block.values < low) | (block.values > high))
        if outliers.any():
            rows = block.row_sums(outliers) > 0
            X = block.taken(rows).dense(len(self.counts))
            outliers[block.per_entry(rows)] = self._judged(X)[X == X]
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
            raise damaged("its screen for wild values is missing")
        blank = cls.blank(checked_array(saved, "is_number", (n_columns,), bool))
        counts, products, pairs = (
            checked_array(saved, name, getattr(blank, name).shape, float) for name in SUMS
        )
        sketch = np.array(saved["sketch"], float)
        return cls(blank.is_number, sketch, counts, products, pairs, in_time)


def _sketch(X: Array, seen: Array) -> Array:
    """Return evenly spaced order statistics, which do not depend on the order of the rows."""
    ordered, n = np.sort(X, axis=0), np.count_nonzero(seen, axis=0)
    places = (np.arange(min(len(X), SKETCH))[:, None] + 0.5) * np.maximum(n / SKETCH, 1)
    return np.take_along_axis(ordered, places.astype(int), axis=0)


def _codes(X: Array) -> Array:
    """Return a value that each row holds more than once, or NaN."""
    ordered = np.sort(X, axis=1)
    repeats = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], np.nan)
    return np.asarray(np.fmax.reduce(repeats, axis=1, initial=np.nan, keepdims=True))
