"""Plot the error of a subspace tracker along a stream."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..metrics import subspace_error
from ._shared import axes_or_new, import_pyplot, track_in_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConvergenceDisplay:
    """Learning curve of a subspace tracker: its error against the rows seen, on a log scale.

    Parameters
    ----------
    rows : array-like of shape (n_points,)
        Number of rows seen at each point.
    errors : array-like of shape (n_points,)
        The error at each point.
    name : str, default=None
        The label of the curve in the legend. By default there is no label.
    measure : str, default="Error"
        The label of the vertical axis.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The curve.
    ax_ : matplotlib Axes
        The axes with the curve.
    figure_ : matplotlib Figure
        The figure that contains the axes.

    Examples
    --------
    >>> from sklearn_petrels import PETRELSTransformer, datasets, plot
    >>> data = datasets.make_subspace_stream(500, 40, rank=3, observed=0.5, random_state=0)
    >>> display = plot.ConvergenceDisplay.from_estimator(
    ...     PETRELSTransformer(3, random_state=0), data.X, components=data.components
    ... )
    >>> bool(display.errors[-1] < 1e-4)
    True
    """

    def __init__(
        self, rows: ArrayLike, errors: ArrayLike, *, name: str | None = None, measure: str = "Error"
    ) -> None:
        self.rows = np.asarray(rows)
        self.errors = np.asarray(errors)
        self.name = name
        self.measure = measure

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> ConvergenceDisplay:
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : ConvergenceDisplay
            This display.
        """
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        options: dict[str, Any] = {"label": self.name} | kwargs
        (self.line_,) = self.ax_.plot(self.rows, self.errors, **options)
        self.ax_.set(xlabel="Rows seen", ylabel=self.measure, yscale="log")
        if options["label"] is not None:
            self.ax_.legend()
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: ArrayLike,
        *,
        components: ArrayLike | Callable[[int], ArrayLike] | None = None,
        block_size: int = 50,
        name: str | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> ConvergenceDisplay:
        """Run ``track`` on X with a clone of the estimator, and draw its error.

        Parameters
        ----------
        estimator : estimator
            An estimator with a ``track`` method. It is not modified, and any earlier fit is unused.
        X : array-like of shape (n_samples, n_features)
            The rows of the stream, in order.
        components : array-like of shape (rank, n_features) or callable, default=None
            The true basis, or a function that returns it for a row's index. If it is given, the
            curve shows the subspace error. Otherwise it shows the median normalised residual of
            the rows in each block, which needs no ground truth.
        block_size : int, default=50
            Number of rows between two points of the curve.
        name : str, default=None
            The label of the curve in the legend. By default it is the estimator's class name.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : ConvergenceDisplay
            The display, which holds the plotted values and the figure.
        """
        import_pyplot()
        rows, errors = [], []
        for n_seen, tracker, result in track_in_blocks(estimator, X, block_size):
            rows.append(n_seen)
            if components is None:
                errors.append(np.median(result.residual))
            else:
                true = components(n_seen - 1) if callable(components) else components
                errors.append(subspace_error(true, tracker.components_))
        return cls(
            rows,
            errors,
            name=type(estimator).__name__ if name is None else name,
            measure="Normalised residual" if components is None else "Subspace error",
        ).plot(ax, **kwargs)
