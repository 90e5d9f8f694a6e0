"""TemporalImputer: complete rows in time from a subspace and from their neighbours."""

from datetime import timedelta
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from . import _series
from ._base import SeriesImputer, SubspaceTransformer
from ._base.locking import reads, writes
from ._base.param_validation import Interval, StrOptions
from ._input import Array
from ._input.checks.rollback import unchanged_on_error
from ._input.internal.rows import narrowed
from ._petrels import PETRELSTransformer
from ._series import Rules

if TYPE_CHECKING:
    from typing_extensions import Self


class TemporalImputer(SeriesImputer):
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
    add_indicator : bool or "all", default=False
        Whether ``transform`` appends columns that mark the missing values. True gives one for
        each column that had any in the rows learned from. "all" gives one for every column, so
        that the width never changes in a stream.
    screen_outliers : bool, default=True
        Whether to ignore outliers when learning and imputing. False believes every value.
    missing_values : float, str, list of those or None, default=None
        What marks a hole, besides NaN and nulls. None takes the estimator's.
    verbose : int, default=0
        Whether to print progress.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of ``estimator``. It is given plain arrays of the numbers, then of
        indicators of the categories' levels; in a panel, less each series' means.
    seasonal_lags_ : ndarray of int
        The distances in steps at which the data was found to repeat, the most useful first.
        Empty if there are none.
    n_samples_seen_ : int
        The number of rows learned from.
    indicator_ : MissingIndicator or None
        Its ``features_`` are the columns that have an indicator. None without ``add_indicator``.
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
        **SeriesImputer._parameter_constraints,
        "estimator": "no_validation",
        "causal": ["boolean"],
        "time": "no_validation",
        "group": "no_validation",
        "categorical_features": [StrOptions({"auto"}), "array-like", None],
        "max_gap": [
            timedelta,
            np.timedelta64,
            str,
            None,
            Interval(Integral, 0, None, closed="left"),
        ],
    }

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
        add_indicator: bool | str = False,
        screen_outliers: bool = True,
        missing_values: Any = None,
        verbose: int = 0,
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
        self.screen_outliers = screen_outliers
        self.missing_values = missing_values
        self.verbose = verbose

    def _default_estimator(self) -> SubspaceTransformer:
        return PETRELSTransformer(scale=True, noise="per_feature", max_iter=50, random_state=0)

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
            return self._transformed(data, rows.completed(estimates()))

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
        return Bunch(completed=self._completed(data, rows.completed(estimates)))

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
    def n_samples_seen_(self) -> int:
        """The number of rows learned from."""
        check_is_fitted(self)
        return self.estimator_.n_samples_seen_

    @property
    @reads
    def seasonal_lags_(self) -> Array:
        """The distances in steps at which the data repeats, the most useful first."""
        check_is_fitted(self)
        return self._stream.window.model.seasons.lags.copy()
