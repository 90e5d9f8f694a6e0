"""Learning from a whole matrix."""

import warnings
from typing import TYPE_CHECKING, Any

from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._fitting import Stopping, prepare_fit
from .._input.door import unchanged_on_error, warn_of_empty_features
from .._model.state import COUNT
from .core import Core

if TYPE_CHECKING:
    from typing_extensions import Self


class Fitting(Core):
    """`fit`."""

    def fit(self, X: Any, y: Any = None) -> "Self":
        """Learn the subspace afresh, passing over X until it has converged.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with unchanged_on_error(self):
            settings, data = self._begin(X)
            rows = data.rows
            state, passes = prepare_fit(
                rows,
                settings,
                self.n_components,
                self.init,
                check_random_state(self.random_state),
                shuffle=self.shuffle,
                verbose=bool(self.verbose),
            )
            try:  # an interrupted fit keeps what it has learned
                converged = Stopping(self.max_iter, self.tol, bool(self.verbose)).run(passes)
            finally:
                self._adopt(state, settings, rows.dtype)
                self.n_iter_, self.n_samples_seen_ = passes.n_done, rows.shape[0]
            warn_of_empty_features(self, self._tracker.view.state.features[:, COUNT] == 0)
            if not converged:
                warnings.warn(
                    f"{type(self).__name__} did not converge in {self.max_iter} passes. "
                    "Raise max_iter or tol.",
                    ConvergenceWarning,
                    stacklevel=2,
                )
        return self
