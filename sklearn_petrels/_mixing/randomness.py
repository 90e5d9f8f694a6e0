"""Random numbers that belong to a row's position, however the rows are cut into blocks."""

from collections.abc import Sequence

import numpy as np

from .._input import Array


def uniforms(key: Sequence[int], span: slice, width: int) -> Array:
    """Return these rows of an endless array of uniform numbers, none of which is zero."""
    bits = np.random.PCG64(key).advance(int(span.start) * width)
    return np.maximum(np.random.Generator(bits).random((span.stop - span.start, width)), 1e-17)


def chosen(chances: Array, uniform: Array) -> Array:
    """Return a draw from each row of `chances`, which need not add up to one."""
    sums = np.cumsum(chances, axis=1)
    return np.asarray(np.count_nonzero(sums < uniform[:, None] * sums[:, -1:], axis=1))
