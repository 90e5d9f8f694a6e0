"""One feature in time, with its fills and their band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._temporal import TemporalImputer
from ._shared import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SeriesDisplay:
    """A completed series: its readings, its fills and the band that should hold the truth.

    Parameters
    ----------
    times : array-like of shape (n_samples,)
        Dates or numbers, in order.
    values : array-like of shape (n_samples,)
        The readings and the fills.
    std : array-like of shape (n_samples,)
        The standard deviation of each fill, and zero for a reading.
    name : str, default=None
        The label of the vertical axis.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The completed series.
    points_ : matplotlib Line2D
        The readings.
    band_ : matplotlib PolyCollection
        The band.
    ax_ : matplotlib Axes
        The axes that hold them.
    figure_ : matplotlib Figure
        The figure that holds those.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels import TemporalImputer, plot
    >>> X = np.sin(np.arange(200)[:, None] / 10 + np.arange(3))
    >>> X[80:100, 0] = np.nan
    >>> display = plot.SeriesDisplay.from_estimator(TemporalImputer().fit(X), X)
    >>> int(np.count_nonzero(display.std))
    20
    """

    def __init__(
        self, times: ArrayLike, values: ArrayLike, std: ArrayLike, *, name: str | None = None
    ) -> None:
        self.times = np.asarray(times)
        self.values = np.asarray(values)
        self.std = np.asarray(std)
        self.name = name

    def plot(
        self, ax: Axes | None = None, *, coverage: float = 0.95, **kwargs: Any
    ) -> SeriesDisplay:
        """Draw the series.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        coverage : float, default=0.95
            The share of the true values that the band should hold.
        **kwargs : dict
            Passed to matplotlib's ``plot``, for the completed series.

        Returns
        -------
        display : SeriesDisplay
            This display.
        """
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must lie between 0 and 1. Got {coverage!r}.")
        ax, given = axes_or_new(ax), self.std == 0
        reach = ndtri((1 + coverage) / 2) * self.std
        (self.line_,) = ax.plot(self.times, self.values, **{"label": "Filled", **kwargs})
        self.band_ = ax.fill_between(
            self.times,
            self.values - reach,
            self.values + reach,
            color=self.line_.get_color(),
            alpha=0.25,
            linewidth=0,
            label=f"{100 * coverage:g}% band",
        )
        (self.points_,) = ax.plot(
            self.times[given], self.values[given], "k.", markersize=3, label="Observed"
        )
        ax.set_ylabel(self.name or "")
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: TemporalImputer,
        X: Any,
        *,
        feature: Any = None,
        ax: Axes | None = None,
        coverage: float = 0.95,
        **kwargs: Any,
    ) -> SeriesDisplay:
        """Complete X, and draw one of its features.

        Parameters
        ----------
        estimator : TemporalImputer
            A fitted imputer.
        X : array-like, frame or Series of shape (n_samples, n_features)
            The rows of one series, with holes. Of a panel, pass one group's rows.
        feature : label or int, default=None
            The column's label, or else its position. None is the first that is modelled.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        coverage : float, default=0.95
            The share of the true values that the band should hold.
        **kwargs : dict
            Passed to matplotlib's ``plot``, for the completed series.

        Returns
        -------
        display : SeriesDisplay
            The display, drawn.
        """
        if not isinstance(estimator, TemporalImputer):
            raise TypeError(f"estimator must be a fitted TemporalImputer. Got {estimator!r}.")
        times, values, std, name = estimator._one_feature(X, feature)
        return cls(times, values, std, name=name).plot(ax, coverage=coverage, **kwargs)
