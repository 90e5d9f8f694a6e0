"""The base class of the three transformers, with the methods that apply a fitted model."""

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


def _with_staleness_check(view: View, task: Callable[[Data], Any], data: Data) -> Any:
    result = task(data)
    warn_if_stale(view, data.rows)
    return result


def _stds(view: View, data: Data) -> Any:
    return data.labelled(view.stds(data.rows))


class SubspaceTransformer(TransformerMixin, Fitting, Streaming, Attributes):
    """Base class of the estimators that learn a subspace from incomplete rows."""

    @reads
    def transform(self, X: Any) -> Any:
        """Return the coefficients of each row, or with ``output="completed"`` the imputed rows.

        The model is not updated.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, which may have missing values.

        Returns
        -------
        Z : ndarray of shape (n_samples, n_components_) or (n_samples, n_features)
            The coefficients or the imputed rows. If X is a Dask array, Z is a lazy Dask array.
        """
        if self._is_plain_row(X):
            self._follow_parameters(learning=False)
            block = from_dense(X, self.missing_values, X.dtype.type)
            return self._view.one_row(block, self.output == "completed", self.whiten)
        return self._transformed(self._read(X))

    @writes
    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit to X, and return its coefficients, or with ``output="completed"`` the imputed rows.

        This equals ``fit(X).transform(X)``, except with the stream solver, which is used for
        example with a ``discount_factor`` below 1. Unless ``shuffle=True``, the subspace can then
        change along the rows:

        - With ``output="completed"``, each row is imputed from the subspace at its own position,
          which is estimated from both earlier and later rows.
        - With ``axes="stable"``, the coefficients of each row also come from the subspace at its
          own position, and are expressed in the final axes.

        In contrast, ``transform`` always uses the final subspace, which is the best for new rows.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            Training data, which may have missing values.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Weight of each row, as in ``fit``. Rows of weight 0 are still transformed.

        Returns
        -------
        Z : ndarray of shape (n_samples, n_components_) or (n_samples, n_features)
            The coefficients or the imputed rows. If X is a Dask array, Z is a lazy Dask array.
        """
        with unchanged_on_error(self):
            settings, data = self._begin(X)
            rows = with_weights(data.rows, sample_weight)
            is_ordered = self._solver(settings) == "stream" and not self.shuffle
            if not is_ordered or self.output != "completed":
                self._fit_and_warn(rows, settings)
                if is_ordered and settings.stable:
                    return coefficients_in_time(self._tracker, rows)
                return self._transformed(data, check_staleness=True)
            sides = two_sides(rows)
            self._fit_and_warn(rows, settings, sides.forwards)
            completed = sides.completed(self._tracker)
            return (
                data.completed(np.asarray(completed))
                if self._returns_input_type(data)
                else completed
            )

    def _returns_input_type(self, data: Data) -> bool:
        """Whether `set_output` asks for the same type of DataFrame as the input."""
        return data.labels is not None and output_library(self) == data.library

    def _transformed(self, data: Data, check_staleness: bool = False) -> Any:
        view, same_type = self._view, self._returns_input_type(data)
        if data.is_row and output_library(self) != "default":
            return self._transformed_row(data.tabular().adapter)
        if same_type:  # scikit-learn would compute a Dask frame anyway, and lose its index
            data = data.in_memory()
        if self.output == "completed":
            task = partial(_completed if same_type else _completed_rows, view)
        else:
            task = partial(_coefficients, view, self.whiten)
        return data.each(partial(_with_staleness_check, view, task) if check_staleness else task)

    def _transformed_row(self, adapter: Any) -> Any:
        """Return a one-row DataFrame. scikit-learn would use a Series' labels as the index."""
        result = self._transformed(self._read(adapter.native))
        names = self.get_feature_names_out().tolist()
        return adapter.labelled(result, names) if isinstance(result, np.ndarray) else result

    @reads
    def inverse_transform(self, X: Any) -> Any:
        """Map coefficients back to the original features.

        This returns ``X @ components_ + mean_``, after undoing any whitening. With
        ``output="completed"`` it returns X itself, with any missing values imputed.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Coefficients, as returned by ``transform``.

        Returns
        -------
        rows : ndarray of shape (n_samples, n_features)
            The reconstructed rows.
        """
        check_is_fitted(self)
        if self.output == "completed":
            names = fitted_labels(self)
            data = read(X, self.missing_values, allow_complex=self.allow_complex, names=names)
            is_complete = not data.is_lazy and all(
                b.is_whole(self.n_features_in_) for _, b in data.rows
            )
            return X if is_complete else self.complete(X)
        Z = read_coefficients(X, self.n_components_, self.n_features_in_, self.allow_complex)
        components = self.components_
        if self.whiten:
            root = covariance_power(self._view.score_covariance, 0.5)
            components = (root.T @ components).astype(components.dtype)
        return Z @ components + self.mean_

    @reads
    def complete(self, X: Any, return_std: bool = False) -> Any:
        """Impute the missing values of X (matrix completion).

        The observed values are returned unchanged, and the model is not updated.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data to impute.
        return_std : bool, default=False
            Whether to also return the standard deviations of the imputed values.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            The imputed data. A DataFrame gives a DataFrame, and a Dask array a lazy Dask array.
        std : ndarray of shape (n_samples, n_features)
            The predictive standard deviation of each imputed value, including the noise, and zero
            for observed values. Only returned if ``return_std=True``.
        """
        data, view = self._read(X), self._view
        if self.output != "completed":  # otherwise `_read` has already warned
            warn_if_mostly_unstored(data)
        completed = data.each(
            partial(_with_staleness_check, view, partial(_completed, view)), labelled=True
        )
        warn_of_empty_features(self, view.state.features["count"] == 0)
        if not return_std:
            return completed
        return completed, data.each(partial(_stds, view), labelled=True)

    @reads
    def score_samples(self, X: Any) -> Array:
        """Return the negative mean squared leave-one-out error of each row.

        Each observed value is predicted from the other observed values of its row. Unlike in PCA,
        the score is not a log-likelihood.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, which may have missing values.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            Higher is better. A row without observed values gets zero.
        """
        rows = self._read(X).rows
        errors, counts = self._view.squared_errors(rows)
        return -errors / np.maximum(counts, 1)

    @reads
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the negative mean squared leave-one-out error over all observed values.

        Each observed value is predicted from the other observed values of its row. Unlike in PCA,
        the score is not a log-likelihood.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, which may have missing values. To compare models, use held-out rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Weight of the errors in each row.

        Returns
        -------
        score : float
            Higher is better.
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
            The input feature names. Only needed if X had no column names in ``fit``.

        Returns
        -------
        names : ndarray of str
            The input feature names with ``output="completed"``. Otherwise the lowercase class
            name with a number, such as ``["petrelstransformer0", "petrelstransformer1"]``.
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
