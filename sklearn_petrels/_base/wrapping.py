"""What an estimator that wraps a subspace estimator may ask of it."""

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
    """An estimator as a `Tracking`."""

    estimator: SubspaceTransformer

    @property
    def view(self) -> View:
        return self.estimator._view

    def track_left_out(self, X: Array) -> Array:
        outputs = self.estimator._stream_row(X, left_out)
        return np.asarray((outputs or self.estimator._stream(X, left_out)[1]).left_out)


def steadied(estimator: SubspaceTransformer) -> SubspaceTransformer:
    """Keep a wrapper's own estimator from a very short automatic memory.

    Such a memory suits the next row alone. A filter goes on with one subspace for hundreds of
    rows, and a detector must not learn a fault as it begins.
    """
    estimator._steady = True
    return estimator


def follow_parameters(fitted: SubspaceTransformer, wanted: SubspaceTransformer) -> None:
    """Hand a wrapper's current parameters to its fitted clone, if the stream can go on."""
    if type(wanted) is not type(fitted):
        raise ValueError("estimator cannot change in mid-stream. Call fit to start afresh.")
    with unchanged_on_error(fitted):
        fitted.set_params(**wanted.get_params())._follow_parameters(learning=True)


def fit_quietly(estimator: SubspaceTransformer, X: Array) -> bool:
    """Fit, and leave the warnings to the wrapper. Return whether the fit has converged."""
    settings, data = estimator._begin(X)
    return estimator._fit_rows(data.rows, settings)[1]


def fit_without_outliers(estimator: SubspaceTransformer, X: Any) -> tuple[Source, Source]:
    """Fit as if the wild entries were holes. Return the rows with them and without."""
    settings, data = estimator._begin(X)
    sound, summary = data.rows, summarise(data.rows, settings.center)
    if inflated_columns(sound, summary).size:
        sound = without_outliers(sound, summary)
    estimator._fit_and_warn(sound, settings, names_outliers=False)
    return data.rows, sound


def read_for(fitted: SubspaceTransformer, X: Any) -> Data:
    """Read rows as a fitted estimator would."""
    return fitted._read(X)


def view_of(fitted: SubspaceTransformer) -> View:
    return fitted._view


def refit(fitted: SubspaceTransformer, rows: Source) -> None:
    """Fit afresh to some of the rows that it has been given."""
    n_given = fitted.n_samples_seen_
    fitted._fit_rows(rows)
    fitted.n_samples_seen_ = n_given


def learn_from(fitted: SubspaceTransformer, rows: Source, chosen: Array) -> None:
    """Stream rows that have been checked. Those that are not `chosen` count as empty."""
    if chosen.all():
        fitted._learn(rows)
        return
    for span, block in rows:
        matrix = block.select(block.per_entry(chosen[span])).matrix(rows.shape[1])
        fitted._learn(Rows(matrix, rows.dtype, unstored=True))
