"""Limits on the distance of a column's entries from its median, estimated from quantiles.

As with Tukey's fences, an entry beyond a limit may be an outlier. Each side of the median has its
own fences, computed from the entries that differ from the median. So neither skew nor a point mass
makes them too narrow. In an array with two rows, these are the lower and the upper side.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._input import Array

# Two pairs of quantile levels of the distances on one side. The tail is extrapolated from TAIL.
# SHOULDER only serves to exclude outliers, up to a fifth of the side, before TAIL is computed.
SHOULDER, TAIL = (0.5, 0.8), (0.85, 0.97)
# The inner fence, in multiples of the upper quantile of each pair. For a normal column, this is 7.7
# standard deviations.
INNER = 6, 3
# The smallest log-normal σ of a tail. A normal column gives about this value.
MIN_SIGMA = 0.5
# The probability that a side with the assumed tail has any entry beyond its fence.
FALSE_ALARM_RATE = 0.01
# Ratios of successive sorted distances. In a heavy tail, the first is rare and the second almost
# never occurs.
GAP, WIDE_GAP = 3, 30
# Divided by √n, three relative standard errors of a power law's exponent estimated from TAIL.
EXPONENT_ERROR = 10
# The fraction of a column that may be outliers, on a side that has no other entries.
OUTLIER_FRACTION = 0.03
# With this many entries, the fences are doubled, and a side's fence is at least half of the other
# side's.
FEW = 10
# Entries that double the remote fence again, since a small sample can hide a heavy tail.
FEW_FOR_POWER = 25
MIN_ENTRIES = 5  # entries needed to estimate a column's spread
CONSTANT_FENCE = 100  # the fence of an almost constant column, in multiples of its value
# The fraction and the number of equal entries from which a value counts as a point mass.
POINT_MASS = 0.005, 3


class Fences(NamedTuple):
    """Distances from each column's median. They are infinite if the column's scale is unknown."""

    median: Array
    inner: Array  # nearer entries are never outliers
    outer: Array  # the limit if the tail is log-normal
    remote: Array  # the limit if the tail is a power law, the heaviest that clean data has
    has_zeros: Array  # whether zero is a point mass, and so never an outlier

    @classmethod
    def of(cls, ordered: Array, counts: Array, is_number: Array, in_time: bool = False) -> "Fences":
        """Estimate the fences from a sample of each column's `counts` entries.

        Each column of `ordered` is sorted, and padded with NaN.

        A column that is mostly one value has few entries in its tails, so its fences are wide. For
        time series (`in_time`) they are narrow instead: a real peak is supported by its neighbours,
        and it does no harm to ignore an isolated one.
        """
        n, columns = np.count_nonzero(ordered == ordered, axis=0), np.arange(len(counts))
        median = np.nan_to_num(ordered[(n - 1) // 2, columns] + ordered[n // 2, columns]) / 2
        sides = _Sides(ordered - median, n)
        fences, sizes = sides.fences(np.maximum(counts / np.maximum(n, 1), 1)), sides.sizes
        # An almost empty side may hold only outliers.
        fences *= sizes >= np.minimum(sizes[::-1] / 4, OUTLIER_FRACTION * n)
        fences = np.maximum(fences, fences[:, ::-1] * np.where(fences > 0, FEW / (FEW + sizes), 1))
        n_untied, narrow, fences = sizes.sum(axis=0), fences[0], fences[1:]
        fences *= 1 + (FEW / np.maximum(n_untied, 1)) ** 2
        fences[2] *= 1 + (FEW_FOR_POWER / np.maximum(n_untied, 1)) ** 2
        fences[:2] = np.where(in_time & (n_untied < n / 2), narrow, fences[:2])
        fences = np.where(n_untied >= MIN_ENTRIES, fences, np.inf)
        is_constant = (
            (n_untied < np.maximum(MIN_ENTRIES, OUTLIER_FRACTION * n))
            & (n - n_untied >= MIN_ENTRIES)
            & (median != 0)
        )
        fences = np.where(is_constant, np.minimum(fences, CONSTANT_FENCE * np.abs(median)), fences)
        inner, outer, remote = np.where(is_number, fences, np.inf)
        n_zeros = np.count_nonzero(ordered == 0, axis=0)
        return cls(
            median, inner, outer, remote, n_zeros >= np.maximum(POINT_MASS[0] * n, POINT_MASS[1])
        )

    def limits(self, fence: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest value within one of the fences."""
        return self.median - fence[0], self.median + fence[1]

    def multiples(self, X: Array, fence: Array) -> Array:
        """Return each entry's distance from the median, divided by one of the fences."""
        centered = np.where((X == 0) & self.has_zeros, 0, X - self.median)
        return np.abs(centered) / np.where(centered < 0, *fence)


class _Sides:
    """The distances below and above the median. Each column has n sorted, centered entries."""

    def __init__(self, centered: Array, n: Array) -> None:
        self.centered, self.n = centered, n
        self.sizes = self._count_beyond(np.zeros(2))

    def _count_beyond(self, distances: Array) -> Array:
        beyond = self.centered < -distances[0], self.centered > distances[1]
        return np.array([np.count_nonzero(side, axis=0) for side in beyond])

    def _tail(self, levels: tuple[float, float], kept: Array) -> tuple[Array, Array]:
        """Return the upper quantile and the log-normal σ of the `kept` smallest distances."""
        sizes, steps = self.sizes, (np.multiply.outer(levels, kept - 1)).astype(int)
        positions = np.stack([sizes[0] - 1 - steps[:, 0], self.n - sizes[1] + steps[:, 1]], axis=1)
        positions = np.clip(positions, 0, len(self.centered) - 1)
        low, high = np.where(sizes, np.abs(self.centered[positions, np.arange(len(self.n))]), 1)
        sigma = (np.log(high) - np.log(low)) / np.diff(ndtri(levels))
        return high * (sizes > 0), np.maximum(sigma, MIN_SIGMA)

    def _ends(self, inner: Array) -> Array:
        """Return where each side ends: at its last entry, or at the first gap beyond `inner`."""
        ends = []
        for distances, minimum in zip((-self.centered[::-1], self.centered), inner, strict=True):
            following = np.vstack([distances[1:], np.full(len(minimum), np.nan)])
            is_end = (distances > 0) & ~(following <= np.maximum(GAP * distances, minimum))
            ends.append(distances[is_end.argmax(axis=0), np.arange(len(minimum))])
        return np.where(self.sizes, ends, 0)

    def fences(self, weight: Array) -> Array:
        """Return the narrow, inner, outer and remote fences.

        Each entry of the sample represents `weight` entries.
        """
        tail_prob = FALSE_ALARM_RATE / np.maximum(self.sizes * weight, 1)
        shoulder, sigma = self._tail(SHOULDER, self.sizes)
        rough = _times_exp(shoulder, sigma * (-ndtri(tail_prob) - ndtri(SHOULDER[1])))
        rough = np.minimum(rough, GAP * self._ends(INNER[0] * shoulder))
        n_beyond = self._count_beyond(np.maximum(rough, INNER[0] * shoulder))
        edge, sigma = self._tail(TAIL, self.sizes - n_beyond)
        inner = np.maximum(INNER[0] * shoulder, INNER[1] * edge)
        exponent = sigma * np.diff(ndtri(TAIL)) / np.log((1 - TAIL[0]) / (1 - TAIL[1]))
        outer = _times_exp(edge, sigma * (-ndtri(tail_prob) - ndtri(TAIL[1])))
        safety = 1 + EXPONENT_ERROR / np.sqrt(np.maximum(self.sizes, 1))
        remote = np.maximum(
            _times_exp(edge, safety * exponent * np.log((1 - TAIL[1]) / tail_prob)), outer
        )
        # In the quantiles, a second mode looks like a heavy tail. So limit the fences by the point
        # where the data ends.
        ends = self._ends(inner) * np.sqrt(weight)
        far = np.minimum([outer, remote], [GAP * ends, WIDE_GAP * safety * ends])
        return np.array([INNER[1] * edge, inner, *np.maximum(far, 2 * inner)])


def _times_exp(distance: Array, logarithm: Array) -> Array:
    """Return distance × exp(logarithm)."""
    return np.asarray(distance * np.exp(np.minimum(logarithm, 100)))  # avoids overflow
