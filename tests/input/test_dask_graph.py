"""Passes over Dask arrays, most of them on the worker processes of a local cluster."""

import os

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_subspace, small, snapshot
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_petrels import PETRELSTransformer, SubspaceAnomalyDetector, TemporalImputer
from sklearn_petrels._input.readers import dask_graph
from sklearn_petrels._input.readers.dask_graph import DaskRows
from sklearn_petrels.metrics import completion_error

pytestmark = pytest.mark.xdist_group("dask")  # one cluster for all
DATA = small(900, 24, noise=0.3)
CHUNKED = da.from_array(DATA.X, chunks=(200, 10))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(host="127.0.0.1", processes=True, **options)
    with Client(cluster, set_as_default=False) as client:
        yield client
        client.wait_for_workers(2, timeout=60)  # closing can hang while a lost worker restarts
    cluster.close(timeout=60)


@pytest.fixture
def on_cluster(client):
    # Not `scheduler=client`: the configuration is pickled and sent to any worker that restarts.
    with client.as_current(), dask.config.set(scheduler="distributed"):
        yield client


def refuse(*arguments, **options):
    raise AssertionError("This must not be called.")


def test_two_sided_completion_runs_on_the_workers(on_cluster):
    model = PETRELSTransformer(3, discount_factor=lambda n: 0.9, output="completed", random_state=0)
    assert_allclose(model.fit_transform(CHUNKED).compute(), model.fit_transform(DATA.X))


def test_a_sparse_fit_on_the_workers_is_the_one_in_memory(on_cluster):
    X = small(3000, 40, observed=0.25, noise=0.3).X
    lazy = da.from_array(X, chunks=((1, 1499, 1500), 40))
    assert_same_subspace(*(PETRELSTransformer(random_state=0).fit(Y) for Y in (X, lazy)))


def test_transform_and_complete_are_lazy(make, on_cluster):
    model = make(3).fit(DATA.X)
    with dask.config.set(scheduler=refuse):
        lazy = [model.transform(CHUNKED), *model.complete(CHUNKED, return_std=True)]
        lazy.append(model.inverse_transform(lazy[0]))
    eager = [model.transform(DATA.X), *model.complete(DATA.X, return_std=True)]
    for array, expected in zip(lazy, [*eager, model.inverse_transform(eager[0])], strict=True):
        assert array.chunks[0] == CHUNKED.chunks[0]
        assert_allclose(array.compute(), expected, atol=1e-12)
    assert model.score(CHUNKED) == pytest.approx(model.score(DATA.X))


def test_a_batch_fit_fetches_no_rows_to_the_client(on_cluster, monkeypatch):
    local = PETRELSTransformer(3).fit(DATA.X)
    monkeypatch.setattr(DaskRows, "__iter__", refuse)
    assert_same_subspace(PETRELSTransformer(3).fit(CHUNKED), local)


def test_a_fit_matches_the_local_one(make):
    with dask.config.set(scheduler="synchronous"):
        models = [make().fit(X) for X in (CHUNKED, DATA.X)]
    assert models[0].n_components_ == 3
    errors = [completion_error(DATA.signal, model.complete(DATA.X)) for model in models]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_an_ordered_fit_streams_the_blocks_in_order(on_cluster):
    model = PETRELSTransformer(3, discount_factor=0.95, random_state=0)
    expected = model.fit(DATA.X).track(DATA.X).completed
    assert_allclose(model.fit(CHUNKED).track(CHUNKED).completed, expected)


@pytest.mark.parametrize(
    "derive",
    [
        lambda X: X,
        lambda X: 2 * X,
        lambda X: X[:500],
        lambda X: X - np.nanmean(X, axis=0),
    ],
    ids=["itself", "doubled", "sliced", "centred"],
)
def test_persisted_chunks_give_the_same_result(on_cluster, monkeypatch, derive):
    monkeypatch.setattr(dask_graph, "BATCH_CELLS", 1)  # a stream fetches each chunk by itself
    X, persisted = derive(DATA.X), derive(da.from_array(DATA.X, chunks=(200, -1)).persist())
    model = PETRELSTransformer(3, random_state=0)
    for learn in ("fit", "partial_fit"):
        local, remote = (getattr(clone(model), learn)(rows) for rows in (X, persisted))
        assert_same_subspace(local, remote)
    lazy = remote.transform(persisted)
    del persisted  # the result alone must keep the chunks alive
    assert_allclose(lazy.compute(), remote.transform(X))


def test_a_fit_survives_the_loss_of_a_worker(on_cluster, tmp_path):
    def fragile(block):
        """Exit the first worker process that runs this in a later pass of the fit."""
        with open(tmp_path / "calls", "ab") as log:
            log.write(b".")
            count = log.tell()
        if count > 7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return block

    X = CHUNKED.rechunk({1: -1}).map_blocks(fragile, meta=DATA.X[:0])
    assert_same_subspace(PETRELSTransformer(3).fit(X), PETRELSTransformer(3).fit(DATA.X))
    assert (tmp_path / "died").exists()


def test_a_grid_search_under_joblibs_dask_backend(client):
    search = GridSearchCV(PETRELSTransformer(), {"n_components": [1, 2, 3]}, cv=2, n_jobs=2)
    with joblib.parallel_config("dask", client=client):
        assert search.fit(DATA.X).best_params_ == {"n_components": 3}


def test_unusual_chunks():
    """Chunks may be of unknown size, empty, or sparse."""
    expected = PETRELSTransformer(3).fit(DATA.X[250:])
    unknown = CHUNKED[da.arange(900, chunks=200) >= 250]
    stored = da.nan_to_num(CHUNKED[250:]).rechunk({1: -1}).map_blocks(sparse.csr_matrix)
    for X in (unknown, stored):
        model = PETRELSTransformer(3, missing_values=0).fit(X)
        assert_allclose(model.complete(X).compute(), expected.complete(DATA.X[250:]), atol=1e-8)


def test_a_bad_chunk_changes_nothing(make):
    model = make(3).partial_fit(DATA.X)
    before = snapshot(model)
    with pytest.raises(ValueError, match="infinity"):
        model.partial_fit(da.vstack([CHUNKED, np.full((1, 24), np.inf)]))
    assert snapshot(model) == before


def test_the_wrappers_take_dask_arrays():
    model = PETRELSTransformer(3, random_state=0)
    for run in (SubspaceAnomalyDetector(model).fit_predict, TemporalImputer(model).fit_transform):
        assert_allclose(run(CHUNKED), run(DATA.X))
