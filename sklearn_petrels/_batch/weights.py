"""Sample weights in a batch fit: a weight is the number of copies of its row."""

from functools import partial

from .._input import Block, Blocks, Source, Sums

MAX_TOTAL_WEIGHT = 1e12  # the largest sum of weights, so that a stream can still add one row to it


def _moments(blocks: Blocks) -> Sums:
    weights = [block.row_weights for _, block in blocks]
    return sum(w.sum() for w in weights), sum(w @ w for w in weights)


def _rescaled(factor: float, block: Block) -> Block:
    weights = block.row_weights
    return block.select(block.per_entry(weights > 0))._replace(weights=factor * weights)


def as_frequencies(rows: Source) -> tuple[Source, float]:
    """Empty the rows of weight zero, and scale small weights up to Kish's effective sample size.

    Otherwise, weights that sum to one would count as a single row, and the priors would dominate.
    Also return the original weight that now counts as one row.
    """
    if not rows.is_weighted:
        return rows, 1.0
    total, squares = rows.reduce(_moments)
    factor = min(max(total / squares, 1), MAX_TOTAL_WEIGHT / total) if total else 1
    return rows.screened(partial(_rescaled, factor)), 1 / factor
