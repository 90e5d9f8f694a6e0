"""Displays in scikit-learn's style. They need matplotlib, which the ``plot`` extra installs."""

from ._completion import CompletionDisplay
from ._convergence import ConvergenceDisplay
from ._modes import ModesDisplay

__all__ = ["CompletionDisplay", "ConvergenceDisplay", "ModesDisplay"]
