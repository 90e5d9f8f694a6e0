"""Refit a stream's model incrementally, with a small part of the work done at each row.

The stream is divided into intervals, at row numbers that do not depend on the split into calls.
During each interval a new model is fitted to the earlier rows. It replaces the old one at the end.
"""

from dataclasses import dataclass

import numpy as np

from ..._input import Array
from ..._model.view import FactorModel
from ..axis.clock import find_clock
from ..model.fitting import refit_model
from ..model.incremental import ROWS_PER_STEP, Incremental, advance, pieces
from .window import Window

WINDOW = 2048  # the rows in which refitting looks for seasons
RECENT = 512  # the rows from which it learns the processes
INTERVAL = 128  # rows between changes of model; fewer at the start of a stream
WARM_UP = 128  # the rows that a new model filters before it takes over
SHORTEST_INTERVAL = 8  # rows, so that the cost of the first refits is spread out too
SERIES_PER_WINDOW = 8  # for more series than this, the numbers of rows above grow in proportion
FIRST_STEPS = 45  # assumed steps of work in a refit, until one has been measured
HEADROOM = 1.15  # factor on the pace, so that a longer refit still ends in time


def _size(window: Window, n_rows: int) -> int:
    """Return the factor on the numbers of rows, which grows with the series in the window."""
    return -(-len(np.unique(window.series[:n_rows])) // SERIES_PER_WINDOW)


def interval(window: Window) -> int:
    """Return the number of rows until the next change of model."""
    n_rows = window.n_rows
    return min(max(n_rows // 4, SHORTEST_INTERVAL), INTERVAL * _size(window, n_rows))


def pace(n_steps: int, n_rows: int) -> int:
    """Return the steps of work per row, to spread the last refit's `n_steps` over `n_rows`."""
    return int(HEADROOM * (n_steps or FIRST_STEPS) / n_rows) + 1


@dataclass
class Refit:
    """A refit in progress. Only the first three fields are saved, and the rest is recomputed."""

    subspace: FactorModel
    seen: Array
    n_rows: int  # in the window when the refit began
    work: Incremental[Window] | None = None
    result: Window | None = None
    n_steps: int = 0

    def advance(self, old: Window, n_steps: int | None) -> None:
        """Run `n_steps` steps, or all if None. Once fitted, filter the new rows of `old`."""
        # Ctrl-C ends a generator and may leave its window half written. The refit then restarts.
        work, window, self.work, self.result = self.work, self.result, None, None
        if window is None:
            work = work or self._learn(old)
            window, n_done = advance(work, n_steps)
            self.n_steps += n_done
        if window is not None:
            behind = len(window.rows) - window.n_rows - (len(old.rows) - old.n_rows)
            if behind >= (1 if n_steps is None else ROWS_PER_STEP // 2):
                window.admit(old.positions.shape[1])
                window.filter(*old.given(slice(old.n_rows - behind, old.n_rows)))
        self.work, self.result = None if window else work, window

    def _learn(self, old: Window) -> Incremental[Window]:
        """Fit a model to the first `n_rows` of the old window, and return a new window with it."""
        n_rows, size = self.n_rows, _size(old, self.n_rows)
        kept, recent, warm_up = (
            slice(max(n_rows - length * size, 0), n_rows) for length in (WINDOW, RECENT, WARM_UP)
        )
        X, series, times = old.given(kept)
        clock = find_clock(times, series)
        yield
        completed, line = old.completed(kept), clock.timeline(times, series)
        model = yield from refit_model(
            old.model, old.rows[recent], completed, line, self.subspace, self.seen, clock.cycles
        )
        yield
        window = Window.empty(model, clock, series.max() + 1, len(old.rows) - kept.start)
        if n := warm_up.start - kept.start:
            window.place(X[:n], series[:n], times[:n])[0][:] = model.warp.forward(completed[:n])
        for piece in pieces(n_rows - warm_up.start, ROWS_PER_STEP // 2):
            yield
            window.filter(*(part[n:][piece] for part in (X, series, times)))
        return window
