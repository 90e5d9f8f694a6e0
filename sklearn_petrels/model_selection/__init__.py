"""Scorers and a splitter for tuning imputers and subspace trackers, as with ``GridSearchCV``."""

from ._completion import WholeMatrixSplit, completion_scorer
from ._tracking import tracking_scorer

__all__ = ["WholeMatrixSplit", "completion_scorer", "tracking_scorer"]
