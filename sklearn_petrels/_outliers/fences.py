"""How far from its median a column's own entries can lie, judged by its quantiles.

Each side has its own fences, from the entries that are not tied with the median. So skew, and a
mass at one value, do not draw them in. Arrays of two rows are for the lower and the upper side.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._input import Array

# The quantiles of a side's distances that its tail is extrapolated from. The first pair serves
# only to keep wild values, up to a fifth of the side, out of the second.
SHOULDER, TAIL = (0.5, 0.8), (0.85, 0.97)
INNER = 6, 3  # times the upper quantile of each pair: 7.7 deviations of a normal column
LIGHTEST = 0.5  # the log-normal σ that those quantiles give for a normal column, nearly
CHANCE = 0.01  # that a side with such a tail has any entry beyond its fence
GAP, WIDE_GAP = 3, 30  # ratios of successive distances: seldom in a heavy tail, and all but never
POWER_DOUBT = 10  # over √n, three standard errors of an exponent judged from those quantiles
STRAYS = 0.03  # the share of a column that may be wild on a side that has nothing else
FEW = 10  # entries: so few widen the fences twofold, and a side borrows half of the other's
FEW_FOR_POWER = 25  # the same for the remote fence: a few entries hide a heavy tail
FEWEST = 5  # that say anything of a column's spread
STEADY = 100  # times its value: the fence of a column that is all but constant
MASS = 0.005, 3  # the share and the number of zeros from which they are one of a column's states


class Fences(NamedTuple):
    """Distances from the median. They are infinite where nothing says how large an entry can be."""

    median: Array
    inner: Array  # nearer entries are never wild
    outer: Array  # for a log-normal tail
    remote: Array  # for a power law, the heaviest tail that clean data has
    has_zeros: Array

    @classmethod
    def of(cls, ordered: Array, counts: Array, is_number: Array, in_time: bool = False) -> "Fences":
        """`ordered` has a sorted sample of each column's `counts` entries, and then NaN.

        A column of mostly one value has few entries to show its tail, so its fences are wide.
        `in_time` they are narrow instead: a real peak is supported by its neighbours, and nothing
        is lost by ignoring one that is not.
        """
        n, columns = np.count_nonzero(ordered == ordered, axis=0), np.arange(len(counts))
        median = np.nan_to_num(ordered[(n - 1) // 2, columns] + ordered[n // 2, columns]) / 2
        sides = _Sides(ordered - median, n)
        fences, sizes = sides.fences(np.maximum(counts / np.maximum(n, 1), 1)), sides.sizes
        # A side that is all but empty may hold nothing but wild values.
        fences *= sizes >= np.minimum(sizes[::-1] / 4, STRAYS * n)
        fences = np.maximum(fences, fences[:, ::-1] * np.where(fences > 0, FEW / (FEW + sizes), 1))
        untied, narrow, fences = sizes.sum(axis=0), fences[0], fences[1:]
        fences *= 1 + (FEW / np.maximum(untied, 1)) ** 2
        fences[2] *= 1 + (FEW_FOR_POWER / np.maximum(untied, 1)) ** 2
        fences[:2] = np.where(in_time & (untied < n / 2), narrow, fences[:2])
        fences = np.where(untied >= FEWEST, fences, np.inf)
        is_steady = (
            (untied < np.maximum(FEWEST, STRAYS * n)) & (n - untied >= FEWEST) & (median != 0)
        )
        fences = np.where(is_steady, np.minimum(fences, STEADY * np.abs(median)), fences)
        inner, outer, remote = np.where(is_number, fences, np.inf)
        n_zeros = np.count_nonzero(ordered == 0, axis=0)
        return cls(median, inner, outer, remote, n_zeros >= np.maximum(MASS[0] * n, MASS[1]))

    def limits(self, fence: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value within one of the fences."""
        return self.median - fence[0], self.median + fence[1]

    def multiples(self, X: Array, fence: Array) -> Array:
        """Return each entry's distance from the median, over one of the fences."""
        stds = np.where((X == 0) & self.has_zeros, 0, X - self.median)
        return np.abs(stds) / np.where(stds < 0, *fence)


class _Sides:
    """The distances below and above the median, from n sorted deviations in each column."""

    def __init__(self, stds: Array, n: Array) -> None:
        self.stds, self.n = stds, n
        self.sizes = self._count_beyond(np.zeros(2))

    def _count_beyond(self, distances: Array) -> Array:
        beyond = self.stds < -distances[0], self.stds > distances[1]
        return np.array([np.count_nonzero(side, axis=0) for side in beyond])

    def _tail(self, levels: tuple[float, float], kept: Array) -> tuple[Array, Array]:
        """Return the upper quantile of so many nearest distances, and their log-normal σ."""
        sizes, steps = self.sizes, (np.multiply.outer(levels, kept - 1)).astype(int)
        places = np.stack([sizes[0] - 1 - steps[:, 0], self.n - sizes[1] + steps[:, 1]], axis=1)
        places = np.clip(places, 0, len(self.stds) - 1)
        low, high = np.where(sizes, np.abs(self.stds[places, np.arange(len(self.n))]), 1)
        sigma = (np.log(high) - np.log(low)) / np.diff(ndtri(levels))
        return high * (sizes > 0), np.maximum(sigma, LIGHTEST)

    def _ends(self, inner: Array) -> Array:
        """Return where each side ends: at its last entry, or at the first gap beyond `inner`."""
        ends = []
        for distances, least in zip((-self.stds[::-1], self.stds), inner, strict=True):
            following = np.vstack([distances[1:], np.full(len(least), np.nan)])
            is_end = (distances > 0) & ~(following <= np.maximum(GAP * distances, least))
            ends.append(distances[is_end.argmax(axis=0), np.arange(len(least))])
        return np.where(self.sizes, ends, 0)

    def fences(self, weight: Array) -> Array:
        """Return a narrow fence and the usual three, if each entry stands for `weight` entries."""
        rarity = CHANCE / np.maximum(self.sizes * weight, 1)
        shoulder, sigma = self._tail(SHOULDER, self.sizes)
        rough = _grown(shoulder, sigma * (-ndtri(rarity) - ndtri(SHOULDER[1])))
        rough = np.minimum(rough, GAP * self._ends(INNER[0] * shoulder))
        n_beyond = self._count_beyond(np.maximum(rough, INNER[0] * shoulder))
        edge, sigma = self._tail(TAIL, self.sizes - n_beyond)
        inner = np.maximum(INNER[0] * shoulder, INNER[1] * edge)
        power = sigma * np.diff(ndtri(TAIL)) / np.log((1 - TAIL[0]) / (1 - TAIL[1]))
        outer = _grown(edge, sigma * (-ndtri(rarity) - ndtri(TAIL[1])))
        doubt = 1 + POWER_DOUBT / np.sqrt(np.maximum(self.sizes, 1))
        remote = np.maximum(_grown(edge, doubt * power * np.log((1 - TAIL[1]) / rarity)), outer)
        # A second mode looks like a heavy tail in those quantiles, but it ends.
        ends = self._ends(inner) * np.sqrt(weight)
        far = np.minimum([outer, remote], [GAP * ends, WIDE_GAP * doubt * ends])
        return np.array([INNER[1] * edge, inner, *np.maximum(far, 2 * inner)])


def _grown(distance: Array, logarithm: Array) -> Array:
    return np.asarray(distance * np.exp(np.minimum(logarithm, 100)))  # short of overflow
