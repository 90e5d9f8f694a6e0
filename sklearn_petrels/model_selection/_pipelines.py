"""Flatten a Pipeline into its steps."""

from typing import Any

from sklearn.pipeline import Pipeline


def steps_of(estimator: Any) -> list[Any]:
    """Return the estimators of a Pipeline, however nested, or else the estimator itself."""
    if isinstance(estimator, Pipeline):
        return [step for _, part in estimator.steps for step in steps_of(part)]
    return [] if estimator is None or isinstance(estimator, str) else [estimator]
