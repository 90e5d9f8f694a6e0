"""Categorical columns, from two categories to thousands."""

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
from sklearn_petrels._mixing.categories import CategoricalColumn


def named(codes, prefix="s"):
    return pd.Categorical([f"{prefix}{code}" for code in codes])


def schools(n_categories=300, n_rows=3000):
    rng = generator(0)
    school, effects = rng.integers(n_categories, size=n_rows), rng.normal(size=(n_categories, 6))
    truth = pd.DataFrame(1e9 + effects[school] + rng.normal(0, 0.2, (n_rows, 6))).add_prefix("x")
    truth = truth.assign(school=[f"s{i}" for i in school], town=[f"t{i % 5}" for i in school])
    return truth, truth.mask(rng.random(truth.shape) < 0.1)


def tabulated(X, n_categories):
    n_categories = np.array(n_categories)
    return CategoricalColumn.blanks(n_categories)[0].grown(n_categories).added(X)


def test_a_training_row_gets_the_shrunk_mean_of_the_other_rows_in_its_category():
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
    codes = rng.integers(4, size=200)
    X = np.c_[codes, codes / 2 + rng.normal(size=200), (codes + rng.integers(2, size=200)) % 3]
    categorical, mixed = tabulated(X, [4, 0, 3]), rng.dirichlet(np.ones(4), 200)
    evidence = categorical._evidence(X, mixed)
    centre, spread = categories.PRIOR[:, [0, 1, 2, 2]]

    def loss(weights):
        odds = np.log(np.bincount(codes) + 0.5) + weights @ evidence
        logs = special.log_softmax(odds, axis=1)[np.arange(200), codes]
        return np.sum(((weights - centre) / spread) ** 2) / 2 - logs.sum()

    found = categorical.with_fitted_logit(X, mixed, codes).weights
    expected = np.maximum(optimize.minimize(loss, centre).x, 0)  # negative weights are clipped
    assert_allclose(found, expected, atol=1e-4)


LEARN = {
    "fit": lambda model, X: model.fit(X),
    "dask": lambda model, X: model.fit(dd.from_pandas(X, npartitions=3)),
    "sample": lambda model, X: model.fit(X),
    "stream": lambda model, X: model.partial_fit(X[:800]).partial_fit(X[800:]),
}


@pytest.mark.parametrize("mode", LEARN)
def test_categories_predict_the_other_columns_and_are_imputed_from_them(mode, monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 1000 if mode == "sample" else 3000)
    truth, X = schools()
    model = pickle.loads(pickle.dumps(LEARN[mode](MixtureImputer(1, random_state=0), X)))
    imputed, std = model.complete(X, return_std=True)
    known = X["school"].notna()
    numbers, schools_seen = list(X.columns[:6]), X.groupby("school")

    # The oracle for a number is its school's mean.
    means = schools_seen[numbers].mean()
    expected = means.reindex(X["school"]).to_numpy()
    at = X[numbers].isna().to_numpy() & ~np.isnan(expected)
    errors = (imputed[numbers] - truth[numbers]).to_numpy()[at]
    assert errors.std() < 1.1 * (expected - truth[numbers].to_numpy())[at].std()
    assert 0.9 < np.mean(np.abs(errors) < 1.96 * std[numbers].to_numpy()[at]) < 0.99

    towns = schools_seen["town"].first()
    assert (imputed["town"] == truth["town"])[X["school"].isin(towns.dropna().index)].all()

    # About 91% are right. With 300 missing schools, the standard error is 1.7%.
    assert np.mean((imputed["school"] == truth["school"])[~known]) > 0.85
    assert imputed.mask(X.isna()).equals(X)


def test_draws_have_the_within_category_variance_and_a_new_category_is_kept():
    truth, X = schools()
    model = MixtureImputer(1, sample_posterior=True, random_state=0).fit(X)
    X.loc[0, "school"] = "new"
    drawn = model.complete(X)
    assert drawn.loc[0, "school"] == "new"
    errors = (drawn["x0"] - truth["x0"])[X["school"].notna() & X["x0"].isna()]
    assert errors.std() == pytest.approx(0.2 * 2**0.5, rel=0.2)


@pytest.mark.parametrize("n_categories", [4, 7, 8, 40, 101, 1000])
def test_accuracy_holds_for_any_number_of_categories(n_categories):
    rng, n = generator(0), max(12 * n_categories, 600)
    group, x = rng.integers(n_categories, size=n), rng.normal(size=n)
    y, missing = (
        2 * rng.normal(size=n_categories)[group] + x + rng.normal(0, 0.5, n),
        np.arange(n) % 5 == 0,
    )
    X = pd.DataFrame({"group": named(group), "x": x, "y": np.where(missing, np.nan, y)})
    model = MixtureImputer(1, random_state=0).fit(X)
    assert np.std((model.complete(X)["y"] - y)[missing]) < 0.62
    assert len(model._model.coding.sources) < 10


def test_uninformative_rare_categories_do_no_harm():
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


def test_a_stream_may_start_with_few_categories_and_gain_many():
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
def test_an_imputed_category_is_one_that_similar_rows_have(as_number, draws):
    """Wards are nested in wings, and the ward is seldom recorded in the last wing."""
    rng, n = generator(3), 2000
    wing = rng.choice(3, n, p=[0.3, 0.2, 0.5])
    ward, recorded = (
        3 * wing + rng.integers(3, size=n),
        rng.random(n) < np.array([0.9, 0.3, 0.04])[wing],
    )
    X = pd.DataFrame(rng.normal(size=(n, 3)) + wing[:, None] / 2).add_prefix("x")
    X = X.assign(
        wing=wing if as_number else named(wing), ward=pd.Series(named(ward, "")).where(recorded)
    )
    model = MixtureImputer(sample_posterior=draws, random_state=0).fit(X)
    wards = np.array([model.complete(X)["ward"].astype(int) for _ in range(5 if draws else 1)])
    foreign = (wards // 3 != wing)[:, ~recorded & (wing == 2)]
    assert foreign.mean() < (0.1 if draws else 0.02)


def test_the_squared_std_of_a_category_is_the_probability_that_it_is_wrong():
    rng = generator(0)
    code = rng.integers(12, size=2000)
    truth = pd.DataFrame({"code": named(code), "x": code + rng.normal(0, 0.7, 2000)})
    model = MixtureImputer(random_state=0).fit(truth[:1000])
    imputed, std = model.complete(truth[1000:].assign(code=None), return_std=True)
    wrong = imputed["code"].astype(str) != truth["code"][1000:].astype(str)
    assert np.mean(std["code"] ** 2) == pytest.approx(wrong.mean(), abs=0.07)


@pytest.mark.parametrize("kind", [int, str])
def test_a_stream_learns_categories_that_seldom_repeat_within_a_batch(kind):
    rng = generator(0)
    group = rng.integers(400, size=4000)
    y = rng.normal(size=400)[group] + rng.normal(0, 0.1, 4000)
    X = pd.DataFrame({"group": pd.Categorical(group.astype(kind)), "y": y})
    model = MixtureImputer(1, random_state=0)
    for start in range(0, 4000, 100):
        model.partial_fit(X[start : start + 100])
    assert np.std(model.complete(X.assign(y=np.nan))["y"] - y) < 0.15


def test_nested_categories_that_are_both_missing_are_imputed_consistently():
    rng = generator(0)
    town = rng.integers(100, size=2000)
    X = pd.DataFrame({"town": town, "county": town // 10}).astype("category")
    X[:200] = np.nan
    X["x"] = rng.normal(size=100)[town] + rng.normal(0, 0.5, 2000)
    imputed = MixtureImputer(random_state=0).fit(X).complete(X)[:200]
    assert np.mean(imputed["town"].astype(int) // 10 == imputed["county"].astype(int)) > 0.95
