"""From an estimator's parameters to the problem that `fit` solves."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input import Source
from .._model import Settings
from .._model.initialisation import first_components, given_rank
from .._model.state import require_model_memory
from .._model.summary import summarise
from .estimate import Estimate
from .problem import Problem
from .weights import as_frequencies

HIGHEST = 50  # the automatic rank, where a row costs the cube of the rank


@dataclass(frozen=True)
class Request:
    """The parameters that say how `fit` goes about it."""

    n_components: Any = "auto"
    init: Any = "auto"
    max_iter: int = 200
    tol: float = 1e-3
    for_completion: bool = False  # then the automatic rank may be very high
    verbose: bool = False
    random: np.random.RandomState = field(default_factory=np.random.RandomState)

    def problem(self, rows: Source, settings: Settings) -> Problem:
        rank = given_rank(self.n_components, self.init, rows, min(rows.shape))
        n_features = rows.shape[1]
        require_model_memory(settings, n_features, rank or 1, rows.dtype)
        rows, weight = as_frequencies(rows)
        summary = summarise(rows, settings.center)
        if summary.n_entries == 0:
            raise ValueError("X has no observed entry to learn from. Check missing_values.")
        if self.n_components is None and isinstance(self.init, str) and rows.is_weighted:
            rank = min(round(summary.n_rows), n_features)
        if finds_rank := rank is None and self.n_components == "auto":
            rank = max(n_features - 1 if self.for_completion else min(n_features - 1, HIGHEST), 1)
        given = rows, summary, settings, self.tol, self.random
        return Problem(*given, rank or 0, finds_rank, weight, self.for_completion)

    def start(self, problem: Problem) -> Estimate | None:
        """Return the start that `init` asks for, if any."""
        is_word = isinstance(self.init, str)
        if problem.finds_rank or (is_word and self.init == "auto"):
            return None
        rows, settings = problem.rows, problem.settings
        components = first_components(problem.rank, self.init, rows, settings, self.random)
        return Estimate.guessed(problem, components if is_word else components / problem.unit)
