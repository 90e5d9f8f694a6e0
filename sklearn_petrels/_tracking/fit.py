"""`fit` with ``solver="stream"``: repeated passes of the estimator's own update over the rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._batch import OnResult, Problem, Request, Runner, fit_batch
from .._batch.passes import Pass
from .._input import Source
from .._model import State
from .._model.solvers import row_sums
from .._model.state import EXACT
from .start import start_stream
from .tracker import Tracker

PATIENCE = 3  # passes without improvement before stopping, because a stream's error is noisy
LONG_PASS = 5  # windows, after which the result hardly depends on the initial basis

Forwards: TypeAlias = Callable[[Tracker], None] | None  # a caller's own forward pass


def _unexplained(state: State, problem: Problem) -> float:
    """Return the share of the variance that an orthonormal, centred state leaves unexplained."""
    task = partial(row_sums, state, problem.settings.portable())
    _, error, freedom = problem.rows.reduce(task)[1]
    summary = problem.summary
    energy = summary.count @ (summary.variance / state.scale**2) / summary.n_entries
    return float(error / max(freedom, EXACT) / (energy or 1))


def _rank(problem: Problem, request: Request) -> int:
    """Return the rank that is given, or else the one that a batch fit finds."""
    if problem.rank and not problem.finds_rank:
        return problem.rank
    ranks: list[int] = []
    plain = replace(problem, settings=problem.settings.portable())
    request = replace(request, max_iter=Request.max_iter, verbose=False)
    fit_batch(plain, request, lambda state, _: ranks.append(state.rank))
    return ranks[0]


def _passes(
    tracker: Tracker, forwards: Callable[[Tracker], None], problem: Problem, shuffle: bool
) -> Iterator[Pass[State]]:
    """Yield passes until the error stops falling. With a constant step it never settles."""
    tally, tol = tracker.state.tally, problem.tol
    least, least_noise, n_stalled = np.inf, np.inf, 0
    while True:
        forwards(tracker)
        n_windows = problem.summary.n_rows / max(tally["weight"], 1)
        if shuffle or n_windows < LONG_PASS:
            share = _unexplained(tracker.view.state, problem)
            n_stalled = n_stalled + 1 if least - share < tol * share else 0
            converged, least = n_stalled >= PATIENCE, min(least, share)
        else:  # the model describes only the last rows, so use its running noise
            share = tally["noise"] / (tally["energy"] or 1)
            converged = tol > 0 and least_noise < share * (1 + tol * n_windows)
            least_noise = min(least_noise, share)
        yield Pass(lambda: tracker.state, share, converged or share <= EXACT)


def fit_stream(
    rows: Source,
    problem: Problem,
    request: Request,
    shuffle: bool,
    forwards: Forwards,
    on_result: OnResult,
) -> None:
    """Stream the `rows`, and call `on_result`. After Ctrl-C, call it with any result so far."""
    settings, random = problem.settings, request.random
    state = start_stream(rows, settings, _rank(problem, request), request.init, random)

    def learn(tracker: Tracker) -> None:
        tracker.learn(rows.sorted(lambda block: random.rand(block.n_rows)) if shuffle else rows)

    runner = Runner[State](request.max_iter, request.verbose)
    try:
        runner.run(_passes(Tracker(state, settings), forwards or learn, problem, shuffle))
    finally:
        state.tally["spike"] = 0  # `fit` has its own warning
        if runner.last is not None:
            on_result(runner.last.result(), runner)
