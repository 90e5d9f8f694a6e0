"""Static fits: completion, PCA, the choice of rank, scores and intervals."""

import numpy as np
import pytest
from helpers import SEED, assert_same_subspace, error, generator, small
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_petrels import GROUSETransformer, PETRELSTransformer
from sklearn_petrels.datasets import make_completion_problem
from sklearn_petrels.metrics import completion_error
from sklearn_petrels.model_selection import tracking_scorer

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
@pytest.mark.parametrize("factors", ["gaussian", "uniform"])
def test_completes_the_matrices_of_the_paper(factors, seed):
    data = make_completion_problem(factors=factors, random_state=SEED + seed)
    model = PETRELSTransformer(10, output="completed", random_state=seed)
    assert completion_error(data.signal, model.fit_transform(data.X)) <= 1e-6


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("init", ["auto", "random"])
def test_an_offset_adds_no_rank(make_variant, dtype, init):
    data = small(400, 30, noise=0, dtype=dtype)
    offset = 10 * np.arange(30)
    model = make_variant(3, init=init, allow_complex=True).fit(data.X + offset)
    assert completion_error(data.signal, model.complete(data.X + offset) - offset) < 1e-5


@pytest.mark.parametrize("shape", [(300, 20), (40, 300)])
def test_complete_data_gives_pca(make_variant, shape):
    X = small(*shape, rank=5, observed=1.0, noise=1.0).X + 3
    model, pca = make_variant(4).fit(X), PCA(4, svd_solver="full").fit(X)
    assert_allclose(model.components_, pca.components_, atol=1e-3)
    assert_allclose(model.mean_, pca.mean_, atol=1e-3)
    assert_allclose(model.explained_variance_, pca.explained_variance_, rtol=1e-3)
    assert_allclose(model.explained_variance_ratio_, pca.explained_variance_ratio_, rtol=1e-3)
    assert_allclose(model.transform(X), (X - model.mean_) @ model.components_.T, atol=1e-9)


def test_without_centring_the_mean_is_zero(make):
    X = small(observed=1.0).X + 3
    model = make(4, center=False).fit(X)
    assert not model.mean_.any()
    assert_same_subspace(np.linalg.svd(X, full_matrices=False)[2][:4], model, 1e-6)


def test_digits(make):
    truth = load_digits().data[:600]
    hidden = generator(0).random(truth.shape) < 0.3
    X = np.where(hidden, np.nan, truth)
    baseline = np.linalg.norm((np.nanmean(X, axis=0) - truth)[hidden])
    assert np.linalg.norm(make(15).fit(X).complete(X) - truth) <= 0.75 * baseline


def test_the_order_of_rows_does_not_matter(make_variant):
    X = small(noise=0.5).X
    model, backwards = make_variant().fit(X), make_variant().fit(X[::-1])
    assert_allclose(model.complete(X), backwards.complete(X), atol=1e-6)


@SEEDS
def test_the_rank_is_found(make, seed):
    X = small(500, 60, rank=6, observed=0.5, noise=0.5, seed=seed).X
    assert abs(make().fit(X).n_components_ - 6) <= 1
    search = GridSearchCV(make(), {"n_components": [2, 4, 6, 15, 25]}, cv=3)
    errors = -search.fit(X).cv_results_["mean_test_score"]
    assert errors[:2].min() > 2 * errors[2]
    assert_allclose(errors[3:], errors[2], rtol=0.01)  # spare components are idle


@pytest.mark.parametrize("rank", [1, 5, 13])
def test_an_exact_rank_is_found(rank):
    X = small(400, 80, rank=rank, noise=0).X
    assert PETRELSTransformer(random_state=0).fit(X).n_components_ == rank


def test_wild_spikes_do_not_spread(make):
    rng = generator(0)
    truth = small(600, 30, observed=1.0).X + rng.standard_t(1.5, (600, 30))
    hidden = rng.random(truth.shape) < 0.3
    X = np.where(hidden, np.nan, truth)
    baseline = np.linalg.norm((np.nanmean(X, axis=0) - truth)[hidden])
    assert np.linalg.norm(make().fit(X).complete(X) - truth) < 1.05 * baseline


def test_per_feature_noise_copes_with_mixed_units(make):
    data = small(600, 24, noise=0.2)
    units = np.geomspace(1e-3, 1e3, 24)
    model = make(noise="per_feature").fit(data.X * units)
    errors = model.complete(data.X * units) / units - data.signal
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.3
    # Pooling raises the level of the columns with the strongest signal.
    assert_allclose(np.sqrt(model.noise_variance_) / units, 0.2, rtol=0.4)


@pytest.mark.parametrize("options", [{}, {"noise": "per_feature"}, {"alpha": 0}, {"loss": "huber"}])
def test_intervals_cover(make, options):
    data = small(800, 40, rank=4, observed=0.4, noise=0.5)
    hidden = np.isnan(data.X)
    truth = data.signal + generator(1).normal(0, 0.5, hidden.shape)
    completed, std = make(4, **options).fit(data.X).complete(data.X, return_std=True)
    assert 0.92 <= np.mean((np.abs(completed - truth) <= 1.96 * std)[hidden]) <= 0.98
    assert not std[~hidden].any()


@pytest.mark.parametrize("options", [{}, {"noise": "per_feature"}, {"alpha": 0}, {"alpha": 2}])
def test_score_is_the_error_with_each_entry_left_out(make, options):
    X = small(noise=0.3).X
    model = make(4, **options).fit(X)
    rows, errors = X[:3].copy(), []
    rows[0, :5] = np.nan
    for x in rows:
        seen = np.flatnonzero(~np.isnan(x))
        copies = np.tile(x, (len(seen), 1))
        copies[np.arange(len(seen)), seen] = np.nan
        errors.append((model.complete(copies)[np.arange(len(seen)), seen] - x[seen]) ** 2)
    assert_allclose(model.score_samples(rows), [-e.mean() for e in errors])
    assert_allclose(model.score(rows), -np.concatenate(errors).mean())


def tuned(model, grid, **options):
    X = small(1500, 40, observed=0.5, noise=0.3, **options).X
    search = GridSearchCV(model, grid, scoring=tracking_scorer, cv=TimeSeriesSplit(2))
    (best,) = search.fit(X).best_params_.values()
    return best


def test_tracking_scorer_picks_a_shorter_memory_for_a_changing_stream():
    model, grid = PETRELSTransformer(3, random_state=0), {"discount_factor": [0.9, 0.97, 0.999]}
    assert tuned(model, grid, rotation=0.005) < tuned(model, grid) == 0.999
    model, grid = GROUSETransformer(3, step="constant", random_state=0), {"step_size": [1e-4, 2e-3]}
    assert tuned(model, grid, rotation=0.005) > tuned(model, grid)


def test_tracking_scorer_takes_a_pipeline_and_changes_nothing():
    data = small()
    pipeline = make_pipeline(StandardScaler(), PETRELSTransformer(3)).fit(data.X[:200])
    before = error(data, pipeline[-1])
    score = tracking_scorer(pipeline, data.X[200:])
    assert score == tracking_scorer(pipeline[-1], pipeline[0].transform(data.X[200:]))
    assert error(data, pipeline[-1]) == before
    with pytest.raises(TypeError, match="not StandardScaler"):
        tracking_scorer(pipeline[0], data.X)


def test_verbose_shows_progress(make, capsys):
    make(verbose=1).fit(small().X).partial_fit(small().X)
    output = capsys.readouterr().out
    assert all(text in output for text in ("Rank 3", "Pass 1:", "Row 300 of 300"))
