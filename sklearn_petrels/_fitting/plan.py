"""From an estimator's parameters to a state."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from .._input import Array, Source
from .._model import Method, Settings, State, Tracker
from .._model.settings import AUTO
from .._model.state import model_bytes, require_model_memory
from .calibration import calibrate, widen
from .estimate import Estimate
from .initialisation import given_components, random_components
from .problem import Problem
from .robust import Keep, fit_robustly
from .static import fit_any_rank, fit_rank, fit_share
from .stopping import EXACT, Convergence, Pass, Runner
from .summary import summarise
from .variational import noise_share
from .wild import without_wild

STREAM_RANK = 15  # for n_components="auto", with no data to choose by
ORDERED_PATIENCE = 3  # passes without a gain; those of a stream are noisy
LONG_PASS = 5  # memories, after which a pass has all but forgotten where it began

Forwards: TypeAlias = Callable[[Tracker], None] | None  # a caller's way to make a pass in order


@dataclass(frozen=True)
class Plan:
    """The parameters that say how `fit` goes about it."""

    n_components: Any = "auto"
    init: Any = "auto"
    max_iter: int = 200
    tol: float = 1e-3
    shuffle: bool = False
    for_completion: bool = False
    verbose: bool = False
    forwards: Forwards = None
    random: np.random.RandomState = field(default_factory=np.random.RandomState)


def _fixed_rank(n_components: Any, init: Any, rows: Source) -> int | None:
    if not isinstance(n_components, Integral):
        if n_components != "auto" and not isinstance(init, str):
            raise ValueError("init fixes the rank. Give n_components as that number, or 'auto'.")
        return None if isinstance(init, str) else len(init)
    if int(n_components) > rows.shape[1]:
        raise ValueError(
            f"n_components={n_components} must be at most n_features={rows.shape[1]}. "
            "Lower it, or use 'auto'."
        )
    return int(n_components)


def _components(
    rank: int, init: Any, rows: Source, settings: Settings, random: np.random.RandomState
) -> Array:
    if isinstance(init, str):
        return random_components(rank, rows, random)
    return given_components(init, rank, rows, settings)


def _require_model_memory(rank: int, rows: Source, settings: Settings, copies: int = 1) -> None:
    n_features = rows.shape[1]
    require_model_memory(
        copies * model_bytes(settings, n_features, rank, rows.dtype), n_features, rank
    )


def start_stream(
    rows: Source, settings: Settings, n_components: Any, init: Any, random: np.random.RandomState
) -> State:
    """Return the state of a new stream. It depends on the shape of `rows` alone."""
    if not isinstance(n_components, Integral | str):
        raise ValueError(
            f"n_components={n_components} is a share of the variance, which a new stream does "
            "not know yet. Call fit on the first rows, or give the rank."
        )
    rank = _fixed_rank(n_components, init, rows) or min(STREAM_RANK, max(1, rows.shape[1] // 2))
    _require_model_memory(rank, rows, settings)
    return State.start(_components(rank, init, rows, settings, random), settings)


def _static(problem: Problem, plan: Plan, rank: int | None, runner: Runner[Estimate]) -> Estimate:
    if rank is None:
        if problem.finds_rank:
            return fit_any_rank(problem, runner, plan.for_completion)
        return fit_share(problem, runner, plan.n_components)
    if isinstance(plan.init, str) and plan.init == "auto":
        return fit_rank(problem, runner, rank)
    components = _components(rank, plan.init, problem.rows, problem.settings, plan.random)
    if isinstance(plan.init, str):
        components *= problem.unit  # random in the units that it is fitted in
    return fit_rank(problem, runner, rank, components)


def _ordered_passes(rows: Source, problem: Problem, plan: Plan, rank: int) -> Iterator[Pass[State]]:
    """Stream the rows again and again, as the user set up. A stream screens them itself."""
    settings = problem.settings
    convergence, best = Convergence(plan.tol, ORDERED_PATIENCE, wanders=True), np.inf
    tracker = Tracker(start_stream(rows, settings, rank, plan.init, plan.random), settings)
    tally = tracker.state.tally
    while True:
        if plan.shuffle:
            tracker.learn(rows.sorted(lambda block: plan.random.rand(block.n_rows)))
        elif plan.forwards:
            plan.forwards(tracker)
        else:
            tracker.learn(rows)
        memories = problem.summary.n_rows / max(tally["weight"], 1)
        if plan.shuffle or memories < LONG_PASS:
            share = noise_share(tracker.view.state, settings, problem)
            yield Pass(lambda: tracker.state, share, convergence.after(share))
        else:  # The model is that of the last rows, and has had many memories to gain on them.
            share = tally["noise"] / (tally["energy"] or 1)
            is_settled = plan.tol > 0 and best < share * (1 + plan.tol * memories)
            yield Pass(lambda: tracker.state, share, is_settled or share <= EXACT)
            best = min(best, share)


def _fit_static(plan: Plan, rank: int | None, problem: Problem, keep: Keep) -> None:
    runner, state = Runner[Estimate](plan.max_iter, plan.verbose), None
    try:
        estimate = _static(problem, plan, rank, runner)
        state = estimate.state(problem)
        (calibrate if estimate.shrinkage is None else widen)(problem, state)
    except KeyboardInterrupt:
        if runner.last is not None:
            keep(state or runner.last.result().state(problem), runner)
        raise
    if plan.verbose:
        print(f"Rank {state.rank}", flush=True)
    keep(state, runner)


def _rank(problem: Problem, plan: Plan) -> int:
    """Only a static fit that shrinks its coefficients lets spare components fade."""
    plain = replace(problem, settings=replace(problem.settings.portable(), alpha=AUTO))
    plan = replace(plan, for_completion=False, max_iter=Plan.max_iter, verbose=False)
    ranks: list[int] = []
    if plain.settings.huber:
        fit_robustly(plain, partial(_fit_static, plan, None), lambda s, _: ranks.append(s.rank))
        return ranks[0]
    return _static(plain, plan, None, Runner(plan.max_iter)).rank


def fit(rows: Source, settings: Settings, plan: Plan, keep: Keep) -> Problem:
    """Learn from the rows, and hand the result to `keep`: after Ctrl-C too, if there is one."""
    rank = _fixed_rank(plan.n_components, plan.init, rows)
    # Each thread of a static fit gathers statistics as large as the model.
    copies = 1 + settings.n_threads * (settings.is_static and settings.method == Method.PETRELS)
    _require_model_memory(rank or 1, rows, settings, copies)
    summary = summarise(rows, replace(settings, huber=False))
    if summary.n_entries == 0:
        raise ValueError("X has no observed entry to learn from. Check missing_values.")
    finds_rank = rank is None and plan.n_components == "auto"
    problem = Problem(rows, summary, settings, plan.tol, plan.random, finds_rank)
    if settings.huber:
        problem = without_wild(problem)
    if rank is None and not (settings.is_static and settings.learns_alpha):
        rank, problem = _rank(problem, plan), replace(problem, finds_rank=False)
    if settings.is_static and settings.huber:
        fit_robustly(problem, partial(_fit_static, plan, rank), keep)
    elif settings.is_static:
        _fit_static(plan, rank, problem, keep)
    else:
        assert rank is not None
        ordered = Runner[State](plan.max_iter, plan.verbose)
        try:
            ordered.run(_ordered_passes(rows, problem, plan, rank))
        finally:
            if ordered.last is not None:
                keep(ordered.last.result(), ordered)
    return problem
