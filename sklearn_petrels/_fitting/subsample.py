"""Start a large fit from a fit of some of its rows, on which the first passes are cheap."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Block
from .estimate import Estimate
from .problem import Problem
from .stopping import Runner
from .summary import summarise
from .variational import variational_passes

LARGE = 2**21  # entries; with fewer, a whole fit takes seconds
ENTRIES_PER_UNKNOWN = 10  # of the median feature: they leave the noise a tenth above its least
# Of the rows. A smaller share saves little more, and a larger one saves nothing.
LEAST_SHARE, MOST_SHARE = 1 / 16, 1 / 4
ROUGH = 0.2  # a tolerance at which two calm passes end about that near
MOST_PASSES = 20  # which cost no more than five of the whole
CHANCE = 5  # deviations of a count, which no column of millions exceeds by luck
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the fractions


def _share(problem: Problem, rank: int) -> float:
    count = problem.summary.count
    return max(ENTRIES_PER_UNKNOWN * (rank + 1) / float(np.median(count[count > 0])), LEAST_SHARE)


def _chosen(share: float, block: Block) -> Array:
    """Mark the entries of some rows. Their columns decide, not their order or their values."""
    counts = np.diff(block.indptr)
    keys = np.add.reduceat(block.indices, block.indptr[:-1][counts > 0], dtype=np.int32)
    return np.repeat(GOLDEN * keys % 1 < share, counts[counts > 0])


def _is_lopsided(count: Array, expected: Array) -> bool:
    """Whether a column has the wrong share of its entries, as when few patterns of holes recur."""
    return bool((np.abs(count - expected) > expected / 2 + CHANCE * (np.sqrt(expected) + 1)).any())


def _converted(estimate: Estimate, old: Problem, new: Problem) -> Estimate:
    factor = old.unit / new.unit
    return replace(
        estimate,
        offset=estimate.offset * factor,
        directions=estimate.directions * factor[:, None],
        noise=estimate.noise * factor**2,
    ).orthonormal()


def subsample_start(problem: Problem, start: Estimate) -> Estimate:
    """Return a better start for variational passes, where that pays. Its rank is the same."""
    summary, share = problem.summary, _share(problem, start.rank)
    if summary.n_entries < LARGE or share > MOST_SHARE:
        return start
    rows = problem.rows.thinned(partial(_chosen, share))
    found = summarise(rows, problem.settings)
    if _is_lopsided(found.count, share * summary.count):
        return start
    counted = replace(summary, count=found.count, n_rows=found.n_rows)
    sample = replace(problem, rows=rows, summary=counted, tol=ROUGH)
    passes = variational_passes(sample, _converted(start, problem, sample), prunes=False)
    estimate = Runner[Estimate](MOST_PASSES).run(passes)
    return replace(_converted(estimate, sample, problem), is_near=True)
