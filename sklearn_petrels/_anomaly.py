"""Anomaly detection with a subspace model."""

from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import OutlierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base import Interval, SubspaceTransformer, follow_parameters
from ._base.locking import Locking, reads, writes
from ._base.wrapping import (
    fit_without_outliers,
    learn_from,
    read_for,
    refit,
    steadied,
    view_of,
)
from ._detection.scores import REFITS, Calibration, without_far_rows
from ._detection.threshold import (
    RUN_LENGTH,
    WARM_UP,
    held_out_scores,
    reference_scores,
    select_rows,
    window,
)
from ._input import Array
from ._model import saving
from ._petrels import PETRELSTransformer

if TYPE_CHECKING:
    from typing_extensions import Self


class SubspaceAnomalyDetector(OutlierMixin, Locking):
    """PCA-based anomaly detection for data with missing values, in batches or streams.

    The detector learns a low-dimensional subspace, and measures two distances for each row:

    - The distance from the subspace, like the Q statistic (squared prediction error). Each
      observed entry is predicted from the rest of its row, and the standardised errors are
      combined. It is large if the entries are inconsistent with one another.
    - The distance inside the subspace, like Hotelling's T². It is large if the entries are
      consistent, but extreme.

    The anomaly score combines the two. For normal rows it approximately follows a standard
    normal distribution, however many of their values are missing. Only rows with fewer observed
    values than the subspace has dimensions are flagged less often.

    The training data may contain anomalies: ``fit`` leaves out the most extreme rows and fits
    again, so that they do not distort the subspace.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer or PASTTransformer, default=None
        The estimator that learns the subspace. It is cloned, and its ``missing_values`` decides
        which entries are missing. None means
        ``PETRELSTransformer(noise="per_feature", scale=True, random_state=0)``, whose result
        does not depend on the units of the columns.
    contamination : float in (0, 0.5], default=0.05
        The proportion of rows to flag as anomalies, which sets the threshold. ``fit`` checks
        the threshold on held-out rows, so this is also the false alarm rate of ``predict`` on
        new, normal rows.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of ``estimator``.
    offset_ : float
        The threshold on the scores: ``decision_function = score_samples - offset_``.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had them and all were strings.

    See Also
    --------
    PETRELSTransformer : The default subspace estimator.
    sklearn.ensemble.IsolationForest : Anomaly detection that assumes no linear structure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import SubspaceAnomalyDetector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 20)) + rng.normal(0, 0.1, (500, 20))
    >>> X[7] = rng.normal(size=20)
    >>> X[rng.random(X.shape) < 0.3] = np.nan
    >>> int(SubspaceAnomalyDetector().fit(X).score_samples(X).argmin())
    7
    """

    _latest: Array  # a stream's last scores, including any during a fault
    _recent: Array  # the window of scores that sets the threshold, without those of a fault
    _warm_up: int  # rows still to come that are assumed to be normal

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [SubspaceTransformer, None],
        "contamination": [Interval(Real, 0, 0.5, closed="right")],
    }

    def __init__(
        self, estimator: SubspaceTransformer | None = None, *, contamination: float = 0.05
    ) -> None:
        self.estimator = estimator
        self.contamination = contamination

    @writes
    def fit(self, X: Any, y: Any = None) -> "Self":
        """Learn the subspace and the threshold from scratch.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data. It may have missing values.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted detector.
        """
        self._fit(X)
        return self

    def _fit(self, X: Any) -> Array:
        """Fit, and return the scores of X."""
        self._validate_params()
        estimator = self._new_estimator()
        rows, inliers = fit_without_outliers(estimator, X)
        for _ in range(REFITS):
            if (near := without_far_rows(view_of(estimator), inliers)) is None:
                break
            refit(estimator, near)
        view = view_of(estimator)
        calibration, scores = Calibration.of(view, inliers)
        if inliers is not rows:
            scores = calibration.scores(view, rows)
        held_out = held_out_scores(view, inliers, estimator.n_components == "auto")
        reference = reference_scores(scores, held_out, self.contamination)
        self._begin(estimator, calibration, reference, 0)
        return scores

    @writes
    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """Fit to X, and flag the proportion ``contamination`` of its rows as anomalies.

        ``fit(X).predict(X)`` may flag fewer rows, because the threshold of ``predict`` is
        calibrated for new data.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data. It may have missing values.
        y : None
            Ignored.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            -1 for each anomalous row and 1 for the others.
        """
        scores = self._fit(X)
        return np.where(scores < np.quantile(scores, self.contamination), -1, 1)

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> "Self":
        """Update the subspace and the threshold with the next rows of a stream.

        To monitor a stream, call ``predict`` on each batch, and then ``partial_fit``.

        The threshold is a quantile of the scores of the last 1,000 rows, or of the last
        ``20 / contamination`` if that is more. Each row is scored before it is learned from.

        A flagged row does not update the subspace if its score is below -3. While extreme rows
        are much more frequent than ``contamination``, no flagged row updates the subspace or
        the threshold. So a lasting fault stays flagged. To accept it as the new normal, call
        ``fit``.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            One or more rows. They may have missing values.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated detector.
        """
        self._validate_params()
        if not hasattr(self, "estimator_"):
            estimator = self._new_estimator().partial_fit(X)
            calibration = Calibration.neutral(estimator.n_features_in_)
            scores = calibration.scores(view_of(estimator), read_for(estimator, X).rows)
            self._begin(estimator, calibration, scores, WARM_UP)
            return self
        if self.estimator is not None:
            follow_parameters(self.estimator_, self.estimator)
        rows = read_for(self.estimator_, X).rows
        scores = self._calibration.scores(view_of(self.estimator_), rows)
        before = self._latest, self._recent, self.offset_, self._warm_up
        learned, reference = select_rows(scores, *before, self.contamination)
        learn_from(self.estimator_, rows, learned)
        self._set_threshold(reference[-window(self.contamination) :])
        self._latest = np.concatenate([self._latest, scores])[-RUN_LENGTH:].copy()
        self._warm_up = max(self._warm_up - len(scores), 0)
        return self

    @reads
    def score_samples(self, X: Any) -> Array:
        """Return the anomaly score of each row. The lower, the more abnormal.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data. It may have missing values.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            The scores, in standard deviations. A row with no observed value gets 0.
        """
        check_is_fitted(self)
        rows = read_for(self.estimator_, X).rows
        return self._calibration.scores(view_of(self.estimator_), rows)

    @reads
    def contributions(self, X: Any) -> Any:
        """Return how far each entry is from what the rest of its row predicts.

        Use this to explain an anomaly: the largest absolute value in a row shows which column
        caused it. If a flagged row has no large value, it is far out inside the subspace: its
        entries are consistent with one another, but extreme.

        Parameters
        ----------
        X : {array-like, dataframe, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data. It may have missing values.

        Returns
        -------
        contributions : ndarray of shape (n_samples, n_features)
            Each entry minus its prediction, divided by the standard deviation of that error.
            Zero for missing values. Data frame input gives a data frame, and a Dask array gives
            a lazy Dask array.
        """
        check_is_fitted(self)
        task = partial(self._calibration.contributions, view_of(self.estimator_))
        return read_for(self.estimator_, X).each(task, labelled=True)

    @reads
    def decision_function(self, X: Any) -> Array:
        """Return ``score_samples(X) - offset_``, which is negative for anomalies."""
        return self.score_samples(X) - self.offset_

    @reads
    def predict(self, X: Any) -> Array:
        """Return -1 for each anomalous row and 1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def _new_estimator(self) -> SubspaceTransformer:
        if self.estimator is None:
            return steadied(PETRELSTransformer(noise="per_feature", scale=True, random_state=0))
        return steadied(clone(self.estimator))

    def _begin(
        self, estimator: SubspaceTransformer, calibration: Calibration, scores: Array, warm_up: int
    ) -> None:
        self.estimator_: SubspaceTransformer = estimator
        self._calibration: Calibration = calibration
        self._latest = np.empty(0)
        self._warm_up = warm_up
        self._set_threshold(scores)

    def _set_threshold(self, scores: Array) -> None:
        self.offset_ = float(np.quantile(scores, self.contamination))
        self._recent = scores[-window(self.contamination) :].copy()

    @property
    def n_features_in_(self) -> int:
        """The number of features."""
        return int(self.estimator_.n_features_in_)

    @property
    def feature_names_in_(self) -> Array:
        """The column names, if X had them and all were strings."""
        return self.estimator_.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = saving.stamped(super().__getstate__())
        if "_calibration" in state:
            state["_calibration"] = state["_calibration"]._asdict()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saving.upgraded_detector(state)
        if "estimator_" in state:
            for name in ("_recent", "_latest"):
                shape = (np.size(state.get(name, ())),)
                state[name] = saving.checked_array(state, name, shape, float)
            saved = state.get("_calibration") or {}
            shapes = {"levels": (state["estimator_"].n_features_in_,), "typical": (2,)}
            arrays = {k: saving.checked_array(saved, k, size, float) for k, size in shapes.items()}
            state["_calibration"] = calibration = Calibration(**saved | arrays)
            if not all(np.all(part > 0) for part in calibration):
                raise saving.damaged("its calibration is not positive")
        super().__setstate__(state)
