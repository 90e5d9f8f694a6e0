"""Record the labels of the columns, and check later input against them."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns.schema import plain
from ..internal.blocks import Array
from ..internal.data import Data
from .caller import user_stacklevel

MAX_LISTED_LABELS = 5  # labels listed in an error message


def _has_feature_names(data: Data) -> bool:
    if data.labels is None or not data.has_names:
        return False
    is_text = {isinstance(label, str) for label in data.labels}
    if len(is_text) > 1:
        types = sorted({type(label).__name__ for label in data.labels})
        raise TypeError(
            "Feature names are only supported if all input features have string names, but "
            f"the columns of X have labels of types {types}. Convert them with "
            "X.columns = X.columns.astype(str)."
        )
    return is_text == {True}


def _comparable(labels: Sequence[Any]) -> list[Any]:
    """Return the labels as builtin values. NaN becomes "nan", so that it equals itself."""
    if set(map(type, labels)) == {str}:
        return list(labels)
    return [plain(label) if label == label else "nan" for label in map(plain, labels)]


def record_labels(estimator: Any, data: Data) -> None:
    """Set `n_features_in_` and `feature_names_in_`, or `_labels` for labels of other types."""
    has_names = _has_feature_names(data)
    vars(estimator).pop("feature_names_in_", None)
    vars(estimator).pop("_labels", None)
    estimator.n_features_in_ = data.n_features
    if has_names:
        estimator.feature_names_in_ = np.array(data.labels, object)
    elif data.labels is not None:
        estimator._labels = _comparable(data.labels)


def _listing(title: str, labels: set[Any]) -> str:
    lines = sorted(map(str, labels))
    lines = lines if len(lines) <= MAX_LISTED_LABELS else [*lines[:MAX_LISTED_LABELS], "..."]
    return "".join([title, "\n", *(f"- {line}\n" for line in lines)]) if lines else ""


def _compare(fitted: list[Any], given: list[Any], remedy: str) -> None:
    """Raise if the labels differ. The message is scikit-learn's, followed by the remedy."""
    if fitted != given:
        differences = _listing("Feature names unseen at fit time:", set(given) - set(fitted))
        differences += _listing(
            "Feature names seen at fit time, yet now missing:", set(fitted) - set(given)
        )
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            + (differences or "Feature names must be in the same order as they were in fit.\n")
            + remedy
        )


def _remedy(data: Data, labels: str) -> str:
    if not data.has_names:
        return (
            "Use X.transpose and X.reindex_like to give X the dimensions and coordinates of the "
            "array that was passed to fit."
        )
    if data.library == "pandas":
        return (
            f"Call X.reindex(columns={labels}). It reorders the columns, drops new ones, and "
            "adds absent ones as missing values."
        )
    return f"To reindex X, add the absent columns as nulls, then call X.select(list({labels}))."


def check_labels(estimator: Any, data: Data) -> None:
    """Check that new data has the labels and the number of columns that were seen in fit."""
    names, name = getattr(estimator, "feature_names_in_", None), type(estimator).__name__
    has_names = _has_feature_names(data)
    if names is not None and (has_names or (data.labels is not None and not data.has_names)):
        given = _comparable(data.labels or ())
        if has_names or set(given) & set(names):
            _compare(names.tolist(), given, _remedy(data, "model.feature_names_in_"))
    elif names is not None:
        message = f"X does not have valid feature names, but {name} was fitted with feature names"
        warnings.warn(message, UserWarning, stacklevel=user_stacklevel())
    elif data.labels is not None:
        fitted, given = getattr(estimator, "_labels", None), _comparable(data.labels)
        # The default labels 0, 1, 2, ... are compared only if both sides have some in common.
        numbered = list(range(data.n_features)) in (fitted, given)
        if fitted is not None and (not numbered or set(fitted) & set(given)):
            _compare(fitted, given, _remedy(data, "fitted_frame.columns"))
        elif has_names:
            message = f"X has feature names, but {name} was fitted without feature names"
            warnings.warn(message, UserWarning, stacklevel=user_stacklevel())
    if data.n_features != estimator.n_features_in_:
        raise ValueError(
            f"X has {data.n_features} features, but {name} is expecting "
            f"{estimator.n_features_in_} features as input."
        )


def column_labels(estimator: Any) -> Array:
    """Return the labels of the fitted columns, or else their positions, for use in messages."""
    labels = getattr(estimator, "feature_names_in_", getattr(estimator, "_labels", ()))
    if len(labels) != estimator.n_features_in_:
        return np.arange(estimator.n_features_in_)
    return np.array(labels, object)


def fitted_labels(estimator: Any) -> Any:
    """Return the labels of the fitted columns, if they had any."""
    attributes = vars(estimator)
    return attributes.get("feature_names_in_", attributes.get("_labels"))
