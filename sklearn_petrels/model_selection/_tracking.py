"""A scorer for tuning an estimator on a stream."""

import copy
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import _safe_indexing, gen_batches, indexable

from .._base import SubspaceTransformer
from .._base.imputer import Imputer
from .._input import Rows
from ._pipelines import steps_of

_STRIDE = 8  # rows scored between updates; far fewer than any useful window


def _leave_one_out_score(estimator: SubspaceTransformer, X: Any) -> float:
    rows = estimator.set_params(verbose=0)._read(X, learning=True).rows
    error = count = 0.0
    for _, block in rows:
        matrix = block.matrix(rows.shape[1])
        for span in gen_batches(block.n_rows, _STRIDE):
            batch = Rows(matrix[span], rows.dtype, unstored=True)
            errors, counts = estimator._view.squared_errors(batch)
            error, count = error + errors.sum(), count + counts.sum()
            estimator._learn(batch)
    if count == 0:
        raise ValueError("X has no observed entry to score. Check missing_values.")
    return float(-error / count)


def _predictive_score(steps: list[Any], predictor: Any, X: Any, y: Any) -> float:
    """Predict each small batch of rows, and then learn from it."""
    name, classifies = type(predictor).__name__, is_classifier(predictor)
    if not hasattr(predictor, "partial_fit"):
        raise TypeError(
            f"{name} has no partial_fit, so it cannot learn from the stream. End the Pipeline in "
            "an incremental model, such as SGDClassifier or SGDRegressor, or use its own score."
        )
    if y is None:
        raise ValueError(f"tracking_scorer needs y to score {name}. Pass it to the search's fit.")
    (X, y), predictions = indexable(X, np.asarray(y)), []
    for span in gen_batches(len(y), _STRIDE):
        inputs = [_safe_indexing(X, span)]
        for step in steps:
            inputs.append(step.transform(inputs[-1]))
        predictions.append(predictor.predict(inputs[-1]))
        for step, rows in zip(steps, inputs, strict=False):
            if isinstance(step, SubspaceTransformer | Imputer) and hasattr(step, "partial_fit"):
                step.partial_fit(rows)
        Z, known = inputs[-1], y[span]
        if classifies and known.ndim == 1:  # `partial_fit` cannot learn a new class
            at = np.flatnonzero(np.isin(known, predictor.classes_))
            Z, known = _safe_indexing(Z, at), known[at]
        if len(known):
            predictor.partial_fit(Z, known)
    return float((accuracy_score if classifies else r2_score)(y, np.concatenate(predictions)))


def tracking_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score a fitted estimator on a stream by prequential (test-then-train) evaluation.

    A copy of the estimator scores a few rows by their leave-one-out error, as ``score`` does, then
    learns from them, and so on to the end of X. Unlike ``score``, this rewards a forgetting factor
    that can follow the drift in X. Pass it as ``scoring``, with ``cv=TimeSeriesSplit()``.

    A Pipeline that ends in a classifier or regressor with ``partial_fit`` is scored by its
    predictions instead. Each row is predicted before the Pipeline learns from it. The steps from
    this library keep learning too, and the other steps stay as they were fitted.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer, PASTTransformer or Pipeline
        An estimator fitted to the rows that came before X. It is not modified. A Pipeline must end
        in one of the three transformers, or in a classifier or regressor with ``partial_fit``.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        The next rows of the stream, in order.
    y : array-like, default=None
        The targets. Only needed for a classifier or regressor.

    Returns
    -------
    score : float
        The negative mean squared leave-one-out error for a transformer, the accuracy for a
        classifier, or R² for a regressor. Higher is better.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> from sklearn_petrels import PETRELSTransformer
    >>> from sklearn_petrels.datasets import make_subspace_stream
    >>> X = make_subspace_stream(900, 30, rank=2, observed=0.5, rotation=0.005, random_state=0).X
    >>> search = GridSearchCV(
    ...     PETRELSTransformer(2, random_state=0),
    ...     {"discount_factor": [0.9, 0.999]},
    ...     scoring=tracking_scorer,
    ...     cv=TimeSeriesSplit(2),
    ... )
    >>> search.fit(X).best_params_
    {'discount_factor': 0.9}
    """
    *steps, last = copy.deepcopy(steps_of(estimator)) or [estimator]
    if isinstance(last, SubspaceTransformer):
        for step in steps:
            X = step.transform(X)
        return _leave_one_out_score(last, X)
    if hasattr(last, "predict") and (is_classifier(last) or is_regressor(last)):
        return _predictive_score(steps, last, X, y)
    raise TypeError(
        "tracking_scorer needs a PETRELSTransformer, GROUSETransformer or PASTTransformer, or a "
        "Pipeline that ends in one or in an incremental classifier or regressor, not "
        f"{type(last).__name__}. For an imputer, use completion_scorer."
    )
