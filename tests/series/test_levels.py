"""Panel data, in which each series has its own means."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SEED, generator
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import (
    TemporalImputer,
)

from .common import HOURS, both_modes, hide, impute, three_columns, waves


def panel():
    parts = {f"shop {s}": np.array(waves(40 + 5 * s, seed=s)) + 100 * s for s in range(10)}
    truth, X = ({name: three_columns(p[i]) for name, p in parts.items()} for i in (0, 1))
    return (pd.concat(frames, names=["shop"]) for frames in (truth, X))


@both_modes
def test_a_ragged_panel_keeps_its_series_apart_however_it_is_given(causal):
    truth, X = panel()
    out = impute(X, causal=causal)
    errors = (out - truth).abs()
    assert errors.max().max() < (5 if causal else 0.5)  # the series are 100 apart
    assert errors.groupby("shop").tail(-10).max().max() < 1.5  # once a filter has seen some rows
    assert_allclose(impute(X.swaplevel().sort_index(), causal=causal).swaplevel().sort_index(), out)
    flat = X.reset_index().assign(region=1)
    polars = pl.DataFrame({name: flat[name].tolist() for name in flat})
    assert_allclose(impute(flat, group=["region", "shop"], causal=causal)[list("abc")], out)
    assert_allclose(impute(polars, group=["region", "shop"], causal=causal)[:, 2:5].to_numpy(), out)


def test_a_new_series_may_appear_and_changes_no_other():
    truth, X = panel()
    imputer, new = TemporalImputer().fit(X.drop("shop 9")), X.loc[["shop 9"]]
    together = imputer.complete(X)
    assert_allclose(together.drop("shop 9"), imputer.complete(X.drop("shop 9")))
    assert (together - truth).abs().max().max() < 0.5
    assert (imputer.track(new).completed - truth).abs().dropna()[10:].max().max() < 0.7
    ahead = imputer.forecast(2)
    assert ahead.index.names == ["shop", "when"]
    assert list(ahead.loc["shop 9"].index) == list(HOURS[85:87])
    assert_allclose(ahead.groupby("shop").mean().mean(axis=1), 100 * np.arange(10), atol=1.5)


def test_a_dated_panel_may_be_split_and_saved_anywhere():
    X = list(panel())[1].swaplevel().sort_index().sample(frac=0.7, random_state=SEED).sort_index()
    imputer, pieces = TemporalImputer(), []
    for rows in np.split(np.arange(len(X)), [1, 2, 11, 90, 91, 250]):
        pieces.append(imputer.track(X.iloc[rows]).completed)
        imputer = pickle.loads(pickle.dumps(imputer))
    assert_array_equal(pd.concat(pieces), TemporalImputer().track(X).completed)


def panel_lacking_a_column(rng):
    """Sixty series whose four levels go together. The last ten never report the first column."""
    levels = 50 + 10 * rng.normal(size=(60, 1)) + rng.normal(size=(60, 4))
    truth = (levels[:, None] + rng.normal(size=(60, 8, 4))).reshape(-1, 4) * [1, 10, 0.1, 100]
    index = pd.MultiIndex.from_product([range(60), pd.date_range("2024", periods=8)])
    frame = pd.DataFrame(hide(rng, truth, 0.1), index)
    frame.iloc[400:, 0] = np.nan
    return truth, frame


@both_modes
@pytest.mark.parametrize("n_learned", [400, 480])
def test_a_series_that_lacks_a_column_gets_it_from_its_others(causal, n_learned):
    truth, frame = panel_lacking_a_column(generator(0))
    model = TemporalImputer(causal=causal).fit(frame[:n_learned])
    completed, std = pickle.loads(pickle.dumps(model)).complete(frame[400:], return_std=True)
    errors = completed[0] - truth[400:, 0]
    assert np.sqrt(np.mean(errors**2)) < 3  # the levels' standard deviation is 10
    assert 0.4 < np.sqrt(np.mean((errors / std[0]) ** 2)) < 2


def test_a_stream_imputes_the_lacking_column_however_it_is_split():
    truth, frame = panel_lacking_a_column(generator(0))
    frame, model = frame.sort_index(level=1), TemporalImputer()
    whole = TemporalImputer().track(frame).completed
    parts = []
    for start in range(0, 480, 37):
        parts.append(model.track(frame[start : start + 37]).completed)
        model = pickle.loads(pickle.dumps(model))
    assert_allclose(pd.concat(parts), whole)
    assert np.sqrt(np.mean((whole.sort_index()[0] - truth[:, 0])[400:] ** 2)) < 3.5
