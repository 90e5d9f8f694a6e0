"""Accelerate EM, which is slow if few entries link one part of the matrix with another."""

import numpy as np

from ...._input import Array
from .posterior import Posterior

HISTORY = 8  # pairs of steps, as is usual for L-BFGS
# There is no line search. Instead, a step's length relative to EM's at most doubles from one pass
# to the next, and the history is dropped if EM's step has grown by half.
MAX_STEP_GROWTH, RESTART_RATIO = 2, 1.5
RELAXATION = 1.5  # the largest factor on EM's step in directions that the history does not cover


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


class QuasiNewton:
    """L-BFGS on a model's basis, with the step of EM in place of the gradient."""

    def __init__(self, model: Posterior) -> None:
        self.roots = np.sqrt(model.problem.summary.count + 1)[:, None]  # of the features' weights
        self.axes = np.eye(model.rank + 1)  # the current axes, in terms of those of the history
        self.pairs: list[tuple[Array, Array, float]] = []
        self.last: tuple[Array, Array] | None = None

    def rotate(self, rotation: Array) -> None:
        """Note that the basis has been multiplied by this unitary matrix."""
        self.axes = self.axes @ rotation

    def step(self, em_step: Array) -> Array:
        """Return the step to take, given EM's step from the current point."""
        step = em_step = self.roots * em_step @ self.axes.conj().T
        if self.last is not None:
            taken, before = self.last
            curvature, square = _dot(taken, before - em_step), _dot(em_step, em_step)
            if curvature > 0 and 0 < square < RESTART_RATIO**2 * _dot(before, before):
                self.pairs = [*self.pairs, (taken, before - em_step, curvature)][-HISTORY:]
                step = self._two_loops(em_step)
                stretch = max(1, _dot(taken, taken) / _dot(before, before))
                longest = MAX_STEP_GROWTH**2 * square * stretch
                step *= np.sqrt(longest / max(_dot(step, step), longest))
            else:
                self.pairs = []
        self.last = step, em_step
        return np.asarray(step @ self.axes / self.roots)

    def _two_loops(self, em_step: Array) -> Array:
        step, weights = em_step.copy(), []
        for taken, change, curvature in reversed(self.pairs):
            weights.append(_dot(taken, step) / curvature)
            step -= weights[-1] * change
        _, change, curvature = self.pairs[-1]
        step *= np.clip(curvature / _dot(change, change), 1, RELAXATION)
        for taken, change, curvature in self.pairs:
            step += (weights.pop() - _dot(change, step) / curvature) * taken
        return step
