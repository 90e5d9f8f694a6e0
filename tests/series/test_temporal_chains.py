"""The message-passing kernel and the seasons, against dense Gaussian algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from sklearn_petrels._kernels import _kalman
from sklearn_petrels._series.chains import Chains, _unpack, first_guess
from sklearn_petrels._series.seasons import Seasons, find_seasons


def chain_covariance(parameters, n_rows):
    """The covariance of AR(2) plus white noise, from its impulse response."""
    first, second = np.tanh(parameters[:2])
    shock, white = np.exp(2 * parameters[2:])
    response = [0.0, 1.0]
    for _ in range(3000):
        response.append(first * (1 - second) * response[-1] + second * response[-2])
    lagged = [np.dot(response[lag:], response[: len(response) - lag]) for lag in range(n_rows)]
    return shock * linalg.toeplitz(lagged) + white * np.eye(n_rows)


def covariance(chains, n_rows):
    """The covariance of all entries of all rows."""
    directions = np.vstack([chains.loadings, np.eye(chains.loadings.shape[1])])
    return sum(
        np.kron(chain_covariance(parameters, n_rows), np.outer(direction, direction))
        for parameters, direction in zip(chains.parameters, directions, strict=True)
    )


def conditional_mean(chains, X):
    K, x = covariance(chains, len(X)), X.ravel()
    given = ~np.isnan(x)
    return (K[:, given] @ np.linalg.solve(K[given][:, given], x[given])).reshape(X.shape)


def problem(rank, seed, n_rows=30, n_features=6):
    rng = np.random.default_rng(seed)
    parameters = rng.uniform([0, -0.8, -2, -2.5], [1.5, 0.3, -1, -1], (rank + n_features, 4))
    chains = Chains(rng.normal(size=(rank, n_features)), parameters)
    K = covariance(chains, n_rows)
    X = (np.linalg.cholesky(K) @ rng.normal(size=len(K))).reshape(n_rows, n_features)
    X[rng.random(X.shape) < 0.3] = X[10:12] = X[15:25, 0] = np.nan
    return chains, X


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_smoothing_converges_to_the_exact_conditional_mean(rank, seed):
    chains, X = problem(rank, seed)
    holes, exact = np.isnan(X), conditional_mean(chains, X)
    assert_allclose(chains.smooth(X, sweeps=200).values[holes], exact[holes], atol=1e-9)
    assert_allclose(chains.smooth(X).values[holes], exact[holes], atol=0.02)


@pytest.mark.parametrize(("rank", "tolerance"), [(0, 1e-10), (2, 0.05)])
def test_filtering_is_near_the_exact_filter(rank, tolerance):
    chains, X = problem(rank, seed=0)
    exact = np.array([conditional_mean(chains, X[: t + 1])[t] for t in range(len(X))])
    errors = (chains.filter(X, chains.prior()).values - exact)[np.isnan(X)]
    assert np.sqrt(np.mean(errors**2)) < tolerance


def test_an_observed_entry_is_left_out_of_its_own_estimate():
    chains, X = problem(rank=2, seed=1)
    estimates = chains.filter(X, chains.prior()).values
    for t, j in np.argwhere(~np.isnan(X))[::10]:
        without = X.copy()
        without[t, j] = np.nan
        assert_allclose(estimates[t, j], chains.filter(without, chains.prior()).values[t, j])


def test_deviance_is_the_gaussian_likelihood():
    chains, X = problem(rank=0, seed=2, n_rows=300, n_features=2)
    variances = np.where(np.isnan(X), np.inf, 0.1)
    deviance = _kalman.deviance(np.nan_to_num(X), variances, *_unpack(chains.parameters))
    for x, parameters, found in zip(X.T, chains.parameters, deviance, strict=True):
        given = ~np.isnan(x)
        K = (chain_covariance(parameters, len(x)) + 0.1 * np.eye(len(x)))[given][:, given]
        expected = -2 * stats.multivariate_normal(cov=K).logpdf(x[given])
        assert_allclose(found + given.sum() * np.log(2 * np.pi), expected)


def test_learning_recovers_the_dynamics():
    truth = np.array([[1.5, -0.5, -1.0, -3.0], [0.7, 0.3, -0.5, -3.0]])
    rng = np.random.default_rng(0)
    K = [chain_covariance(parameters, 1500) for parameters in truth]
    X = np.column_stack([np.linalg.cholesky(k) @ rng.normal(size=len(k)) for k in K])
    guess = first_guess(np.empty((0, 2)), np.ones(2), np.zeros(2, bool))
    learned = guess.learn(X, guess, [1, 1, 1, 0.5, 0.5, 0.3])
    for parameters, k in zip(learned.parameters, K, strict=True):
        assert_allclose(chain_covariance(parameters, 3), k[:3, :3], rtol=0.2)


def test_echo_is_the_weighted_mean_of_the_rows_in_reach():
    seasons, rows = Seasons(np.array([2, 5]), np.array([0.75, 0.25])), np.arange(8.0)[:, None]
    past = [np.nan, np.nan, 0, 1, 2, 2.25, 3.25, 4.25]
    assert_allclose(seasons.echo(rows, causal=True)[:, 0], past)
    assert_allclose(seasons.echo(rows, causal=True, start=6)[:, 0], past[6:])
    assert_allclose(seasons.echo(rows, causal=False)[[0, 3, 5], 0], [2.75, 3, 7.5 / 1.75])


def test_seasons_are_found_where_there_are_some():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(740, 10))
    lags, weights = find_seasons(noise + np.tile(rng.normal(size=(37, 10)), (20, 1)))
    assert weights[lags % 37 == 0].sum() > 0.9
    assert not len(find_seasons(noise).lags)
    assert not len(find_seasons(noise.cumsum(axis=0)).lags)
