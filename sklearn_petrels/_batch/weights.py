"""Sample weights as a batch fit takes them: each is a number of copies of its row."""

from functools import partial

from .._input import Block, Blocks, Source, Sums

MOST_ROWS = 1e12  # that the weights may add up to; a stream has to go on counting from there


def _moments(blocks: Blocks) -> Sums:
    weights = [block.row_weights for _, block in blocks]
    return sum(w.sum() for w in weights), sum(w @ w for w in weights)


def _rescaled(factor: float, block: Block) -> Block:
    weights = block.row_weights
    return block.select(block.per_entry(weights > 0))._replace(weights=factor * weights)


def as_frequencies(rows: Source) -> tuple[Source, float]:
    """Empty the rows of weight zero, and raise small weights to Kish's effective sample size.

    Weights that add up to one would otherwise be a single row, which no prior would yield to.
    Return also the given weight that now counts as one row.
    """
    if not rows.is_weighted:
        return rows, 1.0
    total, squares = rows.reduce(_moments)
    factor = min(max(total / squares, 1), MOST_ROWS / total) if total else 1
    return rows.screened(partial(_rescaled, factor)), 1 / factor
