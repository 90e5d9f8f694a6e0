"""`loss="huber"` with many outliers, and the warning of least squares about a single one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from sklearn_petrels import InputWarning, PETRELSTransformer

METHODS = pytest.mark.parametrize("method", ["fit", "partial_fit"])


def contaminated(fraction, size, n_rows=1500, seed=0):
    """Return rows of rank 4 with one-sided outliers, the same without them, and their basis."""
    rng = generator(seed)
    basis = rng.normal(size=(4, 50)) / 2
    X = rng.normal(size=(n_rows, 4)) @ basis + rng.normal(0, 0.1, (n_rows, 50))
    X[rng.random(X.shape) < 0.2] = np.nan
    bad = rng.random(X.shape) < fraction
    return X + bad * rng.uniform(0, size, X.shape), np.where(bad, np.nan, X), basis


def error(basis, model):
    return np.mean(np.sin(linalg.subspace_angles(basis.T, model.components_.T)) ** 2)


def cost_of_outliers(make, method, fraction, size, seed=0):
    """Return the robust error, divided by that of least squares with the outliers missing."""
    X, without, basis = contaminated(fraction, size, seed=seed)
    robust = getattr(make(4, loss="huber"), method)(X)
    return error(basis, robust) / error(basis, getattr(make(4), method)(without))


@METHODS
@pytest.mark.parametrize(("fraction", "size"), [(0.02, 6), (0.15, 6), (0.2, 70), (0.1, 1e9)])
def test_outliers_cost_little_more_than_if_they_were_missing(make, method, fraction, size):
    assert cost_of_outliers(make, method, fraction, size) < 2.5


@pytest.mark.parametrize(
    ("method", "size", "n_seeds"), [("fit", 70, 1), ("partial_fit", 70, 3), ("partial_fit", 15, 15)]
)
def test_three_outliers_in_ten_usually_cost_as_little(make, method, size, n_seeds):
    # A stream can fail if most of a column's first values happen to be outliers.
    costs = [cost_of_outliers(make, method, 0.3, size, seed) for seed in range(n_seeds)]
    assert np.median(costs) < 2.5


@METHODS
@pytest.mark.parametrize("options", [{}, {"scale": True}, {"noise": "per_row"}])
def test_outliers_do_not_raise_the_automatic_rank(method, options):
    X, _, basis = contaminated(0.2, 70)
    model = getattr(PETRELSTransformer(loss="huber", random_state=0, **options), method)(X)
    assert 4 <= model.effective_rank_ <= 5
    assert error(basis, model) < 1e-3


@METHODS
def test_the_size_of_a_gross_outlier_does_not_matter(method):
    X = contaminated(0, 0, 400)[0]
    rng = generator(1)
    gross = (rng.random(X.shape) < 0.01) * rng.uniform(1, 2, X.shape)
    models = [
        getattr(PETRELSTransformer(4, loss="huber", random_state=0), method)(X + size * gross)
        for size in (1e4, 1e12)
    ]
    assert_allclose(*(model.complete(X) for model in models), atol=1e-3)


def test_exact_data_is_recovered_exactly():
    rng = generator(0)
    truth = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 80))
    X = truth + (rng.random(truth.shape) < 0.1) * rng.normal(0, 5, truth.shape)
    model = PETRELSTransformer(3, loss="huber", random_state=0).fit(X)
    assert np.abs(model.inverse_transform(model.transform(X)) - truth).mean() < 1e-4


def test_a_moving_block_of_outliers_does_not_hide_a_small_rotation(make):
    rng = generator(0)
    basis, A = rng.normal(size=(5, 200)), rng.normal(size=(1500, 5))
    truth = np.r_[A[:700] @ basis, A[700:] @ (basis + 0.05 * rng.normal(size=basis.shape))]
    block = np.arange(200) // 10 == np.arange(1500)[:, None] // 10 % 20
    X = truth + block * rng.uniform(200, 500, truth.shape)
    model = make(5, loss="huber").fit(truth[:100])
    assert np.std((model.track(X[100:]).reconstruction - truth[100:])[-200:]) < 0.02


def test_a_robust_stream_depends_neither_on_batch_sizes_nor_on_saving(make_variant):
    X = contaminated(0.2, 70, 200)[0]
    model, parts = make_variant(4, loss="huber", scale=True), []
    for block in np.split(X, [1, 2, 7, 18, 19, 70]):
        parts.append(model.track(block).completed)
        model = pickle.loads(pickle.dumps(model))
    whole = make_variant(4, loss="huber", scale=True).track(X).completed
    assert_array_equal(np.vstack(parts), whole)


@METHODS
def test_a_large_row_in_the_subspace_is_no_outlier(method):
    X, _, basis = contaminated(0, 0, 600)
    model = getattr(PETRELSTransformer(4, loss="huber", random_state=0), method)(X)
    large = 100 * basis[:1]
    assert_allclose(model.inverse_transform(model.transform(large)), large, atol=5)


# Least squares


@pytest.mark.parametrize("row", [0, 3, 300])
@pytest.mark.parametrize("scale", [False, True])
def test_a_stream_warns_once_of_an_entry_that_ruins_it(make, scale, row):
    X = pd.DataFrame(contaminated(0, 0, 400)[0]).add_prefix("x")
    X.loc[row, "x7"] = 1e6
    model = make(4, scale=scale)
    with pytest.warns(InputWarning, match="column 'x7'.*loss=\"huber\"") as caught:
        model.partial_fit(X[:350])
    assert [warning.filename for warning in caught] == [__file__]
    assert model.partial_fit(X[350:]).n_samples_seen_ == 400


def test_a_stream_of_single_rows_warns_too():
    X = contaminated(0, 0, 200)[0]
    model = PETRELSTransformer(4).partial_fit(X)
    with pytest.warns(InputWarning, match="column 2"):
        model.track(np.where(np.arange(50) == 2, 1e6, X[:1]))


@pytest.mark.parametrize("spike", [1e9, 1e15, 1e99])
@pytest.mark.parametrize("missing", [np.nan, 0.0], ids=["incomplete", "complete"])
def test_no_spike_makes_a_default_stream_overflow(make_variant, spike, missing):
    for seed in range(4):
        X = np.nan_to_num(contaminated(0, 0, 1200, seed)[0], nan=missing)
        X[400, 0] = spike
        model = make_variant(10)
        with pytest.warns(InputWarning, match="An outlier"):
            assert np.isfinite(model.track(X).completed).all()
        assert np.isfinite(model.components_).all()


def test_objects_that_pass_slowly_stay_out_of_the_background():
    rng, place, time = generator(0), np.arange(1000), np.arange(400)[:, None]
    paths = (rng.uniform(0, 1000, 25) + rng.choice([-0.2, 0.2], 25) * time) % 1000
    cover = np.exp(-((place - paths[..., None]) ** 2) / 3).max(axis=1)
    X = (0.8 + 0.1 * np.sin(place / 9)) * (1 - cover) + rng.normal(0, 0.002, cover.shape)
    background = PETRELSTransformer(2, loss="huber", random_state=1).track(X).reconstruction
    assert (np.abs(X - background) > 0.15)[100:][cover[100:] > 0.3].mean() > 0.9
