"""Imputation from both earlier and later rows."""

import tracemalloc
from functools import partial

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import drifting, imputation_error, small, snapshot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer
from sklearn_petrels._input.readers import dask_graph
from sklearn_petrels._tracking import Tracker

ORDERED = {
    "petrels": partial(PETRELSTransformer, discount_factor=0.9),
    "simplified": partial(PETRELSTransformer, variant="simplified", discount_factor=0.9),
    "past": partial(PASTTransformer, discount_factor=0.9),
    "opast": partial(PASTTransformer, variant="orthonormal", discount_factor=0.9),
    "grouse": partial(GROUSETransformer, step="constant"),
}


TRUTH, X = drifting(0.02, 1000)


completer = partial(ORDERED["petrels"], 3, output="completed", random_state=0)


@pytest.fixture(params=ORDERED)
def make(request):
    return partial(ORDERED[request.param], 3, output="completed", random_state=0)


@pytest.mark.parametrize(
    "options",
    [{}, {"scale": False}, {"center": False}, {"loss": "huber"}, {"noise": "per_feature"}],
    ids=str,
)
@pytest.mark.parametrize("dtype", [float, complex])
def test_two_sided_imputation_beats_tracking(make, options, dtype):
    make, ratios = partial(make, allow_complex=True, **options), []
    for seed in range(3):  # the error in 30 rows varies much from draw to draw
        truth, X = drifting(0.02, 1000, dtype=dtype, seed=seed)
        completed = make().fit_transform(X)
        assert_array_equal(completed[~np.isnan(X)], X[~np.isnan(X)])
        tracked = imputation_error(make().track(X).completed, truth, X, slice(300, None))
        parts = slice(None), slice(30), slice(-30, None)
        ratios.append([imputation_error(completed, truth, X, rows) / tracked for rows in parts])
    assert (np.mean(ratios, axis=0) < [0.9, 1.4, 1.4]).all()


def test_the_model_is_that_of_fit(make):
    model = make()
    model.fit_transform(X)
    assert snapshot(model) == snapshot(make().fit(X))


def test_rows_beside_a_change_point_are_imputed_from_their_own_side():
    data = small(800, 40, change_points=[400])
    completed = completer().fit_transform(data.X)
    assert imputation_error(completed, data.signal, data.X, slice(390, 410)) < 0.05


@pytest.mark.parametrize("factor", [0.9, 1])
def test_a_stationary_noiseless_matrix_is_recovered(factor):
    data = small(400, noise=0)
    completed = completer(discount_factor=factor, tol=0.01).fit_transform(data.X)
    assert imputation_error(completed, data.signal, data.X) < (1e-5 if factor < 1 else 0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_in_one_pass_a_late_column_is_imputed_from_the_later_rows(make):
    data = small(600)
    late = data.X + 50
    late[:100, 0] = np.nan
    completed = make(max_iter=1).fit_transform(late)
    assert np.abs(completed - 50 - data.signal)[:100, 0].mean() < data.signal[:, 0].std()


def test_units_change_nothing(make):
    units = np.logspace(-6, 6, 40) * (-1) ** np.arange(40)
    assert_allclose(make().fit_transform(X * units) / units, make().fit_transform(X), atol=1e-5)


def test_a_schedule_is_asked_only_for_the_rows_of_the_fit():
    asked = set()
    model = completer(discount_factor=lambda n: asked.add(n) or 0.9)
    assert_array_equal(model.fit_transform(X), completer().fit_transform(X))
    assert asked == set(range(1, model.n_iter_ * len(X) + 1))


@pytest.mark.filterwarnings("ignore::sklearn_petrels.InputWarning")
@pytest.mark.parametrize("options", [{"discount_factor": "auto"}, {"shuffle": True}])
def test_a_fit_without_an_order_has_one_subspace(options):
    model = completer(**options)
    assert_array_equal(model.fit_transform(X), model.transform(X))


def test_every_kind_of_input_gives_the_same(monkeypatch):
    monkeypatch.setattr(dask_graph, "BATCH_CELLS", 16_000)
    expected, seen = completer().fit_transform(X), ~np.isnan(X)
    frame = pd.DataFrame(X, np.arange(len(X)) * 2).add_prefix("x")
    stored = sparse.csr_array((X[seen], np.nonzero(seen)), X.shape)
    assert_array_equal(completer(missing_values="unstored").fit_transform(stored), expected)
    assert_array_equal(completer().fit_transform(frame), expected, strict=True)
    single = completer().fit_transform(X.astype("f"))
    assert single.dtype == np.float32
    assert_allclose(single, expected, atol=1e-3)
    for lazy in (da.from_array(X, ((1, 299, 0, 150, 150, 400), 25)), dd.from_pandas(frame, 3)):
        result = completer().fit_transform(lazy)
        assert isinstance(result, da.Array)
        for _ in range(2):
            assert_array_equal(result.compute(), expected)
    for given in (frame, dd.from_pandas(frame, 3)):
        result = completer().set_output(transform="pandas").fit_transform(given)
        pd.testing.assert_frame_equal(result, pd.DataFrame(expected, frame.index, frame.columns))
    result = completer().set_output(transform="polars").fit_transform(pl.from_pandas(frame))
    assert_array_equal(result.to_numpy(), expected)


def test_a_lazy_result_is_not_changed_by_further_learning():
    model = completer()
    result = model.fit_transform(da.from_array(X, (300, -1)))
    model.partial_fit(-X[::-1])
    assert_array_equal(result.compute(), completer().fit_transform(X))


def test_only_the_result_grows_with_the_rows():
    def beyond_the_result(rows):
        tracemalloc.start()
        completer().fit_transform(rows)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - rows.nbytes

    few, many = (beyond_the_result(np.tile(X, (n, 1))) for n in (13, 52))
    assert many < 1.2 * few


def test_a_failure_in_the_backward_pass_leaves_the_model_unchanged(monkeypatch):
    def fail(*arguments):
        raise FloatingPointError

    model = completer().fit(X[:100])
    before = snapshot(model)
    monkeypatch.setattr(Tracker, "learn_backwards", fail)
    with pytest.raises(FloatingPointError):
        model.fit_transform(X)
    assert snapshot(model) == before
