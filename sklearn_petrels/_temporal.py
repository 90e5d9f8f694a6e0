"""TemporalImputer: impute missing values in time series."""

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
    """Impute missing values in time series, using the other columns and nearby rows.

    A subspace estimator learns how the features vary together. On top of that, the imputer
    learns trends, autocorrelation, seasonality, and whether the noise grows with the level.
    A Kalman smoother (or a Kalman filter, if ``causal=True``) combines them. It can therefore
    impute completely empty rows and long gaps in one column. If the rows have no time
    structure, it relies on the subspace alone.

    Imputed values respect constraints that are learned from each column: being non-negative,
    being monotonic, or always having the same value at some time of the day or week.

    Unlike with the other estimators, the output for a row depends on the rows around it.
    Rows dated after the training data are treated as its continuation, also in ``transform``,
    ``complete`` and ``score``. Columns of dates or free text are returned unchanged. A pandas
    or polars Series is one feature. Outliers are returned unchanged, but are ignored when
    fitting and imputing.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer or PASTTransformer, default=None
        The estimator of the subspace. It is cloned when fitting begins. None means PETRELS
        with ``scale=True``, ``noise="per_feature"``, ``max_iter=50``, ``random_state=0`` and
        two thirds as many components as features, but at most 20.
    causal : bool, default=False
        If True, ``transform`` and ``fit_transform`` never use later rows to impute a row.
        ``fit`` and ``fit_transform`` then learn row by row, as ``track`` does.
    time : label, "auto" or None, default="auto"
        The column, index level or coordinate that holds each row's time: a date, period,
        duration or number. Rows may then be in any order, and are returned in that order.
        Skipped time steps count as elapsed time. Months, business days and days across a
        daylight saving change count as evenly spaced.

        "auto" looks for dates, periods or durations in the index, then for a single such
        column, and then for ISO 8601 text. If it finds none, or with None, the rows are
        treated as evenly spaced, in the order given.
    group : label, list of labels, "auto" or None, default="auto"
        The columns or index levels that identify each series in panel data. All series share
        one model of the dynamics, but each has its own means. If the time is a level of a
        MultiIndex, "auto" uses the other levels.
    categorical_features : "auto", None or array-like of str, int or bool, default="auto"
        The categorical columns, as names, positions or a boolean mask. Their missing values
        are imputed with one of the column's categories. "auto" selects columns of category
        or boolean dtype, and text columns whose values repeat.
    max_gap : int, duration or None, default=None
        The longest run of consecutive missing values to impute, as a number of time steps or
        a duration such as ``"6h"``. Skipped steps count towards the length. A longer run is
        left entirely missing, except that ``track`` imputes its start, because it cannot
        know how long the run will be. None means no limit.
    min_value, max_value : float, array-like of shape (n_features,), "observed" or None
        Bounds on imputed values and forecasts. "observed" uses the range of each column so
        far. The default, None, sets no bound. Bounds override the learned constraints: for
        example, ``min_value=-np.inf`` allows negative values in a column that never had any.
    add_indicator : bool or "all", default=False
        Whether ``transform`` appends columns that mark the missing values. True adds one for
        each column that had missing values during fitting. "all" adds one for every column,
        so that the number of output columns never changes in a stream.
    screen_outliers : bool, default=True
        Whether to ignore outliers when fitting and imputing. If False, every value is used.
    missing_values : float, str, list of those or None, default=None
        Placeholders for missing values, in addition to NaN and nulls. None uses the
        ``missing_values`` of ``estimator``.
    verbose : int, default=0
        If positive, print progress messages.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of ``estimator``. It is fitted on a plain array: the numeric columns,
        followed by one-hot indicators of the categories. In panel data, each series' means
        are subtracted first.
    seasonal_lags_ : ndarray of int
        The lags, in time steps, at which the data was found to repeat. The main period comes
        first, and then the other lags by decreasing weight. Empty if there is no seasonality.
    n_samples_seen_ : int
        The number of rows seen during fitting.
    indicator_ : MissingIndicator or None
        Its ``features_`` are the columns that have an indicator. None if ``add_indicator``
        is False.
    n_features_in_ : int
        The number of columns seen during fitting.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns. Defined only if X had names that are all strings.

    See Also
    --------
    PETRELSTransformer : Imputes each row independently of the rows around it.

    Notes
    -----
    Each row takes O(n_features × n_components²) time, however long the gap before it.
    Smoothing needs about 160 bytes of RAM per entry of X. A stream keeps about 2,300 rows, or
    290 per series in a large panel, and does a small part of a refit with every new row.
    Outlier detection keeps the equivalent of up to 2,600 more rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import TemporalImputer
    >>> truth = np.sin(np.arange(310)[:, None] / 10 + np.arange(8))
    >>> X = truth[:300].copy()
    >>> X[100:200, 0] = np.nan  # a long gap in one column
    >>> X[250:253] = np.nan  # three empty rows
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
        """Learn the subspace and the time structure of X, discarding any earlier fit.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            The time series, with one row per time and NaN for missing values.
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
        """Fit to X, and impute its missing values.

        With ``causal=True`` this works like ``track`` on a new imputer: each row is
        imputed by a model that has not seen any later row.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            The time series, with one row per time and NaN for missing values.
        y : None
            Ignored.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            X with its missing values imputed, in the same form as ``transform`` returns.
        """
        with unchanged_on_error(self):
            data, rows, estimates = self._fit(X)
            return self._transformed(data, rows.completed(estimates()))

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> "Self":
        """Update the model with the next rows of a stream, as ``track`` does.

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
        """Impute the next rows of a stream, and update the model with them.

        This starts a new stream, or continues from the last row given to ``fit``,
        ``partial_fit`` or ``track``. No later row is used to impute a row, whatever the value
        of ``causal``. The result does not depend on how the stream is split into calls.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            The next rows of the stream: one or more. New series may appear.

        Returns
        -------
        result : Bunch
            ``completed`` is X with its missing values imputed, in the same type of container.
        """
        data, rows, estimates = self._track(X)
        return Bunch(completed=self._completed(data, rows.completed(estimates)))

    @reads
    def score(self, X: Any, y: Any = None) -> float:
        """Return the negative mean squared leave-one-out error on the observed entries of X.

        Parameters
        ----------
        X : array-like, frame, Series or sparse matrix of shape (n_samples, n_features)
            The time series. To compare models, use rows that none of them was fitted on.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Higher is better. Only numeric columns count. If they have no observed entry, the
            score is minus the fraction of wrongly predicted categories. With ``causal=True``,
            later rows are not used to predict an entry.
        """
        rows = self._screened(self._arrange(self._read(X), self._stream.names))
        if np.isnan(rows.X).all():
            raise ValueError(
                "X has no observed entry to score: every value is missing. Check X and "
                "missing_values."
            )
        errors = rows.X - self._stream.estimate(rows, Rules(self.causal), with_std=False).values
        numeric_errors = errors[:, self._schema.n_categories == 0]
        return -float(
            np.nanmean((np.sign(errors) if np.isnan(numeric_errors).all() else numeric_errors) ** 2)
        )

    @reads
    def forecast(self, n_steps: int, return_std: bool = False) -> Any:
        """Forecast the rows that follow the last row of the training data.

        Parameters
        ----------
        n_steps : int
            The number of rows to forecast for each series.
        return_std : bool, default=False
            Whether to return standard deviations too.

        Returns
        -------
        forecast : ndarray, frame or Series
            The forecast, in the same type of container as the latest training data, with its
            times and groups. The series come one after another. Hours of the day and days of
            the week that never occur in the data are skipped. Text columns, and other columns
            that are not modelled, are left out.
        std : ndarray, frame or Series
            The standard deviation of each entry, in the same layout as ``forecast``. Only
            returned if ``return_std`` is True.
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
                "forecast returns only numbers, but the training data had no numeric column. To "
                "forecast categories, call complete on rows with future dates and missing values."
            )

        def laid_out(cells: Array) -> Any:
            cells = narrowed(cells[:, kept], np.dtype(template["dtype"]))
            positions = np.array(self._schema.modelled)[kept].tolist()
            return _series.laid_out(template, cells, positions, key, [*stream.names])

        return (laid_out(values), laid_out(np.sqrt(variances))) if return_std else laid_out(values)

    @property
    @reads
    def n_samples_seen_(self) -> int:
        """The number of rows seen during fitting."""
        check_is_fitted(self)
        return self.estimator_.n_samples_seen_

    @property
    @reads
    def seasonal_lags_(self) -> Array:
        """The lags, in steps, at which the data repeats. The main period comes first."""
        check_is_fitted(self)
        return self._stream.window.model.seasons.lags.copy()
