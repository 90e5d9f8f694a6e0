"""Random numbers that depend only on a row's position, and not on how the rows are batched."""

from collections.abc import Sequence

import numpy as np

from .._input import Array


def uniforms(key: Sequence[int], span: slice, width: int) -> Array:
    """Return the rows `span` of an infinite array of uniform numbers, none of which is zero."""
    bits = np.random.PCG64(key).advance(int(span.start) * width)
    return np.maximum(np.random.Generator(bits).random((span.stop - span.start, width)), 1e-17)


def draw_index(proba: Array, uniform: Array) -> Array:
    """Draw an index from each row of `proba`. A row need not add up to one."""
    sums = np.cumsum(proba, axis=1)
    return np.asarray(np.count_nonzero(sums < uniform[:, None] * sums[:, -1:], axis=1))
