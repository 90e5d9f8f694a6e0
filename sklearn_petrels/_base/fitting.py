"""The transformers' `fit`, which learns from a whole matrix."""

import warnings
from typing import TYPE_CHECKING, Any

from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._batch import Problem, Request, Runner, fit_batch, unlinked_columns
from .._input import Source
from .._input.checks.caller import user_stacklevel
from .._input.checks.labels import column_labels
from .._input.checks.rollback import unchanged_on_error
from .._input.checks.warnings import warn_of_empty_features, warn_of_unlinked_features
from .._input.checks.weights import with_weights
from .._model import Settings, State
from .._model.rank import active_rank
from .._outliers import dominant_entries, warn_of_dominant_outliers
from .._tracking import Forwards, fit_stream
from .core import Core
from .locking import writes

if TYPE_CHECKING:
    from typing_extensions import Self


class Fitting(Core):
    """Mixin that provides `fit`."""

    @writes
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "Self":
        """Learn the subspace from X, discarding any previous fit.

        This passes over X until it converges. By default, all three transformers use the same
        batch solver, probabilistic PCA of the observed entries, and not their online update. See
        ``solver``.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            Training data, which may have missing values.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Weight of each row. With the batch solver, a weight of 2 is the same as including the
            row twice, and weights that sum to less than their effective sample size are first
            scaled up to that sum. Rows of weight 0 are ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with unchanged_on_error(self):
            settings, data = self._begin(X)
            self._fit_and_warn(with_weights(data.rows, sample_weight), settings)
        return self

    def _solver(self, settings: Settings) -> str:
        if self.solver != "auto":
            return self.solver
        return "batch" if settings.is_batch else "stream"

    def _fit_and_warn(
        self,
        rows: Source,
        settings: Settings,
        forwards: Forwards = None,
        warn_of_outliers: bool = True,
    ) -> None:
        problem, converged = self._fit_rows(rows, settings, forwards)
        checks_outliers = warn_of_outliers and not settings.huber
        if (
            checks_outliers
            and (counts := dominant_entries(problem.rows, problem.summary)) is not None
        ):
            warn_of_dominant_outliers(column_labels(self), counts)
        warn_of_empty_features(self, self._tracker.state.features["count"] == 0)
        if self.solver_ == "batch":
            rank = max(active_rank(self._tracker.state), 1)
            columns = unlinked_columns(problem.rows, problem.summary, rank, settings.center)
            warn_of_unlinked_features(self, columns, rank)
            converged |= bool(columns)  # more passes would not help
        if not converged:
            warnings.warn(
                f"{type(self).__name__} did not converge in {self.max_iter} passes. "
                "Increase max_iter or tol.",
                ConvergenceWarning,
                stacklevel=user_stacklevel(),
            )

    def _fit_rows(
        self, rows: Source, settings: Settings | None = None, forwards: Forwards = None
    ) -> tuple[Problem, bool]:
        """Fit without warnings. Return the `Problem`, and whether the fit converged."""
        settings, converged = settings or self._settings(), False
        solver = self._solver(settings)
        request = Request(
            self.n_components,
            self.init,
            self.max_iter,
            self.tol,
            for_completion=self.output == "completed" and solver == "batch",
            verbose=bool(self.verbose),
            random=check_random_state(self.random_state),
        )

        def on_result(state: State, runner: Runner) -> None:
            nonlocal converged
            self._adopt(state, settings, rows.dtype)
            self.n_iter_, converged = runner.n_passes, bool(runner.last and runner.last.converged)
            (self.n_samples_seen_, self.n_features_in_), self.solver_ = rows.shape, solver

        problem = request.problem(rows, settings)
        if solver == "batch":
            fit_batch(problem, request, on_result)
        else:
            fit_stream(rows, problem, request, self.shuffle, forwards, on_result)
        return problem, converged
