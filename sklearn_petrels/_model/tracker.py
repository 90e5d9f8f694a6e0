"""Run a state through rows, in order."""

from functools import cached_property
from typing import Any

import numpy as np

from .._input import Array, Source
from .._input.room import require_dense
from .._input.rows import narrowed, workspace
from .._kernels import Stream
from .settings import Method, Settings
from .state import DIVERGED, State
from .view import View

CHECK_EVERY = 20  # observations of each feature between checks of the basis
FEWEST_FEATURES = 100  # counted for that, so that a narrow stream is not forever checked
DRIFT = 0.3  # how far the basis may stray from orthonormal and centred


class Tracker:
    """A state that learns, with its kernel and its view kept between calls."""

    def __init__(self, state: State, settings: Settings, reference: Array | None = None) -> None:
        self.state, self.settings = state, settings
        # The components that were last shown.
        self.reference = None if reference is None else np.asarray(reference, state.basis.dtype)
        self.parameters: tuple[Any, ...] = ()  # that `settings` are known to come from
        self._view: View | None = None

    @cached_property
    def kernel(self) -> Stream:
        return self.state.stream(self.settings, self.settings.n_threads)

    def on(self, state: State) -> "Tracker":
        """Return a tracker like this one for another state."""
        tracker = Tracker(state, self.settings, self.reference)
        tracker.parameters = self.parameters
        return tracker

    @property
    def view(self) -> View:
        view = self._view
        if view is None:
            view = self._view = View.of(self.state, self.settings, self.reference)
            self.reference = view.components
        return view

    def _safeguard(self) -> None:
        tally, kernel = self.state.tally, self.kernel
        tally["unchecked"] = 0
        if self.settings.damping == 0:
            return
        has_holes = tally["entries"] < (tally["steps"] - 1) * len(self.state.basis)
        drifts = self.settings.method in (Method.PETRELS, Method.SIMPLIFIED)
        if (has_holes and kernel.release_components()) or (drifts and kernel.has_drifted(DRIFT)):
            self.state.orthonormalise(kernel)

    def learn(self, rows: Source, outputs: tuple[Array, ...] = (), verbose: bool = False) -> None:
        """Take one step for each row, filling `outputs` as `track` describes."""
        tally, n_rows = self.state.tally, rows.shape[0]
        steps = int(tally["steps"])
        discounts = self.settings.discounts(steps, n_rows)
        ridges = self.settings.ridges(steps, n_rows)
        check_after = CHECK_EVERY * max(rows.shape[1], FEWEST_FEATURES)
        self._view = None
        for span, block in rows:
            parts = [workspace(out[span]) for out in outputs] if outputs else ()
            discount = discounts if discounts is None or len(discounts) == 1 else discounts[span]
            ridge = ridges if len(ridges) == 1 else ridges[span]
            row, stop = 0, block.n_rows
            while row < stop:
                if tally["unchecked"] >= check_after:
                    self._safeguard()
                try:
                    row = self.kernel.learn(*block, row, discount, ridge, check_after, *parts)
                except FloatingPointError:
                    raise FloatingPointError(DIVERGED) from None
            for out, part in zip(outputs, parts, strict=True):
                if part.base is not out:
                    out[span] = narrowed(part, out.dtype)
            if verbose:
                print(f"Row {span.stop:,} of {n_rows:,}", flush=True)


def track_outputs(rows: Source) -> tuple[Array, Array, Array]:
    """Allocate the reconstruction, the completed rows and the residual."""
    require_dense(rows.shape, 2 * rows.dtype.itemsize)
    residual = np.empty(rows.shape[0], rows.dtype.char.lower())
    return np.empty(rows.shape, rows.dtype), np.empty(rows.shape, rows.dtype), residual
