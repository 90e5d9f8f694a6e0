"""`solver`, and the solvers within a batch fit."""

from unittest.mock import Mock

import pytest
from helpers import assert_same_subspace, drifting, imputation_error, small
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer
from sklearn_petrels._batch import fit


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (PETRELSTransformer(), "batch"),
        (PETRELSTransformer(discount_factor=1), "batch"),
        (PETRELSTransformer(discount_factor=0.9), "stream"),
        (PETRELSTransformer(discount_factor=lambda n: 1.0), "stream"),
        (PETRELSTransformer(discount_factor=1, damping=0, delta=1), "stream"),
        (PETRELSTransformer(discount_factor=0.9, solver="batch"), "batch"),
        (PETRELSTransformer(solver="stream"), "stream"),
        (PASTTransformer(discount_factor=1.0), "batch"),
        (GROUSETransformer(), "batch"),
        (GROUSETransformer(step="greedy"), "stream"),
    ],
)
def test_the_solver_in_use(model, expected):
    assert model.set_params(n_components=3).fit(small().X).solver_ == expected


@pytest.mark.parametrize("options", [{"discount_factor": 1}, {"discount_factor": 0.9}])
def test_a_batch_fit_ignores_the_discount_until_rows_are_streamed(options):
    X = small().X
    model = PETRELSTransformer(3, solver="batch", **options).fit(X)
    assert_array_equal(model.components_, PETRELSTransformer(3).fit(X).components_)
    assert model.partial_fit(X).discount_factor_ == options["discount_factor"]
    assert model.solver_ == "batch"


def test_one_pass_of_the_stream_solver_is_partial_fit(make_variant):
    X, stream = small().X, make_variant(3, solver="stream", max_iter=1)
    with pytest.warns(match="did not converge"):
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


@pytest.mark.parametrize(
    ("shape", "rank", "expected"),
    [
        ((600, 40), 2, "variational_pca"),
        ((600, 40), 25, "covariance_em"),
        ((150, 900), 3, "variational_pca"),
        ((150, 900), 40, "iterated_svd"),
    ],
)
def test_only_a_high_rank_is_finished_by_another_solver(monkeypatch, shape, rank, expected):
    calls = Mock()
    for name in ("variational_pca", "covariance_em", "iterated_svd"):
        getattr(calls, name).side_effect = getattr(fit, name)
        monkeypatch.setattr(fit, name, getattr(calls, name))
    data = small(*shape, rank=rank, observed=0.85, noise=0.3)
    model = PETRELSTransformer(output="completed", random_state=0).fit(data.X)
    assert (calls.method_calls[0][0], calls.method_calls[-1][0]) == ("variational_pca", expected)
    assert_allclose(model.n_components_, rank, atol=0.2 * rank)
