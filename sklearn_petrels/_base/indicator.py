"""The columns that `add_indicator` appends, to mark where values were missing."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.impute import MissingIndicator

from .._input import Array, Data, dense
from .._input.columns.schema import Schema


def missing_mask(data: Data, schema: Schema, columns: Array) -> Array:
    """Return ones where these columns of X are missing, and zeros elsewhere."""
    mask = np.zeros((data.rows.shape[0], data.n_features), data.dtype)
    mask[:, schema.modelled] = np.isnan(dense(data.rows, data.dtype))
    # `data.rows` omits the passthrough columns, and also has NaN for an unseen category.
    numbers = np.array(schema.modelled, np.intp)[schema.n_categories == 0]
    for j in np.setdiff1d(columns, numbers).tolist():
        mask[:, j] = data.tabular().missing(j)
    return mask[:, columns]


def fitted_indicator(estimator: Any, columns: Array, marker: Any) -> MissingIndicator:
    """Return a fitted `MissingIndicator` for these columns of the estimator's input."""
    marker = marker if isinstance(marker, Real) and marker == marker else np.nan
    row = np.full((1, estimator.n_features_in_), float(marker == 0))
    row[0, columns] = marker
    features = "all" if estimator.add_indicator == "all" else "missing-only"
    indicator = MissingIndicator(missing_values=marker, features=features, error_on_new=False)
    indicator.fit(row)
    if hasattr(estimator, "feature_names_in_"):
        indicator.feature_names_in_ = estimator.feature_names_in_
    return indicator
