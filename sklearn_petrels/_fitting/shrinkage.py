"""Check the shrinkage of a static fit against entries that are left out.

The Gaussian model's own shrinkage is too weak where the data has heavy tails or
uneven noise: a spike in one column then moves all the others.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._input import Array, Block, Blocks, Source, Sums
from .._model import Settings, State
from .._model.settings import AUTO
from .._model.view import left_out
from .summary import Summary

MOST_DOUBLINGS = 10
GAIN = 0.005  # of the loss, to be worth a doubling

Selector = Callable[[Block], Array]


def _loss(
    state: State, settings: Settings, summary: Summary, select: Selector | None, blocks: Blocks
) -> Sums:
    kernel, loss, count = state.kernel(settings), 0.0, 0
    for _, block in blocks:
        errors = left_out(kernel, block)[0]
        errors /= summary.scale[block.indices] ** 2 if settings.per_feature else summary.energy
        if select is not None:
            errors = errors[select(block)]
        loss += np.sum(np.sqrt(errors) if settings.huber else errors)
        count += len(errors)
    return [loss, count]


def left_out_loss(
    state: State, settings: Settings, rows: Source, summary: Summary, select: Selector | None = None
) -> float:
    """Return the mean squared leave-one-out error as a share of the variance.

    Under Huber's loss it is the mean absolute error, squared.
    """
    task = partial(_loss, state.without_memory(), settings.portable(), summary, select)
    loss, count = rows.reduce(task)
    return float(loss / max(count, 1)) ** (2 if settings.huber else 1)


def calibrate_shrinkage(state: State, settings: Settings, rows: Source, summary: Summary) -> None:
    """Double the shrinkage for as long as that predicts better."""
    if settings.alpha is not AUTO or state.tally["noise"] <= 1e-12 * summary.energy:
        return
    trial, best = state.without_memory().copy(), left_out_loss(state, settings, rows, summary)
    for _ in range(MOST_DOUBLINGS):
        trial.prior /= 2
        loss = left_out_loss(trial, settings, rows, summary)
        if loss >= (1 - GAIN) * best:
            return
        state.prior[:], best = trial.prior, loss
