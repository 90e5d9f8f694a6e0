"""Categorical columns."""

import pickle

import hypothesis
import numpy as np
import pandas as pd
import pytest
from helpers import SEED, generator
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_petrels import (
    InputWarning,
    PETRELSTransformer,
    TemporalImputer,
)

from .common import autoregressive, both_modes, dated, impute, with_gaps


def factory(n=600, seed=0):
    rng = generator(seed)
    mode = np.digitize(autoregressive(rng, n, 0.98), [-0.5, 0.5])
    quick = rng.integers(2, size=n)
    return dated(
        {
            "heat": autoregressive(rng, n, 0.9) + 2 * mode,
            "flow": 5 * quick + 0.5 * rng.normal(size=n),
            "mode": np.array(["eco", "normal", "boost"])[mode],
            "valve": pd.Categorical(np.array(["shut", "open"])[quick]),
            "shift": np.array(["night", "early", "late"])[np.arange(n) // 8 % 3],
        }
    )


@both_modes
def test_categories_are_imputed_from_neighbours_other_columns_and_the_hour(causal):
    truth = factory(2000)
    X = with_gaps(truth, 3)
    completed, std = TemporalImputer(causal=causal).fit(X).complete(X, return_std=True)
    assert completed.dtypes.equals(X.dtypes)
    right = (completed == truth)[100:]
    last = (X.ffill() == truth)[100:]
    assert right["mode"][X["mode"].isna()].mean() > last["mode"][X["mode"].isna()].mean() - 0.03
    assert right["valve"][X["valve"].isna() & X["flow"].notna()].mean() > 0.95
    assert right["shift"][X["shift"].isna()].mean() > 0.9
    chances = std["valve"][X["valve"].isna()] ** 2
    assert chances[X["flow"].isna()].mean() > 2 * chances[X["flow"].notna()].mean()


@both_modes
def test_rare_and_new_categories_are_imputed_from_their_neighbours(causal):
    truth = dated({"batch": [f"lot {i // 20:02}" for i in range(700)], "x": np.sin(np.arange(700))})
    X = truth.mask(np.c_[np.arange(700) % 20 == 9, np.zeros(700, bool)])
    imputer = TemporalImputer(causal=causal).fit(X[:600])
    assert imputer.complete(X[:600]).equals(truth[:600])
    assert imputer.track(X[600:]).completed.equals(truth[600:])


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@hypothesis.seed(SEED)
@given(cuts=st.sets(st.integers(12, 199), max_size=12))
def test_a_stream_with_categories_may_be_split_and_saved_anywhere(cuts):
    X, parameters = (
        with_gaps(factory(200), 3),
        {"categorical_features": ["mode", "valve", "shift"], "max_gap": 2},
    )
    imputer, pieces = TemporalImputer(**parameters), []
    for rows in np.split(np.arange(200), sorted(cuts)):
        pieces.append(imputer.track(X.iloc[rows]).completed)
        imputer = pickle.loads(pickle.dumps(imputer))
    pd.testing.assert_frame_equal(
        pd.concat(pieces),
        TemporalImputer(**parameters).track(X).completed,
        check_exact=True,
        check_freq=False,
    )


def test_codes_may_be_named_as_categories_and_text_may_be_left_alone():
    truth = factory()
    codes = with_gaps(truth.assign(mode=truth["mode"].map({"eco": 10, "normal": 70, "boost": 20})))
    imputer = TemporalImputer(categorical_features=[2]).fit(X := codes.iloc[:, :3].to_numpy())
    assert set(imputer.transform(X)[:, 2]) == {10, 20, 70} >= set(imputer.forecast(5)[:, 2])
    assert list(TemporalImputer().fit(truth).forecast(2)) == ["heat", "flow"]
    with pytest.warns(InputWarning, match="'mode' keeps its.*categorical_features"):
        assert impute(with_gaps(truth), categorical_features=None)["mode"].isna().any()


def test_categories_alone_are_imputed_and_scored():
    truth = factory()[["shift"]]
    imputer = TemporalImputer().fit(X := with_gaps(truth))
    assert imputer.complete(X).equals(truth)
    assert -0.02 < imputer.score(X) <= 0
    with pytest.raises(ValueError, match="only numbers"):
        imputer.forecast(3)


def test_a_given_basis_need_only_span_the_numbers():
    X = with_gaps(factory())
    imputer = TemporalImputer(PETRELSTransformer(1, init=np.ones((1, 2))))
    assert imputer.fit(X).complete(X).notna().all().all()
