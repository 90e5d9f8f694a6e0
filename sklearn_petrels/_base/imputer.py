"""The imputers' base class, which handles passthrough columns, categories, bounds and indicators.

A subclass reads its input with `_begin` or `_read`, learns from the numeric `rows` of the `Data`
that they return, and implements `_estimate`.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, replace
from functools import partial
from importlib.util import find_spec
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input import Array, Data, count_threads, read
from .._input.checks.labels import check_labels, column_labels, fitted_labels, record_labels
from .._input.checks.warnings import (
    warn_if_mostly_unstored,
    warn_of_columns,
    warn_of_empty_features,
)
from .._input.columns.inference import grown, learn_schema, warn_of_not_imputed
from .._input.columns.schema import Schema
from .._input.internal.rows import narrowed
from .._model import saving
from .._outliers import warn_of_outliers
from .indicator import fitted_indicator, missing_mask
from .locking import Locking, reads
from .output import output_library
from .param_validation import MARKERS, Interval, MissingValues, StrOptions

BOUNDS = [None, StrOptions({"observed"}), Interval(Real, None, None, closed="both"), "array-like"]


class Imputer(TransformerMixin, Locking, metaclass=ABCMeta):
    """Base class of the imputers. Columns that cannot be modelled are passed through."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "min_value": BOUNDS,
        "max_value": BOUNDS,
        "add_indicator": ["boolean", StrOptions({"all"})],
        "screen_outliers": ["boolean"],
        "verbose": ["verbose"],
        "missing_values": [MissingValues(), *MARKERS],
    }
    _rows_are_independent: ClassVar[bool] = True  # so that lazy input can stay lazy
    _takes_series: ClassVar[bool] = False

    min_value: Any
    max_value: Any
    add_indicator: bool | str
    screen_outliers: bool
    verbose: int
    n_features_in_: int
    _schema: Schema
    # For each modelled column: its minimum and maximum in training, and whether any was missing.
    _low: Array
    _high: Array
    _had_missing: Array

    # Methods for subclasses to override

    @abstractmethod
    def _estimate(self, data: Data, return_std: bool) -> tuple[Array, Array | None]:
        """Return `data.rows` imputed, and with `return_std` the standard deviations.

        Observed values are unchanged, and have a standard deviation of zero. A missing category
        is imputed as an integer code. `data` is never lazy.
        """

    def _marker(self) -> Any:
        """Return the placeholder for missing values."""
        return getattr(self, "missing_values", np.nan)

    def _keys(self, data: Data) -> Mapping[int, str]:
        """Map the positions of the time and group columns to `TIME` or `GROUP`."""
        return {}

    def _check_ram(self, data: Data) -> None:
        """Raise, before any work is done, if training on this data could not fit in RAM."""
        return

    # Input

    def _read_raw(self, X: Any, names: Any = None) -> Data:
        n_threads = count_threads(getattr(self, "n_jobs", 1))
        options: dict[str, Any] = {"mixed": True, "series": self._takes_series, "names": names}
        data = read(X, self._marker(), allow_complex=True, n_threads=n_threads, **options)
        if data.dtype.kind == "c":
            raise ValueError(
                f"Complex data not supported by {type(self).__name__}. Pass the real and "
                "imaginary parts as separate columns."
            )
        warn_if_mostly_unstored(data)
        return data if self._rows_are_independent else data.in_memory()

    def _begin(self, X: Any) -> Data:
        """Read the first data to learn from. Call it under `unchanged_on_error`."""
        data = self._read_raw(X)
        record_labels(self, data)
        self._check_ram(data)
        categorical = getattr(self, "categorical_features", None)
        self._schema = learn_schema(data, categorical, self._keys(data))
        self._forget_range()
        self._had_missing = np.zeros(len(self._low), bool)
        self._bounds()
        return data.encoded(self._schema)

    def _read(self, X: Any, learning: bool = False) -> Data:
        """Read more data. To learn from it, call this under `unchanged_on_error`."""
        if not hasattr(self, "_schema"):  # `check_is_fitted` would add 5% to a one-row call
            check_is_fitted(self)
        data = self._read_raw(X, fitted_labels(self))
        check_labels(self, data)
        if learning:
            self._check_ram(data)
            self._schema = grown(self._schema, data)
            self._bounds()
        schema = self._schema
        if not data.is_numeric and (empty := self._low > self._high).any():
            schema = replace(schema, empty=np.array(schema.modelled)[empty].tolist())
        data = data.encoded(schema)
        if notes := {j: f"is not imputed: {why}" for j, why in data.changed_columns.items() if why}:
            warn_of_columns(column_labels(self).tolist(), notes)
        return data

    @property
    def _screened_columns(self) -> Array:
        """A mask of the modelled columns that are screened for outliers."""
        return (self._schema.n_categories == 0) & bool(self.screen_outliers)

    def _log(self, message: str) -> None:
        """Print a progress message, if `verbose` is set."""
        if self.verbose:
            print(f"[{type(self).__name__}] {message}", flush=True)

    def _forget_range(self) -> None:
        n = len(self._schema.modelled)
        self._low, self._high = np.full(n, np.inf), np.full(n, -np.inf)

    def _record_range(self, inliers: Array, has_missing: Any) -> None:
        """Update each column's range from rows without outliers, and record missing values."""
        self._low = np.fmin(self._low, np.fmin.reduce(inliers))
        self._high = np.fmax(self._high, np.fmax.reduce(inliers))
        self._had_missing = self._had_missing | has_missing

    def _warn_of_outliers(self, counts: Array) -> None:
        """Warn of the outliers counted in `counts`, unless heavy tails could explain them all."""
        if counts[1].any():
            warn_of_outliers(column_labels(self)[self._schema.modelled], counts[0])

    def _warn_of_empty(self, empty: Array) -> None:
        """Warn of the modelled columns with no observed value, which `empty` marks."""
        among_all = np.zeros(self.n_features_in_, bool)
        among_all[self._schema.modelled] = empty
        warn_of_empty_features(self, among_all)

    # Output

    def _bound(self, name: str, observed: Array, default: float) -> Array:
        value, modelled = getattr(self, name), self._schema.modelled
        if isinstance(value, str):
            return np.where(np.isfinite(observed), observed, default)
        bound = np.array(default if value is None else value, float)
        if bound.ndim and bound.shape != (self.n_features_in_,):
            raise ValueError(
                f"'{name}' should be a number or of shape ({self.n_features_in_},), with an "
                f"entry for each column of X. Got {bound.shape}."
            )
        bound = bound[modelled] if bound.ndim else np.full(len(modelled), bound)
        return np.where(np.isnan(bound), default, bound)

    def _bounds(self) -> tuple[Array, Array] | None:
        """Return the lower and upper bounds of each modelled column, or None if there are none."""
        if self.min_value is None and self.max_value is None:
            return None
        low = self._bound("min_value", self._low, -np.inf)
        high = self._bound("max_value", self._high, np.inf)
        # Where an explicit bound conflicts with an "observed" one, the explicit bound wins.
        observed = isinstance(self.min_value, str), isinstance(self.max_value, str)
        if observed == (True, False):
            low = np.where((low >= high) & (high < self._high), -np.inf, low)
        elif observed == (False, True):
            high = np.where((low >= high) & (low > self._low), np.inf, high)
        elif not any(observed) and (low >= high).any():
            raise ValueError("One (or more) features have min_value >= max_value.")
        is_number = self._schema.n_categories == 0
        return np.where(is_number, low, -np.inf), np.where(is_number, high, np.inf)

    def _bounded(self, data: Data, values: Array) -> Array:
        """Clip the imputed values to the bounds, in place. Observed values are not clipped."""
        values, bounds = narrowed(values, data.dtype), self._bounds()
        if bounds is None or not np.isfinite(bounds).any():
            return values
        for span, block in data.rows:
            part = values[span]
            np.clip(part, *bounds, out=part, casting="same_kind")
            part[block.per_entry(np.arange(block.n_rows)), block.indices] = block.values
        return values

    def _warn_of_not_imputed(self, data: Data) -> None:
        if not data.is_dummy and (missing := data.not_imputed()):
            reasons = self._schema.reasons | {
                j: why for j, why in data.changed_columns.items() if why
            }
            warn_of_not_imputed(column_labels(self).tolist(), missing, reasons)

    def _completed(self, data: Data, values: Array) -> Any:
        """Convert imputed rows to the output of `complete`."""
        self._warn_of_not_imputed(data)
        return data.completed(self._bounded(data, values))

    def _transformed(self, data: Data, values: Array) -> Any:
        """Convert imputed rows to the output of `transform`."""
        self._warn_of_not_imputed(data)
        values, schema = self._bounded(data, values), self._schema
        as_frame = (
            schema.needs_frame or bool(data.changed_columns) or output_library(self) == data.library
        )
        if not as_frame and len(schema.modelled) == data.n_features and not schema.levels:
            return np.hstack([values, self._indicators(data)]) if self.add_indicator else values
        frame = data.tabular()
        adapter, filled = frame.adapter, frame.filled(values)
        if not as_frame or adapter.library == "numpy":
            filled = filled if as_frame and filled.dtype == "O" else frame.as_array(filled)
            return np.hstack([filled, self._indicators(data)]) if self.add_indicator else filled
        if len(self._indicated):
            names = self.get_feature_names_out()[self.n_features_in_ :].tolist()
            filled = adapter.beside(filled, adapter.labelled(self._indicators(data), names))
        if output_library(self) == "pandas" != adapter.library and find_spec("pyarrow"):
            # scikit-learn would convert via an array and lose the dtypes. It expects no index.
            return filled.to_pandas(ignore_metadata=True)
        return filled

    @property
    def _indicated(self) -> Array:
        """The positions of the columns that get an indicator."""
        if self.add_indicator == "all":
            return np.arange(self.n_features_in_)
        return np.array(self._schema.modelled, np.intp)[
            self._had_missing & bool(self.add_indicator)
        ]

    def _indicators(self, data: Data) -> Array:
        return missing_mask(data, self._schema, self._indicated)

    def _transform(self, data: Data) -> Any:
        return self._transformed(data, self._estimate(data, False)[0])

    def _complete(self, return_std: bool, data: Data) -> Any:
        values, std = self._estimate(data, return_std)
        completed = self._completed(data, values)
        if std is None or not return_std:
            return completed
        return completed, data.labelled(narrowed(std, data.dtype))

    def _copy_if_lazy(self, data: Data) -> "Imputer":
        """Return a copy for lazy input, so that later training cannot change the lazy result."""
        return deepcopy(self) if data.is_lazy else self

    # The public methods

    @property
    @reads
    def indicator_(self) -> MissingIndicator | None:
        """The equivalent ``MissingIndicator``, or None if ``add_indicator=False``."""
        check_is_fitted(self)
        return (
            fitted_indicator(self, self._indicated, self._marker()) if self.add_indicator else None
        )

    @reads
    def transform(self, X: Any) -> Any:
        """Impute the missing values of X. The model is not updated.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The data to impute.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            The imputed data, followed by the indicator columns if ``add_indicator`` is set. The
            observed values are unchanged. It is a DataFrame if a numeric array cannot hold all the
            columns.
        """
        data = self._read(X)
        data = data if output_library(self) == "default" else data.in_memory()
        return data.each(self._copy_if_lazy(data)._transform)

    @reads
    def complete(self, X: Any, return_std: bool = False) -> Any:
        """Impute the missing values of X, and keep its container type, labels and dtypes.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The data to impute.
        return_std : bool, default=False
            Whether to also return the standard deviations of the imputed values.

        Returns
        -------
        completed : ndarray or DataFrame of shape (n_samples, n_features)
            The imputed data. The observed values are unchanged.
        std : ndarray or DataFrame of shape (n_samples, n_features)
            The predictive standard deviation of each imputed value. It is zero for observed values
            and for columns that are passed through. Only returned if ``return_std=True``.
        """
        data = self._read(X)
        return data.each(partial(self._copy_if_lazy(data)._complete, return_std), labelled=True)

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
            The input feature names. With ``add_indicator``, they are followed by
            ``missingindicator_<name>`` for each column that has an indicator.
        """
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        added = (f"missingindicator_{name}" for name in names[self._indicated])
        return np.array([*names, *added], object)

    # scikit-learn's protocols

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_schema" in state:
            state["_schema"] = asdict(state["_schema"])
        return saving.stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_schema" in state:
            self._schema = Schema(**state["_schema"])
            shape = (len(self._schema.modelled),)
            for name in ("_low", "_high", "_had_missing"):
                if np.shape(state.get(name, ())) != shape:
                    raise saving.damaged(f"its array {name!r} is not of shape {shape}")
