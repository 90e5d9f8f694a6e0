"""Categories, from two levels to thousands."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_allclose
from scipy import optimize, special

from sklearn_petrels import MixtureImputer
from sklearn_petrels._mixing import categories, fitting
from sklearn_petrels._mixing.categories import Category

pytestmark = pytest.mark.filterwarnings("error::sklearn_petrels.InputWarning")


def named(codes, prefix="s"):
    return pd.Categorical([f"{prefix}{code}" for code in codes])


def schools(n_levels=300, n_rows=3000):
    rng = generator(0)
    school, effects = rng.integers(n_levels, size=n_rows), rng.normal(size=(n_levels, 6))
    truth = pd.DataFrame(1e9 + effects[school] + rng.normal(0, 0.2, (n_rows, 6))).add_prefix("x")
    truth = truth.assign(school=[f"s{i}" for i in school], town=[f"t{i % 5}" for i in school])
    return truth, truth.mask(rng.random(truth.shape) < 0.1)


def tabulated(X, n_levels):
    n_levels = np.array(n_levels)
    return Category.blanks(n_levels)[0].grown(n_levels).added(X)


def test_a_learned_row_gets_the_mean_of_the_others_drawn_to_zero():
    rng = generator(0)
    y = rng.normal(size=(400, 1)) + rng.normal(0, 2, (400, 5))
    y = (y - y.mean()) / y.std()
    X = np.c_[np.repeat(np.arange(400), 5), y.ravel()]
    within = y.var(axis=1, ddof=1).mean()
    others = y.sum(axis=1, keepdims=True) - y
    means = tabulated(X, [400, 0]).means(X, np.array([0]), learned=True)
    assert_allclose(means.ravel(), others.ravel() / (4 + within / (1 - within)), rtol=1e-3)


def test_the_weights_are_the_mode_of_their_posterior():
    rng = generator(0)
    levels = rng.integers(4, size=200)
    X = np.c_[levels, levels / 2 + rng.normal(size=200), (levels + rng.integers(2, size=200)) % 3]
    category, mixed = tabulated(X, [4, 0, 3]), rng.dirichlet(np.ones(4), 200)
    evidence = category._evidence(X, mixed)
    centre, spread = categories.PRIOR[:, [0, 1, 2, 2]]

    def loss(weights):
        odds = np.log(np.bincount(levels) + 0.5) + weights @ evidence
        logs = special.log_softmax(odds, axis=1)[np.arange(200), levels]
        return np.sum(((weights - centre) / spread) ** 2) / 2 - logs.sum()

    found = category.weighed(X, mixed, levels).weights
    assert_allclose(found, optimize.minimize(loss, centre).x, atol=1e-4)


LEARN = {
    "fit": lambda model, X: model.fit(X),
    "dask": lambda model, X: model.fit(dd.from_pandas(X, npartitions=3)),
    "sample": lambda model, X: model.fit(X),
    "stream": lambda model, X: model.partial_fit(X[:800]).partial_fit(X[800:]),
}


@pytest.mark.parametrize("way", LEARN)
def test_levels_fill_the_other_columns_and_are_filled_from_them(way, monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 1000 if way == "sample" else 3000)
    truth, X = schools()
    model = pickle.loads(pickle.dumps(LEARN[way](MixtureImputer(1, random_state=0), X)))
    filled, std = model.complete(X, return_std=True)
    known = X["school"].notna()
    errors = (filled["x0"] - truth["x0"])[known & X["x0"].isna()]
    assert errors.std() < 0.24
    assert 0.9 < np.mean(errors.abs() < 1.96 * std["x0"][errors.index]) < 0.99
    assert (filled["town"] == truth["town"])[known].all()
    assert np.mean((filled["school"] == truth["school"])[~known]) > 0.9
    assert filled.mask(X.isna()).equals(X)


def test_draws_scatter_as_the_rows_of_a_level_do_and_a_new_level_is_kept():
    truth, X = schools()
    model = MixtureImputer(1, sample_posterior=True, random_state=0).fit(X)
    X.loc[0, "school"] = "new"
    drawn = model.complete(X)
    assert drawn.loc[0, "school"] == "new"
    errors = (drawn["x0"] - truth["x0"])[X["school"].notna() & X["x0"].isna()]
    assert errors.std() == pytest.approx(0.2 * 2**0.5, rel=0.2)


@pytest.mark.parametrize("n_levels", [4, 7, 8, 40, 101, 1000])
def test_no_number_of_levels_is_a_cliff(n_levels):
    rng, n = generator(0), max(12 * n_levels, 600)
    group, x = rng.integers(n_levels, size=n), rng.normal(size=n)
    y, missing = (
        2 * rng.normal(size=n_levels)[group] + x + rng.normal(0, 0.5, n),
        np.arange(n) % 5 == 0,
    )
    X = pd.DataFrame({"group": named(group), "x": x, "y": np.where(missing, np.nan, y)})
    model = MixtureImputer(1, random_state=0).fit(X)
    assert np.std((model.complete(X)["y"] - y)[missing]) < 0.62
    assert len(model._model.coding.sources) < 10


def test_levels_that_mean_nothing_do_no_harm_however_rare():
    rng = generator(0)
    x, missing = rng.normal(size=900), np.arange(900) % 4 == 0
    y = x + rng.normal(0, 0.5, 900)
    X = pd.DataFrame(
        {"g": named(rng.integers(300, size=900)), "x": x, "y": np.where(missing, np.nan, y)}
    )
    errors = [
        np.std((MixtureImputer(random_state=0).fit(table).complete(table)["y"] - y)[missing])
        for table in (X, X[["x", "y"]])
    ]
    assert errors[0] < 1.03 * errors[1]


def test_a_stream_may_outgrow_its_first_few_levels():
    rng = generator(0)
    group = np.r_[rng.integers(3, size=100), rng.integers(150, size=3000)]
    y = 2 * rng.normal(size=150)[group] + rng.normal(0, 0.5, 3100)
    X, model = (
        pd.DataFrame({"group": [f"s{i}" for i in group], "y": y}),
        MixtureImputer(random_state=0),
    )
    for part in (X[:100], X[100:1100], X[1100:]):
        model.partial_fit(part)
    assert np.std(model.complete(X.assign(y=np.nan))["y"] - y) < 0.6


@pytest.mark.parametrize("as_number", [False, True])
@pytest.mark.parametrize("draws", [False, True])
def test_a_fill_keeps_to_the_levels_of_rows_like_its_own(as_number, draws):
    """Wards lie within wings, and the last wing's are seldom written down."""
    rng, n = generator(3), 1000
    wing = rng.choice(3, n, p=[0.3, 0.2, 0.5])
    ward, noted = (
        3 * wing + rng.integers(3, size=n),
        rng.random(n) < np.array([0.9, 0.3, 0.04])[wing],
    )
    X = pd.DataFrame(rng.normal(size=(n, 3)) + wing[:, None] / 2).add_prefix("x")
    X = X.assign(
        wing=wing if as_number else named(wing), ward=pd.Series(named(ward, "")).where(noted)
    )
    filled = MixtureImputer(sample_posterior=draws, random_state=0).fit(X).complete(X)
    foreign = (filled["ward"].astype(int) // 3 != wing)[~noted & (wing == 2)]
    assert foreign.mean() < (0.1 if draws else 0.02)


def test_the_deviation_of_a_level_is_the_root_of_the_chance_that_it_is_wrong():
    rng = generator(0)
    level = rng.integers(12, size=2000)
    truth = pd.DataFrame({"level": named(level), "x": level + rng.normal(0, 0.7, 2000)})
    model = MixtureImputer(random_state=0).fit(truth[:1000])
    filled, std = model.complete(truth[1000:].assign(level=None), return_std=True)
    wrong = filled["level"].astype(str) != truth["level"][1000:].astype(str)
    assert np.mean(std["level"] ** 2) == pytest.approx(wrong.mean(), abs=0.07)


@pytest.mark.parametrize("kind", [int, str])
def test_a_stream_takes_in_levels_that_seldom_repeat_within_a_block(kind):
    rng = generator(0)
    group = rng.integers(400, size=4000)
    y = rng.normal(size=400)[group] + rng.normal(0, 0.1, 4000)
    X = pd.DataFrame({"group": pd.Categorical(group.astype(kind)), "y": y})
    model = MixtureImputer(1, random_state=0)
    for start in range(0, 4000, 100):
        model.partial_fit(X[start : start + 100])
    assert np.std(model.complete(X.assign(y=np.nan))["y"] - y) < 0.15


def test_nested_levels_that_are_both_missing_are_filled_to_agree():
    rng = generator(0)
    town = rng.integers(100, size=2000)
    X = pd.DataFrame({"town": town, "county": town // 10}).astype("category")
    X[:200] = np.nan
    X["x"] = rng.normal(size=100)[town] + rng.normal(0, 0.5, 2000)
    filled = MixtureImputer(random_state=0).fit(X).complete(X)[:200]
    assert np.mean(filled["town"].astype(int) // 10 == filled["county"].astype(int)) > 0.95
