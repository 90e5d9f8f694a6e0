"""Draws from a column's distribution, tilted to a given mean and standard deviation."""

import numpy as np
import pytest
from helpers import generator
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from sklearn_petrels._kernels.mixture._tilting import tilt
from sklearn_petrels._mixing.marginals import Marginal

NORMALS = special.ndtri((np.arange(4000) + 0.5) / 4000)
FREE = np.array([-np.inf, np.inf])


def drawn(sample, mean, std, bounds=FREE):
    sample = np.asarray(sample, float)
    marginal = Marginal.of(sample, np.array([sample.min(), sample.max()]), 0.0, np.array(bounds))
    means, stds = np.full((2, len(NORMALS)), [[mean], [std]], float)
    return marginal.drawn(means, stds, NORMALS, marginal.counts)


@given(st.integers(0, 999))
def test_the_tilt_is_the_nearest_distribution_in_relative_entropy(seed):
    rng = generator(seed)
    points, weights = np.linspace(-6, 7, 30) + rng.uniform(-0.2, 0.2, 30), rng.dirichlet([3] * 30)
    tilt(points[None], weights[None], out := np.empty((1, 30)))

    def tilted(ab):
        return special.softmax(np.log(weights) + ab[0] * points + ab[1] * points**2)

    best = optimize.fsolve(lambda ab: [points, points**2] @ tilted(ab) - [0, 1], [0, -0.5])
    assert_allclose(out[0], tilted(best), atol=1e-3)


SAMPLES = {
    "flag": lambda rng: rng.random(500) < 0.1,
    "count": lambda rng: rng.poisson(2, 500),
    "codes": lambda rng: rng.choice([0.5, 1, 2, 10], 500),
    "zeros": lambda rng: (rng.random(500) < 0.4) * rng.lognormal(5, 1, 500),
    "skewed": lambda rng: rng.lognormal(size=500),
}


@pytest.mark.parametrize("kind", SAMPLES)
@given(st.floats(0.02, 0.6), st.floats(-3, 0.5))
def test_draws_increase_with_the_noise_and_have_the_requested_mean(kind, place, power):
    sample = SAMPLES[kind](generator(0)).astype(float)
    mean = sample.min() + place * 4 * (sample.mean() - sample.min())
    draws = drawn(sample, mean, sample.std() * 10**power)
    assert draws.mean() == pytest.approx(mean, abs=0.03 * sample.std())
    assert (np.diff(draws) >= 0).all()
    if kind in ("flag", "codes"):
        assert np.isin(draws, sample).all()
    assert kind != "count" or (draws % 1 == 0).all()
    assert kind != "zeros" or not ((draws > 0) & (draws < sample[sample > 0].min())).any()


# At 1e-9, rounding hides where the mass lies within a bin, and bins are about 0.3 stds wide.
@pytest.mark.parametrize(("std", "atol"), [(1e-9, 0.15), (1e-6, 0.05), (1e-3, 0.05), (0.5, 0.05)])
def test_a_normal_column_gives_normal_draws_however_narrow(std, atol):
    draws = drawn(generator(0).normal(size=1000), 0.4, std)
    scores = (draws - 0.4) / std
    assert_allclose([scores.mean(), scores.std(), stats.skew(scores) / 10], [0, 1, 0], atol=atol)


@pytest.mark.parametrize(("step", "dtype"), [(0.01, float), (0.1, np.float32), (50, float)])
def test_draws_are_rounded_as_the_column_was(step, dtype):
    sample = np.round(generator(0).integers(9999, size=80) * step, 2).astype(dtype)
    draws = drawn(sample, sample.mean(), sample.std() / 2)
    assert_allclose(draws / step, np.rint(draws / step), atol=1e-3)
    assert len(np.unique(draws)) > 500


@pytest.mark.parametrize("bounds", [(-np.inf, -30.0), (0.5, 1.0), (6.0, np.inf)])
def test_a_bound_that_cuts_the_column_truncates_the_normal(bounds):
    draws = drawn(generator(0).normal(size=300), 0, 1, bounds)
    assert_allclose(draws, stats.truncnorm.ppf(special.ndtr(NORMALS), *bounds), atol=1e-6)


def test_a_mean_beyond_the_observed_values_keeps_its_std():
    draws = drawn(np.arange(100), 150, 5)
    assert_allclose([draws.mean(), draws.std()], [150, 5], atol=0.05)


def test_draws_do_not_interpolate_between_rare_codes():
    assert set(drawn([0] * 1000 + [8, 15, 22], 12, 6)) == {0, 8, 15, 22}
