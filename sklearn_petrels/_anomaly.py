"""Flag the rows that lie far from a subspace."""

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
from ._detection.threshold import RUN, WARM_UP, held_out_scores, sort_rows, usual_scores, window
from ._input import Array
from ._model import saving
from ._petrels import PETRELSTransformer

if TYPE_CHECKING:
    from typing_extensions import Self


class SubspaceAnomalyDetector(OutlierMixin, Locking):
    """Detect rows that lie far from a learned subspace, or far out inside it.

    Each observed entry is predicted from the rest of its row, and the errors, each over its
    expected size, add up to one distance. The row's coefficients give the other. The score
    joins them, and is about standard normal for usual rows, however many entries they have.

    ``fit`` sets the far rows aside and fits again, so that anomalies do not bend the subspace.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer or PASTTransformer, default=None
        Learns the subspace, and decides what counts as missing. It is cloned. The
        default is ``PETRELSTransformer(noise="per_feature", scale=True, random_state=0)``,
        for which the columns' units do not matter.
    contamination : float in (0, 0.5], default=0.05
        The share of rows to flag, which sets the threshold. ``fit`` checks it on held-out
        rows, so that it is also the share of new, usual rows that ``predict`` flags.

    Attributes
    ----------
    estimator_ : estimator
        The fitted subspace.
    offset_ : float
        The threshold: ``decision_function`` is ``score_samples`` less this.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had them and all were strings.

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

    _latest: Array  # a stream's last scores, in a fault or not
    _warm_up: int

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
        """Learn the subspace and the threshold afresh.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.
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
        rows, sound = fit_without_outliers(estimator, X)
        for _ in range(REFITS):
            if (near := without_far_rows(view_of(estimator), sound)) is None:
                break
            refit(estimator, near)
        view = view_of(estimator)
        calibration, scores = Calibration.of(view, sound)
        if sound is not rows:
            scores = calibration.scores(view, rows)
        held_out = held_out_scores(view, sound, estimator.n_components == "auto")
        self._begin(estimator, calibration, usual_scores(scores, held_out, self.contamination), 0)
        return scores

    @writes
    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """Fit, and flag the share ``contamination`` of these same rows.

        ``predict`` may flag fewer of them: its threshold is for rows that the model has not seen.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.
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
        """Learn from each row of X once, and move the threshold.

        The threshold follows the scores that recent rows had before they were learned:
        the last 1,000, or 20 / contamination if that is more. Rows below it are not learned
        from if they are three deviations out, and while far rows come thickly, no flagged row
        moves the model or the threshold. So a lasting fault stays flagged, until ``fit`` accepts
        it as the new normal. To flag a block, call ``predict`` first.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The next rows of the stream: one or more.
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
        learned, usual = sort_rows(scores, *before, self.contamination)
        learn_from(self.estimator_, rows, learned)
        self._set_threshold(usual[-window(self.contamination) :])
        self._latest = np.concatenate([self._latest, scores])[-RUN:].copy()
        self._warm_up = max(self._warm_up - len(scores), 0)
        return self

    @reads
    def score_samples(self, X: Any) -> Array:
        """Return how normal each row is.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            In standard deviations; the lower, the more abnormal. An empty row gets 0.
        """
        check_is_fitted(self)
        rows = read_for(self.estimator_, X).rows
        return self._calibration.scores(view_of(self.estimator_), rows)

    @reads
    def contributions(self, X: Any) -> Any:
        """Return how far each entry is from what the rest of its row predicts.

        The largest in size names the sensor behind an alarm. If none is large, the row is far
        out inside the subspace: its entries agree, at an unusual level.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or Dask array of shape (n_samples, n_features)
            The data, with holes.

        Returns
        -------
        contributions : ndarray of shape (n_samples, n_features)
            Each entry less its prediction, in standard deviations of that error; zero in
            the holes. A frame gives a frame, and a Dask array a lazy Dask array.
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
        self._recent: Array = scores[-window(self.contamination) :].copy()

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
