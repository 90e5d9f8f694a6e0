"""The warning that a stream's subspace does not fit the given rows."""

import warnings
from functools import partial

import dask.array as da
import numpy as np
import pytest
from helpers import drifting
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_petrels import GROUSETransformer, InputWarning, PASTTransformer, PETRELSTransformer

ORDERED = {
    "petrels": partial(PETRELSTransformer, discount_factor=0.9),
    "simplified": partial(PETRELSTransformer, variant="simplified", discount_factor=0.9),
    "past": partial(PASTTransformer, discount_factor=0.9),
    "opast": partial(PASTTransformer, variant="orthonormal", discount_factor=0.9),
    "grouse": partial(GROUSETransformer, step="constant"),
}


TRUTH, X = drifting(0.02, 1000)


@pytest.fixture(params=ORDERED)
def make(request):
    return partial(ORDERED[request.param], 3, output="completed", random_state=0)


def test_a_stale_subspace_warns(make):
    model = make(output="coefficients")
    for call in (model.fit_transform, model.complete):
        with pytest.warns(InputWarning, match="discount_factor.*output='completed'") as record:
            call(X)
        assert len(record) == 1
    with pytest.warns(InputWarning, match="does not fit"):
        model.complete(da.from_array(X, (500, -1))).compute()


def test_searches_and_ordinary_streams_do_not_warn(make):
    stationary, model = drifting(0, 600)[1], make()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for block in np.split(X, 20):
            model.partial_fit(block).complete(block)
        make().fit(stationary).complete(stationary)
        make().fit_transform(X)
        GridSearchCV(make(), {"n_components": [1, 3]}, cv=2, error_score="raise").fit(X)
        pipeline = make_pipeline(make(output="coefficients"), Ridge())
        pipeline.fit(stationary, np.arange(len(stationary))).predict(X)
