"""A sample of a matrix's rows, and quantiles of its weighted entries."""

from functools import partial

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .summary import Summary, less

SAMPLE_SIZE = 2**15  # entries; enough for a 95% quantile to about one percent
KEY_COLUMNS = 16  # columns of a complete row that are used for its hash
HASH_MULTIPLIER = 997  # makes the fractional parts of the rows' keys nearly uniform
MAX_MEAN_WEIGHT = 4  # larger sample weights do not reduce the number of sampled rows further


def _row_keys(block: Block, starts: Array, origin: Array, unit: Array) -> Array:
    """Return a number for each row that depends only on its standardised values."""
    if len(block.values) < block.n_rows * len(unit):
        return np.add.reduceat(np.abs(less(block, origin, unit)), starts)
    some = slice(0, None, -(-len(unit) // KEY_COLUMNS))
    distances = block.values.reshape(block.n_rows, -1)[:, some] - origin[some]
    return np.abs(distances, out=distances).real @ (1 / unit[some])


def _sampled(origin: Array, unit: Array, share: float, blocks: Blocks) -> Sums:
    parts = []
    for _, block in blocks:
        chosen = np.diff(block.indptr) > 0
        if share < 1 and chosen.any():
            sizes = _row_keys(block, block.indptr[:-1][chosen], origin, unit)
            chosen[chosen] = np.modf(HASH_MULTIPLIER * sizes)[0] < share
        taken = block.taken(chosen)
        parts.append((np.diff(taken.indptr), taken.indices, taken.values, taken.row_weights))
    return [parts]


def sample_of(rows: Source, summary: Summary, unit: Array, n_entries: float = SAMPLE_SIZE) -> Block:
    """Return a sample of rows with about `n_entries` entries, or all rows if there are fewer.

    Rows are chosen by a hash of their values, so that their order and their units do not matter.
    """
    share = n_entries / min(summary.n_entries, MAX_MEAN_WEIGHT * summary.n_stored)
    (parts,) = rows.reduce(partial(_sampled, summary.mean, unit, share))
    counts, indices, values, weights = map(np.concatenate, zip(*parts, strict=True))
    indptr = np.r_[0, np.cumsum(counts)]
    return Block(indptr, indices, values, None if np.all(weights == 1) else weights)


def quantiles(sample: Block, values: Array, level: float, n_columns: int = 0) -> Array:
    """Return a quantile of `values`, one for each entry: overall, or in each of `n_columns`.

    An entry of weight 2 counts as two. A column without entries gets NaN.
    """
    if not n_columns and sample.weights is None:
        return np.quantile(values, [level], method="inverted_cdf")
    groups = sample.indices * bool(n_columns)
    order = np.argsort(values)
    order = order[np.argsort(groups[order], kind="stable")]
    weights = sample.per_entry(sample.row_weights)[order]
    sizes, totals = (np.bincount(groups[order], w, max(n_columns, 1)) for w in (None, weights))
    last = np.cumsum(sizes) - 1
    place = np.cumsum(totals) - totals + level * totals
    at = np.clip(np.searchsorted(np.cumsum(weights), place), last - sizes + 1, last)
    return np.where(sizes > 0, values[order][at], np.nan)
