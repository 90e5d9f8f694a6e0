"""Streams whose columns differ in scale, and the shrinkage of imputed values to the mean."""

import pickle

import numpy as np
import pytest
from helpers import generator, small
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._base.wrapping import Wrapped


def awkward(dtype=float):
    """A low-rank stream with constant, late-varying, late-observed and heavy-tailed columns."""
    X = small(400, 16, observed=1.0, noise=0.1, dtype=dtype).X + 2
    X[:, 0], X[:, 1], X[:150, 2], X[:150, 3] = 7, 0, 0, 5
    X[:, 4] = generator(1).lognormal(0, 2, len(X))
    Y = np.where(generator(2).random(X.shape) < 0.2, np.nan, X)
    Y[:100, 5] = np.nan
    return X, Y


def errors(imputed, X, Y, first):
    """Each column's RMSE on its missing values."""
    squares = np.where(np.isnan(Y), np.abs(imputed - X) ** 2, np.nan)
    return np.sqrt(np.nanmean(squares[first:], axis=0))


@pytest.mark.parametrize(
    "options",
    [{}, {"center": False}, {"loss": "huber", "noise": "per_feature"}, {"dtype": complex}],
)
def test_units_and_signs_only_rescale_the_imputed_values(make_variant, options):
    options = dict(options)
    Y = awkward(options.pop("dtype", float))[1][:200]
    units = np.logspace(-8, 8, 16) * (1j if Y.dtype.kind == "c" else -1) ** np.arange(16)
    plain, scaled = (
        make_variant(4, scale=True, allow_complex=np.iscomplexobj(Y), **options).track(Z).completed
        for Z in (Y, Y * units)
    )
    assert_allclose(scaled / units, plain, atol=1e-5)


@pytest.mark.parametrize("scale", [False, True])
def test_neither_splitting_nor_saving_changes_the_imputed_values(make_variant, scale):
    Y = awkward()[1]
    model, parts = make_variant(4, scale=scale), []
    for block in np.split(Y, [1, 2, 3, 50, 151, 152]):
        parts.append(model.track(block).completed)
        model = pickle.loads(pickle.dumps(model))
    assert_array_equal(np.vstack(parts), make_variant(4, scale=scale).track(Y).completed)


def test_awkward_columns_are_imputed_well(make_variant):
    X, Y = awkward()
    error = errors(make_variant(5, scale=True).track(Y).completed, X, Y, 300)
    assert_array_equal(error[:2], 0)
    assert (np.delete(error / (X[300:].std(axis=0) + 1e-9), 4) < 0.7).all()


@pytest.mark.parametrize("scale", [False, True])
def test_imputed_values_are_never_much_worse_than_the_running_mean(make_variant, scale):
    rng = generator(3)
    X = np.c_[small(1200, observed=1.0, noise=0.5).X, rng.lognormal(0, 1.5, (1200, 12))]
    X *= rng.permutation(np.logspace(0, 7, 32))
    Y = np.where(rng.random(X.shape) < 0.25, np.nan, X)
    means = np.nancumsum(Y, axis=0) / np.maximum(np.cumsum(~np.isnan(Y), axis=0), 1)
    imputed = make_variant(scale=scale).track(Y).completed
    ratios = errors(imputed, X, Y, 200) / errors(means, X, Y, 200)
    assert ratios.mean() < 1.1
    assert ratios.max() < 1.5


def test_accurate_estimates_are_not_shrunk_to_the_mean(make_variant):
    X = small(1000, noise=0.01).X
    result, missing = make_variant(3).track(X), np.isnan(X[500:])
    assert_array_equal(result.completed[500:][missing], result.reconstruction[500:][missing])


def test_the_left_out_output_equals_imputing_that_entry(make_variant):
    X = small(noise=1.0).X
    model, row = make_variant(3).partial_fit(X[:-1]), X[-1]
    without = np.where(np.eye(len(row), dtype=bool), np.nan, row)
    expected = [pickle.loads(pickle.dumps(model)).track([x]).completed[0] for x in without]
    assert_allclose(Wrapped(model).track_left_out(row[None])[0], np.diag(expected), atol=1e-9)


def test_init_keeps_its_signs():
    X = generator(0).normal(size=(12, 1)) * np.ones(30) * (-1) ** np.arange(30)
    model = PETRELSTransformer(init=np.sign(X[:1]), scale=True, center=False)
    Y = X.copy()
    Y[1, :15] = np.nan
    assert (model.track(Y).reconstruction[1] * X[1] > 0).all()


@pytest.mark.parametrize("scale", [False, True])
def test_complete_shrinks_to_the_mean_as_track_does(make, scale):
    Y = awkward()[1] * np.logspace(0, 5, 16)
    model = make(12, scale=scale).partial_fit(Y[:300])
    block = Y[300:]
    imputed = model.complete(block)
    tracked = [pickle.loads(pickle.dumps(model)).track([y]).completed[0] for y in block[:20]]
    # With scale=True, `track` may first update the scale from the row itself.
    assert np.mean(np.isclose(imputed[:20], tracked, rtol=1e-3)) > (0.97 if scale else 0.999)


def test_a_scaled_stream_imputes_as_well_as_the_fit_that_it_continues(make_variant):
    X = small(900, observed=1.0, noise=0.3).X * np.logspace(-3, 4, 20) + 1
    Y = np.where(generator(0).random(X.shape) < 0.25, np.nan, X)
    model = make_variant(output="completed").fit(Y[:500])
    stationary = errors(model.complete(Y[500:]), X[500:], Y[500:], 0)
    moving = errors(model.track(Y[500:]).completed, X[500:], Y[500:], 0)
    assert np.mean(moving / stationary) < 1.15
