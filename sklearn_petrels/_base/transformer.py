"""The three estimators' base class, and what it computes from rows without learning."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input import Array, Data, read
from .._input.checks.labels import fitted_labels
from .._input.checks.rollback import unchanged_on_error
from .._input.checks.warnings import warn_if_mostly_unstored, warn_of_empty_features
from .._input.checks.weights import checked_weights, with_weights
from .._input.internal.blocks import from_dense
from .._input.readers.dispatch import read_coefficients
from .._model import View
from .._model.axes import covariance_power
from .._model.staleness import warn_if_stale
from .._tracking import coefficients_in_time, two_sides
from .attributes import Attributes
from .fitting import Fitting
from .locking import reads, writes
from .output import output_library
from .streaming import Streaming


def _coefficients(view: View, whiten: bool, data: Data) -> Any:
    return view.coefficients(data.rows, whiten)


def _completed_rows(view: View, data: Data) -> Any:
    return view.completed(data.rows)


def _completed(view: View, data: Data) -> Any:
    return data.completed(view.completed(data.rows))


def _checked(view: View, task: Callable[[Data], Any], data: Data) -> Any:
    result = task(data)
    warn_if_stale(view, data.rows)
    return result


def _stds(view: View, data: Data) -> Any:
    return data.labelled(view.stds(data.rows))


class SubspaceTransformer(TransformerMixin, Fitting, Streaming, Attributes):
    """Base class of the estimators that learn a subspace from incomplete rows."""

    @reads
    def transform(self, X: Any) -> Any:
        """Return the coefficients of each row, or with ``output="completed"`` the row.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.

        Returns
        -------
        Z : ndarray of shape (n_samples, n_components_) or (n_samples, n_features)
            A Dask array gives a lazy Dask array.
        """
        if self._is_plain_row(X):
            self._follow_parameters(learning=False)
            block = from_dense(X, self.missing_values, X.dtype.type)
            return self._view.one_row(block, self.output == "completed", self.whiten)
        return self._transformed(self._read(X))

    @writes
    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit to X, and return its coefficients, or with ``output="completed"`` its rows.

        That is ``fit(X).transform(X)``, with one exception. Where ``solver_`` is "stream", as with
        a ``discount_factor`` below 1, each row is completed from the subspace of its own time,
        learned from the rows on both sides. With ``axes="stable"``, its coefficients are from its
        own time too, in terms of the final axes. ``transform`` keeps to the last subspace, which
        suits the rows to come.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            As in ``fit``. Rows of weight 0 are transformed like the others.

        Returns
        -------
        Z : ndarray of shape (n_samples, n_components_) or (n_samples, n_features)
            A Dask array gives a lazy Dask array.
        """
        with unchanged_on_error(self):
            settings, data = self._begin(X)
            rows = with_weights(data.rows, sample_weight)
            is_in_time = self._solver(settings) == "stream" and not self.shuffle
            if not is_in_time or self.output != "completed":
                self._fit_and_warn(rows, settings)
                if is_in_time and settings.stable:
                    return coefficients_in_time(self._tracker, rows)
                return self._transformed(data, checked=True)
            sides = two_sides(rows)
            self._fit_and_warn(rows, settings, sides.forwards)
            completed = sides.completed(self._tracker)
            return data.completed(np.asarray(completed)) if self._is_as_given(data) else completed

    def _is_as_given(self, data: Data) -> bool:
        """Whether scikit-learn is set to return the kind of frame that was passed."""
        return data.labels is not None and output_library(self) == data.library

    def _transformed(self, data: Data, checked: bool = False) -> Any:
        view, as_given = self._view, self._is_as_given(data)
        if data.is_row and output_library(self) != "default":
            return self._transformed_row(data.tabular().adapter)
        if as_given:  # scikit-learn would compute a Dask frame anyway, and lose its index
            data = data.in_memory()
        if self.output == "completed":
            task = partial(_completed if as_given else _completed_rows, view)
        else:
            task = partial(_coefficients, view, self.whiten)
        return data.each(partial(_checked, view, task) if checked else task)

    def _transformed_row(self, adapter: Any) -> Any:
        """Return a frame. scikit-learn would take the labels of a Series for the result's index."""
        result = self._transformed(self._read(adapter.native))
        names = self.get_feature_names_out().tolist()
        return adapter.labelled(result, names) if isinstance(result, np.ndarray) else result

    @reads
    def inverse_transform(self, X: Any) -> Any:
        """Return ``X @ components_ + mean_``, unwhitened.

        With ``output="completed"`` this returns X itself, completed if it has missing values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Coefficients, as ``transform`` returns them.

        Returns
        -------
        rows : ndarray of shape (n_samples, n_features)
            The rows in the subspace.
        """
        check_is_fitted(self)
        if self.output == "completed":
            names = fitted_labels(self)
            data = read(X, self.missing_values, allow_complex=self.allow_complex, names=names)
            is_whole = not data.is_lazy and all(
                b.is_whole(self.n_features_in_) for _, b in data.rows
            )
            return X if is_whole else self.complete(X)
        Z = read_coefficients(X, self.n_components_, self.n_features_in_, self.allow_complex)
        components = self.components_
        if self.whiten:
            root = covariance_power(self._view.score_covariance, 0.5)
            components = (root.T @ components).astype(components.dtype)
        return Z @ components + self.mean_

    @reads
    def complete(self, X: Any, return_std: bool = False) -> Any:
        """Fill the holes of X, leaving its observed entries exactly as they are.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.
        return_std : bool, default=False
            Whether to return standard deviations too.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            A frame gives a frame, and a Dask array a lazy Dask array.
        std : ndarray of shape (n_samples, n_features)
            With ``return_std``: the standard deviation of each missing entry about its
            estimate, noise included. Zero for observed entries.
        """
        data, view = self._read(X), self._view
        if self.output != "completed":  # or else reading has warned
            warn_if_mostly_unstored(data)
        completed = data.each(partial(_checked, view, partial(_completed, view)), labelled=True)
        warn_of_empty_features(self, view.state.features["count"] == 0)
        if not return_std:
            return completed
        return completed, data.each(partial(_stds, view), labelled=True)

    @reads
    def score_samples(self, X: Any) -> Array:
        """Return how well each row's entries are predicted from the rest of the row.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            Minus the mean squared leave-one-out error; zero for an empty row.
        """
        rows = self._read(X).rows
        errors, counts = self._view.squared_errors(rows)
        return -errors / np.maximum(counts, 1)

    @reads
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return how well the entries of X are predicted when each is left out.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes. To compare models, use rows that none has learned from.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row's entries count.

        Returns
        -------
        score : float
            Minus the mean squared leave-one-out error over all observed entries.
        """
        rows = self._read(X).rows
        weights = checked_weights(1 if sample_weight is None else sample_weight, rows.shape[0])
        errors, counts = self._view.squared_errors(rows)
        if not weights @ counts:
            raise ValueError("X has no observed entry to score. Check missing_values.")
        return float(-(weights @ errors) / (weights @ counts))

    @reads
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that ``transform`` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input's columns, if they were not seen in ``fit``.

        Returns
        -------
        names : ndarray of str
            The input's names with ``output="completed"``; otherwise the class name in
            lower case, numbered from zero.
        """
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        if self.output == "completed":
            return names
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{i}" for i in range(self.n_components_)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
