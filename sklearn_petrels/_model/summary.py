"""Column statistics, which give the origin and the unit that a batch fit works in."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._input.internal.blocks import LARGEST
from .._input.internal.rows import working_type
from .._kernels.reading._scan import add_moments

CANCELLED = 1e3  # a squared mean, over the variance, that leaves the variance too few digits
ROUNDING = 1e-14  # a deviation, over the mean, that is rounding error
SUMMING = 1e-12  # the relative error of a sum of weights
CONSTANT = 1e-6  # the unit of a constant column, over its value: small, and far above rounding


@dataclass(frozen=True)
class Summary:
    """The observed entries of each column. Rows and entries count by their weights."""

    count: Array
    mean: Array  # zero without centring
    variance: Array  # about `mean`
    n_rows: float  # that have any entry
    n_stored: int = 0  # entries, whatever their weights

    @cached_property
    def n_entries(self) -> float:
        return float(self.count.sum())

    @cached_property
    def density(self) -> float:
        density = self.n_entries / (self.n_rows * int(np.count_nonzero(self.count)) or 1)
        return 1.0 if density > 1 - SUMMING else density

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


def less(block: Block, origin: Array, scale: Array | None = None) -> Array:
    """Return a block's values measured from each column's `origin`, in units of `scale`."""
    if len(block.values) == block.n_rows * len(origin):  # complete rows need no gathering
        values = block.values.reshape(block.n_rows, -1) - origin
        return (values if scale is None else np.multiply(values, 1 / scale, out=values)).ravel()
    values = block.values - origin.take(block.indices)
    return values if scale is None else np.multiply(values, 1 / scale.take(block.indices), values)


def _sums(origin: Array, blocks: Blocks) -> Sums:
    n_columns, is_shifted = len(origin), origin.any()
    count, first, second = np.zeros(n_columns), np.zeros_like(origin), np.zeros(n_columns)
    n_rows, n_stored, nonzero = 0.0, 0, False
    for _, block in blocks:
        values = less(block, origin) if is_shifted else block.values
        if block.is_whole(n_columns) and block.weights is None and values.dtype.kind == "f":
            count += block.n_rows
            add_moments(values.reshape(-1, n_columns), first, second)
        else:
            block = block._replace(indices=block.indices.astype(np.intp))  # once, not thrice
            count += block.column_counts(n_columns)
            first += block.column_sums(values, n_columns)
            second += block.column_sums((values * values.conj()).real, n_columns)
        n_rows, n_stored = n_rows + block.row_weights.sum(), n_stored + len(values)
        nonzero = nonzero or bool(second.any() or values.any())
    return count, first, second, n_rows, n_stored, int(nonzero)


def _about(rows: Source, origin: Array, center: bool) -> Summary:
    count, first, second, n_rows, n_stored, nonzero = rows.reduce(partial(_sums, origin))
    if nonzero and not origin.any() and second.sum() < 1 / LARGEST**2:
        raise ValueError(f"Every entry of X is smaller than {1 / LARGEST:g}. Rescale X.")
    divisor = np.where(count > 0, count, 1)
    shift = center * first / divisor
    variance = np.maximum(second / divisor - np.abs(shift) ** 2, 0)
    return Summary(count, origin + shift, variance, float(n_rows), n_stored)


def summarise(rows: Source, center: bool) -> Summary:
    """Describe the columns. Where their means are far from zero, that takes a second pass."""
    summary = _about(rows, np.zeros(rows.shape[1], working_type(rows.dtype)), center)
    if (np.abs(summary.mean) ** 2 > CANCELLED * summary.variance)[summary.count > 1].any():
        return _about(rows, summary.mean, center)
    return summary
