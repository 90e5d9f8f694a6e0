"""Variational PCA that grows its rank. It serves any rows, in any pattern of missing entries.

The fit starts from the columns' means. Whenever it has settled, the leading singular vectors of
its residuals join it. It ends when those fade away again. A start at a high rank would instead
lose weak components, and keep false ones that only describe the pattern.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._input import Array
from ...._model.state import EXACT
from ...estimate import Estimate
from ...passes import Pass
from ...problem import Problem
from .acceleration import QuasiNewton
from .growth import Probes
from .posterior import Posterior
from .steps import e_step, m_step

TRIAL_PASSES = 3  # that a new component gets to find its place
SETTLED = 0.02  # a pass's change of the estimates, over the noise, that can hide no component
CALM = 0.05  # a relative change of the noise that counts as none
PATIENCE = 12  # calm passes, after which a fit that still moves needs another rank
# The strength below which a component is dropped when a run of passes ends. Noise alone seldom
# gets so far beyond one, and the weak components of ratings still help from there.
LEAST_STRENGTH = 3
MOST_STRUCTURE = 0.97  # beyond it the pattern is all but disconnected, and no tolerance helps


class Run(NamedTuple):
    """Where a run of passes at one rank has ended."""

    model: Posterior
    converged: bool = False
    is_exact: bool = False
    redundant: Array | None = None  # see `Posterior.undetermined`


def _report(model: Posterior, converged: bool = False) -> Pass[Estimate]:
    return Pass(model.estimate, model.noise_level, converged, model.rank)


def _improve(model: Posterior, probes: Probes | None) -> Generator[Pass[Estimate], None, Run]:
    """Make passes until the fit has settled, or without `probes` until it has converged."""
    problem, accelerator, n_passes, n_calm = model.problem, QuasiNewton(model), 0, 0
    # EM leaves about `structure` of its error in each pass. So this much of it shows in a step.
    visible = (1 - min(problem.structure, MOST_STRUCTURE)) ** 2
    problem.require_memory(model.rank)
    while True:
        yield _report(model)
        sums = e_step(model, probes if model.rank < problem.rank else None)
        old, model, n_passes = model, m_step(model, sums), n_passes + 1
        step = accelerator.step(model.basis - old.basis)
        model, rotation = replace(model, basis=old.basis + step).rotated()
        accelerator.rotate(rotation)

        change = model.relative_size(step) / visible
        fall = abs(np.log(old.noise_level / model.noise_level))
        n_calm += fall < CALM
        is_exact = model.noise_level * np.clip(10 * change, 1, 1e3) < EXACT
        converged = is_exact or (change < problem.tol and fall < 10 * problem.tol)
        settled = n_calm >= PATIENCE or (change < SETTLED and fall < CALM)
        done = converged if probes is None or n_passes < TRIAL_PASSES else converged or settled
        done &= probes is None or n_passes > 1

        strengths = model.strengths()
        kept = (strengths > (LEAST_STRENGTH if done else 1)) | (strengths == strengths.max())
        if not kept.all() and (done or n_passes >= TRIAL_PASSES):
            model = replace(model, basis=model.basis[:, np.r_[kept, True]])
            accelerator = QuasiNewton(model)
            if is_exact:
                return Run(model, True, True)
        elif done:
            redundant = old.undetermined(sums.covariances / sums.totals[0], rotation)
            return Run(model, converged, is_exact, redundant)


def _newcomers(model: Posterior, probes: Probes) -> Array:
    while probes.last is None and model.rank < model.problem.rank:  # it has only just made room
        e_step(model, probes)
    return probes.newcomers(model)


def variational_pca(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Grow the start, which may have no component yet, to at most the problem's rank."""
    run, probes = Run(Posterior.of(problem, start)), Probes(problem)
    if start.rank:
        run = yield from _improve(run.model, probes)
    while not start.rank and not probes.are_settled:
        e_step(run.model, probes)
    while not run.is_exact and (newcomers := _newcomers(run.model, probes)).size:
        last = run.model
        run = yield from _improve(last.with_more(newcomers), probes)
        # One more component may have led out of a local minimum, and be needed no longer.
        if run.redundant is not None:
            others = Probes(problem)
            smaller = yield from _improve(run.model.without(run.redundant), others)
            if smaller.is_exact or smaller.model.noise_level < run.model.noise_level:
                run, probes = smaller, others
        if run.model.rank <= last.rank and run.model.noise_level > last.noise_level / 2:
            break
    if not run.converged:
        run = yield from _improve(run.model, None)
    yield _report(run.model, converged=True)
