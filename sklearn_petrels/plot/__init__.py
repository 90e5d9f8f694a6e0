"""Plots, as scikit-learn style Display classes. They need matplotlib (the ``plot`` extra)."""

from ._completion import CompletionDisplay
from ._convergence import ConvergenceDisplay
from ._imputed import FillsDisplay
from ._modes import ModesDisplay
from ._series import SeriesDisplay

__all__ = [
    "CompletionDisplay",
    "ConvergenceDisplay",
    "FillsDisplay",
    "ModesDisplay",
    "SeriesDisplay",
]
