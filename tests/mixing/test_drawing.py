"""Multiple imputation, through the public API."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from sklearn_petrels import MixtureImputer
from sklearn_petrels._mixing import fitting
from sklearn_petrels.pooling import pool


def imputer(*arguments, **parameters):
    return MixtureImputer(*arguments, **{"sample_posterior": True, "random_state": 0} | parameters)


def streamed(model, X):
    for start in range(0, len(X), 200):
        model.partial_fit(X[start : start + 200])
    return model


LEARN = pytest.mark.parametrize("learn", [MixtureImputer.fit, streamed], ids=["fit", "stream"])


def survey(n=1000, seed=0):
    rng = generator(seed)
    z = rng.normal(size=n)
    truth = pd.DataFrame(
        {
            "score": z + rng.normal(0, 0.5, n),
            "visits": rng.poisson(np.exp(0.4 * z)),
            "owner": 1.0 * (z + rng.normal(size=n) > 1),
            "grade": np.array([0.5, 2.5, 6, 9])[np.digitize(z + rng.normal(size=n), [-1, 0, 1])],
            "claims": (z + rng.normal(size=n) > 0.6) * rng.lognormal(6, 0.6, n),
            "region": pd.Categorical(np.where(z + rng.normal(size=n) > 0, "north", "south")),
        }
    )
    return truth, truth.mask(rng.random(truth.shape) < 0.25)


@LEARN
def test_draws_are_valid_values_in_the_right_proportions(learn):
    truth, X = survey(3000)
    model = learn(imputer(), X)
    drawn = pd.concat([model.complete(X).where(X.isna()) for _ in range(5)])
    assert (drawn["visits"].dropna() % 1 == 0).all()
    assert set(drawn["owner"].dropna()) == {0, 1}
    assert set(drawn["grade"].dropna()) == {0.5, 2.5, 6, 9}
    for name, value in [("visits", 0), ("owner", 1), ("claims", 0), ("region", "north")]:
        fraction = (drawn[name].dropna() == value).mean()
        assert fraction == pytest.approx((truth[name] == value).mean(), abs=0.06)


@LEARN
def test_imputations_vary_as_those_of_bayesian_regression(learn):
    """The oracle is the posterior variance of the column's total, under a quadratic regression."""
    ratios, inflations = [], []
    for seed in range(8):
        rng = generator(seed)
        x = rng.normal(size=400)
        y, missing = x + rng.normal(size=400), rng.random(400) < special.expit(1.5 * x)
        A, X = np.c_[np.ones(400), x, x**2], np.c_[x, np.where(missing, np.nan, y)]
        total = A[missing].sum(axis=0)
        proper = total @ np.linalg.solve(A[~missing].T @ A[~missing], total) + missing.sum()
        model = learn(imputer(1, min_value=None, max_value=None, random_state=seed), X)
        ratios.append(np.var([model.transform(X)[:, 1].sum() for _ in range(25)], ddof=1) / proper)
        inflations.append(proper / missing.sum())
    assert 0.6 < np.mean(ratios) < 1.6  # the standard error is about 0.14
    assert np.mean(inflations) > 3  # so draws with fixed parameters would fail


def test_the_proportion_of_a_category_varies_by_its_standard_error():
    answers = pd.Categorical(["yes"] * 30 + ["no"] * 70 + [None] * 900)
    X = pd.DataFrame({"answer": answers})
    model = imputer().fit(X)
    fractions = [(model.complete(X)["answer"] == "yes").mean() for _ in range(100)]
    assert np.mean(fractions) == pytest.approx(0.3, abs=0.03)
    assert np.std(fractions) == pytest.approx(np.sqrt(0.3 * 0.7 / 100), rel=0.3)


def test_pooled_intervals_cover_a_mean_and_a_proportion():
    covered = []
    for seed in range(30):
        rng = generator(seed)
        x = rng.normal(size=(200, 1))
        X = np.c_[x, x + rng.normal(size=(200, 1)), x + rng.normal(size=(200, 1)) > 0]
        X[:, 1:][rng.random((200, 2)) < special.expit(x)] = np.nan
        model = imputer(1, random_state=seed).fit(X)
        tables = np.array([model.transform(X)[:, 1:] for _ in range(8)])
        result = pool(tables.mean(axis=1), tables.var(axis=1) / 199)
        covered += list((result.low < [0, 0.5]) & (result.high > [0, 0.5]))
    assert np.mean(covered) >= 0.85  # three standard errors below 95%


def test_categories_that_are_missing_together_are_drawn_jointly():
    rng = generator(0)
    town = rng.integers(20, size=1000)
    X = pd.DataFrame({"town": town, "county": town // 5}).astype("category")
    X.iloc[:300] = np.nan
    drawn = imputer().fit(X).complete(X)[:300].astype(int)
    assert np.mean(drawn["town"] // 5 == drawn["county"]) > 0.9


def test_a_bimodal_value_is_drawn_near_either_mode():
    x = generator(0).uniform(-2, 2, 1000)
    model = imputer().fit(np.c_[x, x**2])
    draws = model.transform(np.tile([np.nan, 2.25], (500, 1)))[:, 0]
    assert np.mean(np.abs(np.abs(draws) - 1.5) < 0.3) > 0.8
    assert 0.3 < np.mean(draws > 0) < 0.7


@pytest.mark.parametrize("other", [None, "observed"])
@pytest.mark.parametrize("sign", [1, -1])
def test_draws_spread_beyond_a_detection_limit(sign, other):
    rng = generator(0)
    truth = rng.normal(size=(400, 1)) + rng.normal(0, 0.5, (400, 5))
    missing, names = truth < -0.7, ["min_value", "max_value"][::sign]
    model = imputer(**dict(zip(names, [other, -0.7 * sign], strict=True)))
    draws = sign * model.fit_transform(sign * np.where(missing, np.nan, truth))[missing]
    assert draws.max() < -0.7
    assert draws.std() > 0.1


@pytest.fixture(scope="module")
def saved():
    """A model, and rows of which many are the same."""
    X = survey()[1].drop(columns="region").to_numpy(copy=True)
    X[::3] = np.nan
    return pickle.dumps(imputer(4).fit(X)), np.tile(X, (5, 1))


def test_draws_repeat_whatever_the_threads_or_chunks(saved):
    model, X = saved
    expected = pickle.loads(model).transform(X)
    assert len(np.unique(expected[np.isnan(X).all(axis=1), 0])) > 1600
    assert_allclose(pickle.loads(model).set_params(n_jobs=2).transform(X), expected)
    for lazy in (da.from_array(X, (700, 2)), dd.from_pandas(pd.DataFrame(X), npartitions=3)):
        for method in ("transform", "complete"):
            assert_allclose(getattr(pickle.loads(model), method)(lazy).compute(), expected)
    last = pickle.loads(model).complete(lazy).partitions[2].compute()
    assert_allclose(last, expected[last.index])
    unknown = da.from_array(X, (900, -1))[da.arange(len(X), chunks=900) < 3000]
    assert_allclose(pickle.loads(model).transform(unknown).compute(), expected[:3000])


def test_concurrent_calls_give_the_same_draws_as_sequential_calls(saved):
    (first, second), X = map(pickle.loads, [saved[0]] * 2), saved[1]
    with ThreadPoolExecutor(3) as threads:
        together = [table[0, 0] for table in threads.map(first.transform, [X] * 4)]
    assert len(set(together)) == 4
    assert sorted(together) == sorted(second.transform(X)[0, 0] for _ in range(4))


def test_copies_of_a_model_without_a_seed_draw_differently(saved):
    first, second = (pickle.loads(saved[0]).set_params(random_state=None) for _ in range(2))
    assert first.transform(saved[1][:9])[0, 0] != second.transform(saved[1][:9])[0, 0]


def test_the_sample_of_a_large_table_does_not_depend_on_the_threads(saved, monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 300)
    X = np.tile(saved[1], (2, 1))
    assert_allclose(*(imputer(2, n_jobs=n).fit(X).transform(X[:50]) for n in (1, 2)))


def test_stds_do_not_depend_on_sample_posterior(saved):
    model, X = pickle.loads(saved[0]), saved[1][:99]
    std = model.complete(X, return_std=True)[1]
    assert_array_equal(std, model.set_params(sample_posterior=False).complete(X, True)[1])


@LEARN
@pytest.mark.parametrize("bound", ["observed", None])
@pytest.mark.parametrize("n_rows", [1, 2, 40])
@pytest.mark.parametrize("unit", [1e-90, 1, 1e90])
@pytest.mark.filterwarnings(r"ignore:.*\[3\]:UserWarning")  # column 3 is empty
def test_awkward_columns_give_finite_draws(learn, bound, n_rows, unit):
    x = unit * generator(0).normal(size=n_rows)
    X = np.c_[x, 2 * x, np.full(n_rows, 0.1), np.full(n_rows, np.nan), x > 0]
    model = learn(imputer(min_value=bound, max_value=bound), X)
    drawn = model.transform(np.where(generator(1).random(X.shape) < 0.5, np.nan, X))
    assert np.isfinite(drawn).all()
    assert (drawn[:, 2] == 0.1).all()
