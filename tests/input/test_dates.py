"""Times given as ISO 8601 text or as cftime objects, and times that cannot be parsed."""

import pytest
import xarray as xr
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import InputWarning, TemporalImputer

from .tables import TIMES, N, completed, libraries, prices, table


@libraries
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ", "%Y-%m-%dT%H:%M:%S.000-05:30"]
)
def test_iso_text_is_a_time_and_forecasts_use_its_format(convert, form):
    order = generator(0).permutation(N)
    dated, text = (
        table().assign(t=t).iloc[order].reset_index(drop=True)
        for t in (TIMES, TIMES.strftime(form))
    )
    model = TemporalImputer()
    assert_allclose(
        prices(completed(model, convert(text))), completed(TemporalImputer(), dated)["price"]
    )
    expected = TemporalImputer().fit(dated).forecast(2)["t"].dt.strftime(form)
    assert_array_equal(model.forecast(2)["t"], expected)


def test_iso_text_in_an_index_may_change_its_offset():
    times = TIMES.tz_localize("UTC").tz_convert("Europe/Paris")
    imputed = [
        completed(TemporalImputer(), table().set_axis(t)) for t in (times, times.astype(str))
    ]
    assert_allclose(*imputed)


@pytest.mark.parametrize(
    "cells",
    [TIMES.strftime("%d/%m/%Y %H:%M"), TIMES.strftime("%d %b %Y"), TIMES.as_unit("s").asi8],
)
@pytest.mark.parametrize("in_index", [False, True])
def test_a_time_that_cannot_be_parsed_warns(cells, in_index):
    X = table().assign(when=cells)
    X = X.set_index("when") if in_index else X
    with pytest.warns(InputWarning, match="'when'.*time=None"):
        TemporalImputer().fit(X)
    TemporalImputer(time=None).fit(X)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
@pytest.mark.parametrize("freq", ["D", "MS"])
def test_other_calendars_are_times(calendar, freq):
    times = xr.date_range(
        "2003-12-29", periods=N + 4, freq=freq, calendar=calendar, use_cftime=True
    )
    X = xr.DataArray(table().to_numpy(), {"time": times[:N]}, ("time", "site"))
    model = TemporalImputer()
    assert_allclose(completed(model, X[::-1])[::-1], completed(TemporalImputer(), X.to_numpy()))
    assert model.forecast(4)["time"].to_numpy().tolist() == times[N:].tolist()
