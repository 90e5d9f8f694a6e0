"""xarray, and Dask without a cluster."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import small
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._input import dense, read

X = small(60, 12, rank=2).X
FRAME = pd.DataFrame(X[:, :5], 3 * np.arange(60), list("abcde"))
SEA = xr.DataArray(
    X.reshape(60, 3, 4),
    {"time": pd.date_range("2024", periods=60), "lat": [10, 20, 30], "lon": [1.5, 2.5, 3.5, 4.5]},
    name="sst",
    attrs={"units": "K"},
)


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def never_computing():
    def refuse(*arguments, **options):
        raise AssertionError("This must stay lazy.")

    return dask.config.set(scheduler=refuse)


def test_further_dimensions_are_flattened_and_restored(completer):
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


def test_a_dask_frame_stays_lazy(make):
    count = pd.Series(np.arange(60) % 7, FRAME.index, "Int64").mask(FRAME.index == 6)
    frame = FRAME.assign(key=2**60 + np.arange(60), count=count)
    chunked = dd.from_pandas(frame, npartitions=3)
    model = make(2, output="completed").fit(chunked)
    with never_computing():
        completed, std = model.complete(chunked, return_std=True)
        Z = model.transform(chunked)
    assert completed.divisions == chunked.divisions
    for lazy, expected in zip((completed, std), model.complete(frame, True), strict=True):
        assert_frame_equal(lazy.compute(), expected)
        assert lazy.dtypes.equals(expected.dtypes)
    assert_allclose(Z.compute(), model.transform(frame))
    assert model.track(chunked).completed["key"].equals(frame["key"])


def test_a_dask_frame_is_checked_like_any_other():
    model, chunked = PETRELSTransformer(2).fit(FRAME), dd.from_pandas(FRAME, npartitions=3)
    with never_computing(), pytest.raises(ValueError, match="same order"):
        model.transform(chunked[list("edcba")])
    with pytest.raises(ValueError, match="not numeric: 'a'"):
        model.fit(chunked.assign(a="text"))
    with pytest.raises(ValueError, match="0 sample"):
        model.fit(chunked[chunked["a"] > 1e9])


def test_the_lazy_types_are_those_of_the_result():
    frame = FRAME.assign(grade=np.arange(60) % 3, n=np.arange(60) % 7 - 1)
    chunked = dd.from_pandas(frame, npartitions=3).astype({"grade": "category"})
    lazy = PETRELSTransformer(2, missing_values=-1).fit(chunked).complete(chunked)
    assert not lazy["grade"].cat.known
    assert lazy.compute()["grade"].tolist() == frame["grade"].tolist()
    assert lazy["n"].dtype == lazy.compute()["n"].dtype == float


@pytest.mark.parametrize("given", [X, da.from_array(X, (20, -1))])
def test_rows_that_have_been_read_can_be_handed_on(given):
    rows = read(given).rows
    assert read(rows).rows is rows
    assert_allclose(PETRELSTransformer(2).fit(rows).mean_, PETRELSTransformer(2).fit(given).mean_)


def test_unknown_and_empty_chunks_stay_lazy():
    model = PETRELSTransformer(2).fit(X)
    chunked = da.from_array(X, (20, -1))[da.arange(60, chunks=20) >= 25]
    with never_computing():
        lazy = model.complete(chunked), model.inverse_transform(model.transform(chunked))
    assert_allclose(lazy[0].compute(), model.complete(X[25:]))
    assert_allclose(lazy[1].compute(), model.inverse_transform(model.transform(X[25:])))


@pytest.mark.parametrize("chunks", [(20, -1), (20, 5)])
def test_chunks_of_unknown_size_are_counted(chunks):
    chunked, rows, columns = da.from_array(X, chunks), np.arange(60) >= 25, np.arange(12) != 3
    assert_array_equal(dense(read(chunked[da.from_array(rows, 20)]).rows), X[rows])
    fewer = chunked[:, da.from_array(columns, chunks[1])]
    assert_array_equal(dense(read(fewer).rows), X[:, columns])


def test_a_stream_computes_what_its_chunks_share_once(monkeypatch):
    monkeypatch.setattr("sklearn_petrels._input.readers.dask_graph.BATCH_CELLS", 1)
    loads = []
    A = da.from_array(X, (3, -1)).map_blocks(lambda part: loads.append(1) or part, meta=X[:0])
    blocks = iter(read(A - da.nanmean(A, 0)).rows)
    next(blocks)
    assert len(loads) == 20 + 1  # for the mean, and for the first chunk
    assert len(list(blocks)) == 19
    assert len(loads) == 2 * 20
    assert_allclose(dense(read(A - da.nanmean(A, 0)).rows), X - np.nanmean(X, 0))


class PyDataCOO:
    """What is used of `sparse.COO`, whose import would need Numba."""

    def __init__(self, X, fill_value=np.nan):
        self.coords = np.array(np.nonzero(~np.isnan(X)))
        self.data, self.fill_value = X[~np.isnan(X)], fill_value
        self.shape, self.dtype = X.shape, X.dtype

    def asformat(self, name):
        return self


def stored(kind):
    return lambda X: kind((X[~np.isnan(X)], np.nonzero(~np.isnan(X))), X.shape)


@pytest.mark.parametrize(
    ("convert", "missing_values"),
    [(stored(sparse.csr_array), "unstored"), (stored(sparse.coo_array), 0), (PyDataCOO, np.nan)],
)
def test_sparse_chunks(convert, missing_values):
    chunked = da.from_array(X, (25, -1)).map_blocks(convert, meta=X[:0])
    model = PETRELSTransformer(2, missing_values=missing_values, random_state=0).partial_fit(
        chunked
    )
    expected = PETRELSTransformer(2, random_state=0).partial_fit(X).complete(X)
    assert_allclose(model.complete(chunked).compute(), expected)


@pytest.mark.parametrize("fill_value", [0.0, 7.0])
def test_another_fill_value_is_data(fill_value):
    assert_array_equal(dense(read(PyDataCOO(X, fill_value)).rows), np.nan_to_num(X, nan=fill_value))
