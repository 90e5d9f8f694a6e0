"""TemporalImputer: complete rows in time from a subspace and from their neighbours."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from . import _series
from ._base import Imputer, SubspaceTransformer, follow_parameters
from ._base.wrapping import Wrapped, fit_quietly, steadied
from ._input import Array, Data, dense
from ._input.checks.memory import require_memory
from ._input.checks.rollback import unchanged_on_error
from ._input.columns.decision import GROUP, TIME
from ._input.internal.rows import narrowed
from ._model.view import FactorModel
from ._petrels import PETRELSTransformer
from ._series import OrderedRows, SeriesScreen, Stream
from ._series.stream.stream import INTERVAL, WINDOW

if TYPE_CHECKING:
    from typing_extensions import Self

RANK = 20  # of the default estimator: a row costs its square, and more gains next to nothing
STREAM_SAVING = 4  # the factor by which a stream holds less for each row
BYTES_PER_CELL = 160  # at the peak of smoothing, for each row and feature or component


class TemporalImputer(Imputer):
    """Complete rows in time from a subspace and from neighbouring rows together.

    The wrapped estimator learns how the features move together. The imputer learns how
    long each coefficient and each feature's residual persists, whether the rows repeat in
    cycles such as days and weeks, and whether the noise grows with the level. A Kalman
    smoother or filter then weighs it all. So it fills wholly empty rows and long outages of
    one sensor, and on rows without time structure it falls back on the subspace.

    Unlike that of the other estimators, the output for a row depends on the rows around it.
    Columns of dates or words pass through, and a Series is one feature. Wild values come
    back as given, but nothing is learned or filled from them.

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
    min_value, max_value : float, array-like of shape (n_features,), "observed" or None
        Bounds on the fills and forecasts. "observed" is each column's range so far. The
        default is None, for no bound.
    add_indicator : bool, default=False
        Whether ``transform`` appends a column that marks the holes of each feature that had
        any in the rows learned from.
    missing_values : float, str, list of those or None, default=None
        What marks a hole, besides NaN and nulls. None takes the estimator's.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of ``estimator``. It is given plain arrays of the modelled columns;
        in a panel, less each series' means.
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
    }
    _rows_are_independent = False
    _takes_series = True

    def __init__(
        self,
        estimator: SubspaceTransformer | None = None,
        *,
        causal: bool = False,
        time: Any = "auto",
        group: Any = "auto",
        min_value: Any = None,
        max_value: Any = None,
        add_indicator: bool = False,
        missing_values: Any = None,
    ) -> None:
        self.estimator = estimator
        self.causal = causal
        self.time = time
        self.group = group
        self.min_value = min_value
        self.max_value = max_value
        self.add_indicator = add_indicator
        self.missing_values = missing_values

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
            Minus the mean squared leave-one-out error over all observed entries. With
            ``causal=True`` the later rows are left out too.
        """
        rows = self._screened(self._arrange(self._read(X), self._stream.names))
        if np.isnan(rows.X).all():
            raise ValueError("X has no observed entry to score. Check missing_values.")
        estimates = self._stream.estimate(rows, self.causal, with_spread=False)
        return -float(np.nanmean((rows.X - estimates.values) ** 2))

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
            another. Other columns that pass through are left out.
        std : ndarray, frame or Series
            With ``return_std``: the standard deviation of each entry, laid out likewise.
        """
        check_is_fitted(self)
        if not isinstance(n_steps, Integral) or isinstance(n_steps, bool) or n_steps < 1:
            raise ValueError(f"n_steps must be a positive integer. Got {n_steps!r}.")
        stream, template, n_steps = self._stream, self._template, int(n_steps)
        self._require_model_memory(n_steps * len(stream.names), len(stream.seen))
        values, variances = _series.forecast(stream, n_steps)
        if (bounds := self._bounds()) is not None:
            values = np.clip(values, *bounds)
        times = _series.next_times(template, stream, n_steps)

        def laid_out(cells: Array) -> Any:
            cells = narrowed(cells, np.dtype(template["dtype"]))
            return _series.laid_out(template, cells, self._schema.modelled, times, [*stream.names])

        return (laid_out(values), laid_out(np.sqrt(variances))) if return_std else laid_out(values)

    @property
    def seasonal_lags_(self) -> Array:
        """The distances in steps at which the data repeats, the most useful first."""
        check_is_fitted(self)
        return self._stream.window.model.seasons.ranked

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
        X, counts = self._screen.screened(rows.X, rows.series, self.causal)
        self._warn_of_wild(counts)
        return rows._replace(X=X)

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
        if self.estimator is None:
            self.estimator_.set_params(n_components=min(RANK, max(1, 2 * rows.X.shape[1] // 3)))
        return data, rows

    # Learning

    def _fit(self, X: Any) -> tuple[Data, OrderedRows, Callable[[], Array]]:
        """Learn afresh. Return what was read, and a way to its estimates."""
        data, rows = self._start(X)
        if np.isnan(rows.X).all():
            raise ValueError("X has no observed entry to learn from. Check missing_values.")
        estimates: Callable[[], Array]
        if self.causal:
            self._start_stream(rows)
            values, counts = self._follow(rows)
            estimates = values.copy
        else:
            self._screen, sound, counts = SeriesScreen.fitted(rows.X, rows.series)
            self._note(sound, np.isnan(rows.X).any(axis=0))
            self._stream, estimates = Stream.fitted(rows._replace(X=sound), self._fit_subspace)
        self._warn_of_wild(counts)
        self._warn_of_empty(~self._stream.seen)
        return data, rows, estimates

    def _fit_subspace(self, X: Array) -> FactorModel:
        # The processes make up for a rough subspace, so the default one need not converge.
        if not fit_quietly(self.estimator_, X) and self.estimator is not None:
            warnings.warn(
                f"The estimator did not converge in {self.estimator_.max_iter} passes. Raise its "
                "max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return Wrapped(self.estimator_).view.factor_model

    def _follow(self, rows: OrderedRows) -> tuple[Array, Array]:
        """Learn from the next rows. Return their estimates, and a `tally` of the wild entries."""
        estimates, counts = [], np.zeros((2, rows.X.shape[1]), np.intp)
        has_holes = np.isnan(rows.X).any(axis=0)
        for part, found, again in self._screen.follow(rows):
            if again:
                self._start_model(part)
            self._note(part.X, has_holes)
            values = self._stream.track(part, Wrapped(self.estimator_))
            estimates += [] if again else [values]
            counts += found
        return np.concatenate(estimates), counts

    def _start_stream(self, rows: OrderedRows) -> None:
        self._screen = SeriesScreen.of(rows.X[:0])
        self._start_model(rows)

    def _start_model(self, rows: OrderedRows) -> None:
        self._forget_range()
        self.estimator_ = steadied(clone(self.estimator_))
        rank = clone(self.estimator_).partial_fit(rows.X[:1]).n_components_
        self._stream = Stream.blank(rows, rank)

    def _track(self, X: Any) -> tuple[Data, OrderedRows, Array]:
        with unchanged_on_error(self):
            if not hasattr(self, "_stream"):
                data, rows = self._start(X)
                self._start_stream(rows)
            else:
                if self.estimator is not None:
                    follow_parameters(self.estimator_, self.estimator)
                data = self._read(X)
                rows = self._arrange(data, self._stream.names, self._stream.latest)
                self._bounds()
            estimates, counts = self._follow(rows)
        self._warn_of_wild(counts)
        return data, rows, estimates

    def _estimate(self, data: Data, return_std: bool) -> tuple[Array, Array | None]:
        rows = self._arrange(data, self._stream.names)
        values, variances = self._stream.estimate(self._screened(rows), self.causal, return_std)
        holes = np.isnan(rows.X)
        self._warn_of_empty(~self._stream.seen & holes.all(axis=0))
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
            n_modelled = len(self._schema.modelled) if hasattr(self, "_schema") else None
            self._stream = _series.restore(model, rank, n_modelled)
            self._screen = SeriesScreen.restored(state.get("_screen"), len(self._stream.seen))


def _filled(rows: OrderedRows, estimates: Array) -> Array:
    return rows.unsorted(np.where(np.isnan(rows.X), estimates, rows.X))
