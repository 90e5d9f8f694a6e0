"""Direction of arrival: ESPRIT, MDL and MUSIC."""

import numpy as np
import pytest
from helpers import SEED, generator
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import StandardScaler

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer, doa
from sklearn_petrels.datasets import make_sensor_array

OPTIONS = {"center": False, "allow_complex": True, "random_state": 0}


def steering(frequencies, n_sensors=16):
    return np.exp(2j * np.pi * np.outer(frequencies, np.arange(n_sensors)))


class Eigenvectors(BaseEstimator):
    """Exact PCA, fitted to rows whose outer products sum to the covariance."""

    def __init__(self, rank):
        self.rank = rank

    def fit(self, factor):
        _, values, vectors = np.linalg.svd(factor)
        variances = np.pad(values**2, (0, len(vectors) - len(values)))
        self.components_ = vectors[: self.rank]
        self.explained_variance_ = variances[: self.rank]
        self.noise_variance_ = variances[self.rank :].mean()
        return self


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.sets(st.integers(0, 39), min_size=1, max_size=5), st.integers(0, 1000))
def test_esprit_is_exact_in_any_basis(steps, seed):
    frequencies = (np.array(sorted(steps)) + 0.5) / 40
    mixing = generator(seed).normal(size=(len(steps) + 1, len(steps)))
    assert_allclose(doa.esprit(mixing @ steering(frequencies)), frequencies, atol=1e-8)


def test_a_tiny_negative_frequency_stays_below_one():
    assert doa.esprit(steering([-1e-18])) == 0


def test_a_real_sinusoid_gives_a_pair():
    wave = steering([0.2])
    assert_allclose(doa.esprit(np.vstack([wave.real, wave.imag])), [0.2, 0.8])


@pytest.mark.parametrize("degrees", [-50, 20])
def test_the_documented_sign_of_the_angle(degrees):
    # A wave from the side of the last sensor arrives there first. Its wavelength is 8 samples.
    spacing, times = 0.4, np.arange(64)
    arrivals = -8 * spacing * np.arange(6) * np.sin(np.radians(degrees))
    snapshot = np.fft.rfft(np.cos(2 * np.pi * (times - arrivals[:, None]) / 8))[:, 8]
    signed = (doa.esprit([snapshot]) + 0.5) % 1 - 0.5
    assert_allclose(np.degrees(np.arcsin(signed / spacing)), degrees)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("noise", [0, 0.7])
def test_amplitudes_are_exact_for_close_modes_and_too_high_a_rank(scale, noise):
    frequencies, amplitudes = [0.2, 0.21, 0.9], np.array([0.3, 2, 1])
    factor = np.vstack([amplitudes[:, None] * steering(frequencies), noise * np.eye(16)])
    model = Eigenvectors(6).fit(scale * factor)
    modes = doa.estimate_modes(model, threshold=1e-4 * scale)
    assert_allclose(modes.frequencies, frequencies)
    assert_allclose(modes.amplitudes / scale, amplitudes, rtol=1e-6)
    assert len(doa.estimate_modes(model).frequencies) == 6
    assert len(doa.estimate_modes(model, threshold=3 * scale).frequencies) == 0
    assert doa.mdl(model, 10**6) == 3


@pytest.mark.parametrize("Estimator", [PETRELSTransformer, GROUSETransformer, PASTTransformer])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_modes_from_each_estimator(Estimator, dtype):
    X = make_sensor_array(600, 24, scenes=[{0.1: 1, 0.6: 0.5}], observed=0.75, random_state=SEED).X
    model = Estimator(4, **OPTIONS).fit(X.astype(dtype))
    modes = doa.estimate_modes(model, threshold=0.1)
    assert_allclose(modes.frequencies, [0.1, 0.6], atol=2e-3)
    assert_allclose(modes.amplitudes, [1, 0.5], rtol=0.15)
    assert doa.mdl(model, 0.75 * len(X)) == 2


@pytest.mark.parametrize("amplitude", np.geomspace(0.01, 0.1, 8))
def test_mdl_is_wax_and_kailaths_on_complete_data(amplitude):
    n, m = 100, 8
    scene = {0.1: 1, 0.4: amplitude, 0.7: amplitude / 2}
    X = make_sensor_array(n, m, scenes=[scene], observed=m, random_state=SEED).X
    values = np.linalg.eigvalsh(X.conj().T @ X / n)[::-1]
    lengths = [
        -n * np.log(values[k:].prod() / values[k:].mean() ** (m - k))
        + k * (2 * m - k) / 2 * np.log(n)
        for k in range(m)
    ]
    assert doa.mdl(Eigenvectors(5).fit(X / np.sqrt(n)), n) == np.argmin(lengths)


@pytest.mark.parametrize("rank", [0, 3])
def test_mdl_of_real_data_from_pca(rank):
    rng = generator(0)
    X = rng.normal(size=(300, rank)) @ rng.normal(size=(rank, 12)) + rng.normal(size=(300, 12))
    assert doa.mdl(PCA(6).fit(X), len(X)) == rank


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_mdl_does_not_count_rounding_errors(dtype):
    X = make_sensor_array(
        2000, 16, scenes=[{0.1: 1, 0.4: 0.5}], observed=8, noise=0, random_state=SEED + 1
    ).X
    tracker = PETRELSTransformer(6, discount_factor=0.98, **OPTIONS).partial_fit(X.astype(dtype))
    assert doa.mdl(tracker, 25) == 2


def test_silence_has_no_modes():
    model = PETRELSTransformer(2, **OPTIONS).partial_fit(np.zeros((20, 8), complex))
    assert doa.mdl(model, 20) == 0
    assert_allclose(doa.estimate_modes(model).amplitudes, 0, atol=1e-30)


def test_music_follows_the_dirichlet_kernel():
    offsets = np.array([0.01, 0.05, 0.3])
    inside = (np.sin(16 * np.pi * offsets) / (16 * np.sin(np.pi * offsets))) ** 2
    spectrum = doa.music(3 * steering([0.2]), 1e-200 * steering(0.2 + offsets))
    assert_allclose(spectrum, 1 / (1 - inside))


def test_music_is_finite_on_a_source():
    assert 1e20 < doa.music([[1, 0]], [[1, 0]])[0] < np.inf


FITTED = Eigenvectors(1).fit(steering([0.1]))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: doa.esprit(steering([0.1, 0.2]).T), ValueError, "transpose"),
        (lambda: doa.esprit(np.eye(3)), ValueError, "Lower n_components"),
        (lambda: doa.esprit([[1, np.nan]]), ValueError, "missing or infinite"),
        (lambda: doa.esprit([[0, 0]]), ValueError, "all zeros"),
        (lambda: doa.music([[1, 0]], [[1, 0, 0]]), ValueError, "one column for each sensor"),
        (lambda: doa.music([[1, 0]], [[0, 0]]), ValueError, "row of zeros"),
        (lambda: doa.estimate_modes(PETRELSTransformer()), NotFittedError, "not fitted"),
        (lambda: doa.estimate_modes(StandardScaler().fit([[1]])), TypeError, "components_"),
        (lambda: doa.estimate_modes(FITTED, threshold=np.nan), ValueError, "threshold"),
        (lambda: doa.mdl(FITTED, 1), ValueError, "n_samples"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_stable_axes_give_the_same_modes():
    X = make_sensor_array(600, 16, scenes=[{0.2: 1, 0.7: 0.5}], observed=8, random_state=SEED).X
    principal, stable = (
        PETRELSTransformer(4, axes=axes, **OPTIONS).partial_fit(X)
        for axes in ("principal", "stable")
    )
    assert_allclose(doa.estimate_modes(stable).amplitudes, doa.estimate_modes(principal).amplitudes)
    assert doa.mdl(stable, 100) == doa.mdl(principal, 100) == 2
