"""The estimator's parameters, in the form that the batch fit and the stream use."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import Array
from .._tracking import Subspace
from .coding import Coding
from .members import MAX_WIDTH, Config, configs

# With this many rows per column, a full covariance is as accurate as a subspace.
ENOUGH_ROWS_PER_COLUMN = 40


@dataclass(frozen=True)
class Options:
    """The parameters. None means "auto"."""

    n_subspaces: int | None
    rank: int | None
    discount: float
    n_threads: int
    log: Callable[[str], None]  # reports progress

    @property
    def window(self) -> float:
        """The number of rows that the discount factor remembers."""
        return np.inf if self.discount == 1 else 1 / (1 - self.discount)

    def configs(self, Z: Array, coding: Coding) -> list[Config]:
        return configs(Z, len(coding.numbers), self.n_subspaces, self.rank)

    def subspace(self, coding: Coding, n_rows: float, rng: np.random.Generator) -> Subspace | None:
        """Return the single subspace, unfitted, or None if it would not help."""
        n_numbers = len(coding.numbers)
        if n_numbers < 2 or self.n_subspaces not in (None, 1):
            return None
        if self.rank is None and n_numbers <= min(n_rows / ENOUGH_ROWS_PER_COLUMN, MAX_WIDTH):
            return None
        rank = "auto" if self.rank is None else min(self.rank, n_numbers)
        return Subspace(rank, scale=True, seed=int(rng.integers(2**31)))

    def map(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        if self.n_threads == 1:
            return list(map(function, *arguments))
        with ThreadPoolExecutor(self.n_threads) as pool:
            return list(pool.map(function, *arguments))
