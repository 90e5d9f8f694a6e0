"""Choose observed entries to hide, in the pattern of the missing ones.

Random masks would favour a model that only bridges single missing values. So some columns have
their own gaps moved along the rows. All works on lists of entries, which suits sparse matrices too.
"""

from collections.abc import Iterator

import numpy as np

from .._input import Array

N_MASKS = 3
USUAL_SHARE = 1 / 3  # of a column's entries, beyond which only some of its gaps are copied
LARGEST_SHARE = 2 / 3  # that even one long gap may hide
# Where the gaps hide fewer than this share of the entries and this number, random ones are added.
LEAST_SHARE, ENOUGH = 0.05, 5000


def _moved_gaps(rows: Array, columns: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """Mark the entries that their column's gaps would cover, if moved along the rows."""
    places = columns * n_rows + rows
    shift = rng.integers(n_rows // 4, 3 * n_rows // 4 + 1)
    sources = columns * n_rows + (rows + shift) % n_rows
    gaps = np.searchsorted(places, sources)  # each is known by the entry that ends it
    is_covered = np.r_[places, -1][gaps] != sources
    missing_share = 1 - np.bincount(columns)[columns] / n_rows
    return is_covered & (rng.random(len(places) + 1)[gaps] * missing_share < USUAL_SHARE)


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
    rng, counts = np.random.default_rng(0), np.bincount(columns)
    incomplete = rng.permutation(np.flatnonzero((counts > 0) & (counts < n_rows)))
    least = min(np.ceil(LEAST_SHARE * len(rows)), ENOUGH)
    for k in range(N_MASKS):
        half = np.roll(incomplete, k * len(incomplete) // N_MASKS)[len(incomplete) // 2 :]
        hidden = _moved_gaps(rows, columns, n_rows, rng) & np.isin(columns, half)
        hidden = _spared(hidden, rows, columns, rng)
        if (lacking := int(least - hidden.sum())) > 0:
            hidden[rng.choice(np.flatnonzero(~hidden), lacking, replace=False)] = True
            hidden = _spared(hidden, rows, columns, rng)
        yield hidden
