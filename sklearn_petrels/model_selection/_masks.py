"""Choose observed entries to hide, in the pattern of the missing ones.

Random masks would favour a model that only bridges single missing values. So each column has some
of its own gaps copied to other rows. Only some, since a matrix with many more missing values would
favour a longer memory. All works on lists of entries, which suits sparse matrices too.
"""

from collections.abc import Iterator

import numpy as np

from .._input import Array

N_MASKS = 4  # each copies one in so many of the gaps
MANY_MISSING = 1 / 3  # a share of a column, beyond which fewer of its gaps are copied
LARGEST_SHARE = 2 / 3  # of a column's entries, that even one long gap may hide
# Where the gaps hide less than this share of the entries, random ones are added. A small matrix
# needs a larger share to reach the first number, and for a large one the second is enough.
LEAST_SHARE, SMALL_SHARE, FEW, ENOUGH = 0.02, 0.1, 200, 5000


def _moved_gaps(rows: Array, columns: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """Mark the entries that some of their column's gaps would cover, if moved along the rows."""
    places = columns * n_rows + rows
    shift = rng.integers(n_rows // 4, 3 * n_rows // 4 + 1)
    sources = columns * n_rows + (rows + shift) % n_rows
    gaps = np.searchsorted(places, sources)  # each is known by the entry that ends it
    is_covered = np.r_[places, -1][gaps] != sources
    missing_share = 1 - np.bincount(columns)[columns] / n_rows
    chance = 1 / N_MASKS / np.maximum(missing_share / MANY_MISSING, 1)
    return is_covered & (rng.random(len(places) + 1)[gaps] < chance)


def _spared(hidden: Array, rows: Array, columns: Array, rng: np.random.Generator) -> Array:
    """Give entries back to columns that would lose too many, and to rows that would lose all."""
    before = np.cumsum(hidden) - hidden
    so_far = before - before[np.searchsorted(columns, columns)] + 1
    hidden = hidden & (so_far <= LARGEST_SHARE * np.bincount(columns)[columns])
    doomed = rng.permutation(np.flatnonzero(np.bincount(rows, ~hidden)[rows] == 0))
    hidden[doomed[np.unique(rows[doomed], return_index=True)[1]]] = False
    return hidden


def masks(rows: Array, columns: Array, n_rows: int) -> Iterator[Array]:
    """Yield marks on the entries, which are sorted by column and then row. They always repeat."""
    rng, n_entries = np.random.default_rng(0), len(rows)
    least = np.ceil(np.clip(LEAST_SHARE * n_entries, min(SMALL_SHARE * n_entries, FEW), ENOUGH))
    for _ in range(N_MASKS):
        hidden = _spared(_moved_gaps(rows, columns, n_rows, rng), rows, columns, rng)
        if (lacking := int(least - hidden.sum())) > 0:
            hidden[rng.choice(np.flatnonzero(~hidden), lacking, replace=False)] = True
            hidden = _spared(hidden, rows, columns, rng)
        yield hidden
