"""Plot one imputed time series with its prediction interval."""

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
    """An imputed time series: observed values, imputed values and their prediction interval.

    Parameters
    ----------
    times : array-like of shape (n_samples,)
        Dates or numbers, in order.
    values : array-like of shape (n_samples,)
        The observed and imputed values.
    std : array-like of shape (n_samples,)
        The standard deviation of each imputed value, and zero for each observed value.
    name : str, default=None
        The label of the vertical axis.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The completed series.
    points_ : matplotlib Line2D
        The observed values.
    band_ : matplotlib PolyCollection
        The prediction interval.
    ax_ : matplotlib Axes
        The axes with the plot.
    figure_ : matplotlib Figure
        The figure that contains the axes.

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
            The probability that the prediction interval contains the true value.
        **kwargs : dict
            Passed to matplotlib's ``plot``, for the completed series.

        Returns
        -------
        display : SeriesDisplay
            This display.
        """
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must lie between 0 and 1. Got {coverage!r}.")
        ax, is_observed = axes_or_new(ax), self.std == 0
        half_width = ndtri((1 + coverage) / 2) * self.std
        (self.line_,) = ax.plot(self.times, self.values, **{"label": "Imputed", **kwargs})
        self.band_ = ax.fill_between(
            self.times,
            self.values - half_width,
            self.values + half_width,
            color=self.line_.get_color(),
            alpha=0.25,
            linewidth=0,
            label=f"{100 * coverage:g}% interval",
        )
        (self.points_,) = ax.plot(
            self.times[is_observed], self.values[is_observed], "k.", markersize=3, label="Observed"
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
        """Impute X with a fitted imputer, and draw one of its features.

        Parameters
        ----------
        estimator : TemporalImputer
            A fitted imputer.
        X : array-like, DataFrame or Series of shape (n_samples, n_features)
            One time series with missing values. For panel data, pass the rows of one group.
        feature : label or int, default=None
            The name or position of the column. None means the first column that is imputed.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        coverage : float, default=0.95
            The probability that the prediction interval contains the true value.
        **kwargs : dict
            Passed to matplotlib's ``plot``, for the completed series.

        Returns
        -------
        display : SeriesDisplay
            The display, which holds the plotted values and the figure.
        """
        if not isinstance(estimator, TemporalImputer):
            raise TypeError(f"estimator must be a fitted TemporalImputer. Got {estimator!r}.")
        times, values, std, name = estimator._one_feature(X, feature)
        return cls(times, values, std, name=name).plot(ax, coverage=coverage, **kwargs)
