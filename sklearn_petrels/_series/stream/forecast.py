"""Forecast every series of a stream beyond its last row.

Far ahead, no observations constrain the processes, so coefficients and residuals that used to
cancel may drift apart. Each feature therefore also gets a univariate process, fitted to the window.
The model's forecast is averaged with that one, with less weight the more they disagree.
"""

import numpy as np

from ..._input import Array
from ..axis.timeline import Timeline
from ..model.fitting import own_processes
from ..model.model import filled, independent_blocks
from ..model.processes import Estimates
from .window import Window

MODEL_WEIGHT = 0.5  # the weight of the model's forecast, where the two agree
HALVING_DISTANCE = 2  # squared difference, over the sum of their variances, that halves the weight


def _ahead(window: Window, line: Timeline, season: Array | None) -> Estimates:
    """Forecast the warped rows. Given the window's `season`, forecast the rows minus theirs."""
    model, past, n_rows = window.model, window.line, window.n_rows
    empty, offset = (
        np.full((len(line.ticks), len(model.odds)), np.nan),
        0 if season is None else season,
    )
    rest = model.warp.forward(window.rows[:n_rows]) - offset
    processes, scale = own_processes(rest, past)
    beliefs = processes.prior(line.n_series)
    processes.filter((window.history.rows[:n_rows] - offset) / scale, past, beliefs)
    values, variances = processes.filter(empty, line, beliefs)
    values, variances = values * scale, variances * scale**2
    if season is None:
        shared = model.plain.filter(empty, line, window.beliefs.plain.copy())
    else:
        beliefs = window.beliefs.seasonal.copy()
        if not model.odds.any():  # imputation does not use the season, so this filter has not run
            model.seasonal.filter(rest, past, beliefs)
        shared = model.seasonal.filter(empty, line, beliefs)
    difference = shared.values - values
    share = MODEL_WEIGHT / (1 + difference**2 / (HALVING_DISTANCE * (variances + shared.variances)))
    variances += share * (shared.variances - variances + (1 - share) * difference**2)
    return Estimates(values + share * difference, variances)


def forecast(window: Window, line: Timeline) -> Estimates:
    """Estimate empty rows that follow the window's, on a timeline."""
    model, seasons = window.model, window.model.seasons
    if not len(seasons.lags):
        return model.warp.backward(_ahead(window, line, None))
    season = seasons.mean(window.history, window.line, causal=True).values
    values, variances = _ahead(window, line, season)
    history, plain = window.history.followed_by(values, line), None
    for rows in independent_blocks(line, seasons.lags):
        season = seasons.mean(history, line.take(rows), causal=True).values
        values[rows] += season
        if (unknown := np.isnan(season)).any():
            plain = plain or _ahead(window, line, None)
            values[rows] = filled(values[rows], plain.values[rows])
            variances[rows] = np.where(unknown, plain.variances[rows], variances[rows])
        history.rows[window.n_rows :][rows] = values[rows]
    return model.warp.backward(Estimates(values, variances))
