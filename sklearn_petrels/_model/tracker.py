"""Run a state through rows, in order."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._input import Array, Block, Blocks, Rows, Source
from .._input.checks.memory import require_dense
from .._input.internal.blocks import LARGEST
from .._input.internal.rows import narrowed, workspace
from .._kernels import Stream, kernels_for
from .settings import Method, Settings
from .state import DIVERGED, State
from .view import View

CHECK_EVERY = 20  # observations of each feature between checks of the basis
FEWEST_FEATURES = 100  # counted for that, so that a narrow stream is not forever checked
TRACKED, WITH_LEFT_OUT = 3, 4  # numbers of outputs; see `track_outputs`
DRIFT = 0.3  # how far the basis may stray from orthonormal and centred


class Tracker:
    """A state that learns, with its kernel and its view kept between calls."""

    def __init__(self, state: State, settings: Settings, reference: Array | None = None) -> None:
        self.state, self.settings = state, settings
        # The components that were last shown.
        self.reference = None if reference is None else np.asarray(reference, state.basis.dtype)
        self.parameters: tuple[Any, ...] = ()  # that `settings` are known to come from
        self._view: View | None = None
        # A change of basis costs r³ a feature, so it keeps in proportion to entries that cost r².
        every = 2 * state.rank if state.defers(settings) else CHECK_EVERY
        self._check_after = every * max(len(state.basis), FEWEST_FEATURES)

    @cached_property
    def _counts(self) -> dict[str, Any]:
        """Live views of the tally's fields, which read ten times as fast as the record does."""
        numbers = np.frombuffer(self.state.tally, float).data
        return {name: numbers[i : i + 1] for i, name in enumerate(self.state.tally.dtype.names)}

    @property
    def steps(self) -> int:
        """The rows learned from."""
        return int(self._counts["steps"][0])

    @property
    def discount(self) -> float:
        """The λ in force."""
        if self.state.memory is None:  # a batch fit weighs all rows alike
            return 1.0
        given = self.settings.discounts(max(self.steps - 1, 0), 1)
        if given is not None:
            return float(given[0])
        kernel = self.state.kernel(self.settings)
        return float(kernels_for(self.state.basis.dtype).discount_in_force(kernel))

    @cached_property
    def kernel(self) -> Stream:
        return self.state.stream(self.settings, self.settings.n_threads)

    def on(self, state: State) -> "Tracker":
        """Return a tracker like this one for another state."""
        tracker = Tracker(state, self.settings, self.reference)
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
            view = self._view = View.of(self.state, self.settings, self.reference)
            self.reference = view.components
        return view

    def _safeguard(self) -> None:
        """Make the basis orthonormal again if it needs that. An interrupt leaves it whole."""
        state, kernel = self.state, self.kernel
        if self.settings.damping > 0:
            has_holes = state.tally["entries"] < (state.tally["steps"] - 1) * len(state.basis)
            drifts = self.settings.method in (Method.PETRELS, Method.SIMPLIFIED)
            if has_holes and (factors := kernel.captures()):
                released = replace(state, basis=state.basis.copy())
                released.basis[list(factors), : state.rank] *= np.c_[list(factors.values())]
                released.orthonormalise(kernel)
            elif drifts and kernel.has_drifted(DRIFT):
                state.orthonormalise(kernel)
        state.tally["unchecked"] = 0

    def _run(
        self,
        block: Block,
        discounts: Array | None,
        ridges: Array,
        outputs: Sequence[Array],
        backwards: bool,
    ) -> None:
        kernel, tally, n_rows = self.kernel, self.state.tally, block.n_rows
        self._view, row, every = None, 0, self._check_after
        while row < n_rows:
            if tally["unchecked"] >= every:
                self._safeguard()
            try:
                row = kernel.learn(block, row, discounts, ridges, every, outputs, backwards)
            except FloatingPointError:
                raise FloatingPointError(DIVERGED) from None

    def learn_row(self, X: Array, marker: float, outputs: Sequence[Array]) -> bool:
        """Learn from one contiguous row of the state's dtype, with no block in between.

        Return False, having done nothing, if the row has a bad entry or needs more than that.
        """
        discount, ridge = self.settings.discount, self.settings.ridge
        if (
            callable(discount)
            or callable(ridge)
            or self._counts["unchecked"][0] >= self._check_after
        ):
            return False
        self._view = None
        try:
            return self.kernel.learn_row(X, marker, LARGEST, discount, ridge, outputs)
        except FloatingPointError:
            raise FloatingPointError(DIVERGED) from None

    def _pass(
        self, blocks: Blocks, n_rows: int, outputs: Sequence[Array], steps: int, backwards: bool
    ) -> Iterator[slice]:
        """Yield each block's place once it is learned. The schedules go on from row `steps`."""
        discounts = self.settings.discounts(steps, n_rows)
        ridges = self.settings.ridges(steps, n_rows)
        for span, block in blocks:
            parts = [workspace(out[span], filled=backwards) for out in outputs]
            discount = discounts if discounts is None or len(discounts) == 1 else discounts[span]
            self._run(
                block, discount, ridges if len(ridges) == 1 else ridges[span], parts, backwards
            )
            for out, part in zip(outputs, parts, strict=True):
                if part.base is not out:
                    out[span] = narrowed(part, out.dtype)
            yield span

    def learn(self, rows: Source, outputs: Sequence[Array] = (), verbose: bool = False) -> None:
        """Take one step for each row.

        `outputs` are those of `track_outputs`, or one array for `learn_backwards` to finish.
        """
        for span in self._pass(rows, rows.shape[0], outputs, self.steps, backwards=False):
            if verbose:
                print(f"Row {span.stop:,} of {rows.shape[0]:,}", flush=True)

    def learn_backwards(self, rows: Rows, steps: int, outputs: Sequence[Array] = ()) -> None:
        """Take the rows from the last, as scheduled for a pass that began after `steps`."""
        for _ in self._pass(reversed(rows), rows.shape[0], outputs, steps, backwards=True):
            pass


def track_outputs(shape: tuple[int, int], dtype: np.dtype, n_outputs: int) -> tuple[Array, ...]:
    """Allocate none, three or all four of a stream's outputs.

    They are the reconstruction, the completed rows and the residual that `track` returns,
    and the fill that each entry would get if it alone were taken out of its row.
    """
    if not n_outputs:
        return ()
    require_dense(shape, (n_outputs - 1) * dtype.itemsize)
    tracked = np.empty(shape, dtype), np.empty(shape, dtype), np.empty(shape[0], dtype.char.lower())
    return tracked if n_outputs == len(tracked) else (*tracked, np.empty(shape, dtype))
