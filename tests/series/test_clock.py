"""Sampling intervals, calendars and irregular times."""

import numpy as np
import pandas as pd
import pytest
from helpers import generator, imputation_error
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import TemporalImputer

from .common import HOURS, both_modes, impute, three_columns, waves

CALENDARS = {
    "months": pd.date_range("2001-01-01", periods=66, freq="MS"),
    "month ends": pd.date_range("2001-01-31", periods=66, freq=pd.offsets.MonthEnd()),
    "business month ends": pd.date_range(
        "2001-01-31", periods=66, freq=pd.offsets.BusinessMonthEnd()
    ),
    "quarters": pd.period_range("2001Q1", periods=66, freq="Q"),
    "years": pd.date_range("1500-01-01", periods=66, freq="YS", unit="s"),
    "weeks": pd.date_range("2024-01-07", periods=66, freq="W"),
    "business days": pd.bdate_range("2024-01-01", periods=66),
    "six-day weeks": pd.bdate_range("2024-01-01", periods=66, freq="C", weekmask="1111110"),
    "days over a change": pd.date_range("2024-01-29", periods=66, tz="Europe/Berlin"),
    "days after one": pd.date_range("2024-10-01", periods=66, tz="America/New_York"),
    "hours over one": pd.date_range("2024-10-26", periods=66, freq="h", tz="Europe/Berlin"),
    "nanoseconds": pd.date_range("2024-01-01", periods=66, freq="7ns"),
    "durations": pd.timedelta_range("0s", periods=66, freq="100ms"),
}


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_calendar_steps_are_even_and_forecasts_continue_them(index):
    X = waves()[1]
    imputer = TemporalImputer()
    assert_array_equal(imputer.fit_transform(three_columns(X, index[:60])), impute(X))
    assert list(imputer.forecast(6).index) == list(index[60:])


@pytest.mark.parametrize("name", ["months", "business days", "days over a change"])
def test_a_skipped_step_is_an_empty_row(name):
    X, kept = waves(66)[1], np.r_[:20, 23:40, 41:66]
    imputer = TemporalImputer().fit(three_columns(X, CALENDARS[name]))
    frame = three_columns(X, CALENDARS[name]).iloc[kept]
    assert_allclose(
        imputer.transform(frame), imputer.transform(frame.reindex(CALENDARS[name]))[kept]
    )


@both_modes
def test_irregular_times_count_as_elapsed_time(causal):
    at = np.cumsum(generator(0).exponential(2, 700))
    truth, X = waves(at=at)
    frame = three_columns(X, HOURS[0] + pd.to_timedelta(at, "min"))
    errors = [
        imputation_error(impute(frame, time=time, causal=causal), truth, X)
        for time in ("auto", None)
    ]
    assert errors[0] < 0.8 * errors[1]


@both_modes
def test_a_huge_gap_is_cheap_and_separates_the_rows(causal):
    truth, X = waves(200)
    X[100] = np.nan
    seconds = np.arange(200) + np.repeat([0, 3 * 10**9], 100)  # a full grid would take 100 GB
    frame = three_columns(X, HOURS[0] + pd.to_timedelta(seconds, "s"))
    imputer = TemporalImputer(causal=causal).fit(frame)
    other = frame.copy()
    other.iloc[:100] *= -1
    if not causal:
        assert_allclose(imputer.transform(frame)[120:], imputer.transform(other)[120:], atol=0.05)
    assert imputation_error(imputer.transform(frame), truth, X) < 0.3
