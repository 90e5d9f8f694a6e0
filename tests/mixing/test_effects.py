"""Categories of very many levels."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_petrels import MixtureImputer
from sklearn_petrels._mixing.effects import Effects

pytestmark = pytest.mark.filterwarnings("error::sklearn_petrels.InputWarning")


def schools(n_levels=300, n_rows=3000):
    rng = np.random.default_rng(0)
    school, effects = rng.integers(n_levels, size=n_rows), rng.normal(size=(n_levels, 6))
    truth = pd.DataFrame(1e9 + effects[school] + rng.normal(0, 0.2, (n_rows, 6))).add_prefix("x")
    truth = truth.assign(school=[f"s{i}" for i in school], town=[f"t{i % 5}" for i in school])
    return truth, truth.mask(rng.random(truth.shape) < 0.1)


def test_shifts_are_the_best_linear_predictions_of_a_balanced_design():
    rng, n_levels = np.random.default_rng(0), np.array([200, 0])
    y = rng.normal(size=(200, 1)) + rng.normal(0, 2, (200, 5))
    X = np.c_[np.repeat(np.arange(200), 5), y.ravel()]
    effects = Effects.blank(0, n_levels, n_levels > 0).prepared(X, n_levels)
    shifts = effects.added(*effects.gathered(X)).estimates.shifts
    within, between = y.var(axis=1, ddof=1).mean(), 5 * y.mean(axis=1).var(ddof=1)
    assert_allclose(shifts[:, 1], (1 - within / between) * (y.mean(axis=1) - y.mean()))


LEARN = {
    "fit": lambda model, X: model.fit(X),
    "dask": lambda model, X: model.fit(dd.from_pandas(X, npartitions=3)),
    "stream": lambda model, X: model.partial_fit(X[:800]).partial_fit(X[800:]),
}


@pytest.mark.parametrize("way", LEARN)
def test_levels_fill_the_other_columns_and_are_filled_from_them(way):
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
