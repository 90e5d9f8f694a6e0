"""Dask arrays and frames, without a cluster, and the sparse arrays that may be their chunks."""

import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import small
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from sklearn_petrels import InputWarning, PETRELSTransformer
from sklearn_petrels._input import dense, read

from .lazy import never_computing
from .tables import completed, table

X = small(60, 12, rank=2).X
FRAME = pd.DataFrame(X[:, :5], 3 * np.arange(60), list("abcde"))


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_a_dask_frame_stays_lazy(make):
    count = pd.Series(np.arange(60) % 7, FRAME.index, "Int64").mask(FRAME.index == 6)
    frame = FRAME.assign(key=2**60 + np.arange(60), count=count)
    chunked = dd.from_pandas(frame, npartitions=3)
    model = make(2, output="completed").fit(chunked)
    with never_computing():
        imputed, std = model.complete(chunked, return_std=True)
        Z = model.transform(chunked)
    assert imputed.divisions == chunked.divisions
    for lazy, expected in zip((imputed, std), model.complete(frame, True), strict=True):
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
def test_rows_that_have_been_read_are_accepted_as_input(given):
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
    """A minimal stand-in for `sparse.COO`, which would need Numba."""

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
def test_a_fill_value_other_than_nan_is_observed(fill_value):
    assert_array_equal(dense(read(PyDataCOO(X, fill_value)).rows), np.nan_to_num(X, nan=fill_value))


@pytest.mark.parametrize("call", ["fit", "partial_fit"])
def test_a_lazy_result_is_not_affected_by_a_later_fit(completer, call):
    X = table().to_numpy()
    expected, lazy = completed(completer, X), completer.complete(da.from_array(X, (20, 3)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # swapping the columns creates outliers
        getattr(completer, call)(X[:, ::-1])
    assert_allclose(lazy, expected)
