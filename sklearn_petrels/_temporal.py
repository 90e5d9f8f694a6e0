"""TemporalImputer: complete rows in time from a subspace and from their neighbours."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from datetime import timedelta
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from . import _series
from ._base import Imputer, SubspaceTransformer, follow_parameters
from ._base.constraints import Interval, StrOptions
from ._base.locking import reads, writes
from ._base.wrapping import Wrapped, fit_quietly, steadied
from ._input import Array, Data, Kind, dense
from ._input.checks.caller import user_level
from ._input.checks.memory import require_memory
from ._input.checks.rollback import unchanged_on_error
from ._input.columns.decision import GROUP, TIME
from ._input.internal.rows import narrowed
from ._model.view import FactorModel
from ._petrels import PETRELSTransformer
from ._series import Indicators, OrderedRows, Rules, SeriesScreen, Stream
from ._series.axis.gaps import seconds_of
from ._series.stream.refit import INTERVAL, WINDOW

if TYPE_CHECKING:
    from typing_extensions import Self

RANK = 20  # of the default estimator: a row costs its square, and more gains next to nothing
STREAM_SAVING = 4  # the factor by which a stream holds less for each row
BYTES_PER_CELL = 160  # at the peak of smoothing, for each row and feature or component


class TemporalImputer(Imputer):
    """Complete rows in time from a subspace and from neighbouring rows together.

    The wrapped estimator learns how the features move together. The imputer learns the
    level, trend and autoregression of each coefficient and each feature's residual, the
    seasons, and whether the noise grows with the level. A Kalman smoother or filter then weighs
    it all. So it fills wholly empty rows and long outages of one sensor, and on rows without
    time structure it falls back on the subspace. A column that has never been negative, has
    never fallen, or has always had one value at some hour keeps to that.

    Unlike that of the other estimators, the output for a row depends on the rows around it.
    Dated rows that follow the last one learned from go on from it, in ``transform``,
    ``complete`` and ``score`` too. Columns of dates or free text pass through, and a Series is
    one feature. Wild values come back as given, but nothing is learned or filled from them.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer or PASTTransformer, default=None
        Learns the subspace. It is cloned when learning begins. None is PETRELS with
        ``scale=True``, ``noise="per_feature"``, ``random_state=0`` and a rank of two thirds
        of the features, at most 20.
    causal : bool, default=False
        Whether ``transform`` and ``fit_transform`` use only the past and the present row.
        ``fit`` and ``fit_transform`` then learn as ``track`` does, from the first row on.
    time : label, "auto" or None, default="auto"
        The column, index level or coordinate that holds each row's date, period, duration
        or number. Rows may then come in any order, and go out in the same. Skipped steps
        count as time gone by; months, business days and changes of the clocks are even
        steps. "auto" finds a date, period or duration index or level, or the only such
        column, and else one of ISO 8601 text. Without a time, rows are taken as evenly
        spaced, in the order given.
    group : label, list of labels, "auto" or None, default="auto"
        The columns or levels that tell one series from another. Series share what is learned
        of the dynamics, and keep their own levels. "auto" takes the other levels of a
        MultiIndex that holds the time.
    categorical_features : "auto", None or array-like of str, int or bool, default="auto"
        The columns whose holes get one of the column's levels: names, positions or a mask.
        "auto" takes category and boolean columns, and text whose levels repeat.
    max_gap : int, duration or None, default=None
        The longest run of holes that is filled, in steps or as a duration such as ``"6h"``.
        Skipped steps count. A longer run stays empty, all of it; only ``track``, which cannot
        know how long a run will be, fills its start.
    min_value, max_value : float, array-like of shape (n_features,), "observed" or None
        Bounds on the fills and forecasts. "observed" is each column's range so far. The
        default is None, for no bound. Bounds overrule what a column has always done:
        ``min_value=-np.inf`` allows negative fills.
    add_indicator : bool, default=False
        Whether ``transform`` appends a column that marks the holes of each feature that had
        any in the rows learned from.
    missing_values : float, str, list of those or None, default=None
        What marks a hole, besides NaN and nulls. None takes the estimator's.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of ``estimator``. It is given plain arrays of the numbers, then of
        indicators of the categories' levels; in a panel, less each series' means.
    seasonal_lags_ : ndarray of int
        The distances in steps at which the data was found to repeat, the most useful first.
        Empty if there are none.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns, if X had names that are all strings.

    See Also
    --------
    PETRELSTransformer : Completes each row by itself, in any order.

    Notes
    -----
    A row costs O(n_features × rank²), however long the gap before it. Smoothing holds about
    160 bytes for each entry of X. A stream holds about 2,300 rows, or 290 for each series of
    a large panel, and refits from them a little with every row. Finding wild values takes
    the room of up to 2,600 more.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import TemporalImputer
    >>> truth = np.sin(np.arange(310)[:, None] / 10 + np.arange(8))
    >>> X = truth[:300].copy()
    >>> X[100:200, 0] = np.nan  # one sensor is out for long
    >>> X[250:253] = np.nan  # all are out for a moment
    >>> imputer = TemporalImputer()
    >>> np.allclose(imputer.fit_transform(X), truth[:300], atol=0.01)
    True
    >>> np.allclose(imputer.forecast(10), truth[300:], atol=0.1)
    True
    >>> imputer = TemporalImputer()
    >>> live = np.vstack([imputer.track(block).completed for block in np.split(X, 30)])
    >>> np.allclose(live[100:], truth[100:300], atol=0.1)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **Imputer._parameter_constraints,
        "estimator": "no_validation",
        "causal": ["boolean"],
        "time": [Hashable],
        "group": [Hashable, "array-like"],
        "categorical_features": [StrOptions({"auto"}), "array-like", None],
        "max_gap": [
            timedelta,
            np.timedelta64,
            str,
            None,
            Interval(Integral, 0, None, closed="left"),
        ],
    }
    _rows_are_independent = False
    _takes_series = True
    _stream: Stream

    def __init__(
        self,
        estimator: SubspaceTransformer | None = None,
        *,
        causal: bool = False,
        time: Any = "auto",
        group: Any = "auto",
        categorical_features: Any = "auto",
        max_gap: Any = None,
        min_value: Any = None,
        max_value: Any = None,
        add_indicator: bool = False,
        missing_values: Any = None,
    ) -> None:
        self.estimator = estimator
        self.causal = causal
        self.time = time
        self.group = group
        self.categorical_features = categorical_features
        self.max_gap = max_gap
        self.min_value = min_value
        self.max_value = max_value
        self.add_indicator = add_indicator
        self.missing_values = missing_values

    @writes
    def fit(self, X: Any, y: Any = None) -> "Self":
        """Learn the subspace and the time structure of X afresh.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            Rows in time, with holes.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted imputer.
        """
        with unchanged_on_error(self):
            self._fit(X)
        return self

    @writes
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn from X afresh, and fill its holes.

        With ``causal=True`` this is ``track`` on a new imputer, so that not even the model
        that fills a row has seen a later one.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            Rows in time, with holes.
        y : None
            Ignored.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            What ``transform`` describes.
        """
        with unchanged_on_error(self):
            data, rows, estimates = self._fit(X)
            return self._transformed(data, _filled(rows, estimates()))

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> "Self":
        """Learn from the next rows of a stream, as ``track`` does.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            The next rows of the stream: one or more.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated imputer.
        """
        self._track(X)
        return self

    @writes
    def track(self, X: Any) -> Bunch:
        """Complete the next rows of a stream from the past and the present, and learn.

        It starts a new stream, or goes on from the last row of ``fit`` or ``track``. It is
        causal whatever ``causal`` says, and how the stream is cut into calls does not matter.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            The next rows of the stream: one or more. New series may appear.

        Returns
        -------
        result : Bunch
            ``completed`` is X with its holes filled, as the kind of thing that it is.
        """
        data, rows, estimates = self._track(X)
        return Bunch(completed=self._completed(data, _filled(rows, estimates)))

    @reads
    def score(self, X: Any, y: Any = None) -> float:
        """Return how well the entries of X are predicted when each is left out.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            Rows in time, with holes. To compare models, use rows that none has learned from.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Minus the mean squared leave-one-out error over all observed numbers, or if there are
            none, the share of wrong levels. With ``causal=True`` the later rows are left out too.
        """
        rows = self._screened(self._arrange(self._read(X), self._stream.names))
        if np.isnan(rows.X).all():
            raise ValueError("X has no observed entry to score. Check missing_values.")
        errors = rows.X - self._stream.estimate(rows, Rules(self.causal), with_spread=False).values
        of_numbers = errors[:, self._schema.n_levels == 0]
        return -float(
            np.nanmean((np.sign(errors) if np.isnan(of_numbers).all() else of_numbers) ** 2)
        )

    @reads
    def forecast(self, n_steps: int, return_std: bool = False) -> Any:
        """Return the rows after the last one learned from.

        Parameters
        ----------
        n_steps : int
            How many rows, for each series.
        return_std : bool, default=False
            Whether to return standard deviations too.

        Returns
        -------
        forecast : ndarray, frame or Series
            Of the kind last learned from, with its times and groups, one series after
            another. Hours of the day and days of the week that never occur are skipped.
            Columns of text, and others that pass through, are left out.
        std : ndarray, frame or Series
            With ``return_std``: the standard deviation of each entry, laid out likewise.
        """
        check_is_fitted(self)
        if not isinstance(n_steps, Integral) or isinstance(n_steps, bool) or n_steps < 1:
            raise ValueError(f"n_steps must be a positive integer. Got {n_steps!r}.")
        stream, template, n_steps = self._stream, self._template, int(n_steps)
        self._require_model_memory(n_steps * len(stream.names), len(stream.seen))
        steps, times, key = _series.next_times(template, stream, n_steps)
        values, variances = stream.forecast(steps, times, self._rules())
        if (bounds := self._bounds()) is not None:
            values = np.clip(values, *bounds)
        values, kept = self._schema.as_numbers(values)
        if not kept.any():
            raise ValueError(
                "A forecast holds only numbers, and X had none. To get levels, pass dated rows of "
                "holes to complete."
            )

        def laid_out(cells: Array) -> Any:
            cells = narrowed(cells[:, kept], np.dtype(template["dtype"]))
            positions = np.array(self._schema.modelled)[kept].tolist()
            return _series.laid_out(template, cells, positions, key, [*stream.names])

        return (laid_out(values), laid_out(np.sqrt(variances))) if return_std else laid_out(values)

    @property
    @reads
    def seasonal_lags_(self) -> Array:
        """The distances in steps at which the data repeats, the most useful first."""
        check_is_fitted(self)
        return self._stream.window.model.seasons.lags.copy()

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

    def _admit(self, data: Data) -> None:
        if data.library == "numpy":  # a frame is in memory already; a sparse matrix may be vast
            self._require_model_memory(data.rows.shape[0] // STREAM_SAVING, data.rows.shape[1])

    def _require_model_memory(self, n_rows: int, n_features: int) -> None:
        require_memory(
            max(n_rows, WINDOW + INTERVAL) * (n_features + RANK) * BYTES_PER_CELL,
            f"Completing {n_rows:,} rows of {n_features:,} columns in time",
            "Pass fewer rows at a time to track, or split the columns between imputers.",
        )

    def _arrange(self, data: Data, names: dict, latest: Array | None = None) -> OrderedRows:
        """Return the rows in time order. With `latest` they are learned from, and must follow."""
        keys = _series.find_keys(data, self.time, self.group)
        if keys.time and not keys.named and keys.time.position in self._schema.modelled:
            keys = keys._replace(time=None)  # it was empty, or no date, when learning began
        if seconds_of(self.max_gap) is not None and not (keys.time and keys.time.kind == Kind.DATE):
            raise ValueError(
                f"max_gap={self.max_gap!r} is a duration, but X has no times that are dates or "
                "durations. Name them as time, or give max_gap as a count of steps."
            )
        if not set(keys.positions).isdisjoint(self._schema.modelled):
            raise ValueError("time and group cannot name a column that was modelled. Call fit.")
        streaming = latest is not None and (self.causal or len(latest))
        self._require_model_memory(
            data.rows.shape[0] // (STREAM_SAVING if streaming else 1), data.rows.shape[1]
        )
        rows = _series.arrange(dense(data.rows), keys, names, latest)
        if latest is not None:
            self._template = _series.template_of(data, keys)
        return rows

    def _screened(self, rows: OrderedRows) -> OrderedRows:
        """Return rows that are not learned from, without their wild entries."""
        sources = self._stream.sources(rows)
        X, counts = self._screen.screened(rows.X, rows.series, sources, self.causal)
        self._warn_of_wild(counts)
        return rows._replace(X=X)

    def _rules(self) -> Rules:
        """Return what the parameters ask of the fills."""
        if self.min_value is None:
            return Rules(self.causal, self.max_gap)
        return Rules(
            self.causal, self.max_gap, np.isnan(self._bound("min_value", self._low, np.nan))
        )

    def _start(self, X: Any) -> tuple[Data, OrderedRows]:
        """Make a new estimator, and read the first data."""
        self._validate_params()
        if self.estimator is None:
            self.estimator_ = PETRELSTransformer(
                scale=True, noise="per_feature", max_iter=50, random_state=0
            )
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
        wanted = isinstance(self.estimator_.init, str)  # a given basis spans only the numbers
        indicators = Indicators.of(rows.X, self._schema.n_levels == 0, is_stream, wanted)
        if self.estimator is None:
            n_features = rows.X.shape[1] if is_stream else indicators.n_features
            self.estimator_.set_params(n_components=min(RANK, max(1, 2 * n_features // 3)))
        return indicators

    # Learning

    def _fit(self, X: Any) -> tuple[Data, OrderedRows, Callable[[], Array]]:
        """Learn afresh. Return what was read, and a way to its estimates."""
        data, rows = self._start(X)
        if np.isnan(rows.X).all():
            raise ValueError("X has no observed entry to learn from. Check missing_values.")
        if self.causal:
            self._start_stream(rows)
            values, counts = self._follow(rows)
            if self.max_gap is not None:
                self._stream.leave_long_gaps(rows, values, self.max_gap)
        else:
            indicators = self._indicators_for(rows, is_stream=False)
            self._screen, X, counts = SeriesScreen.fitted(rows.X, rows.series, indicators.is_number)
            self._note(X, np.isnan(rows.X).any(axis=0))
            sound = rows._replace(X=X)
            self._stream = Stream.fitted(sound, indicators, self._fit_subspace)
        self._warn_of_wild(counts)
        self._warn_of_empty(self._low > self._high)

        def estimates() -> Array:
            return (
                values if self.causal else self._stream.estimate(sound, self._rules(), False).values
            )

        return data, rows, estimates

    def _fit_subspace(self, X: Array) -> FactorModel:
        # The processes make up for a rough subspace, so the default one need not converge.
        if not fit_quietly(self.estimator_, X) and self.estimator is not None:
            warnings.warn(
                f"The estimator did not converge in {self.estimator_.max_iter} passes. Raise its "
                "max_iter or tol.",
                ConvergenceWarning,
                stacklevel=user_level(),
            )
        return Wrapped(self.estimator_).view.factor_model

    def _follow(self, rows: OrderedRows) -> tuple[Array, Array]:
        """Learn from the next rows. Return their estimates, and a `tally` of the wild entries."""
        estimates, counts = [], np.zeros((2, rows.X.shape[1]), np.intp)
        has_holes, rules = np.isnan(rows.X).any(axis=0), self._rules()._replace(causal=True)
        for part, found, again in self._screen.follow(rows):
            if again:
                self._start_model(part)
            self._note(part.X, has_holes)
            values = self._stream.track(part, Wrapped(self.estimator_), rules)
            estimates += [] if again else [values]
            counts += found
        return np.concatenate(estimates), counts

    def _start_stream(self, rows: OrderedRows) -> None:
        self._screen = SeriesScreen.of(rows.X[:0], self._schema.n_levels == 0)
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
        self._warn_of_wild(counts)
        return data, rows, estimates

    def _estimate(self, data: Data, return_std: bool) -> tuple[Array, Array | None]:
        rows = self._arrange(data, self._stream.names)
        values, variances = self._stream.estimate(self._screened(rows), self._rules(), return_std)
        holes = np.isnan(rows.X)
        self._warn_of_empty(self._stream.unseen & holes.all(axis=0))
        std = rows.unsorted(np.where(holes, np.sqrt(variances), 0)) if return_std else None
        return _filled(rows, values), std

    def _one_feature(self, X: Any, feature: Any) -> tuple[Array, Array, Array, str | None]:
        """Return a column's times, completed values and deviations in time order, and name."""
        data, modelled = self._read(X), list(self._schema.modelled)
        labels = list(data.labels or ())
        position = labels.index(feature) if feature in labels else feature
        position = modelled[0] if feature is None else position
        if position not in modelled:
            raise ValueError(f"feature={feature!r} is not a column that is filled.")
        keys = _series.find_keys(data, self.time, self.group)
        if len(_series.arrange(dense(data.rows), keys, {}).names) > 1:
            raise ValueError("X holds several series. Pass the rows of one.")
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
            is_number = self._schema.n_levels == 0 if hasattr(self, "_schema") else None
            self._stream = _series.restore(model, rank, is_number)
            self._screen = SeriesScreen.restored(state.get("_screen"), len(self._low))


def _filled(rows: OrderedRows, estimates: Array) -> Array:
    return rows.unsorted(np.where(np.isnan(rows.X), estimates, rows.X))
