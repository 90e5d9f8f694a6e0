"""Convert an estimator's parameters and data to the `Problem` that `fit` solves."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input import Source
from .._model import Settings
from .._model.initialisation import given_rank, initial_components
from .._model.state import require_model_memory
from .._model.summary import summarise
from .estimate import Estimate
from .problem import Problem
from .weights import as_frequencies

MAX_AUTO_RANK = 50  # limits the automatic rank where a row costs the cube of the rank


@dataclass(frozen=True)
class Request:
    """The estimator's parameters that affect only `fit`."""

    n_components: Any = "auto"
    init: Any = "auto"
    max_iter: int = 200
    tol: float = 1e-3
    # The fit is for imputation, so the automatic rank may be very high.
    for_completion: bool = False
    verbose: bool = False
    random: np.random.RandomState = field(default_factory=np.random.RandomState)

    def problem(self, rows: Source, settings: Settings) -> Problem:
        rank = given_rank(self.n_components, self.init, rows, min(rows.shape))
        n_features = rows.shape[1]
        require_model_memory(settings, n_features, rank or 1, rows.dtype)
        rows, weight = as_frequencies(rows)
        summary = summarise(rows, settings.center)
        if summary.n_entries == 0:
            raise ValueError(
                "X has no observed entry to learn from: every value is missing or has zero "
                "weight. Check missing_values and sample_weight."
            )
        if self.n_components is None and isinstance(self.init, str) and rows.is_weighted:
            rank = min(round(summary.n_rows), n_features)
        if finds_rank := rank is None and self.n_components == "auto":
            rank = max(
                n_features - 1 if self.for_completion else min(n_features - 1, MAX_AUTO_RANK), 1
            )
        given = rows, summary, settings, self.tol, self.random
        return Problem(*given, rank or 0, finds_rank, weight, self.for_completion)

    def start(self, problem: Problem) -> Estimate | None:
        """Return the initial estimate that `init` asks for, if any."""
        is_string = isinstance(self.init, str)
        if problem.finds_rank or (is_string and self.init == "auto"):
            return None
        rows, settings = problem.rows, problem.settings
        components = initial_components(problem.rank, self.init, rows, settings, self.random)
        return Estimate.guessed(problem, components if is_string else components / problem.unit)
