"""Tune an estimator for tracking."""

import copy
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils import gen_batches

from ._base import SubspaceTransformer
from ._input import Rows

__all__ = ["tracking_scorer"]

_STRIDE = 8  # rows scored between updates; far shorter than any useful memory


def tracking_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score a copy of a fitted estimator as it tracks through the rows of X.

    The copy scores a few rows by left-out entries, as ``score`` does, then learns from
    them, and so on to the end. Unlike ``score``, this rewards a memory that is short
    enough to follow the drift in X. Pass it as ``scoring``, with ``TimeSeriesSplit``.

    Parameters
    ----------
    estimator : PETRELSTransformer, GROUSETransformer, PASTTransformer or Pipeline
        Fitted to the rows that came before X. A Pipeline must end in one of the three.
        It is not changed.
    X : array-like, frame or sparse matrix of shape (n_samples, n_features)
        The next rows of the stream, in order.
    y : None
        Ignored.

    Returns
    -------
    score : float
        Minus the mean squared leave-one-out error; higher is better.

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
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    if not isinstance(estimator, SubspaceTransformer):
        raise TypeError(
            "tracking_scorer needs a PETRELSTransformer, GROUSETransformer or PASTTransformer, "
            f"or a Pipeline that ends in one, not {type(estimator).__name__}."
        )
    estimator = copy.deepcopy(estimator).set_params(verbose=0)
    rows = estimator._read(X, learning=True).rows
    error = count = 0.0
    for _, block in rows:
        matrix = block.matrix(rows.shape[1])
        for span in gen_batches(block.n_rows, _STRIDE):
            few = Rows(matrix[span], rows.dtype, unstored=True)
            errors, counts = estimator._view.squared_errors(few)
            error, count = error + errors.sum(), count + counts.sum()
            estimator._learn(few)
    if count == 0:
        raise ValueError("X has no observed entry to score. Check missing_values.")
    return float(-error / count)
