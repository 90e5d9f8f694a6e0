"""Column statistics, and pseudo-random keys that depend on the content of rows alone."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._input.blocks import LARGEST
from .._input.rows import working_type
from .._model import Settings

CLIP = 2.0  # standard deviations, for a start that gross errors cannot capture


@dataclass(frozen=True)
class Summary:
    """The observed entries of each column."""

    count: Array
    mean: Array  # zero without centring
    variance: Array  # about `mean`
    n_rows: int  # that have any entry
    limit: Array | None = None  # deviations from the mean are clipped to this

    @property
    def n_entries(self) -> float:
        return float(self.count.sum())

    @property
    def density(self) -> float:
        return self.n_entries / max(self.n_rows * int(np.count_nonzero(self.count)), 1)

    @property
    def energy(self) -> float:
        return float(self.count @ self.variance) / max(self.n_entries, 1)

    @property
    def scale(self) -> Array:
        return np.sqrt(np.maximum(self.variance, 1e-20 * self.energy) + 1e-300)

    def deviations(self, block: Block) -> Array:
        values = block.values - self.mean.take(block.indices)
        if self.limit is not None:
            limit = self.limit[block.indices]
            values *= limit / (np.maximum(np.abs(values), limit) + 1e-300)
        return values

    def keys(self, block: Block) -> tuple[Array, Array]:
        """Return numbers spread evenly over [0, 1), for the rows and for the entries.

        They stay the same when rows or columns are permuted, scaled or shifted.
        """
        z = ((block.values - self.mean[block.indices]) / self.scale[block.indices]).real
        rows = 997 * block.row_sums(np.sin(z + 1))
        return rows % 1, (31 * block.per_entry(rows) + 1009 * z) % 1


def _sums(summary: Summary, blocks: Blocks) -> Sums:
    n_columns = len(summary.mean)
    count, first, second = np.zeros(n_columns), np.zeros_like(summary.mean), np.zeros(n_columns)
    n_rows, size = 0, 0.0
    for _, block in blocks:
        values = summary.deviations(block)
        sizes = np.abs(values)
        count += np.bincount(block.indices, minlength=n_columns)
        first += block.column_sums(values, n_columns)
        second += block.column_sums(sizes**2, n_columns)
        n_rows += int(np.count_nonzero(np.diff(block.indptr)))
        size += sizes.max(initial=0)
    return count, first, second, n_rows, size


def _refine(rows: Source, old: Summary, center: bool) -> Summary:
    count, first, second, n_rows, size = rows.reduce(partial(_sums, old))
    if old.n_rows == 0 and 0 < size < 1 / LARGEST:
        raise ValueError(f"Every entry of X is smaller than {1 / LARGEST:g}. Rescale X.")
    shift = center * first / np.maximum(count, 1)
    variance = np.maximum(second / np.maximum(count, 1) - np.abs(shift) ** 2, 0)
    return Summary(count, old.mean + shift, variance, n_rows)


def summarise(rows: Source, settings: Settings) -> Summary:
    """Describe the columns; under Huber's loss, winsorise them until they settle."""
    zeros = np.zeros(rows.shape[1])
    blank = Summary(zeros, zeros.astype(working_type(rows.dtype)), zeros, 0)
    summary = _refine(rows, blank, settings.center)
    if (np.abs(summary.mean) ** 2 > 1e3 * summary.variance).any():  # digits have cancelled
        summary = _refine(rows, summary, settings.center)
    for _ in range(30 if settings.huber else 0):
        old = _clipped(summary)
        new = _refine(rows, old, settings.center)
        # A column that is mostly one value would shrink for ever, so judge by the median.
        if np.median(new.variance - 0.8 * old.variance) >= 0:
            return old
        summary = new
    return _clipped(summary) if settings.huber else summary


def _clipped(summary: Summary) -> Summary:
    return replace(summary, limit=CLIP * np.sqrt(summary.variance))
