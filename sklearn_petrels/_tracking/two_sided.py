"""Impute each row from the subspace at its own time, learned from both earlier and later rows.

The last forward pass of the stream solver writes its estimates to the output. A copy of the model
then runs backwards over the rows, and the kernel takes a weighted mean of each row's two estimates.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input import Array, Rows
from .._input.checks.memory import require_dense
from .outputs import Outputs
from .tracker import Tracker

if TYPE_CHECKING:
    from .._input.readers.dask_graph import DaskRows


class InMemory:
    """The forward and backward passes for rows in RAM. Only the output grows with the rows."""

    def __init__(self, rows: Rows) -> None:
        require_dense(rows.shape, rows.dtype.itemsize)
        self.rows, self.out, self.steps = rows, rows.empty(rows.shape[1], rows.dtype), 0
        rows.release()

    def forwards(self, tracker: Tracker) -> None:
        """Make one forward pass of the fit."""
        self.steps = tracker.steps
        tracker.learn(self.rows, Outputs(two_sided=self.out))

    def completed(self, fitted: Tracker) -> Array:
        fitted.copy().learn_backwards(self.rows, self.steps, Outputs(two_sided=self.out))
        return self.out


def _completed_chunk(before: Tracker, after: Tracker, rows: Rows) -> Array:
    sides = InMemory(rows)
    sides.forwards(before.copy())
    return sides.completed(after)


class Chunked:
    """The same for Dask. The result is lazy, and holds the model at both ends of each chunk."""

    def __init__(self, rows: "DaskRows") -> None:
        self.rows = rows
        self.starts: list[Tracker] = []

    def forwards(self, tracker: Tracker) -> None:
        self.starts = []
        for part in self.rows.parts():
            self.starts.append(tracker.copy())
            tracker.learn(part)

    def completed(self, fitted: Tracker) -> Any:
        tracker, tasks = fitted.copy(), []
        for before, part in zip(self.starts[::-1], self.rows.parts(backwards=True), strict=True):
            tasks.append(partial(_completed_chunk, before, tracker.copy()))
            tracker.learn_backwards(part, before.steps)
        return self.rows.apply_each(tasks[::-1], self.rows.shape[1])


def two_sides(rows: Any) -> InMemory | Chunked:
    return InMemory(rows) if isinstance(rows, Rows) else Chunked(rows)


def _coefficients(after: Tracker, steps: int, rows: Rows) -> Array:
    out = np.empty((rows.shape[0], after.state.n_components), rows.dtype)
    after.copy().learn_backwards(rows, steps, Outputs(coefficients=out))
    return out


def coefficients_in_time(fitted: Tracker, rows: Any) -> Any:
    """Return each row's coefficients in the subspace at its own time.

    A copy of the model runs backwards over the rows, so that the axes at each row line up with the
    final ones.
    """
    if isinstance(rows, Rows):
        return _coefficients(fitted, fitted.steps - rows.shape[0], rows)
    tracker, steps, tasks = fitted.copy(), fitted.steps, []
    for part in rows.parts(backwards=True):
        steps -= part.shape[0]
        tasks.append(partial(_coefficients, tracker.copy(), steps))
        tracker.learn_backwards(part, steps)
    return rows.apply_each(tasks[::-1], fitted.state.n_components)
