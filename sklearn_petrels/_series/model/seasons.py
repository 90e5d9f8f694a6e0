"""Cycles such as days and weeks: find the lags at which rows repeat, and average over them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, optimize

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .incremental import Incremental, pieces
from .warp import Warp

SHORTEST = 4  # the processes see to nearer rows
MAX_LAGS = 16
SIGNIFICANT = 3.5  # standard errors of an autocorrelation
QUORUM = 0.4  # of the weights must find their rows, or the seasonal mean is too noisy to use
SPARSEST = 16  # steps of a lattice for each row on it, which bounds the cost by the rows
CELLS_PER_STEP = 2**13  # transforming these is one step of work
PROMINENT = 30  # times the median of the spectrum about it: noise gets there once in 10⁶
CALENDAR_PROMINENT = 10  # likewise at one of the calendar's few cycles: once in 10³
BACKGROUND = 12  # points of the spectrum, two to a bin, on either side of a line
FAINT = 0.01  # of the spectrum's peak: a weaker line explains too little to matter
CALENDAR_FIT, WHOLE_FIT = 0.7, 0.97  # of the best period's power, at which a rounder one wins
# Weights that predict the surprises suit short gaps, and those that predict the rows suit long
# ones. The second count for so much beside the first.
LEVEL_SHARE = 0.3
ALIKE = 0.8  # of the best lag's height, from which a shorter lag is the cycle
N_MULTIPLES = 8  # of a period that are offered as lags, which reaches from a day to a week


class History(NamedTuple):
    """Complete rows that can be looked up by series and tick."""

    rows: Array
    keys: Array  # series + i tick, which sorts by series and then by tick; sorted
    order: Array  # the row of each key

    @classmethod
    def of(cls, rows: Array, line: Timeline) -> "History":
        order = np.argsort(line.series, kind="stable").astype(np.int64)
        return cls(rows, _keys(line)[order], order)

    def extended(self, line: Timeline) -> "History":
        """Return the history with its next rows on this timeline."""
        order = np.argsort(line.series, kind="stable")
        keys, order = _keys(line)[order], order + len(self.order)
        if not len(self.keys) or keys[0] >= self.keys[-1]:
            both = np.concatenate([self.keys, keys]), np.concatenate([self.order, order])
            return History(self.rows, *both)
        at = np.searchsorted(self.keys, keys, side="right")
        return History(self.rows, np.insert(self.keys, at, keys), np.insert(self.order, at, order))


class Seasons(NamedTuple):
    """A row resembles the weighted mean of the rows that lie `lags` steps away."""

    lags: Array
    weights: Array  # positive, with a sum of one
    quorum: float = QUORUM
    cycle: int = 0  # the lag that is the period itself, if there is one

    @property
    def ranked(self) -> Array:
        """The lags, the most useful first. A period comes before its multiples."""
        return self.lags[np.lexsort((-self.weights, self.lags != self.cycle))]

    def seasonal_mean(self, history: History, line: Timeline, *, causal: bool) -> Array:
        """Return that mean for the rows of `line`, with NaN where most of it is out of reach."""
        shifts, weights = -self.lags, self.weights
        if not causal:
            shifts, weights = np.r_[shifts, -shifts], np.r_[weights, weights]
        wanted = _keys(line) + 1j * shifts[:, None]
        at = np.searchsorted(history.keys, wanted, side="right") - 1
        weights = weights[:, None] * (history.keys[at] == wanted)
        total = np.cumsum(weights, axis=0)[-1]  # in one order, however many rows there are
        weights /= np.where(total > self.quorum, total, np.nan)
        return _entrywise.mix_rows(history.rows, history.order[at], weights)


NO_SEASONS = Seasons(np.empty(0, np.int64), np.empty(0))


def _keys(line: Timeline) -> Array:
    return line.series + 1j * line.ticks


def _surprises(rows: Array) -> Array:
    """Return what each feature's last two values do not predict, scaled and clipped."""
    past = np.stack([rows[1:-1], rows[:-2]])
    gram = np.einsum("itj,ktj->jik", past, past)
    gram += 1e-9 * np.eye(2) * (1 + gram.max(axis=(1, 2), keepdims=True))
    slopes = np.linalg.solve(gram, np.einsum("itj,tj->ji", past, rows[2:])[..., None])[..., 0]
    surprises = rows[2:] - np.einsum("itj,ji->tj", past, slopes)
    surprises -= surprises.mean(axis=0)
    return np.clip(surprises / (surprises.std(axis=0) + 1e-6), -4, 4)


def _lattice(line: Timeline) -> tuple[Array, Array, Array]:
    """Lay rows on a lattice of runs by steps. Return the rows that fit, and their places.

    A run is a series, or a part of one between gaps that are too wide to lay out.
    """
    rows = np.argsort(line.series, kind="stable")
    ticks, capacity = line.ticks[rows], SPARSEST * len(rows)
    gaps = np.where(np.diff(line.series[rows]) == 0, np.diff(ticks), np.inf)
    ascending = np.sort(gaps)
    widest = ascending[np.cumsum(ascending) < capacity].max(initial=0)
    begins = np.r_[True, gaps > widest]
    run = np.cumsum(begins) - 1
    step = (ticks - ticks[begins][run]).astype(np.int64)
    lengths = step[np.r_[begins[1:], True]] + 1
    longest = np.argsort(-np.bincount(run), kind="stable")
    fits = np.maximum.accumulate(lengths[longest]) * np.arange(1, len(longest) + 1) <= capacity
    rank = np.argsort(longest)[run]
    kept = rank < max(fits.sum(), 1)
    return rows[kept], rank[kept], step[kept]


def _power(values: Array, run: Array, step: Array, size: int) -> Array:
    """Return the periodogram of values on a lattice, summed over runs and features."""
    lattice = np.zeros((values.shape[1], run.max() + 1, size), values.dtype)
    lattice[:, run, step] = values.T
    spectrum = fft.rfft(lattice, overwrite_x=True)
    return np.sum(spectrum.real**2 + spectrum.imag**2, axis=(0, 1))


def _period(correlation: Array, cycles: Sequence[float]) -> float | None:
    """Return the period of the strongest line in the spectrum, if there is one.

    A smooth cycle has a flat autocorrelation about its period, where noise picks the peak.
    Its line is sharp. The calendar's `cycles` and whole numbers win where they fit as well.
    """
    n = len(correlation)
    lags, weights = np.arange(n), np.r_[1, 2 * correlation[1:]]
    fine = np.maximum(fft.rfft(weights, 2 * n).real, 1e-12)  # at periods of 2 n / k
    peaks = np.flatnonzero((fine[1:-1] > fine[:-2]) & (fine[1:-1] >= fine[2:])) + 1
    peaks = peaks[(peaks >= 5) & (peaks <= 2 * n / SHORTEST + 1)]  # from 2.5 cycles
    peaks = peaks[np.argsort(-fine[peaks])[:MAX_LAGS]]
    about = fine[np.clip(peaks[:, None] + np.arange(-BACKGROUND, BACKGROUND + 1), 1, n)]
    expected = np.abs(peaks[:, None] - 2 * n / np.array([*cycles, np.inf])).min(axis=1) < 1
    needed = np.where(expected, CALENDAR_PROMINENT, PROMINENT) * np.median(about, axis=1)
    peaks = peaks[fine[peaks] > np.maximum(needed, FAINT * fine.max())]
    if not len(peaks):
        return None

    def power(period: float) -> float:
        return float(weights @ np.cos(2 * np.pi / period * lags))

    bounds = 2 * n / (peaks[0] + 1), 2 * n / (peaks[0] - 1)
    best = optimize.minimize_scalar(lambda p: -power(p), bounds=bounds, options={"xatol": 1e-3})
    for period, share in (*((cycle, CALENDAR_FIT) for cycle in cycles), (round(best.x), WHOLE_FIT)):
        if bounds[0] - 1 < period < bounds[1] + 1 and power(period) > -share * best.fun:
            return period
    return float(best.x)


def _cycle(correlation: Array, lags: Array, period: float) -> int:
    """Return the shortest lag that stands out about as far as any, from half a period before."""
    n = len(correlation)
    lags = lags[lags <= max(n / 2, lags.min())]
    level = correlation / (n - np.arange(n))
    height = level[lags] - level[np.abs(lags - round(period / 2))]
    return int(lags[height >= height.max() - (1 - ALIKE) * abs(height.max())].min())


def _weigh(correlation: Array, lags: Array) -> Array:
    """Return the best linear prediction from these lags that has no negative weight."""
    root = linalg.cholesky(correlation[np.abs(lags[:, None] - lags)] + 1e-3 * np.eye(len(lags)))
    return optimize.nnls(root, linalg.solve_triangular(root, correlation[lags], trans="T"))[0]


def _peaks(correlation: Array, error: float) -> Array:
    lags = np.arange(SHORTEST, len(correlation) - 1, dtype=np.int64)
    beside = np.maximum(correlation[lags - 1], correlation[lags + 1])
    lags = lags[correlation[lags] > np.maximum(beside, error)]
    return lags[np.argsort(-correlation[lags])[:MAX_LAGS]]


def find_seasons(
    rows: Array, warp: Warp, line: Timeline, cycles: Sequence[float]
) -> Incremental[Seasons]:
    """Find the lags at which complete rows repeat.

    They are the peaks of the surprises' autocorrelation, and the multiples of a period.
    `cycles` are those of the calendar, in steps.
    """
    kept, run, step = _lattice(line)
    if len(kept) < 4 * SHORTEST or step.max() < 2 * SHORTEST:
        return NO_SEASONS
    length = int(step.max()) + 1
    size = fft.next_fast_len(2 * length, real=True)
    powers = np.zeros((2, size // 2 + 1))
    for columns in pieces(rows.shape[1], max(CELLS_PER_STEP // len(kept), 1)):
        yield
        part = warp.of(columns).forward(rows[:, columns][kept])
        powers[0] += _power(_surprises(part), run[2:], step[2:], size)
        yield
        part = np.clip(part - part.mean(axis=0), -4, 4).astype(np.float32)
        powers[1] += _power(part, run, step, size)
    yield
    covariances = fft.irfft(powers, size)[:, :length]
    sharp, smooth = covariances / (covariances[:, :1] + 1)
    error = SIGNIFICANT / np.sqrt(len(kept) - 2)
    lags = _peaks(sharp[:-2], error)
    period = _period(smooth, cycles)
    yield
    weights, cycle = np.zeros(length), 0
    if period is not None:
        nearest = np.minimum(np.rint(np.rint(lags / period) * period), length - 1).astype(np.int64)
        astray = (np.abs(lags - nearest) < period / 4) & (sharp[lags] < sharp[nearest] + error)
        multiples = np.rint(period * np.arange(1, N_MULTIPLES + 1)).astype(np.int64)
        lags = np.union1d(np.where(astray, nearest, lags), multiples[multiples < length / 2])
        lags = lags[lags >= SHORTEST]
        if len(lags):
            cycle = _cycle(smooth, lags, period)  # of which the line may be a harmonic
            whole = lags[np.abs(lags - cycle * np.rint(lags / cycle)) < period / 4]
            weights[whole] = LEVEL_SHARE * _weigh(smooth, whole)
    if len(lags):
        weights[lags] += _weigh(sharp, lags)
    lags = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)].astype(np.int64)
    if not len(lags):
        return NO_SEASONS
    if cycle not in lags:
        cycle = int(lags[0])
    ends = np.r_[np.diff(run) != 0, True]
    density = len(kept) / np.sum(step[ends] + 1)
    return Seasons(lags, weights[lags] / weights.sum(), QUORUM * min(float(density), 1.0), cycle)
