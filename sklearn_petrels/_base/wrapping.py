"""How the imputers and the anomaly detector use the transformer that they wrap."""

from typing import Any, NamedTuple

import numpy as np

from .._input import Array, Data, Rows, Source
from .._input.checks.rollback import unchanged_on_error
from .._model import View
from .._model.summary import summarise
from .._outliers import inflated_columns, without_outliers
from .._tracking.outputs import left_out
from .transformer import SubspaceTransformer


class Wrapped(NamedTuple):
    """Adapts a transformer to the `Tracking` protocol."""

    estimator: SubspaceTransformer

    @property
    def view(self) -> View:
        return self.estimator._view

    def track_left_out(self, X: Array) -> Array:
        outputs = self.estimator._stream_row(X, left_out)
        return np.asarray((outputs or self.estimator._stream(X, left_out)[1]).left_out)


def steadied(estimator: SubspaceTransformer) -> SubspaceTransformer:
    """Stop ``discount_factor="auto"`` from choosing a very short window in a wrapped estimator.

    A short window is only good for the next row. The Kalman filter uses one subspace for hundreds
    of rows, and the detector must not adapt to a fault as soon as it starts.
    """
    estimator._steady = True
    return estimator


def follow_parameters(fitted: SubspaceTransformer, wanted: SubspaceTransformer) -> None:
    """Copy the parameters of `wanted` to `fitted`. Raise if that would need a new fit."""
    if type(wanted) is not type(fitted):
        raise ValueError(
            "estimator cannot change in mid-stream, that is, once the model is fitted. Restore "
            "the old estimator, or call fit to start a new model."
        )
    with unchanged_on_error(fitted):
        fitted.set_params(**wanted.get_params())._follow_parameters(learning=True)


def fit_quietly(estimator: SubspaceTransformer, X: Array) -> bool:
    """Fit, and leave the warnings to the wrapper. Return whether the fit has converged."""
    settings, data = estimator._begin(X)
    return estimator._fit_rows(data.rows, settings)[1]


def fit_without_outliers(estimator: SubspaceTransformer, X: Any) -> tuple[Source, Source]:
    """Fit with the outliers treated as missing. Return the rows with and without the outliers."""
    settings, data = estimator._begin(X)
    inliers, summary = data.rows, summarise(data.rows, settings.center)
    if inflated_columns(inliers, summary).size:
        inliers = without_outliers(inliers, summary)
    estimator._fit_and_warn(inliers, settings, warn_of_outliers=False)
    return data.rows, inliers


def read_for(fitted: SubspaceTransformer, X: Any) -> Data:
    """Read rows as a fitted estimator would."""
    return fitted._read(X)


def view_of(fitted: SubspaceTransformer) -> View:
    return fitted._view


def refit(fitted: SubspaceTransformer, rows: Source) -> None:
    """Fit again to a subset of the rows seen, leaving `n_samples_seen_` unchanged."""
    n_given = fitted.n_samples_seen_
    fitted._fit_rows(rows)
    fitted.n_samples_seen_ = n_given


def learn_from(fitted: SubspaceTransformer, rows: Source, chosen: Array) -> None:
    """Update the model with validated rows. Those that are not `chosen` are treated as empty."""
    if chosen.all():
        fitted._learn(rows)
        return
    for span, block in rows:
        matrix = block.select(block.per_entry(chosen[span])).matrix(rows.shape[1])
        fitted._learn(Rows(matrix, rows.dtype, unstored=True))
