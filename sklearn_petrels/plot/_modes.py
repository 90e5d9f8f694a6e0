"""Plot the modes that a subspace tracker finds along a stream."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..doa import estimate_modes
from ._shared import axes_or_new, import_pyplot, track_in_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModesDisplay:
    """Frequencies of a sensor array's modes against the rows seen, coloured by amplitude.

    Parameters
    ----------
    rows : array-like of shape (n_points,)
        Number of rows seen at each point. It is repeated for each mode found at that time.
    frequencies : array-like of shape (n_points,)
        The modes' frequencies, in [0, 1).
    amplitudes : array-like of shape (n_points,)
        Their amplitudes.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The points.
    ax_ : matplotlib Axes
        The axes with the points.
    figure_ : matplotlib Figure
        The figure that contains the axes.

    Examples
    --------
    >>> from sklearn_petrels import PETRELSTransformer, datasets, plot
    >>> X = datasets.make_sensor_array(300, 32, scenes=[{0.2: 1.0}], random_state=0).X
    >>> tracker = PETRELSTransformer(2, center=False, allow_complex=True, random_state=0)
    >>> display = plot.ModesDisplay.from_estimator(tracker, X, threshold=0.1)
    >>> float(display.frequencies[-1].round(2))
    0.2
    """

    def __init__(self, rows: ArrayLike, frequencies: ArrayLike, amplitudes: ArrayLike) -> None:
        self.rows = np.asarray(rows)
        self.frequencies = np.asarray(frequencies)
        self.amplitudes = np.asarray(amplitudes)

    def plot(self, ax: Axes | None = None, *, colorbar: bool = True, **kwargs: Any) -> ModesDisplay:
        """Draw the modes.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colorbar : bool, default=True
            Whether to add a colour bar for the amplitudes.
        **kwargs : dict
            Passed to matplotlib's ``scatter``.

        Returns
        -------
        display : ModesDisplay
            This display.
        """
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        options: dict[str, Any] = {"s": 6, "cmap": "viridis_r"}
        if "norm" not in kwargs:
            options["vmin"] = 0
        points = np.array([self.rows, self.frequencies, self.amplitudes])
        rows, frequencies, amplitudes = points[:, points[2].argsort()]  # the strong ones on top
        self.scatter_ = self.ax_.scatter(rows, frequencies, c=amplitudes, **options | kwargs)
        self.ax_.set(xlabel="Rows seen", ylabel="Frequency (cycles per sensor)", ylim=(0, 1))
        if colorbar:
            self.figure_.colorbar(self.scatter_, ax=self.ax_, label="Amplitude")
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: ArrayLike,
        *,
        threshold: float = 0.0,
        block_size: int = 50,
        ax: Axes | None = None,
        colorbar: bool = True,
        **kwargs: Any,
    ) -> ModesDisplay:
        """Run ``track`` on X with a clone of the estimator, and draw the modes that it finds.

        Parameters
        ----------
        estimator : estimator
            An estimator with a ``track`` method. It is not modified, and any earlier fit is unused.
        X : array-like of shape (n_samples, n_sensors)
            Snapshots of a uniform linear array.
        threshold : float, default=0.0
            Modes with a smaller amplitude are not drawn.
        block_size : int, default=50
            Number of rows between two estimates of the modes.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        colorbar : bool, default=True
            Whether to add a colour bar for the amplitudes.
        **kwargs : dict
            Passed to matplotlib's ``scatter``.

        Returns
        -------
        display : ModesDisplay
            The display, which holds the plotted values and the figure.
        """
        import_pyplot()
        points = []
        for n_seen, tracker, _ in track_in_blocks(estimator, X, block_size):
            modes = estimate_modes(tracker, threshold=threshold)
            rows = np.full(len(modes.frequencies), n_seen)
            points.append((rows, modes.frequencies, modes.amplitudes))
        display = cls(*map(np.concatenate, zip(*points, strict=True)))
        return display.plot(ax, colorbar=colorbar, **kwargs)
