"""The score below which a row is flagged: one that holds for new rows, and through a fault."""

from functools import partial

import numpy as np
from scipy import sparse, special

from .._batch import Problem, Runner, fit_rank
from .._input import Array, Block, Rows, Source
from .._model import View
from .._model.summary import summarise
from .scores import MOST_ENTRIES, Calibration, near_rows

FOLDS = 4  # contiguous, since a row may be all but a copy of the one before
FEWEST_ROWS = 2 * FOLDS
ENOUGH_ROWS = 500  # held out; if the first and the last fold have so many, they will do
MOST_ROWS, MOST_ROWS_A_COLUMN = 2**13, 200  # that are copied for the folds
TOL, MOST_PASSES = 0.03, 20  # of a fold's fit, which leave its errors much as they would end
SIGNIFICANT = 0.05  # the chance that held-out rows call a threshold too tight that is not

# A row is far if it is three deviations beyond the last usual ones, and well beyond the threshold.
# Where each row depends on the last, scores creep past the threshold and stay there for a while.
FAR, WELL_BEYOND = 3.0, 1.3
RUN, BY_CHANCE = 20, 1e-3  # rows in which far ones are counted, and the chance of a false fault
WARM_UP = 200  # rows of a stream without a fit, which are all taken to be usual
LEAST_WINDOW, FLAGGED_IN_WINDOW = 1000, 20  # rows, for a threshold that is steady enough


def _every(stride: int, block: Block) -> Array:
    return block.per_entry(np.arange(block.n_rows) % stride == 0)


def _sample(rows: Source, n_entries: float) -> Rows:
    """Bring evenly spaced rows into memory."""
    n_rows, n_columns = rows.shape
    excess = max(n_rows / max(MOST_ROWS, MOST_ROWS_A_COLUMN * n_columns), n_entries / MOST_ENTRIES)
    thinned = rows.thinned(partial(_every, int(np.ceil(excess))))
    X = sparse.vstack([block.matrix(n_columns) for _, block in thinned], format="csr")
    return Rows(X, rows.dtype, unstored=True)


def _refitted(view: View, rows: Rows, finds_rank: bool) -> View:
    """Fit a model like that of `view`: of no higher rank, and as much shrunk."""
    rank, settings = view.state.rank, view.settings
    random = np.random.RandomState(0)
    problem = Problem(
        rows, summarise(rows, settings.center), settings, TOL, random, rank, finds_rank
    )
    state = fit_rank(problem, Runner(MOST_PASSES)).padded(problem).state(problem)
    prior, signal = np.trace(view.state.prior).real, np.trace(view.signal).real
    state.prior *= prior / max(signal, prior)
    return View.of(state, settings)


def held_out_scores(view: View, rows: Source, finds_rank: bool) -> Array:
    """Score each fold of the rows by a model of the others. `view` is that of all of them."""
    sample = _sample(rows, view.state.tally["entries"] * rows.shape[0] / view.state.tally["steps"])
    if sample.shape[0] < FEWEST_ROWS:
        return np.empty(0)
    places, near = np.arange(sample.shape[0]), near_rows(view, sample)
    folds, scores = np.array_split(places, FOLDS), []
    for fold in (folds[0], folds[-1]) if 2 * len(folds[0]) >= ENOUGH_ROWS else folds:
        others = np.delete(places, fold)
        own = _refitted(view, sample.taken(others[near[others]]), finds_rank)
        some = sample.taken(others[:: -(-len(others) // ENOUGH_ROWS)])
        scores.append(Calibration.of(own, some)[0].scores(own, sample.taken(fold)))
    return np.concatenate(scores)


def is_too_tight(threshold: float, held_out: Array, contamination: float) -> bool:
    """Whether more held-out scores are below the threshold than chance explains."""
    n_flagged = np.count_nonzero(held_out < threshold)
    return bool(special.bdtrc(n_flagged - 1, len(held_out), contamination) < SIGNIFICANT)


def usual_scores(own: Array, held_out: Array, contamination: float) -> Array:
    """Return the scores that set a fit's threshold: its own rows', unless they flatter it."""
    is_tight = is_too_tight(np.quantile(own, contamination), held_out, contamination)
    return held_out if is_tight else own


def window(contamination: float) -> int:
    """Return the number of recent scores that set a stream's threshold."""
    return max(LEAST_WINDOW, round(FLAGGED_IN_WINDOW / contamination))


def is_far(scores: Array, threshold: float, usual: Array) -> Array:
    """`usual` has the scores that came before, but for those of a fault."""
    level = min(np.median(usual[-2 * RUN :]), 0)
    return np.asarray(scores < min(level - FAR, WELL_BEYOND * threshold))


def in_a_fault(far: Array, contamination: float) -> Array:
    """Mark the stretches in which far rows come more thickly than `contamination` explains."""
    most = np.argmax(special.bdtrc(np.arange(RUN + 1), RUN, contamination) < BY_CHANCE)
    crowded = np.convolve(far, np.ones(RUN, int)) > most
    crowded[len(far) :] = False  # these runs end in rows to come
    return np.convolve(crowded, np.ones(RUN, int), "valid") > 0


def sort_rows(
    scores: Array, last: Array, usual: Array, threshold: float, warm_up: int, contamination: float
) -> tuple[Array, Array]:
    """Return which of a stream's next rows to learn from, and the usual scores up to them.

    `last` has the scores just before them, and `usual` all earlier ones but those of a fault.
    """
    latest = np.concatenate([last, scores])
    far = is_far(latest, threshold, usual)
    if warm_up:
        far[: len(last) + warm_up] = False
    faulty = in_a_fault(far, contamination)
    is_usual = ~faulty[len(last) :] | (scores >= threshold)
    usual = usual[~np.isin(usual, latest[faulty & far])]  # a fault's first rows seemed usual
    return is_usual & (scores >= min(threshold, -FAR)), np.concatenate([usual, scores[is_usual]])
