"""Scorers and a splitter, to tune an estimator for completion or for tracking."""

from ._completion import WholeMatrixSplit, completion_scorer
from ._tracking import tracking_scorer

__all__ = ["WholeMatrixSplit", "completion_scorer", "tracking_scorer"]
