"""Flag the rows that lie far from a subspace."""

from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base import Interval, SubspaceTransformer, follow_parameters
from ._input import Array, Block
from ._model import saving
from ._model.solvers import Solver
from ._petrels import PETRELSTransformer

if TYPE_CHECKING:
    from typing_extensions import Self


def _normal_scores(noise: Array, solver: Solver, block: Block, out: Array) -> None:
    """Turn each row's residual, a χ² variable, into a standard normal one."""
    errors, variances = solver.left_out(block)
    counts = block.row_sums(np.isfinite(variances))
    with np.errstate(over="ignore"):  # a model of constant data has next to no variance
        ratios = np.minimum(errors / variances, 1e200)
    mean_square = block.row_sums(ratios) / np.maximum(counts, 1)
    freedom = np.maximum(block.row_sums(noise[block.indices] / variances), 1)
    spread = (1 if block.values.dtype.kind == "c" else 2) / (9 * freedom)
    # Wilson and Hilferty: the cube root of a χ² variable is close to normal.
    out[:, 0] = np.where(counts, (1 - spread - np.cbrt(mean_square)) / np.sqrt(spread), 0)


class SubspaceAnomalyDetector(OutlierMixin, BaseEstimator):
    """Detect rows whose observed entries do not fit a learned subspace.

    Each observed entry is predicted from the rest of its row. The errors, each over its
    expected size, add up to a score that is about standard normal for rows from the
    model, however many entries they have.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer or PASTTransformer, default=None
        Learns the subspace, and decides what counts as missing. It is cloned. The
        default is ``PETRELSTransformer(noise="per_feature", random_state=0)``.
    contamination : float in (0, 0.5], default=0.05
        The share of rows to flag, which sets the threshold.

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

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [SubspaceTransformer, None],
        "contamination": [Interval(Real, 0, 0.5, closed="right")],
    }

    def __init__(
        self, estimator: SubspaceTransformer | None = None, *, contamination: float = 0.05
    ) -> None:
        self.estimator = estimator
        self.contamination = contamination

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
        self._validate_params()
        self.estimator_: SubspaceTransformer = self._new_estimator().fit(X)
        self._set_threshold(self.score_samples(X))
        return self

    def partial_fit(self, X: Any, y: Any = None) -> "Self":
        """Learn from each row of X once, and move the threshold.

        The threshold follows the scores that recent rows had before they were learned:
        the last 1,000, or 20 / contamination if that is more. To flag a block, call
        ``predict`` first.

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
            self.estimator_ = self._new_estimator().partial_fit(X)
            self._set_threshold(self.score_samples(X))
            return self
        follow_parameters(self.estimator_, self._new_estimator())
        scores = self.score_samples(X)
        self.estimator_.partial_fit(X)
        self._set_threshold(np.concatenate([self._recent, scores])[-self._window() :])
        return self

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
        rows = self.estimator_._read(X).rows
        view = self.estimator_._view
        filler = partial(_normal_scores, view.noise)
        return np.asarray(view.per_row(rows, filler, 1, np.float64))[:, 0]

    def decision_function(self, X: Any) -> Array:
        """Return ``score_samples(X) - offset_``, which is negative for anomalies."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """Return -1 for each anomalous row and 1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def _new_estimator(self) -> SubspaceTransformer:
        if self.estimator is None:
            return PETRELSTransformer(noise="per_feature", random_state=0)
        return clone(self.estimator)

    def _window(self) -> int:
        return max(1000, round(20 / self.contamination))

    def _set_threshold(self, scores: Array) -> None:
        self.offset_ = float(np.quantile(scores, self.contamination))
        self._recent: Array = scores[-self._window() :].copy()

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
        return {**super().__getstate__(), "_format": saving.FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        saving.check_format(state.pop("_format", None))
        if "estimator_" in state:
            shape = (np.size(state.get("_recent", ())),)
            state["_recent"] = saving.checked_array(state, "_recent", shape, float)
        super().__setstate__(state)
