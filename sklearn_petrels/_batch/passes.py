"""Run a solver's passes over the data, until it converges or reaches `max_iter`."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from .._model import State
from .problem import Problem

T = TypeVar("T")


@dataclass(frozen=True)
class Pass(Generic[T]):
    """The result of one pass over the data."""

    result: Callable[[], T]  # lazy, because it may be costly and only the last pass needs it
    unexplained: float  # a share of the variance
    converged: bool
    rank: int = 0  # the rank so far, if the solver grows it


class Runner(Generic[T]):
    """Make passes until one has converged, and remember the last in case of Ctrl-C."""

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


class Fit(NamedTuple):
    """A finished fit, with its problem and its runner."""

    problem: Problem
    state: State
    runner: Runner


OnResult: TypeAlias = Callable[[State, Runner], None]  # takes the result of a fit
