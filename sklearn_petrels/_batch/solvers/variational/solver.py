"""Variational PCA that grows its rank. It works for any data and any pattern of missing values.

The fit starts from the columns' means. Whenever it has settled, the leading singular vectors of its
residuals are added as new components. It ends when the new components are dropped again. Starting
at a high rank would lose weak components, and keep false ones that only describe the pattern.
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
from .growth import ResidualSketch
from .posterior import Posterior
from .steps import e_step, m_step

TRIAL_PASSES = 3  # before a new component can be dropped
# A change of the estimates in a pass, relative to the noise, that is too small to mask a new
# component.
SETTLED = 0.02
STABLE_NOISE = 0.05  # a relative change of the noise that counts as none
PATIENCE = 12  # passes with stable noise, after which a fit that still changes needs another rank
# The strength below which a component is dropped when a run of passes ends. Noise alone seldom gets
# this far above one, and in ratings data weak components help from this strength on.
MIN_STRENGTH = 3
MAX_STRUCTURE = 0.97  # above this, the pattern is nearly disconnected, and no tolerance helps


class Run(NamedTuple):
    """The result of a run of passes at one rank."""

    model: Posterior
    converged: bool = False
    is_exact: bool = False
    redundant: Array | None = None  # see `Posterior.undetermined`


def _report(model: Posterior, converged: bool = False) -> Pass[Estimate]:
    return Pass(model.estimate, model.noise_level, converged, model.rank)


def _improve(
    model: Posterior, sketch: ResidualSketch | None
) -> Generator[Pass[Estimate], None, Run]:
    """Make passes until the fit has settled, or without `sketch` until it has converged."""
    problem, accelerator, n_passes, n_stalled = model.problem, QuasiNewton(model), 0, 0
    # Each pass of EM leaves about `structure` of its error. So a step shows only this share of the
    # squared error.
    visible = (1 - min(problem.structure, MAX_STRUCTURE)) ** 2
    problem.require_memory(model.rank)
    while True:
        yield _report(model)
        sums = e_step(model, sketch if model.rank < problem.rank else None)
        old, model, n_passes = model, m_step(model, sums), n_passes + 1
        step = accelerator.step(model.basis - old.basis)
        model, rotation = replace(model, basis=old.basis + step).rotated()
        accelerator.rotate(rotation)

        change = model.relative_size(step) / visible
        fall = abs(np.log(old.noise_level / model.noise_level))
        n_stalled += fall < STABLE_NOISE
        is_exact = model.noise_level * np.clip(10 * change, 1, 1e3) < EXACT
        converged = is_exact or (change < problem.tol and fall < 10 * problem.tol)
        settled = n_stalled >= PATIENCE or (change < SETTLED and fall < STABLE_NOISE)
        done = converged if sketch is None or n_passes < TRIAL_PASSES else converged or settled
        done &= sketch is None or n_passes > 1

        strengths = model.strengths()
        kept = (strengths > (MIN_STRENGTH if done else 1)) | (strengths == strengths.max())
        if not kept.all() and (done or n_passes >= TRIAL_PASSES):
            model = replace(model, basis=model.basis[:, np.r_[kept, True]])
            accelerator = QuasiNewton(model)
            if is_exact:
                return Run(model, True, True)
        elif done:
            redundant = old.undetermined(sums.covariances / sums.totals[0], rotation)
            return Run(model, converged, is_exact, redundant)


def _new_loadings(model: Posterior, sketch: ResidualSketch) -> Array:
    while sketch.last is None and model.rank < model.problem.rank:  # a component was just dropped
        e_step(model, sketch)
    return sketch.new_loadings(model)


def variational_pca(problem: Problem, start: Estimate) -> Iterator[Pass[Estimate]]:
    """Grow the initial estimate, which may have no components, to at most the problem's rank."""
    run, sketch = Run(Posterior.of(problem, start)), ResidualSketch(problem)
    if start.rank:
        run = yield from _improve(run.model, sketch)
    while not start.rank and not sketch.is_settled:
        e_step(run.model, sketch)
    while not run.is_exact and (new_loadings := _new_loadings(run.model, sketch)).size:
        last = run.model
        run = yield from _improve(last.with_more(new_loadings), sketch)
        # An extra component may have helped to escape a local minimum, and no longer be needed.
        if run.redundant is not None:
            others = ResidualSketch(problem)
            smaller = yield from _improve(run.model.without(run.redundant), others)
            if smaller.is_exact or smaller.model.noise_level < run.model.noise_level:
                run, sketch = smaller, others
        if run.model.rank <= last.rank and run.model.noise_level > last.noise_level / 2:
            break
    if not run.converged:
        run = yield from _improve(run.model, None)
    yield _report(run.model, converged=True)
