"""What an estimator that wraps a subspace estimator may ask of it."""

from typing import NamedTuple

from .._input import Array
from .._input.door import unchanged_on_error
from .streaming import WITH_LEFT_OUT
from .transformer import SubspaceTransformer


class FactorModel(NamedTuple):
    """Rows are ``mean + z @ factors`` plus noise, for a standard normal z, in the data's units."""

    mean: Array
    factors: Array  # (rank, n_features)
    noise: Array  # each feature's variance


def factor_model(fitted: SubspaceTransformer) -> FactorModel:
    """Return what a fitted estimator believes of its rows."""
    view = fitted._view
    return FactorModel(view.mean, view.factors, view.noise)


def follow_parameters(fitted: SubspaceTransformer, wanted: SubspaceTransformer) -> None:
    """Hand a wrapper's current parameters to its fitted clone, if the stream can go on."""
    if type(wanted) is not type(fitted):
        raise ValueError("estimator cannot change in mid-stream. Call fit to start afresh.")
    with unchanged_on_error(fitted):
        fitted.set_params(**wanted.get_params())._follow_parameters(learning=True)


def fit_quietly(estimator: SubspaceTransformer, X: Array) -> bool:
    """Fit, and leave the warnings to the wrapper. Return whether the fit has converged."""
    return estimator._fit(X)


def track_left_out(estimator: SubspaceTransformer, X: Array) -> Array:
    """Track the rows, and return each entry's estimate from the rest of its row."""
    outputs = estimator._stream_row(X, WITH_LEFT_OUT) or estimator._stream(X, WITH_LEFT_OUT)[1]
    return outputs[-1]
