"""An estimator's parameters, in the form that the algorithms use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import Any, Final, TypeAlias

import numpy as np

from .._input import Array

Schedule: TypeAlias = float | Callable[[int], float]

AUTO: Final = None  # marks a value that the model chooses itself
DAMPING = 0.3  # the default `damping`, in typical rows: it limits the size of a step


class Method(IntEnum):
    """The update rule. The kernels and saved models rely on these numbers."""

    PETRELS = 0
    SIMPLIFIED = 1
    PAST = 2
    OPAST = 3
    GROUSE = 4


class Step(IntEnum):
    """GROUSE's rule for the step size."""

    GREEDY = 0
    CONSTANT = 1
    DIMINISHING = 2
    ADAPTIVE = 3


@dataclass(frozen=True)
class Settings:
    """Everything that decides how a row is solved and learned from."""

    method: Method
    center: bool = True
    scale: bool = False
    alpha: float | None = AUTO
    l1: bool = False
    huber: bool = False
    per_feature: bool = False
    per_row: bool = False
    damping: float = 0.0
    step: Step = Step.ADAPTIVE
    step_size: float | None = AUTO
    delta: float | None = AUTO
    discount: Schedule | None = AUTO
    ridge: Schedule = 0.0
    # discount_factor="auto" forgets slowly, because the subspace must predict many rows ahead.
    steady: bool = False
    # discount_factor="auto" is tuned for the subspace of all coming rows, not only for the next
    # row.
    lasting: bool = False
    grows: bool = False  # a stream may add components
    stable: bool = False  # axes="stable"
    whiten: bool = False
    n_threads: int = 1

    @property
    def is_batch(self) -> bool:
        """Whether `fit` ignores the order of the rows, so that solver="auto" means "batch".

        That includes λ = 1, except for the undamped update of the original papers.
        """
        if self.discount is AUTO:
            return self.step == Step.ADAPTIVE
        return self.discount == 1 and self.damping > 0

    @property
    def learns_alpha(self) -> bool:
        """Whether the coefficients are shrunk by a learned prior and noise."""
        return self.alpha is AUTO

    @property
    def is_gaussian(self) -> bool:
        """Whether the learned prior and noise are Gaussian, so that a row's estimate is linear."""
        return self.learns_alpha and not (self.l1 or self.huber or self.per_row)

    @property
    def adapts_window(self) -> bool:
        """Whether a stream learns its discount factor."""
        return self.discount is AUTO and self.method != Method.GROUSE

    @property
    def stretches(self) -> bool:
        """Whether the update lets the basis drift away from orthonormal."""
        return self.method in (Method.PETRELS, Method.SIMPLIFIED)

    def portable(self) -> "Settings":
        """Drop the schedules, which may not be picklable and are not needed to solve rows."""
        return replace(self, discount=1.0, ridge=0.0)

    def discounts(self, steps: int, n_rows: int) -> Array | None:
        """Return λₙ for the next rows, one value that holds for all, or `AUTO`."""
        if self.discount is None:
            return None
        if not callable(self.discount):
            return _constant(self.discount)
        values = _evaluate(self.discount, steps, n_rows)
        _require(values, (values > 0) & (values <= 1), steps, "discount_factor", "(0, 1]")
        return values

    def ridges(self, steps: int, n_rows: int) -> Array:
        """Return μₙ for the next rows, or one value that holds for all."""
        if not callable(self.ridge):
            return _constant(self.ridge)
        values = _evaluate(self.ridge, steps, n_rows)
        _require(values, (values >= 0) & np.isfinite(values), steps, "subspace_alpha", "[0, inf)")
        return values


def number(parameter: Any) -> Any:
    """Convert "auto" to `AUTO` and any number to a float. Return a schedule unchanged."""
    if isinstance(parameter, str):
        return AUTO
    return parameter if callable(parameter) else float(parameter)


@lru_cache
def _constant(value: float) -> Array:
    return np.array([value])


def _evaluate(schedule: Callable[[int], float], steps: int, n_rows: int) -> Array:
    return np.fromiter(map(schedule, range(steps + 1, steps + n_rows + 1)), np.float64, n_rows)


def _require(values: Array, valid: Array, steps: int, name: str, interval: str) -> None:
    if not valid.all():
        i = int(np.argmin(valid))
        raise ValueError(
            f"{name}({steps + i + 1}) returned {values[i]}. The schedule must return a "
            f"number in {interval} for every n from 1."
        )
