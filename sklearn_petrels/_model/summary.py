"""Column statistics, which give the origin and the unit that a batch fit works in."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._input.internal.blocks import LARGEST
from .._input.internal.rows import working_type
from .._kernels.reading._scan import add_moments

CANCELLATION = 1e3  # mean² / variance above which a one-pass variance loses too many digits
ROUNDING = 1e-14  # a standard deviation below this share of the mean is rounding error
SUM_TOLERANCE = 1e-12  # the relative error of a sum of weights
# A constant column's unit, as a share of its value: small, but far above rounding error.
CONSTANT_UNIT = 1e-6


@dataclass(frozen=True)
class Summary:
    """Statistics of each column's observed entries. Counts are weighted by `sample_weight`."""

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
        return 1.0 if density > 1 - SUM_TOLERANCE else density

    @property
    def is_complete(self) -> bool:
        return self.density == 1

    @cached_property
    def varies(self) -> Array:
        return self.variance > (ROUNDING * np.abs(self.mean)) ** 2

    @cached_property
    def energy(self) -> float:
        """The variance of an average entry."""
        return float(self.count @ (self.variance * self.varies)) / max(self.n_entries, 1)

    @cached_property
    def scale(self) -> Array:
        """A positive unit for each column, in proportion to its values."""
        scale = np.where(self.varies, np.sqrt(self.variance), CONSTANT_UNIT * np.abs(self.mean))
        known = scale > 1 / LARGEST  # a column of zeros gets a negligible unit
        return np.where(known, scale, CONSTANT_UNIT * scale[known].min() if known.any() else 1)


def less(block: Block, origin: Array, scale: Array | None = None) -> Array:
    """Return a block's values minus each column's `origin`, divided by its `scale`."""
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
            block = block._replace(indices=block.indices.astype(np.intp))  # convert only once
            count += block.column_counts(n_columns)
            first += block.column_sums(values, n_columns)
            second += block.column_sums((values * values.conj()).real, n_columns)
        n_rows, n_stored = n_rows + block.row_weights.sum(), n_stored + len(values)
        nonzero = nonzero or bool(second.any() or values.any())
    return count, first, second, n_rows, n_stored, int(nonzero)


def _summary_about(rows: Source, origin: Array, center: bool) -> Summary:
    count, first, second, n_rows, n_stored, nonzero = rows.reduce(partial(_sums, origin))
    if nonzero and not origin.any() and second.sum() < 1 / LARGEST**2:
        raise ValueError(
            f"Every entry of X is smaller than {1 / LARGEST:g} in absolute value. Rescale X."
        )
    divisor = np.where(count > 0, count, 1)
    shift = center * first / divisor
    variance = np.maximum(second / divisor - np.abs(shift) ** 2, 0)
    return Summary(count, origin + shift, variance, float(n_rows), n_stored)


def summarise(rows: Source, center: bool) -> Summary:
    """Describe the columns. Where their means are far from zero, that takes a second pass."""
    summary = _summary_about(rows, np.zeros(rows.shape[1], working_type(rows.dtype)), center)
    if (np.abs(summary.mean) ** 2 > CANCELLATION * summary.variance)[summary.count > 1].any():
        return _summary_about(rows, summary.mean, center)
    return summary
