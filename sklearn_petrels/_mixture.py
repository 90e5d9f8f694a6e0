"""Imputation of tabular data with Gaussian mixtures."""

import threading
import warnings
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from . import _mixing
from ._base import Imputer, Interval, StrOptions
from ._base.locking import reads, writes
from ._input import Array, Blocks, Data, Rows, Sums, count_threads
from ._input.checks.caller import user_stacklevel
from ._input.checks.memory import require_dense
from ._input.checks.rollback import unchanged_on_error
from ._input.checks.warnings import InputWarning
from ._outliers import Runs, Screen, is_alone, lengths_after, survey, tally

if TYPE_CHECKING:
    from typing_extensions import Self

COUNT_OR_AUTO = [StrOptions({"auto"}), Interval(Integral, 1, None, closed="left")]
# A stream with fewer rows than this restarts if one of them turns out to hold an outlier.
RESTART_ROWS = 30
ENOUGH_ENTRIES = 100  # entries of a column that are enough to show which values it takes
DRAW_COUNT_LOCK = threading.Lock()  # protects the count of imputations


def _squared_errors(model: _mixing.Model, n_columns: int, blocks: Blocks) -> Sums:
    sums = np.zeros(2)
    for _, block in blocks:
        sums += model.squared_errors(block.dense(n_columns))
    return list(sums)


class MixtureImputer(Imputer):
    """Impute missing values in tabular data with an ensemble of Gaussian mixtures.

    Each missing number is replaced by its expected value given the rest of its row, and each
    missing category by the most likely one. The rows are modelled as clusters, each close to its
    own low-dimensional subspace, so nonlinear relations are captured too.

    Several kinds of mixture and a single subspace are fitted, and are weighted by their errors on
    held-out entries, so there is nothing to tune. The columns need no scaling or encoding. Dates,
    identifiers and free text are returned unchanged. Outliers are also returned unchanged, and
    are not used for fitting or imputing. The model keeps no training rows.

    Parameters
    ----------
    n_subspaces : int or "auto", default="auto"
        The maximum number of subspaces (clusters) in each mixture. "auto" combines mixtures of
        1 to 256 subspaces.
    n_components : int or "auto", default="auto"
        The rank of each subspace, after the columns are standardised. "auto" estimates the rank
        of the single subspace, and gives each cluster as many directions as its rows support.
        Unlike in ``GaussianMixture``, this is not the number of clusters.
    categorical_features : "auto", None or array-like of str, int or bool, default="auto"
        The categorical columns, as names, positions or a boolean mask. Their missing values are
        imputed with one of the column's categories. "auto" selects the columns of categorical
        or boolean dtype, and text columns whose values repeat.
    sample_posterior : bool, default=False
        Whether to draw the imputed values at random from their posterior, for multiple
        imputation. Each call of ``transform`` or ``complete`` then gives a new imputation, which
        includes the uncertainty of the model's parameters. The draws are values that the column
        can take, such as whole numbers for a count.
    discount_factor : float in (0, 1], default=1.0
        The forgetting factor of ``partial_fit``: at each new row, the weight of all earlier rows
        is multiplied by it. The model reflects about the last ``1 / (1 - discount_factor)``
        rows. ``fit`` gives all rows the same weight.
    min_value, max_value : "observed", None, float or array-like, default="observed"
        Bounds on the imputed values: one for all columns, or one for each column. "observed"
        uses each column's range in the training data, and None sets no bound. Random draws come
        from a distribution that is truncated at the bounds.
    add_indicator : bool or "all", default=False
        Whether ``transform`` appends columns that mark the missing values. True gives one for
        each column that had missing values in the training data. "all" gives one for every
        column, so that the number of output columns never changes in a stream.
    screen_outliers : bool, default=True
        Whether to ignore outliers when learning and imputing. If False, all values are used.
    missing_values : float, str, "unstored" or list of those, default=np.nan
        The placeholder for missing values. NaN, None, nulls and masked entries are always
        missing. Entries that a sparse matrix does not store are zeros, unless this parameter is
        or contains "unstored" or 0.
    random_state : int, RandomState or None, default=None
        Controls the initialisation of the mixtures, the choice of held-out entries and the
        random draws. Pass an int for reproducible results.
    n_jobs : int or None, default=None
        The number of threads. -1 means one for each core.
    verbose : int, default=0
        Whether to print progress.

    Attributes
    ----------
    n_samples_seen_ : int
        The number of training rows seen so far.
    indicator_ : MissingIndicator or None
        Its ``features_`` are the columns that have an indicator. None without ``add_indicator``.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had them and all were strings.

    See Also
    --------
    PETRELSTransformer : One subspace, for large, sparse or complex matrices and fast streams.
    TemporalImputer : Imputation for time series.

    Notes
    -----
    Values are assumed to be missing at random: whether a value is missing may depend only on
    observed values.

    The time is linear in the number of rows, and at most linear in the number of categories.
    Beyond 100 columns, time and RAM are linear in the number of columns too.

    References
    ----------
    .. [1] Y. Xie, J. Huang and R. Willett, "Changepoint detection for high-dimensional time
       series with missing data", arXiv:1208.5062.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import MixtureImputer
    >>> x = np.linspace(-2, 0.5, 500)
    >>> imputer = MixtureImputer(random_state=0).fit(np.c_[x, x**2])
    >>> imputer.transform([[-1.0, np.nan]]).round(1)
    array([[-1.,  1.]])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **Imputer._parameter_constraints,
        "n_subspaces": COUNT_OR_AUTO,
        "n_components": COUNT_OR_AUTO,
        "categorical_features": [StrOptions({"auto"}), "array-like", None],
        "sample_posterior": ["boolean"],
        "discount_factor": [Interval(Real, 0, 1, closed="right")],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
    }

    n_samples_seen_: int
    _model: _mixing.Model
    _screen: Screen
    _structure: dict[str, Any]  # the parameters that a stream cannot change
    _seed: int
    _n_draws: int

    def __init__(
        self,
        n_subspaces: int | str = "auto",
        *,
        n_components: int | str = "auto",
        categorical_features: Any = "auto",
        sample_posterior: bool = False,
        discount_factor: float = 1.0,
        min_value: Any = "observed",
        max_value: Any = "observed",
        add_indicator: bool | str = False,
        screen_outliers: bool = True,
        missing_values: Any = np.nan,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_subspaces = n_subspaces
        self.n_components = n_components
        self.categorical_features = categorical_features
        self.sample_posterior = sample_posterior
        self.discount_factor = discount_factor
        self.min_value = min_value
        self.max_value = max_value
        self.add_indicator = add_indicator
        self.screen_outliers = screen_outliers
        self.missing_values = missing_values
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _options(self) -> _mixing.Options:
        n_subspaces, rank = (
            None if isinstance(value, str) else int(value)
            for value in (self.n_subspaces, self.n_components)
        )
        discount, n_threads = float(self.discount_factor), count_threads(self.n_jobs)
        return _mixing.Options(n_subspaces, rank, discount, n_threads, self._log)

    def _begin(self, X: Any) -> Data:
        data = super()._begin(X)
        self._structure = {"n_subspaces": self.n_subspaces, "n_components": self.n_components}
        self._seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        self._screen = Screen.blank(self._screened_columns)
        self.n_samples_seen_ = self._n_draws = 0
        return data

    def _rng(self, *position: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *position])

    @writes
    def fit(self, X: Any, y: Any = None) -> "Self":
        """Fit the imputer to X from scratch.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training data. It may have missing values.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with unchanged_on_error(self):
            self._validate_params()
            rows = self._begin(X).rows
            n_categories, rng = self._schema.n_categories, self._rng()
            sample = _mixing.sample(rows, n_categories, rng)
            self._screen = screen = self._screen.updated(sample, rows.shape[0] / len(sample))
            found = survey(rows, screen)
            self._record_range(found.extremes, found.n_entries < rows.shape[0])
            if found.counts.any():
                sample[screen.outliers(sample)] = np.nan
                rows = rows.screened(screen.without_outliers)
            self._model = _mixing.fit(rows, sample, n_categories, self._options(), rng)
            self.n_samples_seen_ = rows.shape[0]
            self._warn_of_outliers(found.counts)
            self._warn_of_empty(self._low > self._high)
        return self

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> "Self":
        """Update the imputer with more rows. Its use of RAM does not grow with the stream.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The next rows. They may have missing values. Batches of 100 rows or more are much
            faster than single rows. A first batch of that size also gives a better model of
            skewed columns.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with unchanged_on_error(self):
            self._validate_params()
            model = getattr(self, "_model", None)
            rows = (self._begin(X) if model is None else self._read(X, learning=True)).rows
            if changed := [k for k, old in self._structure.items() if getattr(self, k) != old]:
                raise ValueError(
                    f"{' and '.join(changed)} cannot change in mid-stream, that is, once the model "
                    "is fitted. Restore the old value, or call fit to start a new model."
                )
            rows.check()
            options, rng = self._options(), self._rng(self.n_samples_seen_)
            counts = sum(self._learn(block.dense(rows.shape[1]), options, rng) for _, block in rows)
        self._warn_of_outliers(np.asarray(counts))
        return self

    def _learn(self, X: Array, options: _mixing.Options, rng: np.random.Generator) -> Array:
        """Learn from a block of a stream, and return the `tally` of its outliers."""
        self._screen = screen = self._screen.for_columns(self._screened_columns).updated(X)
        if (outliers := screen.outliers(X)).any():  # a lasting shift is not an outlier
            series, fences = np.zeros(len(X), np.int64), screen.fences
            before = Runs.blank(1, X.shape[1]).follow(X, series, fences)
            outliers &= is_alone(X, before + lengths_after(X, series, fences), fences)
        inliers, model = np.where(outliers, np.nan, X), getattr(self, "_model", None)
        n_categories, n_seen = self._schema.n_categories, self.n_samples_seen_
        if n_seen < RESTART_ROWS and screen.is_exceeded(self._low, self._high):
            model, n_seen = None, 0
            self._forget_range()
        self._record_range(inliers, np.isnan(X).any(axis=0))
        self._model = _mixing.learn(model, inliers, n_categories, n_seen, options, rng)
        self.n_samples_seen_ += len(X)
        self._log(f"{self.n_samples_seen_:,} rows seen")
        return tally(X, outliers, screen.fences)

    def _read(self, X: Any, learning: bool = False) -> Data:
        data = super()._read(X, learning)
        return data.numbered() if self.sample_posterior and not learning else data

    def _copy_if_lazy(self, data: Data) -> Imputer:
        """Return a copy tied to this call's draw, even if it runs later or in another process."""
        if not self.sample_posterior:
            return super()._copy_if_lazy(data)
        if self._sketch is None:
            warnings.warn(
                "This model was saved by release 1.1, which did not record the values that each "
                "column takes. So its random draws may be any number within the bounds, such as "
                "0.4 for a count. Fit it again to get realistic values.",
                InputWarning,
                stacklevel=user_stacklevel(),
            )
        with DRAW_COUNT_LOCK:
            self._n_draws = number = self._n_draws + 1
        if self.random_state is None:  # so that copies in other processes differ too
            number = int(check_random_state(None).randint(2**31 - 1))
        imputer = object.__new__(type(self))  # `copy` would save and load the model
        imputer.__dict__ = vars(super()._copy_if_lazy(data)) | {"_n_draws": number}
        return imputer

    @property
    def _sketch(self) -> Array | None:
        """A sample of each column, or None if most rows were seen by a release that kept none."""
        is_known = self._screen.counts >= np.minimum(
            self._model.uncertainty.counts / 2, ENOUGH_ENTRIES
        )
        return self._screen.sketch if is_known.any() else None

    def _imputation(self, bounds: Array) -> _mixing.Imputation:
        coding, extremes, sketch = self._model.coding, np.c_[self._low, self._high], self._sketch
        sketch = np.empty((0, len(extremes))) if sketch is None else sketch
        marginals = {
            j: _mixing.Marginal.of(sketch[:, j], extremes[j], knee, bounds[:, j])
            for j, knee in zip(coding.numbers.tolist(), coding.knees, strict=True)
        }
        return _mixing.Imputation(self._model, marginals, bounds, (self._seed, self._n_draws))

    def _estimate(self, data: Data, return_std: bool) -> tuple[Array, Array | None]:
        rows = data.rows
        assert isinstance(rows, Rows)
        require_dense(rows.shape, rows.dtype.itemsize * (1 + return_std))
        completed = rows.empty(rows.shape[1], rows.dtype)
        std = np.empty_like(completed) if return_std else None
        bounds = np.array(self._bounds() or np.outer([-np.inf, np.inf], np.ones(rows.shape[1])))
        imputation = self._imputation(bounds) if self.sample_posterior else None

        def impute(blocks: Blocks) -> Array:
            counts = np.zeros((2, rows.shape[1]), np.intp)
            for span, block in blocks:
                X = block.dense(rows.shape[1])
                outliers = self._screen.outliers(X)
                inliers = np.where(outliers, np.nan, X)
                if imputation is None or std is not None:
                    completed[span], stds = self._model.complete(inliers, bounds)
                    if std is not None:
                        std[span] = np.where(outliers, 0, stds)
                if imputation is not None:
                    completed[span] = imputation.complete(inliers, data.start + span.start)
                if outliers.any():
                    completed[span][outliers] = X[outliers]
                    counts += tally(X, outliers, self._screen.fences)
                if len(X) < rows.shape[0]:
                    self._log(f"imputed rows {span.start:,} to {span.stop:,} of {rows.shape[0]:,}")
            return counts

        self._warn_of_outliers(np.sum(rows.share(impute), axis=0) * (not data.is_dummy))
        return completed, std

    @reads
    def score(self, X: Any, y: Any = None) -> float:
        """Return the negative mean squared error of imputing the observed entries of X.

        Each entry is hidden and then predicted from the rest of its row. Higher is better.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data. It may have missing values. To compare models, use held-out rows.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Minus the mean squared error, after the columns are standardised. Columns are hidden
            one at a time. If there are more than ten, every tenth column is hidden together.
        """
        rows = super()._read(X).rows.screened(self._screen.without_outliers)
        errors, count = rows.reduce(partial(_squared_errors, self._model, rows.shape[1]))
        if not count:
            raise ValueError(
                "X has no observed entry to score: all its values are missing. Check the data "
                "and the missing_values parameter."
            )
        return float(-errors / count)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_model" in state:
            state["_model"] = _mixing.save(state["_model"])
            state["_screen"] = state["_screen"].saved()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _mixing.upgraded(state)
        super().__setstate__(state)
        if "_model" in state:
            self._model = _mixing.restore(state["_model"], self._schema.n_categories)
            self._screen = Screen.restored(state.get("_screen"), len(self._low))
