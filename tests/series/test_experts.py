"""Averaging the model with simple predictors and subspace trackers."""

import numpy as np
import pandas as pd
import pytest
from helpers import generator

from sklearn_petrels import PETRELSTransformer, TemporalImputer

from .common import autoregressive, rms, with_missing


@pytest.mark.parametrize("keep", [0, 0.9])
def test_smoothing_beats_filtering_on_a_subspace_that_moves(keep):
    rng = generator(0)
    bases = rng.normal(size=(3, 40)) + 0.03 * rng.normal(size=(1500, 3, 40)).cumsum(axis=0)
    truth = np.einsum("tk,tkj->tj", autoregressive(rng, (1500, 3), keep), bases)
    truth += 0.1 * rng.normal(size=truth.shape)
    missing = rng.random(truth.shape) < 0.4
    X = np.where(missing, np.nan, truth)
    smoothed, std = TemporalImputer().fit(X).complete(X, return_std=True)
    filtered = TemporalImputer(causal=True).fit_transform(X)
    assert rms((smoothed - truth)[200:], missing[200:]) < 0.9 * rms(
        (filtered - truth)[200:], missing[200:]
    )
    assert 0.9 < np.mean(abs(smoothed - truth)[missing] < 1.96 * std[missing]) < 0.99


def error_after_warm_up(completed, truth, X):
    return np.sqrt(np.mean((np.asarray(completed) - truth)[100:][np.isnan(X[100:])] ** 2))


def drifting_subspace(rng):
    bases = np.cumsum(0.05 * rng.normal(size=(600, 3, 30)), axis=0) + rng.normal(size=(3, 30))
    return np.einsum("tk,tkj->tj", rng.normal(size=(600, 3)), bases)


def random_walks(rng):
    return np.cumsum(rng.standard_t(3, (600, 8)), axis=0)


def spikes(rng):
    return rng.lognormal(0, 1, (600, 40))


def error_over_the_best_simple_one(make, outages, seed=0):
    rng = generator(seed)
    truth = make(rng)
    out = np.repeat(rng.random((12, truth.shape[1])) < 0.2, 50, axis=0)
    X = np.where(out, np.nan, truth) if outages else with_missing(truth)
    plain = PETRELSTransformer(random_state=0).track(X).completed
    simple = plain, pd.DataFrame(X).ffill().bfill(), np.nanmean(X, axis=0)
    least = min(error_after_warm_up(completed, truth, X) for completed in simple)
    return error_after_warm_up(TemporalImputer().track(X).completed, truth, X) / least


@pytest.mark.parametrize(
    ("make", "outages"),
    [
        (drifting_subspace, False),
        (drifting_subspace, True),
        (random_walks, False),
        (spikes, False),
        (spikes, True),
    ],
)
def test_a_stream_is_never_much_worse_than_the_simple_choices(make, outages):
    assert error_over_the_best_simple_one(make, outages) < 1.1


def test_a_stream_is_near_the_last_value_in_outages_of_random_walks():
    # The last value is optimal here. The ratio has a mean of 1.12 and a standard deviation of 0.13.
    ratios = [error_over_the_best_simple_one(random_walks, True, seed) for seed in range(8)]
    assert np.mean(ratios) < 1.3
