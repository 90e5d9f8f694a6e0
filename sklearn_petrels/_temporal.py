"""TemporalImputer: complete time-ordered rows from a subspace and from their neighbours."""

import warnings
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from ._base import SubspaceTransformer, follow_parameters
from ._input import Array, dense, read
from ._input.door import unchanged_on_error, warn_of_empty_features
from ._input.labels import check_labels, record_labels
from ._input.room import require_memory
from ._input.rows import narrowed
from ._model.saving import FORMAT, check_format
from ._petrels import PETRELSTransformer
from ._series.model import fit as fit_model
from ._series.stream import INTERVAL, WINDOW, Stream

if TYPE_CHECKING:
    from typing_extensions import Self

RANK = 20  # of the default estimator
BYTES_PER_CELL = 160  # at the peak of smoothing, for each row and feature or component


class TemporalImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Complete time-ordered rows from a subspace and from neighbouring rows together.

    The wrapped estimator learns how the features move together. The imputer learns how
    long each coefficient and each feature's residual persists, and whether the rows repeat
    in cycles such as days and weeks. A Kalman smoother or filter then weighs it all. So it
    fills wholly empty rows and long outages of one sensor, and on rows without time
    structure it falls back on the subspace.

    Rows must be evenly spaced in time: give a skipped time step as an empty row. Unlike
    that of the other estimators, the output for a row depends on the rows around it.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer or PASTTransformer, default=None
        Learns the subspace, and says by its ``missing_values`` what a hole is. It is cloned
        when learning begins. None is PETRELS with ``noise="per_feature"``,
        ``random_state=0`` and a rank of two thirds of the features, at most 20.
    causal : bool, default=False
        Whether ``transform`` and ``fit_transform`` use only the past and the present row.
        ``fit`` and ``fit_transform`` then learn as ``track`` does, from the first row on.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of ``estimator``. It is given plain arrays.
    seasonal_lags_ : ndarray of int
        The distances in rows at which the data was found to repeat, the most useful first.
        Empty if there are none.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the features, if X had names that are all strings.

    See Also
    --------
    PETRELSTransformer : Completes each row by itself, in any order.

    Notes
    -----
    A row costs O(n_features × rank²). Smoothing holds about 160 bytes for each entry of X.
    A stream holds its last 2,112 rows at most, and relearns from them every 64 rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import TemporalImputer
    >>> truth = np.sin(np.arange(300)[:, None] / 10 + np.arange(8))
    >>> X = truth.copy()
    >>> X[100:200, 0] = np.nan  # one sensor is out for long
    >>> X[250:253] = np.nan  # all are out for a moment
    >>> np.allclose(TemporalImputer().fit_transform(X), truth, atol=0.01)
    True
    >>> imputer = TemporalImputer()
    >>> live = np.vstack([imputer.track(block).completed for block in np.split(X, 30)])
    >>> np.allclose(live[100:], truth[100:], atol=0.1)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": "no_validation",
        "causal": ["boolean"],
    }

    def __init__(
        self, estimator: SubspaceTransformer | None = None, *, causal: bool = False
    ) -> None:
        self.estimator = estimator
        self.causal = causal

    def fit(self, X: Any, y: Any = None) -> "Self":
        """Learn the subspace and the time structure of X afresh.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows in time order, with holes.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted imputer.
        """
        with unchanged_on_error(self):
            self._fit(self._begin(X, whole=not self.causal)[0])
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn from X afresh, and fill its holes.

        With ``causal=True`` this is ``track`` on a new imputer, so that not even the model
        that fills a row has seen a later one.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows in time order, with holes.
        y : None
            Ignored.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            X with its observed entries exactly as given.
        """
        with unchanged_on_error(self):
            values, dtype = self._begin(X, whole=not self.causal)
            tracked = self._fit(values)
            estimates = self._stream.model.smooth(values) if tracked is None else tracked
            return _completed(values, estimates, dtype)

    def transform(self, X: Any) -> Any:
        """Fill the holes of X, taken as a series of its own. Nothing is learned or kept.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows in time order, with holes.

        Returns
        -------
        completed : ndarray of shape (n_samples, n_features)
            X with its observed entries exactly as given.
        """
        check_is_fitted(self)
        values, dtype = self._read(X, whole=True)
        model = self._stream.model
        if self.causal:
            estimates = model.filter(values, model.prior(), np.empty_like(values))
        else:
            estimates = model.smooth(values)
        warn_of_empty_features(self, ~self._stream.seen & np.isnan(values).all(axis=0))
        return _completed(values, estimates, dtype)

    def track(self, X: Any) -> Bunch:
        """Complete the next rows of a stream from the past and the present, and learn.

        It starts a new stream, or goes on from the last row of ``fit`` or ``track``. It is
        causal whatever ``causal`` says, and how the stream is cut into calls does not matter.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            The next rows of the stream: one or more.

        Returns
        -------
        result : Bunch
            ``completed`` is X with its holes filled. A frame gives a frame.
        """
        with unchanged_on_error(self):
            if hasattr(self, "_stream"):
                if self.estimator is not None:
                    follow_parameters(self.estimator_, self.estimator)
                values, dtype = self._read(X, whole=False)
                estimates = self._stream.track(values, self.estimator_)
            else:
                values, dtype = self._begin(X, whole=False)
                estimates = self._start_stream(values)
        data = read(X, self.estimator_.missing_values)
        return Bunch(completed=data.completed(_completed(values, estimates, dtype)))

    @property
    def seasonal_lags_(self) -> Array:
        """The distances in rows at which the data repeats, the most useful first."""
        check_is_fitted(self)
        lags, weights = self._stream.model.seasons
        return lags[np.argsort(-weights)]

    def _begin(self, X: Any, whole: bool) -> tuple[Array, np.dtype]:
        """Make a new estimator, and read the first data."""
        self._validate_params()
        if self.estimator is None:
            self.estimator_ = PETRELSTransformer(noise="per_feature", max_iter=50, random_state=0)
        elif isinstance(self.estimator, SubspaceTransformer):
            self.estimator_ = clone(self.estimator)
            self.estimator_._validate_params()
        else:
            raise TypeError(
                "estimator must be an instance of PETRELSTransformer, GROUSETransformer or "
                f"PASTTransformer, or None for the default. Got {self.estimator!r}."
            )
        values, dtype = self._read(X, whole, reset=True)
        if self.estimator is None:
            self.estimator_.set_params(n_components=min(RANK, max(1, 2 * values.shape[1] // 3)))
        return values, dtype

    def _read(self, X: Any, whole: bool, reset: bool = False) -> tuple[Array, np.dtype]:
        """Return X in double precision with NaN for its holes, and the type of the result."""
        data = read(X, self.estimator_.missing_values, allow_complex=True)
        rows = data.rows
        if rows.dtype.kind == "c" or (reset and np.iscomplexobj(self.estimator_.init)):
            raise ValueError(
                "Complex data not supported by TemporalImputer. Pass the real and imaginary "
                "parts as separate columns."
            )
        (record_labels if reset else check_labels)(self, data)
        n_rows, n_features = rows.shape
        held = max(n_rows if whole else n_rows // 4, WINDOW + INTERVAL)
        require_memory(
            held * (n_features + RANK) * BYTES_PER_CELL,
            f"Completing {n_rows:,} rows of {n_features:,} columns in time",
            "Pass fewer rows at a time to track, or split the columns between imputers.",
        )
        return dense(rows), rows.dtype

    def _fit(self, values: Array) -> Array | None:
        """Learn from the first data. If that is done by tracking, return the estimates."""
        seen, tracked = np.count_nonzero(~np.isnan(values), axis=0) > 0, None
        if not seen.any():
            raise ValueError("X has no observed entry to learn from. Check missing_values.")
        if self.causal:
            tracked = self._start_stream(values)
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "No value has been observed")  # named below
                if self.estimator is None:  # the chains make up for a rough subspace
                    warnings.simplefilter("ignore", ConvergenceWarning)
                self.estimator_.fit(values)
            self._stream = Stream.after(
                values[-WINDOW:], fit_model(values, self.estimator_, seen), seen
            )
        warn_of_empty_features(self, ~seen)
        return tracked

    def _start_stream(self, values: Array) -> Array:
        rank = clone(self.estimator_).partial_fit(values[:1]).n_components_
        self._stream = Stream.blank(values, rank)
        return self._stream.track(values, self.estimator_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_stream" in state:
            state["_model"] = state.pop("_stream").save()
        return {**state, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format(state.pop("_format", None))
        model = state.pop("_model", None)
        super().__setstate__(state)
        if model is not None:
            rank = getattr(state.get("estimator_"), "n_components_", None)
            self._stream = Stream.restore(model, rank, state.get("n_features_in_"))


def _completed(values: Array, estimates: Array, dtype: np.dtype) -> Array:
    return narrowed(np.where(np.isnan(values), estimates, values), dtype)
