"""Carry every series of a stream on, past its last row.

Far ahead, a row is no longer held together by its entries, and the coefficients and residuals
that cancelled each other may part. So each feature also gets a process of its own, learned afresh
from the window, and the model's forecast counts as far as that process finds it credible.
"""

import numpy as np

from ..._input import Array
from ..axis.timeline import Timeline
from ..model.fitting import own_processes
from ..model.model import filled, within_a_lag
from ..model.processes import Estimates
from .window import Window

SHARED = 0.5  # the weight of the model's forecast, where the two agree
CREDIBLE = 2  # their squared distance, in its variances, at which that is halved


def _ahead(window: Window, line: Timeline, season: Array | None) -> Estimates:
    """Forecast the warped rows, less their `season` if the window's is given."""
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
        if not model.odds.any():  # fills have no use for the season, so it was not filtered
            model.seasonal.filter(rest, past, beliefs)
        shared = model.seasonal.filter(empty, line, beliefs)
    apart = shared.values - values
    share = SHARED / (1 + apart**2 / (CREDIBLE * (variances + shared.variances)))
    variances += share * (shared.variances - variances + (1 - share) * apart**2)
    return Estimates(values + share * apart, variances)


def forecast(window: Window, line: Timeline) -> Estimates:
    """Estimate empty rows that follow the window's, on a timeline."""
    model, seasons = window.model, window.model.seasons
    if not len(seasons.lags):
        return model.warp.backward(_ahead(window, line, None))
    season = seasons.mean(window.history, window.line, causal=True).values
    values, variances = _ahead(window, line, season)
    history, plain = window.history.followed_by(values, line), None
    for rows in within_a_lag(line, seasons.lags):
        season = seasons.mean(history, line.take(rows), causal=True).values
        values[rows] += season
        if (unknown := np.isnan(season)).any():
            plain = plain or _ahead(window, line, None)
            values[rows] = filled(values[rows], plain.values[rows])
            variances[rows] = np.where(unknown, plain.variances[rows], variances[rows])
        history.rows[window.n_rows :][rows] = values[rows]
    return model.warp.backward(Estimates(values, variances))
