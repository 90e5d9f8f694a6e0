"""Choose the rank by how well held-out entries are predicted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._input import Array, Block, Source
from .._input.room import capacity
from .._model import Method, Settings, Step, View
from .._model.state import SILENT, model_bytes
from .passes import static_passes
from .shrinkage import Selector, left_out_loss
from .start import static_start
from .stopping import Stopping
from .summary import Summary, summarise

LADDER = (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 38, 50)
HELD_OUT = 0.1  # of the entries, in each fold
ENOUGH, MOST_FOLDS = 4000, 5  # held-out entries to judge by, and folds to find them in
PATIENCE = 3  # rungs without a gain
GAIN = 0.005  # of the squared error, to be worth a higher rank
AMPLE = 2**26  # bytes that any method may spend on the search
LOOSE = Stopping(max_iter=30, tol=1e-2)


def _sampled(summary: Summary, share: float, block: Block) -> Array:
    return block.per_entry(summary.keys(block)[0] < share)


def _in_fold(summary: Summary, fold: int, wanted: bool, block: Block) -> Array:
    return (summary.keys(block)[1] // HELD_OUT == fold) == wanted


def _validation(
    rows: Source, summary: Summary, settings: Settings, random: np.random.RandomState
) -> Callable[[int], float]:
    """Return the held-out loss as a function of the rank.

    A large matrix is judged on a sample of its rows, and a small one on several folds.
    """
    share = max(2**17, 500 * rows.shape[1]) / summary.n_entries
    sample = rows if share >= 1 else rows.thinned(partial(_sampled, summary, share))
    folds = []
    for fold in range(int(np.clip(ENOUGH / (HELD_OUT * summary.n_entries), 1, MOST_FOLDS))):
        training = sample.thinned(partial(_in_fold, summary, fold, False))
        folds.append(
            (training, summarise(training, settings), partial(_in_fold, summary, fold, True))
        )

    def loss(rank: int, training: Source, known: Summary, held_out: Selector) -> float:
        if known.energy < SILENT:
            return 0.0
        state = static_start(training, known, rank, settings, random)
        LOOSE.run(static_passes(state, settings, training, known))
        return left_out_loss(View.of(state, settings).state, settings, sample, summary, held_out)

    return lambda rank: float(np.mean([loss(rank, *fold) for fold in folds]))


def choose_rank(
    rows: Source, summary: Summary, settings: Settings, random: np.random.RandomState, verbose: bool
) -> int:
    """Climb a ladder of ranks until it stops paying, then look between the rungs."""
    n_features = rows.shape[1]
    highest = max(1, min(n_features - 1, summary.n_rows - 1, LADDER[-1]))
    if highest == 1:
        return 1
    settings = replace(settings.portable(), step=Step.ADAPTIVE)
    batch = replace(settings, method=Method.PETRELS, damping=1.0)
    if (
        settings.method != Method.PETRELS
        and model_bytes(batch, n_features, highest, rows.dtype) < AMPLE
    ):
        settings = batch  # the same model, fitted in far fewer passes
    validate = _validation(rows, summary, settings, random)
    losses: dict[int, float] = {}

    def improves(rank: int, best: int) -> bool:
        losses[rank] = validate(rank)
        if verbose:
            print(f"Rank {rank}: held-out loss {losses[rank]:.6g}", flush=True)
        if rank < best:
            return losses[rank] * (1 - GAIN) <= losses[best] or is_exact(rank)
        return losses[rank] < (1 - GAIN) * losses[best] and not is_exact(best)

    def is_exact(rank: int) -> bool:
        return losses[rank] <= 1e-10

    best, misses = 1, -1
    for rank in sorted({min(rank, highest) for rank in LADDER}):
        if rank > 1 and 8 * model_bytes(settings, n_features, rank, rows.dtype) > capacity():
            break
        best, misses = (rank, 0) if improves(rank, best) else (best, misses + 1)
        if misses == PATIENCE or is_exact(best):
            break
    while True:
        below = max((rank for rank in losses if rank < best), default=best)
        above = min((rank for rank in losses if rank > best), default=best)
        between = {(below + best) // 2, (best + above + 1) // 2} - set(losses)
        if not is_exact(best):  # a high rank need not be found to the last one
            between = {rank for rank in between if abs(rank - best) > best / 6 or best < 12}
        if not between:
            return best
        rank = min(between)
        if improves(rank, best):
            best = rank
