"""Plot a matrix with missing values next to its completion."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from .._input import dense, read
from ._shared import import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CompletionDisplay:
    """Heatmaps of a matrix with missing values and of its completion, on one colour scale.

    Missing values are left blank. Complex entries are shown by their magnitude.

    Parameters
    ----------
    observed : array-like of shape (n_samples, n_features)
        The matrix, with NaN for missing values.
    completed : array-like of shape (n_samples, n_features)
        The same matrix after imputation.

    Attributes
    ----------
    images_ : list of two matplotlib AxesImage
        The observed and the completed matrix.
    axes_ : list of two matplotlib Axes
        The axes with the images.
    figure_ : matplotlib Figure
        The figure that contains the axes.

    Examples
    --------
    >>> from sklearn_petrels import PETRELSTransformer, datasets, plot
    >>> X = datasets.make_completion_problem(60, 40, rank=2, observed=0.5, random_state=0).X
    >>> model = PETRELSTransformer(2, random_state=0).fit(X)
    >>> display = plot.CompletionDisplay.from_estimator(model, X)
    >>> [ax.get_title() for ax in display.axes_]
    ['Observed', 'Completed']
    """

    def __init__(self, observed: ArrayLike, completed: ArrayLike) -> None:
        self.observed = observed
        self.completed = completed

    def plot(
        self, ax: Sequence[Axes] | None = None, *, colorbar: bool = True, **kwargs: Any
    ) -> CompletionDisplay:
        """Draw the two matrices.

        Parameters
        ----------
        ax : sequence of two matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colorbar : bool, default=True
            Whether to add a colour bar.
        **kwargs : dict
            Passed to matplotlib's ``imshow``.

        Returns
        -------
        display : CompletionDisplay
            This display.
        """
        pyplot = import_pyplot()
        observed, completed = _real_values(self.observed), _real_values(self.completed)
        if observed.ndim != 2 or observed.shape != completed.shape:
            raise ValueError(
                "observed and completed must be matrices of the same shape; "
                f"got {observed.shape} and {completed.shape}."
            )
        if ax is None:
            ax = pyplot.subplots(1, 2, sharey=True, layout="constrained")[1]
        self.axes_ = list(np.ravel(np.array(ax)))
        if len(self.axes_) != 2:
            raise ValueError("ax must hold two axes, such as those of plt.subplots(1, 2).")
        self.figure_ = self.axes_[0].figure

        options = {"aspect": "auto", "interpolation": "nearest"} | kwargs
        right = self.axes_[1].imshow(completed, **options)
        options |= {"norm": right.norm, "vmin": None, "vmax": None}
        self.images_ = [self.axes_[0].imshow(observed, **options), right]
        self.axes_[0].set(title="Observed", xlabel="Feature", ylabel="Row")
        self.axes_[1].set(title="Completed", xlabel="Feature")
        if colorbar:
            self.figure_.colorbar(right, ax=self.axes_)
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: ArrayLike,
        *,
        ax: Sequence[Axes] | None = None,
        colorbar: bool = True,
        **kwargs: Any,
    ) -> CompletionDisplay:
        """Impute X with a fitted estimator, and draw it before and after.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with a ``complete`` method.
        X : array-like of shape (n_samples, n_features)
            The matrix, with missing values marked in any way that the estimator accepts.
        ax : sequence of two matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colorbar : bool, default=True
            Whether to add a colour bar.
        **kwargs : dict
            Passed to matplotlib's ``imshow``.

        Returns
        -------
        display : CompletionDisplay
            The display, which holds the plotted values and the figure.
        """
        import_pyplot()
        given = read(X, estimator.missing_values, allow_complex=True)
        imputed = read(estimator.complete(X), allow_complex=True)
        observed, completed = (dense(data.rows, imputed.dtype) for data in (given, imputed))
        return cls(observed, completed).plot(ax, colorbar=colorbar, **kwargs)


def _real_values(matrix: ArrayLike) -> NDArray:
    values = np.asanyarray(matrix)
    return np.abs(values) if np.iscomplexobj(values) else values.astype(float)
