"""Helpers for the paper's experiments: the methods compared, the report and the figure layout."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator

from sklearn_petrels import GROUSETransformer, PETRELSTransformer

# The paper's data has no offset. The data's seeds differ from this one, or a random start
# could be the true basis.
SHARED: dict[str, Any] = {"center": False, "allow_complex": True, "random_state": 1000}
PLAIN: dict[str, Any] = SHARED | {"alpha": 0, "init": "random"}


def default(rank: int, **options: Any) -> PETRELSTransformer:
    """PETRELS at the library's defaults."""
    return PETRELSTransformer(rank, **SHARED | options)


def discounted(rank: int, **options: Any) -> PETRELSTransformer:
    """PETRELS at the library's defaults, except for the paper's discount factor."""
    return default(rank, **{"discount_factor": 0.98} | options)


def algorithm_1(rank: int, **options: Any) -> PETRELSTransformer:
    """Algorithm 1 of the paper."""
    return discounted(rank, **PLAIN | {"damping": 0, "delta": 1} | options)


PETRELS = {
    "Algorithm 1": algorithm_1,
    "PETRELS, λ = 0.98": discounted,
    "PETRELS, defaults": default,
}


def grouse_rules(rank: int, power: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """GROUSE under the paper's rules, θ = η‖r‖‖p‖ and η‖r‖‖p‖ / n, and under the other rules.

    The paper gives no η. A step of 1 / `power`, the mean squared norm of a whole row, is close
    to the greedy one, so the grid is centred on that step.
    """
    factors = {"constant": (0.25, 0.5, 0.7, 1, 1.4, 2), "diminishing": (30, 100, 300, 1000, 3000)}
    papers = {
        f"GROUSE, {step}, η = {factor / power:.2g}": GROUSETransformer(
            rank, step=step, step_size=factor / power, **PLAIN
        )
        for step in factors
        for factor in factors[step]
    }
    others = {
        "GROUSE, greedy": GROUSETransformer(rank, step="greedy", **PLAIN),
        "GROUSE, greedy, shrunk": GROUSETransformer(rank, step="greedy", **SHARED),
        "GROUSE, adaptive": GROUSETransformer(rank, step="adaptive", **PLAIN),
        "GROUSE, adaptive, shrunk": GROUSETransformer(rank, step="adaptive", **SHARED),
    }
    return papers, others


def best(candidates: dict[str, BaseEstimator], loss: Callable[[Any], float], run: "Run") -> dict:
    """Return ``{name: candidate}`` for the candidate with the lowest loss."""
    name = min(run.progress(candidates), key=lambda name: loss(candidates[name]))
    return {name: candidates[name]}


def power(signal: np.ndarray) -> float:
    return float(np.mean(np.abs(signal) ** 2) * signal.shape[1])


@dataclass
class Run:
    """An experiment's context: its data folder, its progress display and its output."""

    data: Path | None
    progress: Callable[[Iterable], Iterable]
    say: Callable[[str], None]

    def report(self, label: str, figures: dict[Any, Any]) -> None:
        cells = (
            f"{name}: {value:.2g}" if isinstance(value, float) else f"{name}: {value}"
            for name, value in figures.items()
        )
        self.say(f"  {label:<36}" + " | ".join(cells))


def panels(n_columns: int, n_rows: int = 1, sharey: bool = True) -> tuple[Figure, Any]:
    size = (max(6.0, min(4.8 * n_columns, 11.0)), 0.6 + 3.0 * n_rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, sharey=sharey)
