"""The automatic rank of a stream.

A few spare components are always updated along with the needed ones. If all components stand out
from the noise, more are added. If too many do not, some are dropped.
"""

import numpy as np

from .._batch.request import MAX_AUTO_RANK
from .._kernels import Stream
from .._model import Settings, State
from .._model.rank import min_signal_to_noise, signal_to_noise
from .._model.resizing import resized
from .._model.solvers import feature_noise
from .._model.state import shapes
from .basis import rebase

# A component is needed if its variance exceeds this share of a row's total noise.
MIN_NOISE_SHARE = 0.02
# The fewest spare components, and their share of the needed ones. They add up to 50% to a step.
MIN_SPARE, SPARE_SHARE = 2, 0.25
# Entries per parameter; with fewer, the random initial basis still looks like signal.
WARM_UP_ENTRIES = 4
# Numbers in the correlation matrices (1 GiB), beyond which the rank does not grow.
MAX_SIZE = 2**27


def _wanted_rank(state: State, settings: Settings) -> int:
    tally, n_features, rank = state.tally, len(state.basis), state.rank
    if tally["entries"] < WARM_UP_ENTRIES * (rank + 1) * n_features or tally["noise"] == 0:
        return rank
    least = max(min_signal_to_noise(state, is_batch=False), MIN_NOISE_SHARE * n_features)
    weakest = np.linalg.eigvalsh(state.covariance)[0] / feature_noise(state, settings).min()
    if rank == state.n_components and 2 * weakest < least:  # a cheap test for the usual case
        return rank
    needed = int(np.sum(signal_to_noise(state, settings, state.covariance, is_batch=False) > least))
    n_spare = max(MIN_SPARE, int(SPARE_SHARE * needed))
    if needed < rank:
        return rank if rank <= needed + 2 * n_spare else max(needed + n_spare, state.n_components)
    # A row cannot determine more coefficients than it has observed entries.
    n_entries = tally["entries"] / max(tally["steps"] - tally["empty"], 1)
    wanted = min(rank + n_spare, MAX_AUTO_RANK, int(n_entries) - 1)
    n_numbers = np.prod(
        shapes(settings.method, n_features, wanted, settings.center)["correlations"]
    )
    return max(wanted, rank) if n_numbers <= MAX_SIZE else rank


def _to_principal_axes(state: State, kernel: Stream) -> None:
    """Make the basis orthonormal, and order it by decreasing variance."""
    (basis, change), rank = state.orthonormal_form(), state.rank
    R = change[:rank, :rank]
    rotation = np.linalg.eigh(R @ state.covariance @ R.conj().T)[1][:, ::-1]
    basis[:, :rank] = basis[:, :rank] @ rotation.conj()
    change[:rank] = rotation.conj().T @ change[:rank]
    rebase(state, kernel, basis, change)


def with_wanted_rank(state: State, settings: Settings, kernel: Stream) -> State:
    """Return the state itself, or a resized one if the rank should change."""
    if (rank := _wanted_rank(state, settings)) == state.rank:
        return state
    if rank < state.rank:
        _to_principal_axes(state, kernel)
    return resized(state, settings, rank)
