"""A scorer and a splitter for tuning imputation and matrix completion."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import gen_batches

from .._base import SubspaceTransformer
from .._base.imputer import Imputer
from .._input import Array, Data
from ._entries import Entries, numbers_in, read_any
from ._masks import masks
from ._pipelines import steps_of

BATCH_CELLS = 2**22  # entries of a sparse matrix that are imputed at a time
MAX_OBSERVED_CHANGE = 1e-4  # mean squared change of the observed values, relative to their variance


class WholeMatrixSplit(BaseCrossValidator):
    """A single split with all rows in both the training and the test set.

    Use it as ``cv`` with `completion_scorer`. That scorer holds out entries instead of rows, so it
    needs the whole matrix. Do not use it with a scorer that needs held-out rows, such as the
    default one.

    Examples
    --------
    >>> from sklearn_petrels.model_selection import WholeMatrixSplit
    >>> list(WholeMatrixSplit().split([[1], [2], [3]]))
    [(array([0, 1, 2]), array([0, 1, 2]))]
    """

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the indices of all rows, for training and for testing.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The data.
        y, groups : None
            Ignored.

        Yields
        ------
        train, test : ndarray of shape (n_samples,)
            The same indices.
        """
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        yield np.arange(n_rows), np.arange(n_rows)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1, whatever the arguments."""
        return 1


def _parameters(step: Any, name: str) -> list[Any]:
    """Return the values of a parameter in an estimator and in its nested estimators."""
    return [value for key, value in step.get_params().items() if key.split("__")[-1] == name]


def _is_imputer(step: Any) -> bool:
    return isinstance(step, Imputer) or bool(_parameters(step, "missing_values"))


def _up_to_imputer(estimator: Any) -> list[Any]:
    """Return the steps up to the first known imputer, or else up to the last transformer."""
    steps = [step for step in steps_of(estimator) if hasattr(step, "fit_transform")]
    if not steps:
        raise TypeError(
            f"completion_scorer needs an imputer or a Pipeline with one. {estimator!r} has no "
            "fit_transform."
        )
    return steps[: 1 + next((i for i, s in enumerate(steps) if _is_imputer(s)), len(steps))]


def _aligned(step: Any, given: Data, result: Data, positions: list[int]) -> Array:
    """Find the input columns `positions` in an imputer's output. Dropped columns become NaN."""
    if not hasattr(step, "get_feature_names_out") or given.n_features == 1 == result.n_features:
        places = {j: j for j in range(given.n_features) if given.n_features == result.n_features}
    else:
        names = getattr(step, "feature_names_in_", [f"x{j}" for j in range(given.n_features)])
        out = list(step.get_feature_names_out())
        # ColumnTransformer adds a prefix to each name.
        where = {name.split("__", 1)[-1]: i for i, name in enumerate(out)}
        where |= {name: i for i, name in enumerate(out)}
        places = {j: where[name] for j, name in enumerate(names) if name in where}
        if out[: len(names)] == list(names):  # match by position, since names may repeat
            places = {j: j for j in places}
    kept = np.isin(positions, list(places))
    if not kept.any():
        raise ValueError(
            f"{type(step).__name__} does not return the columns that it is given. "
            "completion_scorer needs an imputer, or a Pipeline with one."
        )
    numbers = numbers_in(result, [places[j] for j in positions if j in places])
    aligned = np.full((len(numbers), len(positions)), np.nan, numbers.dtype)
    aligned[:, kept] = numbers
    return aligned


def _completed(steps: list[Any], X: Any, y: Any, positions: list[int]) -> Iterator[Array]:
    """Impute X with clones of the steps. Yield batches of the columns `positions`, in X's units."""
    *earlier, imputer = map(clone, steps)
    for step in earlier:
        if not hasattr(step, "inverse_transform"):
            raise TypeError(
                f"{type(step).__name__} comes before the imputer and has no inverse_transform, so "
                "the imputed values cannot be compared with X. Apply it to X before the search."
            )
        X = step.fit_transform(X, y)
    is_subspace = isinstance(imputer, SubspaceTransformer)
    if is_subspace:
        imputer.set_params(output="completed", verbose=0)
    if is_subspace and sparse.issparse(X) and imputer._solver(imputer._settings()) == "batch":
        batches = gen_batches(X.shape[0], max(BATCH_CELLS // X.shape[1], 1))
        results = map(imputer.fit(X).transform, (X[batch] for batch in batches))
    else:
        results = map(imputer.fit_transform, [X], [y])
    given = read_any(X)
    for result in map(read_any, results):
        if not earlier:
            yield _aligned(imputer, given, result, positions)
            continue
        values = given.labelled(_aligned(imputer, given, result, list(range(given.n_features))))
        for step in reversed(earlier):
            values = step.inverse_transform(values)
        yield numbers_in(read_any(values), positions)


def _values_at(batches: Iterator[Array], rows: Array, columns: Array) -> Array:
    """Return the entries at `rows` and `columns` of the stacked batches."""
    found, start, order = np.empty(len(rows), complex), 0, np.argsort(rows, kind="stable")
    edges = np.r_[0, np.cumsum(np.bincount(rows))]
    for batch in batches:
        first, last = edges.take([start, start + len(batch)], mode="clip")
        inside = order[first:last]
        found[inside], start = batch[rows[inside] - start, columns[inside]], start + len(batch)
    return found


def completion_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score an imputer by its error on held-out entries of X.

    This hides some observed entries, imputes X with ``fit_transform`` on a clone of the estimator,
    and compares the imputed values with the hidden ones. Pass it as ``scoring``, with
    ``cv=WholeMatrixSplit()``. It needs no target.

    The hidden entries imitate the pattern of the missing values: a quarter of the gaps in each
    column are copied to other rows. If few values are missing, more entries are hidden at random.
    The score is pooled over four such masks, which depend only on X. No mask hides a whole row or
    column, so X needs at least two columns.

    Parameters
    ----------
    estimator : imputer, PETRELSTransformer, GROUSETransformer, PASTTransformer or Pipeline
        An imputer from any library. It need not be fitted, and is not modified. The three
        transformers are scored with ``output="completed"``. In a Pipeline, the steps before the
        imputer are undone by their ``inverse_transform``, and the steps after it are ignored.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        The data, with missing values marked as the imputer's ``missing_values`` specifies. Only
        numeric columns are scored.
    y : array-like, default=None
        Passed on to the estimator.

    Returns
    -------
    score : float
        The negative mean squared error, with each column divided by its standard deviation. Higher
        is better: 0 is perfect, and imputing the column means gives about -1.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_petrels import PETRELSTransformer
    >>> from sklearn_petrels.datasets import make_subspace_stream
    >>> X = make_subspace_stream(400, 30, rank=3, observed=0.6, noise=0.1, random_state=0).X
    >>> search = GridSearchCV(
    ...     PETRELSTransformer(output="completed"),
    ...     {"n_components": [2, 3, 6]},
    ...     scoring=completion_scorer,
    ...     cv=WholeMatrixSplit(),
    ... )
    >>> search.fit(X).best_params_
    {'n_components': 3}
    """
    steps = _up_to_imputer(estimator)
    name, marker = type(steps[-1]).__name__, [*_parameters(steps[-1], "missing_values"), np.nan][0]
    keys = _parameters(steps[-1], "time") + _parameters(steps[-1], "group")
    keys = [k for key in keys for k in (key if isinstance(key, list | tuple) else [key])]
    entries = Entries(X, marker, keys)
    variances, errors = entries.variances(), []
    varies = variances > 0
    for hidden in masks(entries.rows, entries.columns, entries.shape[0]):
        if not (hidden := hidden & varies).any():
            continue
        batches = _completed(steps, entries.without(hidden), y, entries.positions)
        returned = _values_at(batches, entries.rows, entries.columns)
        squares = np.abs(returned - entries.values) ** 2 / np.where(varies, variances, 1)
        is_missing = np.isnan(returned) | np.isclose(returned, entries.marker or np.nan)
        if is_missing[hidden].all() or np.isnan(squares[varies]).any():
            raise ValueError(
                f"{name} left values missing or dropped their columns. completion_scorer needs an "
                "estimator that imputes every numeric column."
            )
        if np.mean(squares[varies & ~hidden]) > MAX_OBSERVED_CHANGE:
            raise ValueError(
                f"The steps up to {name} change the observed values, so the imputed values cannot "
                "be compared with X. Make each scaler a separate step of the outer Pipeline, with "
                "an inverse_transform that undoes it."
            )
        errors.append(squares[hidden])
    if not errors:
        raise ValueError(
            "X has no entry that can be hidden and scored. Scoring needs a non-constant column, "
            "and rows with several observed values. Check missing_values."
        )
    return -float(np.concatenate(errors).mean())
