"""Choose observed entries to hold out, in the same pattern as the missing values.

Random masks would favour a model that can only interpolate single missing values. So some of each
column's gaps (runs of missing values) are copied to other rows. Copying all of them would leave
much less data, which would favour too long a window. The functions work on lists of entries, so
they also suit sparse matrices.
"""

from collections.abc import Iterator

import numpy as np

from .._input import Array

N_MASKS = 4  # each mask copies 1 / N_MASKS of the gaps
MANY_MISSING = 1 / 3  # missing fraction of a column above which fewer of its gaps are copied
MAX_HIDDEN_FRACTION = 2 / 3  # of a column's observed entries, even if one gap is longer
# If the gaps hide too few entries, random entries are added, up to this target:
MIN_FRACTION = 0.02  # of the observed entries,
MIN_HIDDEN, ENOUGH_HIDDEN = 200, 5000  # clipped to these numbers of entries,
SMALL_MATRIX_FRACTION = 0.1  # but never more than this fraction of the observed entries


def _shifted_gaps(rows: Array, columns: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """Mark the entries that some of their column's gaps would cover, if shifted to other rows."""
    places = columns * n_rows + rows
    shift = rng.integers(n_rows // 4, 3 * n_rows // 4 + 1)
    sources = columns * n_rows + (rows + shift) % n_rows
    gaps = np.searchsorted(places, sources)  # a gap's id is the observed entry that follows it
    is_covered = np.r_[places, -1][gaps] != sources
    missing_share = 1 - np.bincount(columns)[columns] / n_rows
    chance = 1 / N_MASKS / np.maximum(missing_share / MANY_MISSING, 1)
    return is_covered & (rng.random(len(places) + 1)[gaps] < chance)


def _limited(hidden: Array, rows: Array, columns: Array, rng: np.random.Generator) -> Array:
    """Unhide entries in columns that would lose too many, and in rows that would lose all."""
    before = np.cumsum(hidden) - hidden
    so_far = before - before[np.searchsorted(columns, columns)] + 1
    hidden = hidden & (so_far <= MAX_HIDDEN_FRACTION * np.bincount(columns)[columns])
    in_emptied_rows = rng.permutation(np.flatnonzero(np.bincount(rows, ~hidden)[rows] == 0))
    hidden[in_emptied_rows[np.unique(rows[in_emptied_rows], return_index=True)[1]]] = False
    return hidden


def masks(rows: Array, columns: Array, n_rows: int) -> Iterator[Array]:
    """Yield reproducible boolean masks over the entries, which are sorted by column, then row."""
    rng, n_entries = np.random.default_rng(0), len(rows)
    fewest = min(SMALL_MATRIX_FRACTION * n_entries, MIN_HIDDEN)
    n_wanted = np.ceil(np.clip(MIN_FRACTION * n_entries, fewest, ENOUGH_HIDDEN))
    for _ in range(N_MASKS):
        hidden = _limited(_shifted_gaps(rows, columns, n_rows, rng), rows, columns, rng)
        if (n_extra := int(n_wanted - hidden.sum())) > 0:
            hidden[rng.choice(np.flatnonzero(~hidden), n_extra, replace=False)] = True
            hidden = _limited(hidden, rows, columns, rng)
        yield hidden
