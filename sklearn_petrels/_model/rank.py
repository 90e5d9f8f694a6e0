"""How many of a model's components stand out from the noise."""

import numpy as np

from .._input import Array
from .settings import Settings
from .solvers import feature_noise
from .state import EXACT, SILENT, State

IDLE = 1e-5  # of the noise: a component of less variance is there only to make up the rank
# A stream keeps its spare components ready, at about half the noise over the share of entries.
READY = 1.2
RESOLVED = 1e-7  # of an entry's variance; what is less in a stream may be left over from its start
MARGIN = 1.3  # over the largest eigenvalue that noise alone gives on average


def active_rank(state: State) -> int:
    """Count the components of an orthonormal state that are not idle."""
    return int(np.sum(np.linalg.eigvalsh(state.prior) > IDLE * state.tally["noise"]))


def signal_to_noise(state: State, settings: Settings, signal: Array, is_batch: bool) -> Array:
    """Return each principal component's variance, in units of the noise.

    Whatever the other columns fail to predict of a column counts as its noise.
    """
    noise = np.maximum(feature_noise(state, settings), state.columns["error"] / state.scale**2)
    noise += (EXACT if is_batch else RESOLVED) * state.tally["energy"] + SILENT
    D = state.directions * np.sqrt((state.features["count"] > 0) / noise)[:, None]
    ratios = np.linalg.eigvals(signal @ (D.conj().T @ D)).real
    return np.asarray(ratios - (not settings.learns_alpha))


def least_ratio(state: State, is_batch: bool) -> float:
    """Return the signal-to-noise ratio above which a component stands out."""
    if not is_batch:
        return READY / state.density
    # The edge of the Marchenko-Pastur law. From a third missing, the fit drops the others itself.
    aspect = np.count_nonzero(state.features["count"]) / state.tally["weight"]
    return float(max(MARGIN * (2 * np.sqrt(aspect) + aspect) * (3 * state.density - 2), IDLE))
