"""Passes over a matrix, and when to stop them."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")

EXACT = 1e-12  # a share of the variance left unexplained that counts as none


@dataclass(frozen=True)
class Pass(Generic[T]):
    """What one pass arrived at. A series of passes ends when it has converged."""

    result: Callable[[], T]  # which may take work, and is wanted of the last pass alone
    unexplained: float  # a share of the variance
    converged: bool


class Convergence:
    """Watch a noise variance, until it has stopped moving or is next to nothing."""

    def __init__(
        self, tol: float, patience: int = 1, *, wanders: bool = False, swings: bool = False
    ) -> None:
        """A noise that `wanders` for ever, as under a constant step, need only stop falling.

        One that `swings` is compared with the pass before last.
        """
        self.swings, self.before = swings, np.inf
        self.tol, self.patience, self.wanders = tol, patience, wanders
        self.last, self.n_calm = np.inf, 0

    def after(self, noise: float) -> bool:
        old, self.before = self.before if self.swings else self.last, self.last
        gain = self.last - noise if self.wanders else abs(old - noise) / (1 + self.swings)
        self.n_calm = self.n_calm + 1 if gain < self.tol * noise else 0
        self.last = min(self.last, noise) if self.wanders else noise
        return self.n_calm >= self.patience or noise <= EXACT


class Runner(Generic[T]):
    """Make passes up to a limit, and remember the last in case of Ctrl-C."""

    def __init__(self, max_iter: int, verbose: bool = False) -> None:
        self.max_iter, self.verbose, self.n_passes = max_iter, verbose, 0
        self.last: Pass[T] | None = None

    def run(self, passes: Iterable[Pass[T]]) -> T:
        for n_passes, last in enumerate(itertools.islice(passes, self.max_iter), 1):
            self.n_passes, self.last = n_passes, last
            if self.verbose:
                share = f"{self.last.unexplained:.6g} of the variance is unexplained"
                print(f"Pass {self.n_passes}: {share}", flush=True)
            if self.last.converged:
                break
        assert self.last is not None
        return self.last.result()
