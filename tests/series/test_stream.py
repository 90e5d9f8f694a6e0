"""Continuing from the training data, and refitting as rows arrive."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import generator
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_petrels import (
    TemporalImputer,
)
from sklearn_petrels._series.stream import refit

from .common import both_modes, dated, persistent, with_missing


def walk_and_wave(seed=0, n=520):
    rng = generator(seed)
    wave = 4 * np.sin(np.arange(n) * np.pi / 12) + 0.1 * rng.normal(size=n)
    return dated(np.c_[(0.05 + 0.1 * rng.normal(size=n)).cumsum(), wave])


@both_modes
@pytest.mark.parametrize("n_new", [1, 20])
def test_the_next_dated_rows_continue_from_the_fit_and_change_no_state(causal, n_new):
    truth = walk_and_wave()
    imputer, new = TemporalImputer(causal=causal).fit(truth[:500]), truth[500 : 500 + n_new]
    before = pickle.dumps(imputer)
    completed, std = imputer.complete(new * np.nan, return_std=True)
    assert (abs(completed - new) < 5 * std).all(axis=None)  # a new series would be off by 12
    assert std.max().max() < 1.5
    assert_array_equal(imputer.transform(new * np.nan), completed)
    # One-step errors have a variance of at most 0.035, and their mean square is chi-squared.
    assert -imputer.score(new) < 0.035 * stats.chi2.isf(1e-4, new.size) / new.size
    assert pickle.dumps(imputer) == before


@both_modes
def test_each_series_of_a_panel_continues_from_its_own_last_row(causal):
    parts = {
        name: 50 * i + (-1) ** i * walk_and_wave(i, 300 + 30 * i) for i, name in enumerate("abc")
    }
    imputer = TemporalImputer(causal=causal).fit(pd.concat({k: v[:-3] for k, v in parts.items()}))
    new, old = pd.concat({k: parts[k][-3:] for k in "ca"}), pd.concat({"b": parts["b"][:40]})
    old.iloc[::3, 0] = np.nan
    completed, std = imputer.complete(pd.concat([new * np.nan, old]), return_std=True)
    assert abs(completed[: len(new)] - new).max().max() < 1
    difference = abs(completed[len(new) :] - imputer.complete(old))
    # After a column's first ten entries, a filter is averaged with a tracker that all series share.
    assert difference[: 14 if causal else None].max().max() < 1e-9
    assert (difference <= std[len(new) :]).all(axis=None)


def test_rows_that_do_not_follow_are_a_series_of_their_own():
    truth = walk_and_wave()
    X = truth.mask(generator(0).random(truth.shape) < 0.3)
    imputer = TemporalImputer().fit(X[:500])
    assert_allclose(imputer.transform(X[490:]), imputer.transform(X[490:].shift(-200, freq="h")))


def test_refitting_is_spread_over_the_rows(monkeypatch):
    X, steps, advance = with_missing(persistent(1100, 4)), [], refit.advance
    imputer = TemporalImputer().partial_fit(X[:800])

    def counted(work, n_steps):
        result, n_done = advance(work, n_steps)
        steps.append(n_done)
        return result, n_done

    monkeypatch.setattr(refit, "advance", counted)
    for row in X[800:]:
        imputer.track(row[None])
    assert sum(steps) > 50
    assert max(steps) <= 2
