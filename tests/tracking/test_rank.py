"""The automatic rank of a stream."""

import numpy as np
import pytest
from helpers import assert_valid, generator, imputation_error, small
from numpy.testing import assert_allclose

from sklearn_petrels import GROUSETransformer, PETRELSTransformer


def changing(before, after, dtype=np.float64, n_rows=4500, **options):
    data = small(n_rows, 60, rank=max(before, after), observed=1.0, noise=0, dtype=dtype, **options)
    rng, truth = generator(1), data.signal
    A = np.linalg.lstsq(data.components.T, truth.T, rcond=None)[0].T
    A[:1000, before:] = A[1000:, after:] = 0
    truth = A @ data.components + 0.1 * rng.normal(size=truth.shape)
    return truth, np.where(rng.random(truth.shape) < 0.3, np.nan, truth)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize(
    ("start", "before", "after"), [("fit", 2, 7), ("partial_fit", 4, 19), ("partial_fit", 19, 3)]
)
def test_the_rank_follows_the_rows(make_variant, dtype, start, before, after):
    truth, X = changing(before, after, dtype, 5500)
    model = getattr(make_variant(allow_complex=True), start)(X[:1000])
    width = model.n_components_
    tracked, at_true_rank = (
        m.track(X[1000:]) for m in (model, make_variant(after, allow_complex=True))
    )
    ours, best = (
        imputation_error(t.completed[-500:], truth[-500:], X[-500:])
        for t in (tracked, at_true_rank)
    )
    assert ours < 1.15 * best
    assert model.effective_rank_ == after
    assert imputation_error(model.complete(X[-500:]), truth[-500:], X[-500:]) < 1.15 * best
    assert model._tracker.state.rank <= max(width, 1.5 * after + 4)

    Z = model.transform(X[-5:])
    assert len(model.components_) == len(model.explained_variance_) == model.n_components_ == width
    assert Z.shape[1] == tracked.coefficients.shape[1] == width
    assert_allclose(
        Z, (model.complete(X[-5:]) - model.mean_) @ model.components_.conj().T, atol=0.1
    )
    assert_valid(model)


def test_a_given_rank_stays_as_given(make):
    model = make(3).partial_fit(changing(7, 7)[1])
    assert model._tracker.state.rank == model.effective_rank_ == 3


def test_stable_axes_stay_where_they_are_as_weaker_components_are_added(make):
    weak = 0.5 if make.func is GROUSETransformer else 1  # its steps are noisier
    X = changing(2, 7, strengths=[4, 4] + 5 * [weak])[1]
    model = make(axes="stable").fit(X[:1000])
    first = model.components_[:2]  # any third one is noise, and is free to move
    assert_allclose(model.partial_fit(X[1000:]).components_[:2], first, atol=0.1)


def test_the_units_of_the_columns_do_not_matter_to_a_rank_that_grows():
    X, units = changing(19, 19)[1][:1500], np.logspace(-3, 3, 60) * (-1) ** np.arange(60)
    plain, mixed = (PETRELSTransformer(scale=True, random_state=0) for _ in range(2))
    assert_allclose(mixed.track(X * units).completed / units, plain.track(X).completed, atol=1e-4)
    assert plain.effective_rank_ == 19
