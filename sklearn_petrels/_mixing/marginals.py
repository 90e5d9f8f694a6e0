"""A column's marginal distribution, and draws from it with a given mean and variance.

The empirical distribution is exponentially tilted towards each predicted mean. So a draw is a value
that the column can take, such as a flag, a count, a code or an exact zero, and the mean of the
draws is still the prediction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from .._input import Array
from .._kernels.mixture._tilting import tilt
from .randomness import draw_index

# The edges of the bins for one missing value, in standard deviations from its mean.
EDGES = np.r_[-np.inf, np.sinh(np.linspace(-4, 4, 39)), np.inf]
HUGE = 1e12  # standard deviations; stands in for infinity
MAX_DECIMALS = 6
MIN_MASS = 0.01  # a value with more than this fraction of the entries is a point mass
MIN_ENTRIES = 10  # entries needed to tell how a column is rounded, or that it is continuous


def _step(values: Array) -> tuple[int, int]:
    """Return k and d such that all values are multiples of k / 10ᵈ, or else zeros."""
    for decimals in range(MAX_DECIMALS + 1):
        scaled = values * 10**decimals
        integers = np.rint(scaled)
        if np.abs(integers).max() > 2**53:
            break
        is_single = (values.astype(np.float32) == values).all()
        if ((integers / 10**decimals).astype(np.float32 if is_single else float) == values).all():
            return int(np.gcd.reduce(integers.astype(np.int64))), decimals
    return 0, 0


def _truncated(low: Array, high: Array, normals: Array) -> Array:
    """Map standard normal values to the same quantiles of a normal truncated to [low, high]."""
    sides = np.where(low > -high, -1, 1)  # work in the lower tail, which keeps its precision
    low, high = log_ndtr(np.sort([sides * low, sides * high], axis=0))
    normals = sides * normals
    return np.asarray(
        sides * ndtri_exp(np.logaddexp(low + log_ndtr(-normals), high + log_ndtr(normals)))
    )


@dataclass(frozen=True)
class Marginal:
    """The empirical distribution of a column.

    A value that was seen more than once has its own mass. Between neighbouring values that were
    each seen once, the distribution is uniform.
    """

    values: Array  # increasing; empty if the column's values are unknown
    counts: Array
    knee: float  # the scale of the compression in `Coding`, or zero
    bounds: Array

    @classmethod
    def of(cls, sample: Array, extremes: Array, knee: float, bounds: Array) -> "Marginal":
        """Build it from a sample. `extremes` is the range of all inliers, sampled or not."""
        sample = sample[(extremes[0] <= sample) & (sample <= extremes[1])]
        if len(sample):
            sample = np.r_[sample, np.setdiff1d(extremes, sample)]
        return cls(*np.unique(sample, return_counts=True), knee, bounds)

    def _compressed(self, x: Array) -> Array:
        return np.arcsinh(x / self.knee) if self.knee else x

    @cached_property
    def _grid(self) -> tuple[int, int]:
        return _step(self.values) if self.counts.sum() >= MIN_ENTRIES else (0, 0)

    def rounded(self, x: Array) -> Array:
        """Round to the precision of the column's values, staying within the bounds."""
        multiple, decimals = self._grid
        if not multiple:
            return x
        low, high = self.bounds * 10**decimals / multiple
        first, last = np.ceil(low - 1e-4), np.floor(high + 1e-4)
        steps = np.clip(np.rint(x * 10**decimals / multiple), first, last)
        return np.asarray(steps * multiple / 10**decimals) if first <= last else x

    def is_mass(self, x: Array) -> Array:
        return np.isin(x, self.values[self.counts > max(MIN_MASS * self.counts.sum(), 1)])

    def bootstrap(self, n_entries: float, rng: np.random.Generator) -> Array:
        """Return Bayesian bootstrap weights, for values that represent `n_entries` entries."""
        return rng.gamma(self.counts * max(n_entries / max(self.counts.sum(), 1), 1))

    def _intervals(self, inside: Array) -> Array:
        """Return the start and the end of the interval that each value covers, interleaved."""
        values, is_single = self.values[inside], self.counts[inside] == 1
        # If only a few values were seen once, they are rare codes and not a continuous range.
        is_single &= is_single.sum() >= min(MIN_ENTRIES, self.counts.sum() / 2)
        joined, middles = is_single[1:] & is_single[:-1], (values[1:] + values[:-1]) / 2
        ends = np.repeat(values, 2)
        ends[1:-1] = np.where(np.repeat(joined, 2), np.repeat(middles, 2), ends[1:-1])
        return ends

    def _is_beyond(self, means: Array) -> Array:
        """Mark the means beyond an end of the range that is neither a bound nor a point mass."""
        ends = self.values[[0, -1]]
        is_open = ~self.is_mass(ends) & (ends != self.bounds) & (len(self.values) > 2)
        low, high = self._compressed(ends)
        return np.asarray((is_open[0] & (means < low)) | (is_open[1] & (means > high)))

    def drawn(self, means: Array, stds: Array, normals: Array, weights: Array) -> Array:
        """Map standard `normals` to draws. `means` and `stds` are on the compressed scale.

        `weights` replace the counts. The draw comes from a truncated normal distribution if the
        mean is beyond the column's values, or if a bound cuts through a continuous column.
        """
        stds = np.maximum(stds, 1e-15 * np.abs(means) + 1e-300)
        gaps = self._compressed(self.bounds)[:, None] - means
        low, high = np.clip(gaps, -HUGE * stds, HUGE * stds) / stds
        draws = means + stds * _truncated(low, high, normals)
        draws = self.knee * np.sinh(np.clip(draws, -50, 50)) if self.knee else draws
        inside = (self.bounds[0] <= self.values) & (self.values <= self.bounds[1])
        if inside.any() and (inside.all() or np.mean(self.counts == 1) < 0.5):
            at = ~self._is_beyond(means)
            cdf = np.repeat(np.r_[0, np.cumsum(weights[inside])], 2)[1:-1]
            cdf, ends = cdf / cdf[-1], self._intervals(inside)
            if not inside.all():
                nodes = _truncated(low, high, np.array([[-1.0], [1.0]]))
                means = means + stds * nodes.mean(axis=0)
                stds = stds * np.maximum(np.ptp(nodes, axis=0) / 2, 1e-9)
            found = _tilted(cdf, self._compressed(ends), means[at], stds[at], normals[at])
            draws[at] = np.interp(found, cdf, ends)
        return np.where(np.isin(draws, self.values[inside]), draws, self.rounded(draws))


def _integral(cdf: Array, ends: Array, at: Array) -> Array:
    """Return the integral of the quantile function from zero to `at`."""
    sums = np.r_[0, np.cumsum(np.diff(cdf) * (ends[1:] + ends[:-1]) / 2)]
    k = np.searchsorted(cdf, at, "right") - 1
    return np.asarray(sums[k] + (at - cdf[k]) * (ends[k] + np.interp(at, cdf, ends)) / 2)


def _tilted(cdf: Array, ends: Array, means: Array, stds: Array, normals: Array) -> Array:
    """Return each draw's quantile level in a distribution whose quantiles at `cdf` are `ends`."""
    ends, means = ends - np.median(ends), (means - np.median(ends))[:, None]
    # For a mean in a gap, the values on either side set a minimum standard deviation.
    k = np.clip(np.searchsorted(ends, means), 1, len(ends) - 1)
    sides = np.sqrt(np.maximum([means - ends[k - 1], ends[k] - means], 0))
    stds = np.maximum(stds[:, None], (k % 2 == 0) * sides[0] * sides[1])
    limits = means + stds * EDGES
    edges = np.interp(limits, ends, cdf, left=0)
    masses = np.maximum(np.diff(edges), 0)
    centres = np.diff(_integral(cdf, ends, edges)) / np.maximum(masses, 1e-100)
    gaps = np.clip(centres, limits[:, :-1], limits[:, 1:]) - means
    proba, uniform = np.empty_like(masses), np.clip(ndtr(normals), 1e-12, 1 - 1e-12)
    tilt(np.clip(gaps, -HUGE * stds, HUGE * stds) / stds, masses, proba)
    rows, bins = np.arange(len(means)), draw_index(proba, uniform)
    above = (np.cumsum(proba, axis=1)[rows, bins] - uniform) / proba[rows, bins]
    return np.asarray(edges[rows, bins + 1] - np.clip(above, 1e-6, 1 - 1e-6) * masses[rows, bins])
