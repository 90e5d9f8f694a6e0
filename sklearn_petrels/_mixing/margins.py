"""A column's own distribution, and draws from it that have a fill's mean and deviation.

The distribution is tilted towards each fill. So a draw is a value that the column can hold, be it
a flag, a count, a code or a mass at zero, and the draws' mean is still the fill.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from .._input import Array
from .._kernels.mixture._tilting import tilt
from .randomness import chosen

# The edges of a hole's cells, in deviations from its fill.
EDGES = np.r_[-np.inf, np.sinh(np.linspace(-4, 4, 39)), np.inf]
FAR = 1e12  # deviations; as good as infinite
MOST_DECIMALS = 6
RARE = 0.01  # of the entries; a value that holds more is a mass that matters
FEW = 10  # entries, too few to tell how a column is rounded, or that it is continuous


def _step(values: Array) -> tuple[int, int]:
    """Return k and d such that all values are multiples of k / 10ᵈ, or else zeros."""
    for decimals in range(MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        whole = np.rint(scaled)
        if np.abs(whole).max() > 2**53:
            break
        is_single = (values.astype(np.float32) == values).all()
        if ((whole / 10**decimals).astype(np.float32 if is_single else float) == values).all():
            return int(np.gcd.reduce(whole.astype(np.int64))), decimals
    return 0, 0


def _truncated(low: Array, high: Array, normals: Array) -> Array:
    """Return the same quantiles of a standard normal that lies between two bounds."""
    sides = np.where(low > -high, -1, 1)  # work in the lower tail, which keeps its precision
    low, high = log_ndtr(np.sort([sides * low, sides * high], axis=0))
    normals = sides * normals
    return np.asarray(
        sides * ndtri_exp(np.logaddexp(low + log_ndtr(-normals), high + log_ndtr(normals)))
    )


@dataclass(frozen=True)
class Margin:
    """A value that was seen twice is a mass. The gap between two that were seen once is filled."""

    values: Array  # rising, and none if nothing is known
    counts: Array
    knee: float  # as `Coding` compresses the column, or zero
    bounds: Array

    @classmethod
    def of(cls, sample: Array, extremes: Array, knee: float, bounds: Array) -> "Margin":
        """The `extremes` are of all sound entries, which a sample may miss or pass."""
        sample = sample[(extremes[0] <= sample) & (sample <= extremes[1])]
        if len(sample):
            sample = np.r_[sample, np.setdiff1d(extremes, sample)]
        return cls(*np.unique(sample, return_counts=True), knee, bounds)

    def _compressed(self, x: Array) -> Array:
        return np.arcsinh(x / self.knee) if self.knee else x

    @cached_property
    def _grid(self) -> tuple[int, int]:
        return _step(self.values) if self.counts.sum() >= FEW else (0, 0)

    def rounded(self, x: Array) -> Array:
        """Round as all the column's values were, within the bounds."""
        multiple, decimals = self._grid
        if not multiple:
            return x
        low, high = self.bounds * 10**decimals / multiple
        first, last = np.ceil(low - 1e-4), np.floor(high + 1e-4)
        steps = np.clip(np.rint(x * 10**decimals / multiple), first, last)
        return np.asarray(steps * multiple / 10**decimals) if first <= last else x

    def is_mass(self, x: Array) -> Array:
        return np.isin(x, self.values[self.counts > max(RARE * self.counts.sum(), 1)])

    def bootstrap(self, n_entries: float, rng: np.random.Generator) -> Array:
        """Return a Bayesian bootstrap's weights for values that stand for so many entries."""
        return rng.gamma(self.counts * max(n_entries / max(self.counts.sum(), 1), 1))

    def _stretches(self, inside: Array) -> Array:
        """Return where each value's share begins and ends, in turn."""
        values, is_single = self.values[inside], self.counts[inside] == 1
        is_single &= is_single.sum() >= min(FEW, self.counts.sum() / 2)  # or they are rare codes
        joined, middles = is_single[1:] & is_single[:-1], (values[1:] + values[:-1]) / 2
        ends = np.repeat(values, 2)
        ends[1:-1] = np.where(np.repeat(joined, 2), np.repeat(middles, 2), ends[1:-1])
        return ends

    def _is_beyond(self, means: Array) -> Array:
        """Mark the fills beyond an end that is only the farthest that the column has gone yet."""
        ends = self.values[[0, -1]]
        is_open = ~self.is_mass(ends) & (ends != self.bounds) & (len(self.values) > 2)
        low, high = self._compressed(ends)
        return np.asarray((is_open[0] & (means < low)) | (is_open[1] & (means > high)))

    def drawn(self, means: Array, stds: Array, normals: Array, weights: Array) -> Array:
        """Return the quantiles that standard `normals` stand for. The moments are compressed.

        `weights` take the place of the counts. Where the column's values do not reach, or a bound
        cuts through them, the draw is a truncated normal one.
        """
        stds = np.maximum(stds, 1e-15 * np.abs(means) + 1e-300)
        gaps = self._compressed(self.bounds)[:, None] - means
        low, high = np.clip(gaps, -FAR * stds, FAR * stds) / stds
        draws = means + stds * _truncated(low, high, normals)
        draws = self.knee * np.sinh(np.clip(draws, -50, 50)) if self.knee else draws
        inside = (self.bounds[0] <= self.values) & (self.values <= self.bounds[1])
        if inside.any() and (inside.all() or np.mean(self.counts == 1) < 0.5):
            at = ~self._is_beyond(means)
            shares = np.repeat(np.r_[0, np.cumsum(weights[inside])], 2)[1:-1]
            shares, ends = shares / shares[-1], self._stretches(inside)
            if not inside.all():
                nodes = _truncated(low, high, np.array([[-1.0], [1.0]]))
                means = means + stds * nodes.mean(axis=0)
                stds = stds * np.maximum(np.ptp(nodes, axis=0) / 2, 1e-9)
            found = _tilted(shares, self._compressed(ends), means[at], stds[at], normals[at])
            draws[at] = np.interp(found, shares, ends)
        return np.where(np.isin(draws, self.values[inside]), draws, self.rounded(draws))


def _integral(shares: Array, ends: Array, at: Array) -> Array:
    """Return the integral of the quantiles, from zero."""
    sums = np.r_[0, np.cumsum(np.diff(shares) * (ends[1:] + ends[:-1]) / 2)]
    k = np.searchsorted(shares, at, "right") - 1
    return np.asarray(sums[k] + (at - shares[k]) * (ends[k] + np.interp(at, shares, ends)) / 2)


def _tilted(shares: Array, ends: Array, means: Array, stds: Array, normals: Array) -> Array:
    """Return where each draw falls in a distribution whose quantiles at `shares` are `ends`."""
    ends, means = ends - np.median(ends), (means - np.median(ends))[:, None]
    # A fill that lies in a gap has at least the deviation of the values on either side.
    k = np.clip(np.searchsorted(ends, means), 1, len(ends) - 1)
    sides = np.sqrt(np.maximum([means - ends[k - 1], ends[k] - means], 0))
    stds = np.maximum(stds[:, None], (k % 2 == 0) * sides[0] * sides[1])
    limits = means + stds * EDGES
    edges = np.interp(limits, ends, shares, left=0)
    masses = np.maximum(np.diff(edges), 0)
    centres = np.diff(_integral(shares, ends, edges)) / np.maximum(masses, 1e-100)
    gaps = np.clip(centres, limits[:, :-1], limits[:, 1:]) - means
    chances, uniform = np.empty_like(masses), np.clip(ndtr(normals), 1e-12, 1 - 1e-12)
    tilt(np.clip(gaps, -FAR * stds, FAR * stds) / stds, masses, chances)
    rows, cells = np.arange(len(means)), chosen(chances, uniform)
    above = (np.cumsum(chances, axis=1)[rows, cells] - uniform) / chances[rows, cells]
    return np.asarray(edges[rows, cells + 1] - np.clip(above, 1e-6, 1 - 1e-6) * masses[rows, cells])
