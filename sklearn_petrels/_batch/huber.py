"""A batch fit under Huber's loss, of rows whose outliers have been set aside.

That loss wins by far where gross errors are left, but costs up to a third on clean, skewed
columns. So least squares is fitted too, and left-out entries choose between them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._input import Array, Block
from .._kernels import real_kernels
from .._model import State
from .._model.solvers import cheapest_solver
from .._model.state import EXACT
from .calibration import sample_of
from .passes import Runner
from .problem import Problem
from .summary import summarise

Keep: TypeAlias = Callable[[State, Runner], None]

HUBER = 1.345  # as in the kernels
# A quantile of the squared errors, up to which least squares' model goes on trusting entries.
# For normal errors it is 17 times their median; below the next number there is nothing to resist.
USUAL, NEARLY_NORMAL = 0.995, 22
GAIN = 0.97  # the share of least squares' median and mean errors that Huber's loss must stay below
TIED = 0.25  # the share of a column that makes one value too easy to be judged by


def _set_fences(problem: Problem, state: State) -> None:
    """Let the kernels find the outliers of the rows that they are given."""
    summary, columns = problem.summary, state.columns
    columns["mean"], columns["mean_imaginary"] = summary.mean.real, summary.mean.imag
    parts = summary.variance, np.abs(summary.mean) ** 2, summary.count
    columns["fence"] = list(map(real_kernels.fence_for, *parts))


def _left_out(problem: Problem, state: State, sample: Block) -> tuple[Array, Array]:
    """Return the size of each entry's error, and its square over its variance."""
    errors, variances = cheapest_solver(state, problem.settings)(state).left_out(sample)
    return np.abs(errors) / problem.unit[sample.indices], np.abs(errors) ** 2 / variances


def _is_clearly_less(errors: Array, rivals: Array, sample: Block) -> bool:
    keys = sample.indices + 1j * np.abs(sample.values)
    _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
    judged = counts[kinds] <= TIED * np.bincount(sample.indices)[sample.indices]
    judged |= not judged.any()
    typical, rival = np.median([errors[judged], rivals[judged]], axis=1)
    return bool(typical < GAIN * rival and errors.mean() < GAIN * rivals.mean())


def fit_robustly(problem: Problem, fit: Callable[[Problem, Keep], None], keep: Keep) -> None:
    """Hand `keep` the better of the two fits, or after Ctrl-C the last."""
    fits: list[tuple[State, Runner]] = []

    def fitted(problem: Problem) -> State:
        def add(state: State, runner: Runner) -> None:
            _set_fences(problem, state)
            fits.append((state, runner))

        fit(problem, add)
        return fits[-1][0]

    try:
        plain = replace(problem, settings=replace(problem.settings, huber=False))
        state, sample = fitted(plain), sample_of(plain)
        if state.tally["noise"] <= EXACT * state.tally["energy"] or not sample.n_rows:
            return
        errors, surprises = _left_out(plain, state, sample)
        median, usual = np.quantile(surprises, [0.5, USUAL])
        state.tally["leniency"] = max(usual / HUBER**2 - 1, 0)
        if usual > NEARLY_NORMAL * median:
            state = fitted(replace(problem, summary=summarise(problem.rows, problem.settings)))
            if not _is_clearly_less(_left_out(problem, state, sample)[0], errors, sample):
                fits.pop()
    finally:
        if fits:
            keep(*fits[-1])
