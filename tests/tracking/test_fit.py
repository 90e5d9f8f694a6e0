"""`fit` with ``solver="stream"``."""

import pytest
from helpers import assert_same_subspace, drifting, error, imputation_error, small
from sklearn.exceptions import ConvergenceWarning

from sklearn_petrels import PETRELSTransformer


def test_one_ordered_pass_of_fit_is_partial_fit():
    X = small().X
    model = PETRELSTransformer(3, discount_factor=0.9, max_iter=1, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        fitted = model.fit(X).components_
    streamed = PETRELSTransformer(**model.get_params()).partial_fit(X)
    assert_same_subspace(fitted, streamed)


def test_fit_honours_the_order_of_rows_unless_shuffled():
    data = small(600, change_points=[300], noise=0.01)
    model = PETRELSTransformer(3, discount_factor=0.95, random_state=0)
    assert error(data, model.fit(data.X)) < 1e-3
    assert error(data, model.set_params(shuffle=True).fit(data.X)) > 1e-2


def test_one_pass_of_the_stream_solver_is_partial_fit(make_variant):
    X, stream = small().X, make_variant(3, solver="stream", max_iter=1)
    with pytest.warns(ConvergenceWarning):
        stream.fit(X)
    assert_same_subspace(stream, make_variant(3).partial_fit(X))


def test_the_stream_solver_completes_a_drift_with_no_tuning(make):
    truth, X = drifting(0.03)
    batch, stream = (
        imputation_error(make(3, output="completed", solver=solver).fit_transform(X), truth, X)
        for solver in ("batch", "stream")
    )
    causal = imputation_error(
        make(3, output="completed").track(X).completed, truth, X, slice(200, None)
    )
    assert stream < min(0.5 * batch, causal)
