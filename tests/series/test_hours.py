"""Opening hours."""

import numpy as np
import pandas as pd
import pytest
from helpers import SEED, generator

from sklearn_petrels import TemporalImputer

from .common import dated


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("days", [5, 7])
def test_forecasts_skip_the_hours_that_never_occur(days, zone):
    times = pd.date_range("2024-03-04", "2024-04-06", freq="30min", tz=zone)
    times = times[times.hour.isin([9, 10, 11, 14, 15]) & (times.day_of_week < days)]
    noise = 0.1 * generator(0).normal(size=len(times))
    truth, n = pd.Series(times.hour + noise, times), np.searchsorted(times.day_of_year, 88) + 3
    ahead = TemporalImputer().fit(truth[:n]).forecast(45)
    assert list(ahead.index) == list(times[n : n + 45])
    assert abs(ahead - truth).max() < 0.6


def test_hours_that_are_absent_by_chance_are_not_skipped():
    X = dated(np.sin(np.arange(96 * 4) / 9), "15min")
    ahead = TemporalImputer().fit(X.sample(frac=0.5, random_state=SEED)).forecast(96)
    assert ahead.index.to_series().diff().nunique() == 1
