"""Detect seasonality: find the lags at which rows repeat, and a weight for each lag."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from ..._input import Array
from ..axis.timeline import Timeline
from .incremental import Incremental, pieces
from .seasons import History, Seasons

MIN_LAG = 4  # in readings; the processes already model shorter lags
MAX_PEAKS = 16
PEAK_Z = 3.5  # standard errors at which an autocorrelation is significant
FOLDED_Z = 4.5  # the same for a sum over a lag's multiples; higher, as every lag is tried
QUORUM, LEADING = 0.4, 4  # `Seasons.quorum` is this fraction of the weight of this many best lags
MAX_STEPS_PER_ROW = 16  # size of the grid per row, which keeps the cost linear in the rows
CELLS_PER_STEP = 2**13  # entries to Fourier-transform in one step of incremental work
PROMINENCE = 30  # of a spectral peak over the median nearby; noise reaches it once in 10⁶
CALENDAR_PROMINENCE = 10  # the same at a day, week or year; noise reaches it once in 10³
BACKGROUND = 12  # points on each side of a peak for that median; a frequency bin has two
MIN_RELATIVE_POWER = 0.01  # of the highest peak; a weaker peak explains too little to matter
# A calendar period or a whole number is preferred if it has this fraction of the best power.
CALENDAR_FIT, WHOLE_FIT = 0.7, 0.97
# Lag weights that predict the innovations suit short gaps, and those that predict the rows suit
# long gaps. The second kind are multiplied by this, and added to the first.
LEVEL_WEIGHT = 0.1
# Candidate lags are up to this many multiples of a period, within this fraction of the series.
N_MULTIPLES, MAX_LAG_FRACTION = 32, 0.7
# Ratio of the weights of successive multiples, for a stable and for a changing season.
DECAYS = np.array([0.98, 0.6])
# A shorter period comes first if it has this fraction of the best one's correlation: in the
# innovations, or in the rows.
SIMILAR = np.array([0.5, 0.75])
SAME_CYCLE = 0.1  # periods with a smaller relative difference are estimates of one cycle
NEGLIGIBLE = 0.01  # the weakest lags are dropped, up to this fraction of the total weight
HARMONICS = 4  # harmonics of a calendar period to consider; one may be stronger than the period
MAX_PERIODS = 12  # the most periods in a longer cycle, such as days in a week


class Correlations(NamedTuple):
    """Autocorrelations pooled over features. Row 0 is of the innovations, and row 1 of the data."""

    tapered: Array  # the biased estimate, which shrinks at long lags, for the spectrum
    unbiased: Array  # normalised by the pairs of rows at each lag, for the weights


def _innovations(rows: Array) -> Array:
    """Return the residuals of an AR(2) fit to each feature, standardised and clipped."""
    past = np.stack([rows[1:-1], rows[:-2]])
    gram = np.einsum("itj,ktj->jik", past, past)
    gram += 1e-9 * np.eye(2) * (1 + gram.max(axis=(1, 2), keepdims=True))
    slopes = np.linalg.solve(gram, np.einsum("itj,tj->ji", past, rows[2:])[..., None])[..., 0]
    innovations = rows[2:] - np.einsum("itj,ji->tj", past, slopes)
    innovations -= innovations.mean(axis=0)
    return np.clip(innovations / (innovations.std(axis=0) + 1e-6), -4, 4)


def _grid(line: Timeline) -> tuple[Array, Array, Array]:
    """Place rows on a grid of runs by steps. Return the rows that fit, their runs and steps.

    A run is a series, or a part of one between gaps that are too wide for the grid.
    """
    rows = np.argsort(line.series, kind="stable")
    ticks, capacity = line.ticks[rows], MAX_STEPS_PER_ROW * len(rows)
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
    """Return the periodogram of values on a grid, summed over runs and features."""
    grid = np.zeros((values.shape[1], run.max() + 1, size), values.dtype)
    grid[:, run, step] = values.T
    spectrum = fft.rfft(grid, overwrite_x=True)
    return np.sum(spectrum.real**2 + spectrum.imag**2, axis=(0, 1))


def _spectral_period(correlation: Array, cycles: Sequence[float]) -> float | None:
    """Return the period of the strongest significant peak in the spectrum, or None.

    The autocorrelation of a smooth cycle is flat near its period, so noise decides where it is
    highest. The spectral peak is sharp. The calendar's `cycles` and whole numbers are preferred if
    they fit about as well.
    """
    n = len(correlation)
    lags, weights = np.arange(n), np.r_[1, 2 * correlation[1:]]
    fine = np.maximum(fft.rfft(weights, 2 * n).real, 1e-12)  # at periods of 2 n / k
    peaks = np.flatnonzero((fine[1:-1] > fine[:-2]) & (fine[1:-1] >= fine[2:])) + 1
    peaks = peaks[(peaks >= 5) & (peaks <= 2 * n / MIN_LAG + 1)]  # at least 2.5 cycles
    peaks = peaks[np.argsort(-fine[peaks])[:MAX_PEAKS]]
    nearby = fine[np.clip(peaks[:, None] + np.arange(-BACKGROUND, BACKGROUND + 1), 1, n)]
    expected = np.abs(peaks[:, None] - 2 * n / np.array([*cycles, np.inf])).min(axis=1) < 1
    needed = np.where(expected, CALENDAR_PROMINENCE, PROMINENCE) * np.median(nearby, axis=1)
    peaks = peaks[fine[peaks] > np.maximum(needed, MIN_RELATIVE_POWER * fine[5:].max())]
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


def _without_trend(rows: Array, run: Array, step: Array) -> Array:
    """Subtract a least-squares line from each run."""
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    counts = np.diff(starts, append=len(run))
    middles = np.repeat(np.add.reduceat(step, starts) / counts, counts)
    for shape in (np.ones(len(run)), step - middles):
        sizes = np.add.reduceat(shape**2, starts)[:, None] + 1e-300
        slopes = np.add.reduceat(shape[:, None] * rows, starts) / sizes
        rows = rows - shape[:, None] * np.repeat(slopes, counts, axis=0)
    return rows


def _correlations(rows: Array, kept: Array, run: Array, step: Array) -> Incremental[Correlations]:
    length = int(step.max()) + 1
    size = fft.next_fast_len(2 * length, real=True)
    powers, squares = np.zeros((2, size // 2 + 1)), np.zeros((2, len(kept)))
    for columns in pieces(rows.shape[1], max(CELLS_PER_STEP // len(kept), 1)):
        yield
        part = _without_trend(rows[:, columns][kept], run, step)
        innovations = _innovations(part)
        powers[0] += _power(innovations, run[2:], step[2:], size)
        squares[0, 2:] += np.sum(innovations**2, axis=1)
        yield
        part = np.clip(part / (part.std(axis=0) + 1e-6), -4, 4).astype(np.float32)
        powers[1] += _power(part, run, step, size)
        squares[1] += np.sum(part**2, axis=1)
    yield
    grid = np.zeros((3, run.max() + 1, size))
    grid[:, run, step] = np.vstack([squares, np.ones(len(run))])
    spectra = fft.rfft(grid)
    paired = np.sum((spectra[:2] * spectra[2].conj()).real, axis=1)
    products, variances = fft.irfft(np.array([powers, paired]), size)[..., :length]
    return Correlations(products / (products[:, :1] + 1), products / (np.abs(variances) + 1))


def _peaks(correlation: Array, shortest: int, error: float) -> Array:
    lags = np.arange(shortest, len(correlation) - 1, dtype=np.int64)
    beside = np.maximum(correlation[lags - 1], correlation[lags + 1])
    lags = lags[correlation[lags] > np.maximum(beside, PEAK_Z * error)]
    return lags[np.argsort(-correlation[lags])[:MAX_PEAKS]]


def _folded_period(correlation: Array, shortest: int, error: float) -> int | None:
    """Return the lag at whose multiples the correlations stand out most, if any do."""
    n = len(correlation)
    lags = np.arange(shortest, max(n // 2, shortest) + 1)
    sums, troughs, pairs = np.zeros((3, len(lags)))
    for k in range(1, min(N_MULTIPLES, (n - 1) // shortest) + 1):
        found = correlation[k * shortest :: k][: len(lags)]
        some = lags[: len(found)]
        sums[: len(found)] += found
        troughs[: len(found)] += correlation[k * some - some // 2]
        pairs[: len(found)] += 1 - k / n * some
    scores = sums / np.sqrt(pairs + 1e-9)
    if len(lags) > 100:  # enough to estimate the error, which is smaller with many features
        error = min(error, 1.5 * np.median(np.abs(scores)))
    # A smooth series without a cycle has no troughs.
    scores -= np.maximum(troughs, 0) / np.sqrt(pairs + 1e-9)
    return int(lags[scores.argmax()]) if scores.max() > FOLDED_Z * error else None


def _multiples(period: float, length: int) -> Array:
    counts = np.arange(1, min(N_MULTIPLES, MAX_LAG_FRACTION * length // period) + 1)
    return np.rint(period * counts).astype(np.int64)


def _fundamental(period: float, cycles: Sequence[float], length: int) -> float:
    """Return the calendar's cycle of which a period is a low harmonic, or else the period."""
    fits = (c for c in cycles for k in range(1, HARMONICS + 1) if abs(c - k * period) < k / 2)
    return next((cycle for cycle in fits if cycle < length / 2), period)


def _longer_period(correlation: Array, period: float) -> float:
    """Return the multiple of a period that stands out most from the others."""
    lags = _multiples(period, len(correlation))
    pairs = 1 - lags / len(correlation)
    excess = pairs * (correlation[lags] - pairs @ correlation[lags] / pairs.sum())

    def score(m: int) -> float:
        return float(excess[m - 1 :: m].sum() / np.sqrt(pairs[m - 1 :: m].sum() * (1 - 1 / m)))

    return period * max(range(2, min(MAX_PERIODS, len(lags) // 2) + 1), key=score, default=1)


def _lag_weights(correlation: Array, lags: Array, shapes: Array, costs: Array) -> Array:
    """Return the lag weights that predict best, among non-negative sums of the `shapes`."""
    sizes, axes = np.linalg.eigh(shapes @ correlation[np.abs(lags[:, None] - lags)] @ shapes.T)
    unexplained = np.clip(1 - np.max(shapes @ correlation[lags]), 1e-3, 1)
    roots = np.sqrt(np.maximum(sizes, max(3e-3 * unexplained, -sizes[0])))
    target = axes.T @ (shapes @ correlation[lags] - costs * unexplained)
    return optimize.nnls((axes * roots).T, target / roots)[0] @ shapes


def _main_period(periods: Array, correlations: Array, spectral: float | None) -> int:
    """Return the shortest period at which the innovations or the rows repeat about as well as any.

    The innovations alone cannot decide, since those of a smooth cycle are mostly noise. If the
    `spectral` period is an estimate of the same cycle, it is returned, since it is more precise.
    """
    found = correlations[:, periods]
    found[1] -= np.maximum(correlations[1, periods // 2], 0)  # what mere smoothness would give
    best = found.max(axis=1, initial=0)
    periods = periods[(found >= (SIMILAR * best)[:, None]).any(axis=0)]
    shortest = min(periods, default=0)
    if spectral and round(spectral) in periods[periods <= shortest * (1 + SAME_CYCLE)]:
        return round(spectral)
    return int(shortest)


def find_seasons(
    history: History, line: Timeline, cycles: Sequence[float], cadence: int = 1, every: int = 1
) -> Incremental[Seasons]:
    """Find the seasons of rows sampled every `cadence` steps, using one feature in `every`.

    The candidate lags are the multiples of significant periods, and single peaks of the
    autocorrelation. Each pattern of weights ("shape") is penalised by what it would gain by chance.
    `cycles` are the calendar's periods, in steps.
    """
    rows, none = history.rows[:, ::every], Seasons.none(history.rows.shape[1])
    (kept, run, step), shortest = _grid(line), MIN_LAG * cadence
    if len(kept) < 4 * shortest or step.max() < 2 * shortest:
        return none
    (of_innovations, of_rows), unbiased = yield from _correlations(rows, kept, run, step)
    error = np.sqrt(cadence / (len(kept) - 2))
    yield
    found = _folded_period(of_innovations, shortest, error), _spectral_period(of_rows, cycles)
    periods = [period for period in found if period and round(period) >= shortest]
    periods = [_fundamental(period, cycles, len(of_innovations)) for period in periods]
    periods += [_longer_period(unbiased[0], period) for period in periods[:1]]
    families = [_multiples(period, len(of_innovations)) for period in dict.fromkeys(periods)]
    peaks = _peaks(of_innovations[:-2], shortest, error)
    lags = np.unique(np.concatenate([peaks, *families]))
    if not len(lags):
        return none
    yield
    shapes = np.zeros((len(families), len(DECAYS), len(lags)))
    for shape, multiples in zip(shapes, families, strict=True):
        shape[:, np.searchsorted(lags, multiples)] = DECAYS[:, None] ** np.arange(len(multiples))
    shapes = np.vstack([*shapes, 1.0 * (peaks[:, None] == lags)])
    shapes /= shapes.sum(axis=1, keepdims=True)
    costs = PEAK_Z * error / np.sqrt(rows.shape[1]) * np.linalg.norm(shapes, axis=1)
    weights = _lag_weights(unbiased[0], lags, shapes, costs)
    weights += LEVEL_WEIGHT * _lag_weights(unbiased[1], lags, shapes, 3 * costs)
    if not weights.any():
        return none
    starts = np.array([f[0] for f in families], np.int64)
    main = _main_period(starts, unbiased, found[1])
    order = np.lexsort((-weights, lags != main))
    ascending = np.sort(weights)
    least = ascending[np.cumsum(ascending) > NEGLIGIBLE * weights.sum()][0]
    order = order[(weights[order] >= least) | (lags[order] == main)]
    lags, weights = lags[order], weights[order] / weights[order].sum()
    density = len(kept) / np.sum(step[np.r_[np.diff(run) != 0, True]] + 1)
    quorum = QUORUM * min(density, 1.0) * weights[:LEADING].sum()
    return Seasons(lags, weights, float(quorum), history.slope(lags[weights.argmax()]))
