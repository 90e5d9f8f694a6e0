"""The automatic rank of a stream.

A few spare components always learn along with the others. While the rows hold nothing more they
stay idle. Once all of them stand out from the noise, more are added, and once too many are idle,
some are dropped.
"""

import numpy as np

from .._batch.request import HIGHEST
from .._kernels import Stream
from .._model import Settings, State
from .._model.rank import least_ratio, signal_to_noise
from .._model.resizing import resized
from .._model.solvers import feature_noise
from .._model.state import shapes
from .basis import rebase

WORTHWHILE = 0.02  # the share of a row's noise that a component must explain, to be needed
FEWEST_SPARE, SPARE_SHARE = 2, 0.25  # of those needed; a step then costs up to half as much more
FIRST_SWEEPS = 4  # entries for each unknown, before which the random start still stands out
LARGEST_MEMORY = 2**27  # numbers that a model may grow to by itself: 1 GiB


def _wanted_rank(state: State, settings: Settings) -> int:
    tally, n_features, rank = state.tally, len(state.basis), state.rank
    if tally["entries"] < FIRST_SWEEPS * (rank + 1) * n_features or tally["noise"] == 0:
        return rank
    least = max(least_ratio(state, is_batch=False), WORTHWHILE * n_features)
    weakest = np.linalg.eigvalsh(state.covariance)[0] / feature_noise(state, settings).min()
    if rank == state.n_components and 2 * weakest < least:  # the usual case, and quick to see
        return rank
    needed = int(np.sum(signal_to_noise(state, settings, state.covariance, is_batch=False) > least))
    n_spare = max(FEWEST_SPARE, int(SPARE_SHARE * needed))
    if needed < rank:
        return rank if rank <= needed + 2 * n_spare else max(needed + n_spare, state.n_components)
    # A row can set no more coefficients than it has entries.
    n_entries = tally["entries"] / max(tally["steps"] - tally["empty"], 1)
    wanted = min(rank + n_spare, HIGHEST, int(n_entries) - 1)
    n_numbers = np.prod(
        shapes(settings.method, n_features, wanted, settings.center)["correlations"]
    )
    return max(wanted, rank) if n_numbers <= LARGEST_MEMORY else rank


def _to_principal_axes(state: State, kernel: Stream) -> None:
    """Make the basis orthonormal, and order it by falling variance."""
    (basis, change), rank = state.orthonormal_form(), state.rank
    R = change[:rank, :rank]
    rotation = np.linalg.eigh(R @ state.covariance @ R.conj().T)[1][:, ::-1]
    basis[:, :rank] = basis[:, :rank] @ rotation.conj()
    change[:rank] = rotation.conj().T @ change[:rank]
    rebase(state, kernel, basis, change)


def with_wanted_rank(state: State, settings: Settings, kernel: Stream) -> State:
    """Return the state itself, or a new one of another rank."""
    if (rank := _wanted_rank(state, settings)) == state.rank:
        return state
    if rank < state.rank:
        _to_principal_axes(state, kernel)
    return resized(state, settings, rank)
