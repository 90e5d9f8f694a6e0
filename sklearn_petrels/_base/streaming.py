"""The transformers' `partial_fit` and `track`, which learn from rows as they arrive."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from .._input import Array, Data, Rows, Source
from .._input.checks.labels import column_labels
from .._input.checks.rollback import unchanged_on_error
from .._input.checks.weights import checked_weights, with_weights
from .._input.internal.rows import BLOCK_CELLS, MIN_CELLS_PER_THREAD
from .._input.readers.dataframe.numeric_view import NumericView
from .._outliers import warn_of_spike
from .._tracking import start_stream
from .._tracking.outputs import Allocate, Outputs, nothing, tracked
from .core import Core
from .locking import writes

if TYPE_CHECKING:
    from typing_extensions import Self

# A large input updates a copy of the state, if the state holds fewer numbers than this, and than
# this fraction of the input's size. Copying is then cheaper than validating in a separate pass.
MAX_COPY_SIZE, MAX_COPY_FRACTION = 2**22, 0.25


class Streaming(Core):
    """Mixin that provides `partial_fit` and `track`."""

    @writes
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "Self":
        """Update the subspace with each row of X once, in order.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            The next row or rows of the stream, which may have missing values.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Weight of each row, on the same scale as in earlier calls. Rows of weight 0 are ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        if self._stream_row(X, nothing, sample_weight) is None:
            self._stream(X, nothing, sample_weight)
        return self

    @writes
    def track(self, X: Any, sample_weight: Any = None) -> Bunch:
        """Impute each row of X from the current subspace, then update the subspace with that row.

        This learns like ``partial_fit``. The results for a row never depend on later rows.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            The next row or rows of the stream, which may have missing values.
        sample_weight : array-like of shape (n_samples,), default=None
            Weight of each row, on the same scale as in earlier calls. Rows of weight 0 are imputed,
            but do not update the model.

        Returns
        -------
        result : Bunch
            A dictionary-like object with these attributes:

            - ``reconstruction``, shaped like X: the estimate of each row in the subspace.
            - ``completed``, shaped like X: the observed values as given, and the reconstruction
              in place of the missing values. In a column that the subspace has predicted badly,
              the imputed values are shrunk towards the column's running mean.
            - ``residual``, of shape (n_samples,): the norm of the reconstruction error on a row's
              observed values, divided by the norm of those values.
            - ``coefficients``, of shape (n_samples, n_components_): the coefficients of each row,
              always in stable axes (see ``axes``). With ``axes="principal"``, the stable axes
              start from the principal axes at the first call of ``track``.

            If X is a DataFrame, so are ``reconstruction`` and ``completed``.
        """
        if (outputs := self._stream_row(X, tracked, sample_weight)) is not None:
            reconstruction, completed = outputs[:2]
        else:
            data, outputs = self._stream(X, tracked, sample_weight)
            reconstruction = data.labelled(np.asarray(outputs.reconstruction))
            completed = data.completed(np.asarray(outputs.completed))
        return Bunch(
            reconstruction=reconstruction,
            completed=completed,
            residual=outputs.residual,
            coefficients=outputs.coefficients,
        )

    def _is_plain_row(self, X: Any) -> bool:
        """Whether the model is fitted, and X is one row that the kernels can use as it is."""
        attributes = vars(self)
        if type(X) is not np.ndarray or "_tracker" not in attributes:
            return False
        dtype, n_features = X.dtype, self.n_features_in_
        return (
            X.shape == (1, n_features)
            and n_features < MIN_CELLS_PER_THREAD
            and (dtype is self._dtype or dtype == self._dtype)
            and (dtype.char == "d" or (dtype.char == "D" and self.allow_complex))
            and "feature_names_in_" not in attributes
            and isinstance(self.missing_values, float)
        )

    def _is_row_of_frame(self, rows: Source) -> bool:
        is_small = rows.shape[0] == 1 and rows.shape[1] < MIN_CELLS_PER_THREAD and not self.verbose
        is_frame = isinstance(getattr(rows, "X", None), NumericView)
        return is_small and is_frame and rows.dtype == self._dtype == np.float64

    def _stream_row(self, X: Any, allocate: Allocate, sample_weight: Any = None) -> Outputs | None:
        """Learn from one NumPy row without calling `read`, which costs more than the update.

        For any other input, learn nothing and return None. `read` then validates it.
        """
        if not self._is_plain_row(X) or self.verbose:
            return None
        self._follow_parameters(learning=True)
        return self._learn_row(X, self.missing_values, allocate, sample_weight)

    def _learn_row(
        self, X: Array, sentinel: float, allocate: Allocate, sample_weight: Any
    ) -> Outputs | None:
        weight = 1.0 if sample_weight is None else checked_weights(sample_weight, 1, True)[0]
        tracker, outputs = self._tracker, allocate(X.shape, X.dtype, self.n_components_)
        before = tracker.steps
        try:
            learned = tracker.learn_row(np.ascontiguousarray(X), sentinel, outputs, weight)
        finally:  # KeyboardInterrupt can be raised just after the kernel has learned the row
            self.n_samples_seen_ += tracker.steps - before
        if tracker.has_spike:
            self._warn_of_spike()
        return outputs if learned else None

    def _stream(
        self, X: Any, allocate: Allocate, sample_weight: Any = None
    ) -> tuple[Data, Outputs]:
        if hasattr(self, "_tracker"):
            data = self._read(X, learning=True)
            rows, outputs = data.rows, None
            if self._is_row_of_frame(rows):
                assert isinstance(rows, Rows)
                outputs = self._learn_row(rows.X[:1], rows.sentinel, allocate, sample_weight)
            return data, outputs or self._learn(with_weights(rows, sample_weight, True), allocate)
        with unchanged_on_error(self):
            settings, data = self._begin(X)
            rows = with_weights(data.rows, sample_weight, True)
            random = check_random_state(self.random_state)
            state = start_stream(rows, settings, self.n_components, self.init, random)
            state.tally["oriented"] = not isinstance(self.init, str)
            self._adopt(state, settings, rows.dtype)
            self.n_iter_, self.n_samples_seen_, self.solver_ = 1, 0, "stream"
            return data, self._learn(rows, allocate, disposable=True)

    def _learn(
        self, rows: Source, allocate: Allocate = nothing, disposable: bool = False
    ) -> Outputs:
        outputs = allocate(rows.shape, rows.dtype, self.n_components_)
        tracker, dtype = self._tracker, self._dtype
        n_cells = rows.shape[0] * rows.shape[1]
        # Invalid input must leave the model unchanged, so either update a copy or validate first.
        # A new model is `disposable`: it needs neither, because an error discards it.
        if rows.dtype.kind != dtype.kind:
            tracker, dtype = tracker.on(tracker.state.copy(complex)), np.result_type(dtype, "F")
        elif disposable:
            pass
        elif n_cells > BLOCK_CELLS and tracker.state.size < min(
            MAX_COPY_FRACTION * n_cells, MAX_COPY_SIZE
        ):
            tracker = tracker.copy()
        else:
            rows.check()
        before = tracker.steps

        def commit() -> None:
            self._tracker, self._dtype = tracker, dtype
            self.n_samples_seen_ += tracker.steps - before

        try:
            tracker.learn(rows, outputs, bool(self.verbose))
        except KeyboardInterrupt:
            commit()
            raise
        commit()
        if tracker.has_spike:
            self._warn_of_spike()
        return outputs

    def _warn_of_spike(self) -> None:
        column = self._tracker.take_spike()
        if not self._steady:  # an imputer or the detector handles outliers itself
            warn_of_spike(column_labels(self)[column : column + 1])
