"""The threshold below which a score is flagged.

After a batch fit, cross-validation makes it valid for new rows. In a stream, it follows the recent
scores, except those during a fault.
"""

from functools import partial

import numpy as np
from scipy import sparse, special

from .._batch import Problem, Runner, fit_rank
from .._input import Array, Block, Rows, Source
from .._model import View
from .._model.summary import summarise
from .scores import MAX_ENTRIES, Calibration, near_rows

FOLDS = 4  # contiguous, since a row may be almost a copy of the previous one
MIN_ROWS = 2 * FOLDS
# Held-out rows; if the first and the last fold have this many, only they are used.
ENOUGH_ROWS = 500
# Rows that are copied for the folds: the first number, or the second for each column if that is
# more.
MAX_ROWS, MAX_ROWS_PER_COLUMN = 2**13, 200
# The stopping rule of a fold's fit. Converging further hardly changes its errors
TOL, MAX_PASSES = 0.03, 20
# Significance level of the test that the threshold flags too many held-out rows.
ALPHA = 0.05

# A row is extreme if its score is EXTREME_STDS standard deviations below the recent normal scores,
# and beyond THRESHOLD_FACTOR times the threshold. With autocorrelated rows, scores often drift just
# past the threshold and stay there for a while.
EXTREME_STDS, THRESHOLD_FACTOR = 3.0, 1.3
RUN_LENGTH = 20  # successive rows in which the extreme ones are counted, to detect a fault
FALSE_FAULT_RATE = 1e-3  # the probability that such a run of normal rows is taken for a fault
# The first rows of a stream without a fit, which are all assumed to be normal.
WARM_UP = 200
# A stable threshold needs a window of this many rows, and this many flagged rows in it.
MIN_WINDOW, FLAGGED_IN_WINDOW = 1000, 20


def _every(stride: int, block: Block) -> Array:
    return block.per_entry(np.arange(block.n_rows) % stride == 0)


def _sample(rows: Source, n_entries: float) -> Rows:
    """Load evenly spaced rows into RAM."""
    n_rows, n_columns = rows.shape
    excess = max(n_rows / max(MAX_ROWS, MAX_ROWS_PER_COLUMN * n_columns), n_entries / MAX_ENTRIES)
    thinned = rows.thinned(partial(_every, int(np.ceil(excess))))
    X = sparse.vstack([block.matrix(n_columns) for _, block in thinned], format="csr")
    return Rows(X, rows.dtype, unstored=True)


def _refitted(view: View, rows: Rows, finds_rank: bool) -> View:
    """Fit a model like that of `view`, with no higher rank and the same shrinkage."""
    rank, settings = view.state.rank, view.settings
    random = np.random.RandomState(0)
    problem = Problem(
        rows, summarise(rows, settings.center), settings, TOL, random, rank, finds_rank
    )
    state = fit_rank(problem, Runner(MAX_PASSES)).padded(problem).state(problem)
    prior, signal = np.trace(view.state.prior).real, np.trace(view.signal).real
    state.prior *= prior / max(signal, prior)
    return View.of(state, settings)


def held_out_scores(view: View, rows: Source, finds_rank: bool) -> Array:
    """Score each fold with a model of the other folds. `view` is the model of all rows."""
    sample = _sample(rows, view.state.tally["entries"] * rows.shape[0] / view.state.tally["steps"])
    if sample.shape[0] < MIN_ROWS:
        return np.empty(0)
    positions, near = np.arange(sample.shape[0]), near_rows(view, sample)
    folds, scores = np.array_split(positions, FOLDS), []
    for fold in (folds[0], folds[-1]) if 2 * len(folds[0]) >= ENOUGH_ROWS else folds:
        others = np.delete(positions, fold)
        model = _refitted(view, sample.taken(others[near[others]]), finds_rank)
        subsample = sample.taken(others[:: -(-len(others) // ENOUGH_ROWS)])
        scores.append(Calibration.of(model, subsample)[0].scores(model, sample.taken(fold)))
    return np.concatenate(scores)


def flags_too_many(threshold: float, held_out: Array, contamination: float) -> bool:
    """Test whether significantly more than `contamination` of the held-out rows are flagged."""
    n_flagged = np.count_nonzero(held_out < threshold)
    return bool(special.bdtrc(n_flagged - 1, len(held_out), contamination) < ALPHA)


def reference_scores(training: Array, held_out: Array, contamination: float) -> Array:
    """Return the scores that set the threshold: the training scores, unless they are optimistic."""
    is_optimistic = flags_too_many(np.quantile(training, contamination), held_out, contamination)
    return held_out if is_optimistic else training


def window(contamination: float) -> int:
    """Return the number of recent scores that set a stream's threshold."""
    return max(MIN_WINDOW, round(FLAGGED_IN_WINDOW / contamination))


def is_extreme(scores: Array, threshold: float, reference: Array) -> Array:
    """Mark the extreme scores. `reference` has the earlier scores, except those during a fault."""
    level = min(np.median(reference[-2 * RUN_LENGTH :]), 0)
    return np.asarray(scores < min(level - EXTREME_STDS, THRESHOLD_FACTOR * threshold))


def in_a_fault(extreme: Array, contamination: float) -> Array:
    """Mark the runs that have significantly more extreme rows than `contamination` explains."""
    p_values = special.bdtrc(np.arange(RUN_LENGTH + 1), RUN_LENGTH, contamination)
    max_expected = np.argmax(p_values < FALSE_FAULT_RATE)
    crowded = np.convolve(extreme, np.ones(RUN_LENGTH, int)) > max_expected
    crowded[len(extreme) :] = False  # these runs are not complete yet
    return np.convolve(crowded, np.ones(RUN_LENGTH, int), "valid") > 0


def select_rows(
    scores: Array,
    last: Array,
    reference: Array,
    threshold: float,
    warm_up: int,
    contamination: float,
) -> tuple[Array, Array]:
    """Return which of a stream's next rows to learn from, and the updated `reference`.

    `last` has the scores just before these rows. `reference` has all earlier scores, except those
    during a fault.
    """
    latest = np.concatenate([last, scores])
    extreme = is_extreme(latest, threshold, reference)
    if warm_up:
        extreme[: len(last) + warm_up] = False
    faulty = in_a_fault(extreme, contamination)
    is_normal = ~faulty[len(last) :] | (scores >= threshold)
    # Remove the first rows of a fault, which were added before it was detected.
    reference = reference[~np.isin(reference, latest[faulty & extreme])]
    is_learned = is_normal & (scores >= min(threshold, -EXTREME_STDS))
    return is_learned, np.concatenate([reference, scores[is_normal]])
