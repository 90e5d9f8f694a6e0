"""Column statistics, which give the origin and the unit that a batch fit works in."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._input.internal.blocks import LARGEST
from .._input.internal.rows import working_type
from .._model import Settings

CLIP = 2.0  # standard deviations, for a start that gross errors cannot capture
MOST_CLIPPINGS = 30
SETTLED = 0.8  # the share of its variance that a normal column keeps through a clipping, or more
CANCELLED = 1e3  # a squared mean, over the variance, that leaves the variance too few digits
ROUNDING = 1e-14  # a deviation, over the mean, that is rounding error
CONSTANT = 1e-6  # the unit of a constant column, over its value: small, and far above rounding


@dataclass(frozen=True)
class Summary:
    """The observed entries of each column."""

    count: Array
    mean: Array  # zero without centring
    variance: Array  # about `mean`
    n_rows: int  # that have any entry
    limit: Array | None = None  # deviations from the mean are clipped to this

    @cached_property
    def n_entries(self) -> float:
        return float(self.count.sum())

    @cached_property
    def density(self) -> float:
        return self.n_entries / max(self.n_rows * int(np.count_nonzero(self.count)), 1)

    @property
    def is_complete(self) -> bool:
        return self.density == 1

    @cached_property
    def varies(self) -> Array:
        return self.variance > (ROUNDING * np.abs(self.mean)) ** 2

    @cached_property
    def energy(self) -> float:
        return float(self.count @ (self.variance * self.varies)) / max(self.n_entries, 1)

    @cached_property
    def scale(self) -> Array:
        """A positive unit for each column, in proportion to its values."""
        scale = np.where(self.varies, np.sqrt(self.variance), CONSTANT * np.abs(self.mean))
        known = scale > 1 / LARGEST  # zeros have no unit: lend them one that is negligible
        return np.where(known, scale, CONSTANT * scale[known].min() if known.any() else 1)

    def deviations(self, block: Block) -> Array:
        values = less(block, self.mean)
        if self.limit is not None:
            limit = self.limit[block.indices]
            values *= limit / (np.maximum(np.abs(values), limit) + 1e-300)
        return values


def less(block: Block, origin: Array, scale: Array | None = None) -> Array:
    """Return a block's values measured from each column's `origin`, in units of `scale`."""
    if len(block.values) == block.n_rows * len(origin):  # complete rows need no gathering
        values = block.values.reshape(block.n_rows, -1) - origin
        return (values if scale is None else np.multiply(values, 1 / scale, out=values)).ravel()
    values = block.values - origin.take(block.indices)
    return values if scale is None else np.multiply(values, 1 / scale.take(block.indices), values)


def _sums(summary: Summary, blocks: Blocks) -> Sums:
    n_columns = len(summary.mean)
    count, first, second = np.zeros(n_columns), np.zeros_like(summary.mean), np.zeros(n_columns)
    n_rows, nonzero = 0, False
    for _, block in blocks:
        values = summary.deviations(block) if summary.n_rows else block.values
        if len(values) == block.n_rows * n_columns:
            X = values.reshape(-1, n_columns)
            count += len(X)
            first += np.ones(len(X)) @ X
            second += np.einsum("ij,ij->j", X, X.conj()).real
        else:
            block = block._replace(indices=block.indices.astype(np.intp))  # once, not thrice
            count += np.bincount(block.indices, minlength=n_columns)
            first += block.column_sums(values, n_columns)
            second += block.column_sums((values * values.conj()).real, n_columns)
        n_rows += int(np.count_nonzero(np.diff(block.indptr)))
        nonzero = nonzero or bool(values.any())
    return count, first, second, n_rows, int(nonzero)


def _refine(rows: Source, old: Summary, center: bool) -> Summary:
    count, first, second, n_rows, nonzero = rows.reduce(partial(_sums, old))
    if old.n_rows == 0 and nonzero and second.sum() < 1 / LARGEST**2:
        raise ValueError(f"Every entry of X is smaller than {1 / LARGEST:g}. Rescale X.")
    shift = center * first / np.maximum(count, 1)
    variance = np.maximum(second / np.maximum(count, 1) - np.abs(shift) ** 2, 0)
    return Summary(count, old.mean + shift, variance, n_rows)


def summarise(rows: Source, settings: Settings) -> Summary:
    """Describe the columns; under Huber's loss, winsorise them until they settle."""
    zeros = np.zeros(rows.shape[1])
    blank = Summary(zeros, zeros.astype(working_type(rows.dtype)), zeros, 0)
    summary = _refine(rows, blank, settings.center)
    if (np.abs(summary.mean) ** 2 > CANCELLED * summary.variance)[summary.count > 1].any():
        summary = _refine(rows, summary, settings.center)
    for _ in range(MOST_CLIPPINGS if settings.huber else 0):
        old = _clipped(summary)
        new = _refine(rows, old, settings.center)
        # A column that is mostly one value would shrink for ever, so judge by the median.
        if np.median(new.variance / old.scale**2 + ~old.varies) >= SETTLED:
            return old
        summary = new
    return _clipped(summary) if settings.huber else summary


def _clipped(summary: Summary) -> Summary:
    return replace(summary, limit=CLIP * np.sqrt(summary.variance))
