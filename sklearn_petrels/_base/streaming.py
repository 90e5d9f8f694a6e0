"""Learning from rows as they arrive."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from .._fitting import start_stream
from .._input import Array, Data, Source
from .._input.door import unchanged_on_error
from .._input.rows import BLOCK_CELLS
from .._model.state import STEPS
from .._model.tracker import track_outputs
from .core import Core

if TYPE_CHECKING:
    from typing_extensions import Self


class Streaming(Core):
    """`partial_fit` and `track`."""

    def partial_fit(self, X: Any, y: Any = None) -> "Self":
        """Learn from each row of X once, in order.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The next rows of the stream: one or more.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        self._stream(X, tracking=False)
        return self

    def track(self, X: Any) -> Bunch:
        """Complete each row of X from the subspace so far, then learn from it.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The next rows of the stream: one or more.

        Returns
        -------
        result : Bunch
            ``reconstruction``, shaped like X, is each row's estimate in the subspace.
            ``completed`` is the same with the observed entries as given. ``residual``,
            of shape (n_samples,), is the norm of the error on the observed entries over
            the norm of those entries. A frame gives frames for the first two.
        """
        data, (reconstruction, completed, residual) = self._stream(X, tracking=True)
        return Bunch(
            reconstruction=data.labelled(reconstruction),
            completed=data.completed(completed),
            residual=residual,
        )

    def _stream(self, X: Any, tracking: bool) -> tuple[Data, tuple[Array, ...]]:
        if hasattr(self, "_tracker"):
            data = self._read(X, learning=True)
            return data, self._learn(data.rows, tracking)
        with unchanged_on_error(self):
            settings, data = self._begin(X)
            rows = data.rows
            random = check_random_state(self.random_state)
            state = start_stream(rows, settings, self.n_components, self.init, random)
            self._adopt(state, settings, rows.dtype)
            self.n_iter_, self.n_samples_seen_ = 1, 0
            return data, self._learn(rows, tracking)

    def _learn(self, rows: Source, tracking: bool) -> tuple[Array, ...]:
        outputs = track_outputs(rows) if tracking else ()
        tracker, dtype = self._tracker, self._dtype
        n_cells = rows.shape[0] * rows.shape[1]
        # Bad input must change nothing. Either learn on a copy or read the rows twice.
        if rows.dtype.kind != dtype.kind:
            tracker, dtype = tracker.on(tracker.state.as_complex()), np.result_type(dtype, "F")
        elif n_cells > BLOCK_CELLS and tracker.state.size < min(n_cells / 4, 2**22):
            tracker = tracker.on(tracker.state.copy())
        else:
            rows.check()
        tally = tracker.state.tally
        before = tally[STEPS]

        def keep() -> None:
            self._tracker, self._dtype = tracker, dtype
            self.n_samples_seen_ += int(tally[STEPS] - before)

        try:
            tracker.learn(rows, outputs, bool(self.verbose))
        except KeyboardInterrupt:
            keep()
            raise
        keep()
        return outputs
