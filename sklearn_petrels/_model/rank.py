"""How many of a model's components stand out from the noise."""

import numpy as np

from .._input import Array
from .settings import Settings
from .solvers import feature_noise
from .state import EXACT, TINY_VARIANCE, State

IDLE_VARIANCE = 1e-5  # times the noise: a component with less variance only pads the rank
# A stream's spare components keep a signal-to-noise ratio of about 0.5 / density. A true component
# must exceed this number / density.
STREAM_THRESHOLD = 1.2
# In a stream, less than this share of an entry's variance may be left over from the initial basis.
STREAM_NOISE_FLOOR = 1e-7
MARGIN = 1.3  # times the expected largest eigenvalue of pure noise
MANY_MISSING = 1 / 3  # the missing share from which a batch fit of a given rank has its full priors


def active_rank(state: State) -> int:
    """Count the components of an orthonormal state that are not idle."""
    return int(np.sum(np.linalg.eigvalsh(state.prior) > IDLE_VARIANCE * state.tally["noise"]))


def signal_to_noise(state: State, settings: Settings, signal: Array, is_batch: bool) -> Array:
    """Return each principal component's variance, in units of the noise.

    The part of a column that the other columns cannot predict counts as its noise.
    """
    noise = np.maximum(feature_noise(state, settings), state.columns["error"] / state.scale**2)
    noise += (EXACT if is_batch else STREAM_NOISE_FLOOR) * state.tally["energy"] + TINY_VARIANCE
    D = state.directions * np.sqrt((state.features["count"] > 0) / noise)[:, None]
    ratios = np.linalg.eigvals(signal @ (D.conj().T @ D)).real
    return np.asarray(ratios - (not settings.learns_alpha))


def min_signal_to_noise(state: State, is_batch: bool) -> float:
    """Return the signal-to-noise ratio above which a component stands out."""
    if not is_batch:
        return STREAM_THRESHOLD / state.density
    if state.density <= 1 - MANY_MISSING:  # the fit's priors have already dropped the noise
        return IDLE_VARIANCE
    # The edge of the Marchenko-Pastur law. Missing entries act as noise, and raise it.
    aspect = np.count_nonzero(state.features["count"]) / state.tally["weight"]
    return float(max(MARGIN * (2 * np.sqrt(aspect) + aspect) / state.density, IDLE_VARIANCE))
