"""A matrix with holes beside its completion."""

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
    """A matrix with holes beside its completion, on one colour scale.

    Holes are left blank. Complex entries are shown by their magnitude.

    Parameters
    ----------
    observed : array-like of shape (n_samples, n_features)
        The matrix, with NaN in its holes.
    completed : array-like of shape (n_samples, n_features)
        Its completion.

    Attributes
    ----------
    images_ : list of two matplotlib AxesImage
        The observed and the completed matrix.
    axes_ : list of two matplotlib Axes
        The axes that hold them.
    figure_ : matplotlib Figure
        The figure that holds those.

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
            Whether to add the colour scale.
        **kwargs : dict
            Passed to matplotlib's ``imshow``.

        Returns
        -------
        display : CompletionDisplay
            This display.
        """
        pyplot = import_pyplot()
        observed, completed = _shades(self.observed), _shades(self.completed)
        if observed.ndim != 2 or observed.shape != completed.shape:
            raise ValueError(
                "observed and completed must be matrices of one shape; "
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
        """Complete X with a fitted estimator, and draw both.

        Parameters
        ----------
        estimator : estimator
            Fitted, with a ``complete`` method.
        X : array-like of shape (n_samples, n_features)
            The matrix, with its holes marked in any way that the estimator knows.
        ax : sequence of two matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colorbar : bool, default=True
            Whether to add the colour scale.
        **kwargs : dict
            Passed to matplotlib's ``imshow``.

        Returns
        -------
        display : CompletionDisplay
            The display, drawn.
        """
        import_pyplot()
        given = read(X, estimator.missing_values, allow_complex=True)
        filled = read(estimator.complete(X), allow_complex=True)
        observed, completed = (dense(data.rows, filled.dtype) for data in (given, filled))
        return cls(observed, completed).plot(ax, colorbar=colorbar, **kwargs)


def _shades(matrix: ArrayLike) -> NDArray:
    values = np.asanyarray(matrix)
    return np.abs(values) if np.iscomplexobj(values) else values.astype(float)
