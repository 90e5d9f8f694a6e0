"""The `Tracker`, which updates a state with rows in order."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._input import Array, Block, Blocks, Rows, Source
from .._input.internal.blas import one_blas_thread
from .._input.internal.blocks import LARGEST
from .._input.internal.rows import BLOCK_ROWS, narrowed, workspace
from .._kernels import Stream, kernels_for
from .._model import Settings, State, View
from .._model.axes import Span
from .._model.scores import initial_scatter
from .._model.state import DIVERGED
from .axes import AGE_FACTOR, align, is_stale
from .basis import check_basis
from .outputs import NOTHING, Outputs
from .rank import with_wanted_rank

CHECK_EVERY = 20  # observations of each feature between checks of the basis
MIN_FEATURES = 100  # assumed for that interval, so that a narrow stream is not checked too often
# Entries between checks of the rank, and between checks of stable axes that are unused or change
# slowly. On narrow rows, doing these at every check would cost more than the updates.
RESIZE_EVERY, ALIGN_EVERY = 8_000, 40_000


def _has_passed(state: State, n_entries: int) -> bool:
    """Whether the entries have passed a multiple of this number since the last check."""
    return bool(state.tally["entries"] % n_entries < state.tally["unchecked"])


class BoundKernel(NamedTuple):
    """A kernel that is bound to a state, and how many entries it may take between checks."""

    state: State
    kernel: Stream
    check_after: int  # entries

    @classmethod
    def of(cls, state: State, settings: Settings) -> "BoundKernel":
        if state.signs is None and state.tally["steps"]:  # keep the signs that the user has seen
            span = Span.of(state, settings)
            state.set_signs(span.coefficients_of(span.principal(span.covariance())))
        if state.scatter is None and state.tally["steps"]:
            state.scatter = initial_scatter(state)
        # For each feature, a change of basis costs r³ and an entry r². So the interval grows with
        # r.
        every = 2 * state.rank if state.defers(settings) else CHECK_EVERY
        kernel = state.stream(settings, settings.n_threads)
        return cls(state, kernel, every * max(len(state.basis), MIN_FEATURES))


class Tracker:
    """Update a state with rows. Its kernel and its view are cached between calls."""

    def __init__(self, state: State, settings: Settings) -> None:
        self.state, self.settings = state, settings
        self.parameters: tuple[Any, ...] = ()  # the estimator's parameters that gave `settings`
        self._view: View | None = None
        self._bound: BoundKernel | None = None

    @cached_property
    def _counts(self) -> dict[str, Any]:
        """Live views of the tally's fields, which are ten times faster to read than the record."""
        numbers = np.frombuffer(self.state.tally, float).data
        return {name: numbers[i : i + 1] for i, name in enumerate(self.state.tally.dtype.names)}

    @property
    def steps(self) -> int:
        """The number of rows seen, including those of weight zero."""
        return int(self._counts["steps"][0] + self._counts["skipped"][0])

    @property
    def has_spike(self) -> bool:
        """Whether an outlier has been large enough to ruin a least-squares stream."""
        return bool(self._counts["spike"][0])

    def take_spike(self) -> int:
        """Return the column of that outlier, and clear the flag."""
        column, self.state.tally["spike"] = int(self.state.tally["spike"]) - 1, 0
        return column

    @property
    def discount(self) -> float:
        """The current discount factor λ."""
        if self.state.correlations is None:  # a batch fit weighs all rows alike
            return 1.0
        given = self.settings.discounts(max(self.steps - 1, 0), 1)
        if given is not None:
            return float(given[0])
        kernel = self.state.kernel(self.settings)
        return float(kernels_for(self.state.basis.dtype).discount_in_force(kernel))

    def _bind(self) -> BoundKernel:
        if self._bound is None or self._bound.state is not self.state:
            self._bound = BoundKernel.of(self.state, self.settings)
        return self._bound

    def on(self, state: State) -> "Tracker":
        """Return a tracker like this one for another state."""
        tracker = Tracker(state, self.settings)
        tracker.parameters = self.parameters
        return tracker

    def copy(self) -> "Tracker":
        return self.on(self.state.copy())

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask sends trackers to its workers. They make their own kernels."""
        return Tracker, (self.state, self.settings)

    @property
    def view(self) -> View:
        view = self._view
        if view is None:
            with one_blas_thread():
                view = self._view = View.of(self.state, self.settings)
        return view

    def _check(self) -> None:
        """Maintain the basis, the axes and the rank. Ctrl-C leaves the state consistent."""
        state, kernel, check_after = self._bind()
        if self.settings.damping > 0:
            check_basis(state, self.settings, kernel)
        is_urgent = self.settings.stable and self.settings.stretches
        if _has_passed(state, 2 * check_after if is_urgent else max(ALIGN_EVERY, 8 * check_after)):
            state.tally["aligned"] *= not is_stale(state, self.settings)
        if self.settings.grows and _has_passed(state, RESIZE_EVERY):
            self.state = with_wanted_rank(state, self.settings, kernel)
        state.tally["unchecked"] = 0

    def _rows_until_alignment(self, outputs: Outputs) -> float:
        if self.state.axes is None and not self.settings.stable and outputs.coefficients is None:
            return BLOCK_ROWS
        return float(AGE_FACTOR * self._counts["aligned"][0] - self._counts["age"][0])

    def _run(
        self,
        block: Block,
        discounts: Array | None,
        ridges: Array,
        outputs: Outputs,
        backwards: bool,
    ) -> None:
        self._view, row = None, 0
        while row < block.n_rows:
            _, kernel, every = self._bind()
            if kernel.is_due(every):
                self._check()
            _, kernel, every = self._bind()
            if self._rows_until_alignment(outputs) <= 0:
                align(self.state, self.settings)
            stop = row + math.ceil(self._rows_until_alignment(outputs))
            try:
                row = kernel.learn(block, row, stop, discounts, ridges, every, outputs, backwards)
            except FloatingPointError:
                raise FloatingPointError(DIVERGED) from None

    def learn_row(self, X: Array, marker: float, outputs: Outputs, weight: float = 1.0) -> bool:
        """A fast path of `learn` for one contiguous row of the state's dtype.

        Return False, and change nothing, if the row has an invalid entry or needs the general path.
        """
        discount, ridge, bound = self.settings.discount, self.settings.ridge, self._bound
        if (
            bound is None
            or bound.state is not self.state
            or callable(discount)
            or callable(ridge)
            or bound.kernel.is_due(bound.check_after)
            or self._rows_until_alignment(outputs) <= 0
        ):
            return False
        self._view = None
        try:
            return bound.kernel.learn_row(X, marker, LARGEST, discount, ridge, weight, outputs)
        except FloatingPointError:
            raise FloatingPointError(DIVERGED) from None

    def _pass(
        self, blocks: Blocks, n_rows: int, outputs: Outputs, steps: int, backwards: bool
    ) -> Iterator[slice]:
        """Learn from each block, then yield its slice. The schedules continue from row `steps`."""
        discounts = self.settings.discounts(steps, n_rows)
        ridges = self.settings.ridges(steps, n_rows)
        for span, block in blocks:
            filled = outputs.two_sided is not None and backwards
            parts = Outputs(*(o if o is None else workspace(o[span], filled) for o in outputs))
            discount = discounts if discounts is None or len(discounts) == 1 else discounts[span]
            self._run(
                block, discount, ridges if len(ridges) == 1 else ridges[span], parts, backwards
            )
            for out, part in zip(outputs, parts, strict=True):
                if out is not None and part is not None and part.base is not out:
                    out[span] = narrowed(part, out.dtype)
            yield span

    def learn(self, rows: Source, outputs: Outputs = NOTHING, verbose: bool = False) -> None:
        """Take one step for each row."""
        for span in self._pass(rows, rows.shape[0], outputs, self.steps, backwards=False):
            if verbose:
                print(f"Row {span.stop:,} of {rows.shape[0]:,}", flush=True)

    def learn_backwards(self, rows: Rows, steps: int, outputs: Outputs = NOTHING) -> None:
        """Learn from the rows in reverse, with the schedules of a pass that began after `steps`."""
        for _ in self._pass(reversed(rows), rows.shape[0], outputs, steps, backwards=True):
            pass
