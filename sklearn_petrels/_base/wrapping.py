"""What an estimator that wraps a subspace estimator may ask of it."""

from typing import TYPE_CHECKING, NamedTuple

from .._input import Array
from .._input.door import unchanged_on_error
from .transformer import SubspaceTransformer

if TYPE_CHECKING:
    pass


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
