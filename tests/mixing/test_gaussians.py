"""The kernel and one mixture, compared with the textbook formulas."""

import numpy as np
import pytest
from helpers import generator
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sklearn_petrels._mixing import gaussians
from sklearn_petrels._mixing.gaussians import LANES, MaskedRows, Mixture, Prior

DOF = 7.0


def problem(d, size, fraction, seed, n=5):
    rng = generator(seed)
    mixing = rng.standard_normal((size, d, d)) / d**0.5 + np.eye(d)
    Y = rng.standard_normal((size, 40, d)) @ mixing + 0.3 * rng.standard_normal((size, 1, d))
    Y = np.concatenate([Y, np.ones((size, 40, 1))], axis=2)
    sums = Y.transpose(0, 2, 1) @ Y
    mixture = Mixture(sums, np.full(size, 40.0), np.full(d, 1e-6), Prior(DOF, 0, None))
    X = np.where(rng.random((n, d)) < fraction, np.nan, rng.standard_normal((n, d)))
    return mixture, MaskedRows(X)


def conditional(x, mean, covariance):
    """Return the log density, the scale, the completed row and its covariance."""
    o = ~np.isnan(x)
    z, seen = (x - mean)[o], covariance[np.ix_(o, o)]
    gain = covariance[:, o] @ np.linalg.inv(seen)
    density = stats.multivariate_t(mean[o], seen, DOF).logpdf(x[o]) if o.any() else 0.0
    scale = (DOF + z @ np.linalg.solve(seen, z)) / (DOF + o.sum())
    return density, scale, mean + gain @ z, covariance - gain @ covariance[o]


def reference(mixture, x, power):
    parts = [conditional(x, *moments) for moments in zip(*mixture.moments(), strict=True)]
    densities, scales, imputed, covariances = map(np.array, zip(*parts, strict=True))
    odds = np.exp(power * (densities - densities.max()))
    odds[odds < 0.02] = 0
    return odds / odds.sum(), scales, imputed, covariances


PROBLEMS = st.tuples(
    st.integers(1, 22), st.integers(1, 9), st.sampled_from([0, 0.3, 0.8, 1]), st.integers(0, 99)
)


@given(PROBLEMS)
def test_conditional_means_and_variances(arguments):
    mixture, masked = problem(*arguments)
    for x, mean, variance in zip(masked.X, *mixture.predict(masked), strict=True):
        resp, scales, imputed, covariances = reference(mixture, x, gaussians.TEMPERING)
        within = scales[:, None] * np.einsum("kii->ki", covariances)
        missing = np.isnan(x)
        np.testing.assert_allclose(mean, resp @ imputed * missing, atol=1e-6)
        expected = resp @ (within + (imputed - resp @ imputed) ** 2)
        np.testing.assert_allclose(variance, expected * missing, atol=1e-6)


@given(PROBLEMS)
def test_sufficient_statistics(arguments):
    mixture, masked = problem(*arguments)
    sums, counts = np.zeros_like(mixture.sums), np.zeros_like(mixture.counts)
    for x in masked.X:
        resp, scales, imputed, covariances = reference(mixture, x, 1.0)
        y, weights = np.c_[imputed, np.ones(len(imputed))], resp * np.maximum(1 / scales, 0.3)
        sums += np.einsum("k,ki,kj->kij", weights, y, y)
        sums[:, :-1, :-1] += resp[:, None, None] * covariances
        counts += resp
    learned = mixture.m_step(masked, mixture.e_step(masked, 1.0))
    np.testing.assert_allclose(learned.sums, sums, atol=1e-5)
    np.testing.assert_allclose(learned.counts, counts, atol=1e-6)


def test_draws_have_the_joint_conditional_covariance():
    mixture, _ = problem(5, 1, 0, 0)
    x = np.array([1.0, np.nan, np.nan, -1.0, np.nan])
    rng, masked = generator(0), MaskedRows(np.tile(x, (40_000, 1)))
    noise = rng.standard_normal((40_000, 5))
    means, variances, normals = mixture.drawn(masked, rng.random(40_000), noise)
    draws = means + np.sqrt(variances) * normals
    _, scale, imputed, covariance = conditional(x, *(moment[0] for moment in mixture.moments()))
    np.testing.assert_allclose(draws.mean(axis=0), imputed * np.isnan(x), atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), scale * covariance, atol=0.04)


def test_leave_one_out_frees_a_row_from_a_component_that_overfits_it():
    rng = generator(0)
    X = np.r_[rng.standard_normal((60, 10)), rng.standard_normal((60, 10)) + 1]
    masked, labels = MaskedRows(X), np.repeat([0, 1], 60)
    labels[:3] = 2  # three rows with nothing in common
    before = gaussians.assigned(labels)
    packed = gaussians.pack(np.zeros((3, 10)), np.tile(np.eye(10), (3, 1, 1)), np.ones(3))
    sums = gaussians.gather(masked, packed, before, 3)
    mixture = Mixture(*sums, np.full(10, 1e-6), Prior(DOF, 0, None))
    slot, lane = divmod(2, LANES)
    assert (mixture.e_step(masked, 1.0).resp[:3, slot, lane] > 0.5).all()
    assert (mixture.e_step(masked, 1.0, before).resp[:3, slot, lane] < 0.1).all()


def test_shortlists_keep_the_likeliest_component(monkeypatch):
    rng = generator(0)
    Y = rng.standard_normal((100, 30, 6)) + 3 * rng.standard_normal((100, 1, 6))
    Y = np.concatenate([Y, np.ones((100, 30, 1))], axis=2)
    prior = Prior(DOF, 0, None)
    mixture = Mixture(Y.transpose(0, 2, 1) @ Y, np.full(100, 30.0), np.full(6, 1e-6), prior)
    masked = MaskedRows(np.where(rng.random((100, 6)) < 0.2, np.nan, Y[:, 0, :6]))
    short = mixture.e_step(masked, 1.0)
    monkeypatch.setattr(gaussians, "SHORTLIST", 100)
    full = mixture.e_step(masked, 1.0)
    assert short.packs.shape[1] < full.packs.shape[1]
    np.testing.assert_allclose(short.log_probs.max(axis=1), full.log_probs.max(axis=1))


@pytest.mark.parametrize("rank", [1, 3])
def test_a_given_rank_leaves_white_noise(rank):
    mixture, _ = problem(6, 3, 0, 0)
    ranked = Mixture(mixture.sums, mixture.counts, mixture.floors, Prior(DOF, 0, rank))
    values, full = (np.linalg.eigvalsh(m.moments()[1]) for m in (ranked, mixture))
    np.testing.assert_allclose(values[:, -rank:], full[:, -rank:])
    np.testing.assert_allclose(values[:, :-rank].T, [full[:, :-rank].mean(axis=1)] * (6 - rank))
