"""xarray DataArrays, in memory and chunked."""

import pandas as pd
import pytest
import xarray as xr
from helpers import small
from numpy.testing import assert_allclose

from sklearn_petrels import PETRELSTransformer

from .lazy import never_computing

X = small(60, 12, rank=2).X
SEA = xr.DataArray(
    X.reshape(60, 3, 4),
    {"time": pd.date_range("2024", periods=60), "lat": [10, 20, 30], "lon": [1.5, 2.5, 3.5, 4.5]},
    name="sst",
    attrs={"units": "K"},
)


def test_extra_dimensions_are_flattened_and_restored(completer):
    sea = SEA.where((SEA.lat != 20) | (SEA.lon != 1.5))  # one cell is land
    flat = sea.to_numpy().reshape(60, 12)
    with pytest.warns(UserWarning, match="No value has been observed"):
        results = completer.fit(sea).complete(sea, return_std=True)
        expected = completer.fit(flat).complete(flat, return_std=True)
    for result, values in zip(results, expected, strict=True):
        xr.testing.assert_identical(result, sea.copy(data=result.data))
        assert_allclose(result.to_numpy().reshape(60, 12), values, atol=1e-9)


def test_coordinates_are_checked(make):
    model = make(2).fit(SEA)
    assert model.track(SEA).completed.dims == SEA.dims
    for other in (SEA.transpose("time", "lon", "lat"), SEA[:, ::-1]):
        with pytest.raises(ValueError, match=r"(?s)same order.*reindex_like"):
            model.transform(other)
    with pytest.raises(ValueError, match="same order"):
        make(2).fit(SEA[:, 0]).transform(SEA[:, 0, ::-1])
    with pytest.raises(TypeError, match="one of its variables"):
        model.transform(SEA.to_dataset())


def test_a_chunked_data_array_stays_lazy():
    model = PETRELSTransformer(2).fit(SEA)
    with never_computing():
        lazy = model.complete(SEA.chunk(time=25, lon=2))
    xr.testing.assert_allclose(lazy.compute(), model.complete(SEA))
