"""Carry every series of a stream on, past its last row."""

import numpy as np

from ..._input import Array
from ..axis.timeline import Timeline
from ..model.model import Beliefs, filled
from ..model.processes import Estimates
from . import levels
from .stream import Stream
from .window import Window


def forecast(stream: Stream, n_steps: int) -> Estimates:
    """Return the next steps of the first series, then those of the second, and so on."""
    window, n_series = stream.window, len(stream.names)
    model = window.model
    series, ahead = np.divmod(np.arange(n_series * n_steps, dtype=np.int64), n_steps)
    line = Timeline(series, window.positions[1, series, 0] + ahead + 1, np.zeros_like(series))
    empty = np.full((len(series), len(model.blend)), np.nan)
    beliefs = Beliefs(*(array.copy() for array in window.beliefs))
    univariate = model.univariate.filter(empty, line, beliefs.univariate)
    joint = model.joint.filter(empty, line, beliefs.joint)
    # No entry is left to say which of the two is better, and their mean beats either.
    apart = (univariate.values - joint.values) / 2
    warped = Estimates(
        joint.values + apart, (univariate.variances + joint.variances) / 2 + apart**2
    )
    if len(model.seasons.lags):
        rest = model.seasonal.filter(empty, line, beliefs.seasonal)
        warped = _seasonal(window, line, ahead, rest, warped)
    mean, spread = model.warp.backward(warped)
    if stream.pooled is None:
        return Estimates(mean, spread)
    level = levels.whole_levels(empty, series, stream.sums.copy(), stream.pooled.copy())
    return Estimates(mean + level, spread + levels.doubts(series, stream.sums))


def _seasonal(
    window: Window, line: Timeline, ahead: Array, rest: Estimates, fallback: Estimates
) -> Estimates:
    """Add the seasonal mean to what the seasonal processes expect, a cycle at a time."""
    model, n_rows = window.model, window.n_rows
    X, series, times = window.given(slice(n_rows))
    if np.isnan(X).any():  # the window's own fills were made without the seasons
        X = filled(X, model.smooth(X, window.clock.timeline(times, series)).values)
    rows = np.concatenate([X, np.zeros_like(rest.values)])
    history = window.index._replace(rows=rows).extended(line)
    values, variances = np.empty_like(rest.values), np.empty_like(rest.values)
    cycles = ahead // model.seasons.lags.min()
    for cycle in range(cycles.max() + 1):
        at = np.flatnonzero(cycles == cycle)
        seasonal_mean = model.seasonal_mean(history, line.take(at), causal=True)
        values[at] = np.where(
            np.isnan(seasonal_mean), fallback.values[at], seasonal_mean + rest.values[at]
        )
        variances[at] = np.where(
            np.isnan(seasonal_mean), fallback.variances[at], rest.variances[at]
        )
        rows[n_rows + at] = model.warp.backward(Estimates(values[at], 0 * variances[at])).values
    return Estimates(values, variances)
