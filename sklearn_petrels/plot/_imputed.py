"""Plot the distributions of the observed and the imputed values of each column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._input import Array, dense, read
from .._input.checks.labels import column_labels
from ._shared import import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_BINS, MAX_CATEGORIES, PLOTS_PER_ROW, MAX_COLUMNS = 25, 12, 4, 24


class FillsDisplay:
    """Histograms of the observed and the imputed values of each column.

    Point estimates vary less than the observed values, but draws made with
    ``sample_posterior=True`` should not. Both can be shifted from the observed values if the
    missingness depends on other columns (missing at random). For a categorical column, the twelve
    most frequent categories are shown.

    Parameters
    ----------
    observed : dict of array-like
        The observed values for each column name: numbers, or categories as objects or strings.
    filled : dict of array-like
        The imputed values for the same column names.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        One for each column.
    figure_ : matplotlib Figure
        The figure that contains the axes.

    Examples
    --------
    >>> from sklearn_petrels import MixtureImputer, datasets, plot
    >>> X = datasets.make_completion_problem(200, 3, rank=1, observed=0.8, random_state=0).X
    >>> display = plot.FillsDisplay.from_estimator(MixtureImputer(1).fit(X), X)
    >>> [ax.get_xlabel() for ax in display.axes_]
    ['0', '1', '2']
    """

    def __init__(self, observed: Mapping[Any, ArrayLike], filled: Mapping[Any, ArrayLike]) -> None:
        self.observed = observed
        self.filled = filled

    def plot(self, ax: Sequence[Axes] | None = None) -> FillsDisplay:
        """Draw both distributions of each column.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, default=None
            Where to draw, one for each column; by default in a new figure.

        Returns
        -------
        display : FillsDisplay
            This display.
        """
        pyplot, n = import_pyplot(), len(self.filled)
        if not n or self.observed.keys() != self.filled.keys():
            raise ValueError("observed and filled must have the same columns, and at least one.")
        if ax is None:
            n_rows, n_columns = -(-n // PLOTS_PER_ROW), min(n, PLOTS_PER_ROW)
            figure = pyplot.figure(
                figsize=(1 + 2.2 * n_columns, 2.3 * n_rows), layout="constrained"
            )
            ax = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(n)]
        self.axes_ = list(np.ravel(np.array(ax)))
        if len(self.axes_) != n:
            raise ValueError(f"ax must hold {n} axes, one for each column.")
        self.figure_ = self.axes_[0].figure
        for axes, label in zip(self.axes_, self.filled, strict=True):
            _draw(axes, np.asarray(self.observed[label]), np.asarray(self.filled[label]))
            axes.set(xlabel=str(label))
        self.axes_[0].set(ylabel="Proportion")
        self.axes_[0].legend(frameon=False)
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        *,
        features: Sequence[Any] | None = None,
        ax: Sequence[Axes] | None = None,
    ) -> FillsDisplay:
        """Impute X with a fitted estimator, and draw the observed and the imputed values.

        Parameters
        ----------
        estimator : estimator
            A fitted imputer or transformer of this package.
        X : array-like or DataFrame of shape (n_samples, n_features)
            The data, with missing values.
        features : list of column names or positions, default=None
            The columns to show. By default, the first 24 that have imputed values.
        ax : sequence of matplotlib Axes, default=None
            Where to draw, one for each column; by default in a new figure.

        Returns
        -------
        display : FillsDisplay
            The display, which holds the plotted values and the figure.
        """
        import_pyplot()
        data, labels = estimator._read(X).in_memory(), column_labels(estimator).tolist()
        schema, completed = getattr(estimator, "_schema", None), estimator.complete(X)
        filled = read(completed, allow_complex=True, mixed=True, series=True).in_memory()
        given, values = dense(data.rows), dense((filled.encoded(schema) if schema else filled).rows)
        values, columns = np.abs(values) if np.iscomplexobj(values) else values, {}
        for i, j in enumerate(schema.modelled if schema else range(len(labels))):
            cells, missing = values[:, i], np.isnan(given[:, i])
            known = ~np.isnan(cells)  # an unseen category is NaN
            if schema and schema.levels.get(j):
                cells = np.array(schema.levels[j], object)[np.nan_to_num(cells).astype(int)]
            columns[labels[j]] = cells[known & ~missing], cells[known & missing]
        chosen = [label for label, (_, imputed) in columns.items() if len(imputed)][:MAX_COLUMNS]
        if features is not None:
            by_position = dict(enumerate(labels))
            chosen = [f if f in labels else by_position.get(f, f) for f in features]
        if not chosen or not set(chosen) <= set(columns):
            raise ValueError(
                "X has no imputed values, or features names a column that is not imputed. Pass X "
                f"with missing values, or features among the columns {[*columns][:MAX_COLUMNS]}."
            )
        return cls(*({label: columns[label][i] for label in chosen} for i in (0, 1))).plot(ax)


def _draw(axes: Axes, observed: Array, filled: Array) -> None:
    both = np.concatenate([observed, filled])
    if both.dtype.kind in "OUb":
        levels, codes, counts = np.unique(both.astype(str), False, True, True)
        order = np.argsort(-counts, kind="stable")
        both, n = np.argsort(order)[codes], min(len(levels), MAX_CATEGORIES)
        edges = np.arange(n + 1) - 0.5
        axes.set_xticks(range(n), levels[order[:n]], rotation=45, ha="right")
    else:
        edges = np.histogram_bin_edges(both, N_BINS)
        axes.locator_params("x", nbins=3)
    parts = {"Observed": both[: len(observed)], "Imputed": both[len(observed) :]}
    for label, part in parts.items():
        shares = np.histogram(part, edges)[0] / max(len(part), 1)
        axes.stairs(shares, edges, label=label, fill=True, alpha=0.5)
