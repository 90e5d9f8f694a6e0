"""The message-passing kernel and the seasons, against dense Gaussian algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

from sklearn_petrels._kernels import kalman_kernels as kalman
from sklearn_petrels._series.axis.timeline import Timeline
from sklearn_petrels._series.model.incremental import finish
from sklearn_petrels._series.model.processes import Processes, _unpack, first_guess, padded
from sklearn_petrels._series.model.seasons import History, Seasons, find_seasons
from sklearn_petrels._series.model.warp import Warp


def smooth(processes, X, sweeps):
    return processes.smooth(X, Timeline.even(len(X)), sweeps).values


def filtered(processes, X):
    return processes.filter(X, Timeline.even(len(X)), processes.prior(1)).values


def seasons_of(rows, cycles=()):
    ones = np.ones(rows.shape[1])
    warp = Warp(0 * ones, ones, 0 * ones)
    return finish(find_seasons(rows, warp, Timeline.even(len(rows)), cycles))


def process_covariance(parameters, n_rows):
    """The covariance of AR(2) plus white noise, from its impulse response."""
    first, second = np.tanh(parameters[:2])
    shock, white = np.exp(2 * parameters[2:])
    response = signal.lfilter([1], [1, -first * (1 - second), -second], signal.unit_impulse(3000))
    lagged = [np.dot(response[lag:], response[: len(response) - lag]) for lag in range(n_rows)]
    return shock * linalg.toeplitz(lagged) + white * np.eye(n_rows)


def covariance(processes, n_rows):
    """The covariance of all entries of all rows."""
    directions = np.vstack([processes.loadings, np.eye(processes.loadings.shape[1])])
    return sum(
        np.kron(process_covariance(parameters, n_rows), np.outer(direction, direction))
        for parameters, direction in zip(processes.parameters, directions, strict=True)
    )


def conditional_mean(processes, X):
    K, x = covariance(processes, len(X)), X.ravel()
    given = ~np.isnan(x)
    return (K[:, given] @ np.linalg.solve(K[given][:, given], x[given])).reshape(X.shape)


def problem(rank, seed, n_rows=30, n_features=6):
    rng = np.random.default_rng(seed)
    parameters = rng.uniform([0, -0.8, -2, -2.5], [1.5, 0.3, -1, -1], (rank + n_features, 4))
    processes = Processes(rng.normal(size=(rank, n_features)), parameters)
    K = covariance(processes, n_rows)
    X = (np.linalg.cholesky(K) @ rng.normal(size=len(K))).reshape(n_rows, n_features)
    X[rng.random(X.shape) < 0.3] = X[10:12] = X[15:25, 0] = np.nan
    return processes, X


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_smoothing_converges_to_the_exact_conditional_mean(rank, seed):
    processes, X = problem(rank, seed)
    holes, exact = np.isnan(X), conditional_mean(processes, X)
    assert_allclose(smooth(processes, X, 200)[holes], exact[holes], atol=1e-9)
    assert_allclose(smooth(processes, X, 6)[holes], exact[holes], atol=0.02)


@pytest.mark.parametrize(("rank", "tolerance"), [(0, 1e-10), (2, 0.05)])
def test_filtering_is_near_the_exact_filter(rank, tolerance):
    processes, X = problem(rank, seed=0)
    exact = np.array([conditional_mean(processes, X[: t + 1])[t] for t in range(len(X))])
    errors = (filtered(processes, X) - exact)[np.isnan(X)]
    assert np.sqrt(np.mean(errors**2)) < tolerance


def test_an_observed_entry_is_left_out_of_its_own_estimate():
    processes, X = problem(rank=2, seed=1)
    estimates = filtered(processes, X)
    for t, j in np.argwhere(~np.isnan(X))[::10]:
        without = X.copy()
        without[t, j] = np.nan
        assert_allclose(estimates[t, j], filtered(processes, without)[t, j])


@pytest.mark.parametrize("rank", [0, 2])
def test_leaps_and_interleaved_series_equal_empty_rows_and_separate_series(rank):
    processes, X = problem(rank, seed=3, n_rows=60)
    ticks = np.array([0, 1, 2, 5, 6, 8, 21, 22, 29, 58, 59])
    grid = np.full_like(X, np.nan)
    grid[ticks] = X[ticks]
    skips = np.diff(ticks, prepend=-1) - 1
    line = Timeline(np.tile([0, 1], len(ticks)), np.repeat(ticks, 2), np.repeat(skips, 2))
    both = np.stack([X[ticks], -X[ticks]], axis=1).reshape(-1, X.shape[1])
    even = Timeline.even(60)
    for found, expected in [
        (processes.smooth(both, line, 4), processes.smooth(grid, even, 4)),
        (
            processes.filter(both, line, processes.prior(2)),
            processes.filter(grid, even, processes.prior(1)),
        ),
    ]:
        assert_allclose(found.values[::2], expected.values[ticks], atol=1e-10)
        assert_allclose(found.values[1::2], -expected.values[ticks], atol=1e-10)
        assert_allclose(found.variances[::2], expected.variances[ticks], atol=1e-10)


@pytest.mark.parametrize("noise", [-1.0, -9.0])  # the second is beyond the normal equations
@pytest.mark.parametrize(("rank", "n_features"), [(1, 2), (6, 9), (9, 23)])
def test_one_row_has_the_exact_mean_and_variance(rank, n_features, noise):
    rng = np.random.default_rng(rank)
    parameters = np.tile([0.5, 0, -1, -1], (rank + n_features, 1))
    parameters[rank + 1, 2:] = noise
    processes = Processes(rng.normal(size=(rank, n_features)), parameters)
    X, K = np.r_[np.nan, 0.3 * rng.normal(size=n_features - 1)][None], covariance(processes, 1)
    values, variances = processes.filter(X, Timeline.even(1), processes.prior(1))
    assert_allclose(values[0, 0], conditional_mean(processes, X)[0, 0], rtol=1e-6)
    assert_allclose(variances[0, 0], 1 / np.linalg.inv(K)[0, 0], rtol=1e-6)


def test_a_warp_is_undone_and_is_the_root_of_counts():
    X = np.linspace(-30, 90, 50)[:, None] * np.ones(2)
    warp = Warp(np.full(2, 16.0), np.full(2, 4.0), np.array([0.25, 0]))
    Y = warp.forward(X)
    assert_allclose(warp.backward((Y, 0 * Y)).values, X)
    assert_allclose(Y[15:], np.c_[2 * np.sqrt(X[15:, 0]) - 8, X[15:, 1] / 4 - 4])


@pytest.mark.parametrize("noise", [0.02, 0.3, 1])
@pytest.mark.parametrize("period", [7, 24, 48, 53, 168])
def test_a_smooth_period_is_found_exactly(period, noise):
    rng = np.random.default_rng(period)
    waves = np.sin(2 * np.pi * np.arange(1500)[:, None] / period + rng.uniform(0, 6, 3))
    assert seasons_of(waves + noise * rng.normal(size=waves.shape)).ranked[0] == period


def test_the_calendar_settles_a_period_that_few_cycles_leave_open():
    rng = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * np.arange(1300)[:, None] / 365.25)
    rows = wave + rng.normal(size=wave.shape)
    assert seasons_of(rows).ranked[0] != 365
    assert seasons_of(rows, [1, 7, 365.2425]).ranked[0] == 365


def test_deviance_is_the_gaussian_likelihood():
    processes, X = problem(rank=0, seed=2, n_rows=300, n_features=2)
    messages = padded(np.stack([np.nan_to_num(X), np.where(np.isnan(X), 1e30, 0.1)], axis=1))
    line = Timeline.even(len(X))
    deviance = kalman.deviance(
        messages, line.series, line.skips, *_unpack(processes.parameters, 1)
    )[:2]
    for x, parameters, found in zip(X.T, processes.parameters, deviance, strict=True):
        given = ~np.isnan(x)
        K = (process_covariance(parameters, len(x)) + 0.1 * np.eye(len(x)))[given][:, given]
        expected = -2 * stats.multivariate_normal(cov=K).logpdf(x[given])
        assert_allclose(found + given.sum() * np.log(2 * np.pi), expected)


def test_learning_recovers_the_dynamics():
    truth = np.array([[1.5, -0.5, -1.0, -3.0], [0.7, 0.3, -0.5, -3.0]])
    rng = np.random.default_rng(0)
    K = [process_covariance(parameters, 1500) for parameters in truth]
    X = np.column_stack([np.linalg.cholesky(k) @ rng.normal(size=len(k)) for k in K])
    guess = first_guess(np.empty((0, 2)), np.ones(2), np.zeros(2, bool))
    learned = finish(guess.learn(X, Timeline.even(len(X)), guess, [1, 1, 1, 0.5, 0.5, 0.3]))
    for parameters, k in zip(learned.parameters, K, strict=True):
        assert_allclose(process_covariance(parameters, 3), k[:3, :3], rtol=0.2)


def test_echo_is_the_weighted_mean_of_the_rows_in_reach():
    seasons, rows = Seasons(np.array([2, 5]), np.array([0.75, 0.25])), np.arange(8.0)[:, None]
    line = Timeline.even(8)
    history = History.of(rows, line)
    past = [np.nan, np.nan, 0, 1, 2, 2.25, 3.25, 4.25]
    assert_allclose(seasons.seasonal_mean(history, line, causal=True)[:, 0], past)
    assert_allclose(
        seasons.seasonal_mean(history, line.take(slice(6, 8)), causal=True)[:, 0], past[6:]
    )
    assert_allclose(
        seasons.seasonal_mean(history, line, causal=False)[[0, 3, 5], 0], [2.75, 3, 7.5 / 1.75]
    )


def test_seasons_are_found_where_there_are_some():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(740, 10))
    lags, weights, *_ = seasons_of(noise + np.tile(rng.normal(size=(37, 10)), (20, 1)))
    assert weights[lags % 37 == 0].sum() > 0.9
    assert not len(seasons_of(noise).lags)
    assert not len(seasons_of(noise.cumsum(axis=0)).lags)
