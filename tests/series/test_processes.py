"""The Kalman filter, smoother and likelihood, compared with dense Gaussian algebra."""

import numpy as np
import pytest
from helpers import generator
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

from sklearn_petrels._kernels import kalman_kernels as kalman
from sklearn_petrels._series.axis.timeline import Timeline
from sklearn_petrels._series.model.dynamics import padded, state_space
from sklearn_petrels._series.model.incremental import finish
from sklearn_petrels._series.model.processes import Processes, first_guess
from sklearn_petrels._series.model.scoring import Round


def filtered(processes, X):
    return processes.filter(X, Timeline.even(len(X)), processes.prior(1)).values


def smooth(processes, X, sweeps):
    return processes.smooth(X, Timeline.even(len(X)), sweeps).values


def process_covariance(parameters, n_rows):
    """The covariance of a process, from its responses to the two shocks."""
    first, second = np.tanh(parameters[:2])
    slow, fast, white = np.exp(2 * parameters[2:])
    lagged = np.zeros(n_rows)
    for variance, shock in (slow, [1]), (fast, [1, -1]):
        r = signal.lfilter(shock, [1, -first * (1 - second), -second], signal.unit_impulse(3000))
        lagged += [variance * np.dot(r[lag:], r[: len(r) - lag]) for lag in range(n_rows)]
    return linalg.toeplitz(lagged) + white * np.eye(n_rows)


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
    rng = generator(seed)
    parameters = rng.uniform(
        [0, -0.8, -2, -3, -2.5], [1.5, 0.3, -1, -1, -1], (rank + n_features, 5)
    )
    processes = Processes(rng.normal(size=(rank, n_features)), parameters)
    K = covariance(processes, n_rows)
    X = (np.linalg.cholesky(K) @ rng.normal(size=len(K))).reshape(n_rows, n_features)
    X[rng.random(X.shape) < 0.3] = X[10:12] = X[15:25, 0] = np.nan
    return processes, X


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_smoothing_converges_to_the_exact_conditional_mean(rank, seed):
    processes, X = problem(rank, seed)
    missing, exact = np.isnan(X), conditional_mean(processes, X)
    assert_allclose(smooth(processes, X, 200)[missing], exact[missing], atol=1e-9)
    assert_allclose(smooth(processes, X, 6)[missing], exact[missing], atol=0.02)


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
def test_skipped_steps_and_interleaved_series_equal_empty_rows_and_separate_series(rank):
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
    rng = generator(rank)
    parameters = np.tile([0.5, 0, -1, -2, -1], (rank + n_features, 1))
    parameters[rank + 1, 2:] = noise
    processes = Processes(rng.normal(size=(rank, n_features)), parameters)
    X, K = np.r_[np.nan, 0.3 * rng.normal(size=n_features - 1)][None], covariance(processes, 1)
    values, variances = processes.filter(X, Timeline.even(1), processes.prior(1))
    assert_allclose(values[0, 0], conditional_mean(processes, X)[0, 0], rtol=1e-6)
    assert_allclose(variances[0, 0], 1 / np.linalg.inv(K)[0, 0], rtol=1e-6)


def likelihood(X, trials, scoring):
    """The likelihood of messages that equal the entries, with an error variance of 0.1."""
    messages = padded(np.stack([np.nan_to_num(X), np.where(np.isnan(X), 1e30, 0.1)], axis=1))
    line = Timeline.even(len(X))
    sums = kalman.likelihood(messages, line.series, line.skips, *state_space(trials), scoring)
    return sums[..., : X.shape[1]]


def test_deviance_is_the_gaussian_likelihood():
    processes, X = problem(rank=0, seed=2, n_rows=300, n_features=2)
    trials = np.array([processes.parameters, processes.parameters - 0.3])
    for trial, deviance in zip(trials, likelihood(X, trials, False)[:, 0], strict=True):
        for x, parameters, found in zip(X.T, trial, deviance, strict=True):
            given = ~np.isnan(x)
            K = (process_covariance(parameters, len(x)) + 0.1 * np.eye(len(x)))[given][:, given]
            expected = -2 * stats.multivariate_normal(cov=K).logpdf(x[given])
            assert_allclose(found + given.sum() * np.log(2 * np.pi), expected)


def test_scoring_gives_the_gradient_and_about_the_information():
    processes, X = problem(rank=0, seed=2, n_rows=900, n_features=1)
    trials, given = processes.parameters + 1e-5 * np.eye(6, 5, -1)[:, None], ~np.isnan(X[:, 0])
    X += np.sqrt(0.1) * generator(0).normal(size=X.shape)
    sums, deviances = likelihood(X, trials, True)[..., 0], likelihood(X, trials, False)[:, 0, 0]
    assert_allclose(2 * sums[1:, 0], deviances[1:] - deviances[0], rtol=1e-2)
    K, *others = (process_covariance(t[0], len(X))[given][:, given] for t in trials)
    changes = [np.linalg.solve(K + 0.1 * np.eye(len(K)), other - K) for other in others]
    assert_allclose(np.diag(sums)[1:], [np.sum(A * A.T) / 2 for A in changes], rtol=0.2)


def learned(X):
    guess = first_guess(np.empty((0, X.shape[1])), np.ones(X.shape[1]), np.zeros(X.shape[1], bool))
    return finish(guess.learn(X, Timeline.even(len(X)), guess, [Round(1.5, 6, restarts=True)]))


def log_likelihood(x, covariance):
    root = np.linalg.cholesky(covariance)
    whitened = linalg.solve_triangular(root, x, lower=True)
    return -np.log(root.diagonal()).sum() - whitened @ whitened / 2


def test_learning_recovers_the_dynamics():
    truth = np.array([[1.5, -0.5, -1, -9, -3], [0.7, 0.3, -0.5, -9, -3], [2.5, -0.5, -3, -1, -3]])
    rng = generator(0)
    K = [process_covariance(parameters, 1500) for parameters in truth]
    X = np.column_stack([np.linalg.cholesky(k) @ rng.normal(size=len(k)) for k in K])
    for parameters, true, x in zip(learned(X).parameters, K, X.T, strict=True):
        found = process_covariance(parameters, len(x))
        # The variance of a persistent series is hard to estimate, unlike that of its changes.
        assert_allclose(found[0, 0] - found[0, 1:3], true[0, 0] - true[0, 1:3], rtol=0.2)
        # The fit is about as likely as the truth. The prior may cost it 10 nats in all.
        assert log_likelihood(x, found) > log_likelihood(x, true) - 0.01 * len(x)
