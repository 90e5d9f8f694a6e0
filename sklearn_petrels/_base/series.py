"""The private part of `TemporalImputer`: reading time series, fitting, imputing and pickling."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .. import _series
from .._input import Array, Data, Kind, dense
from .._input.checks.caller import user_stacklevel
from .._input.checks.memory import require_memory
from .._input.checks.rollback import unchanged_on_error
from .._input.columns.decision import GROUP, TIME
from .._model.view import FactorModel
from .._series import Estimates, Indicators, OrderedRows, Rules, SeriesScreen, Stream
from .._series.axis.gaps import seconds_of
from .._series.stream.refit import INTERVAL, WINDOW
from .imputer import Imputer
from .transformer import SubspaceTransformer
from .wrapping import Wrapped, fit_quietly, follow_parameters, steadied

MAX_RANK = 20  # of the default estimator; the cost is quadratic in it, and more gains very little
STREAM_SAVING = 4  # a stream needs this many times less RAM per row than smoothing
BYTES_PER_CELL = 160  # peak RAM of smoothing, per row and per feature or component


class SeriesImputer(Imputer):
    """An imputer that uses neighbouring rows. It holds an `estimator_` and a `Stream`."""

    _rows_are_independent = False
    _takes_series = True

    estimator: SubspaceTransformer | None
    causal: bool
    time: Any
    group: Any
    max_gap: Any
    missing_values: Any
    estimator_: SubspaceTransformer
    _stream: Stream

    @abstractmethod
    def _default_estimator(self) -> SubspaceTransformer:
        """Return the estimator to use for ``estimator=None``. Its rank is set later."""

    # Reading

    def _marker(self) -> Any:
        own = self.missing_values
        return self.estimator_.missing_values if own is None else own

    def _keys(self, data: Data) -> Mapping[int, str]:
        keys = _series.find_keys(data, self.time, self.group)
        if keys.time is None and self.time is not None:
            _series.warn_of_seeming_times(data, keys)
        roles = [(keys.time, TIME), *((key, GROUP) for key in keys.groups)]
        return {key.position: role for key, role in roles if key and key.position is not None}

    def _check_ram(self, data: Data) -> None:
        # A frame is in RAM already, but a sparse matrix may be huge once it is dense.
        if data.library == "numpy":
            self._require_model_memory(data.rows.shape[0] // STREAM_SAVING, data.rows.shape[1])

    def _require_model_memory(self, n_rows: int, n_features: int) -> None:
        require_memory(
            max(n_rows, WINDOW + INTERVAL) * (n_features + MAX_RANK) * BYTES_PER_CELL,
            f"Imputing a time series of {n_rows:,} rows and {n_features:,} columns",
            "Pass fewer rows at a time to track, or split the columns between imputers.",
        )

    def _arrange(self, data: Data, names: dict, latest: Array | None = None) -> OrderedRows:
        """Return the rows in time order.

        For training rows, pass `latest`: each series' last time, which the rows must follow.
        """
        keys = _series.find_keys(data, self.time, self.group)
        if keys.time and not keys.named and keys.time.position in self._schema.modelled:
            keys = keys._replace(time=None)  # it held no dates when fitting began
        if seconds_of(self.max_gap) is not None and not (keys.time and keys.time.kind == Kind.DATE):
            raise ValueError(
                f"max_gap={self.max_gap!r} is a duration, but X has no times that are dates or "
                "durations. Pass their column as time=..., or give max_gap as a number of steps."
            )
        if not set(keys.positions).isdisjoint(self._schema.modelled):
            raise ValueError(
                "time or group names a column that was a feature during fitting. Call fit again "
                "after changing these parameters."
            )
        streaming = latest is not None and (self.causal or len(latest))
        self._require_model_memory(
            data.rows.shape[0] // (STREAM_SAVING if streaming else 1), data.rows.shape[1]
        )
        rows = _series.arrange(dense(data.rows), keys, names, latest)
        if latest is not None:
            self._template = _series.template_of(data, keys)
        return rows

    def _screened(self, rows: OrderedRows) -> OrderedRows:
        """Return the rows with NaN for their outliers, without learning from them."""
        sources = self._stream.sources(rows)
        X, counts = self._screen.screened(rows.X, rows.series, sources, self.causal)
        self._warn_of_outliers(counts)
        return rows._replace(X=X)

    def _rules(self) -> Rules:
        """Return the parameters that govern the imputed values."""
        if self.min_value is None:
            return Rules(self.causal, self.max_gap)
        return Rules(
            self.causal, self.max_gap, np.isnan(self._bound("min_value", self._low, np.nan))
        )

    def _start(self, X: Any) -> tuple[Data, OrderedRows]:
        """Create a new `estimator_`, and read the first data."""
        self._validate_params()
        if self.estimator is None:
            self.estimator_ = self._default_estimator()
        elif isinstance(self.estimator, SubspaceTransformer):
            self.estimator_ = clone(self.estimator)
            self.estimator_._validate_params()
        else:
            raise TypeError(
                "estimator must be an instance of PETRELSTransformer, GROUSETransformer or "
                f"PASTTransformer, or None for the default. Got {self.estimator!r}."
            )
        steadied(self.estimator_)
        if np.iscomplexobj(self.estimator_.init):
            raise ValueError("Complex data not supported by TemporalImputer. Pass a real init.")
        data = self._begin(X)
        rows = self._arrange(data, {}, np.empty((0, 3)))
        return data, rows

    def _indicators_for(self, rows: OrderedRows, is_stream: bool) -> Indicators:
        """Choose the categories' indicators, and with them the default estimator's rank."""
        # A user's `init` covers only numeric columns.
        wanted = isinstance(self.estimator_.init, str)
        indicators = Indicators.of(rows.X, self._schema.n_categories == 0, is_stream, wanted)
        if self.estimator is None:
            n_features = rows.X.shape[1] if is_stream else indicators.n_features
            self.estimator_.set_params(n_components=min(MAX_RANK, max(1, 2 * n_features // 3)))
        return indicators

    # Learning

    def _fit(self, X: Any) -> tuple[Data, OrderedRows, Callable[[], Array]]:
        """Fit from scratch. Return the data, its rows, and a function that estimates them."""
        data, rows = self._start(X)
        if np.isnan(rows.X).all():
            raise ValueError(
                "X has no observed entry to learn from: every value is missing. Check X and "
                "missing_values."
            )
        if self.causal:
            self._start_stream(rows)
            values, counts = self._follow(rows)
            if self.max_gap is not None:
                self._stream.leave_long_gaps(rows, values, self.max_gap)
        else:
            indicators = self._indicators_for(rows, is_stream=False)
            self._screen, X, counts = SeriesScreen.fitted(
                rows.X, rows.series, self._screened_columns
            )
            self._record_range(X, np.isnan(rows.X).any(axis=0))
            cleaned = rows._replace(X=X)
            self._stream = Stream.fitted(cleaned, indicators, self._fit_subspace, self._log)
        self._warn_of_outliers(counts)
        self._warn_of_empty(self._low > self._high)

        def estimates() -> Array:
            return values if self.causal else self._estimates(cleaned, False).values

        return data, rows, estimates

    def _fit_subspace(self, X: Array) -> FactorModel:
        # The time model compensates for a rough subspace, so the default need not converge.
        if not fit_quietly(self.estimator_, X) and self.estimator is not None:
            warnings.warn(
                f"The estimator did not converge in {self.estimator_.max_iter} passes. Raise its "
                "max_iter or tol.",
                ConvergenceWarning,
                stacklevel=user_stacklevel(),
            )
        return Wrapped(self.estimator_).view.factor_model

    def _follow(self, rows: OrderedRows) -> tuple[Array, Array]:
        """Learn from the next rows. Return their estimates, and a `tally` of their outliers."""
        estimates, counts = [], np.zeros((2, rows.X.shape[1]), np.intp)
        has_missing, rules = np.isnan(rows.X).any(axis=0), self._rules()._replace(causal=True)
        for part, found, is_replay in self._screen.follow(rows, self._screened_columns):
            if is_replay:
                self._start_model(part)
            self._record_range(part.X, has_missing)
            values = self._stream.track(part, Wrapped(self.estimator_), rules)
            estimates += [] if is_replay else [values]
            counts += found
            if self.verbose:
                self._log(f"{self.estimator_.n_samples_seen_:,} rows seen")
        return np.concatenate(estimates), counts

    def _start_stream(self, rows: OrderedRows) -> None:
        self._screen = SeriesScreen.of(rows.X[:0], self._screened_columns)
        self._start_model(rows)

    def _start_model(self, rows: OrderedRows) -> None:
        self._forget_range()
        self.estimator_ = steadied(clone(self.estimator_))
        indicators = self._indicators_for(rows, is_stream=True)
        rank = clone(self.estimator_).partial_fit(indicators.features(rows.X[:1])).n_components_
        self._stream = Stream.blank(rows, indicators, rank)

    def _track(self, X: Any) -> tuple[Data, OrderedRows, Array]:
        with unchanged_on_error(self):
            if not hasattr(self, "_stream"):
                data, rows = self._start(X)
                self._start_stream(rows)
            else:
                if self.estimator is not None:
                    follow_parameters(self.estimator_, self.estimator)
                data = self._read(X, learning=bool(self._schema.levels))
                rows = self._arrange(data, self._stream.names, self._stream.latest)
                self._bounds()
            estimates, counts = self._follow(rows)
        self._warn_of_outliers(counts)
        return data, rows, estimates

    # Imputing

    def _estimates(self, rows: OrderedRows, with_std: bool) -> Estimates:
        self._log(f"imputing {len(rows.X):,} rows")
        return self._stream.estimate(rows, self._rules(), with_std)

    def _estimate(self, data: Data, return_std: bool) -> tuple[Array, Array | None]:
        rows = self._arrange(data, self._stream.names)
        values, variances = self._estimates(self._screened(rows), return_std)
        missing = np.isnan(rows.X)
        is_imputed = (
            ~np.isin(self._schema.modelled, list(data.changed_columns))
            if data.changed_columns
            else True
        )
        self._warn_of_empty(self._stream.unseen & missing.all(axis=0) & is_imputed)
        std = rows.unsorted(np.where(missing, np.sqrt(variances), 0)) if return_std else None
        return rows.completed(values), std

    def _one_feature(self, X: Any, feature: Any) -> tuple[Array, Array, Array, str | None]:
        """Return one column's times, completed values, standard deviations and name, for a plot."""
        data, modelled = self._read(X), list(self._schema.modelled)
        labels = list(data.labels or ())
        position = labels.index(feature) if feature in labels else feature
        position = modelled[0] if feature is None else position
        if position not in modelled:
            raise ValueError(
                f"feature={feature!r} is not a column that the imputer imputes. Pass the name or "
                "position of one."
            )
        keys = _series.find_keys(data, self.time, self.group)
        if len(_series.arrange(dense(data.rows), keys, {}).names) > 1:
            raise ValueError("X holds several series. Pass the rows of only one series.")
        values, std = self._estimate(data, True)
        assert std is not None
        times = np.arange(len(values)) if keys.time is None else _series.local_times(keys.time)
        cells = np.argsort(times, kind="stable"), modelled.index(position)
        name = str(labels[position]) if len(labels) == data.n_features else None
        return times[cells[0]], self._bounded(data, values)[cells], std[cells], name

    # scikit-learn's protocols

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_stream" in state:
            state["_model"] = _series.save(state.pop("_stream"))
            state["_screen"] = state["_screen"].saved()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _series.upgraded(state)
        model = state.pop("_model", None)
        super().__setstate__(state)
        if model is not None:
            rank = getattr(state.get("estimator_"), "n_components_", None)
            is_number = self._schema.n_categories == 0 if hasattr(self, "_schema") else None
            self._stream = _series.restore(model, rank, is_number)
            self._screen = SeriesScreen.restored(state.get("_screen"), len(self._low))
