"""SubspaceAnomalyDetector."""

import numpy as np
import pytest
from helpers import small
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from sklearn_petrels import GROUSETransformer, PETRELSTransformer, SubspaceAnomalyDetector


def with_anomalies(n_rows):
    """Move 3% of the rows off the subspace, by far less than their own size."""
    rng, X = np.random.default_rng(1), small(n_rows, 40, noise=0.1).X
    odd = rng.random(n_rows) < 0.03
    return X + odd[:, None] * rng.normal(0, 0.25, X.shape), odd


def test_finds_rows_off_the_subspace(make):
    X, odd = with_anomalies(1000)
    detector = SubspaceAnomalyDetector(make(), contamination=odd.mean()).fit(X)
    assert roc_auc_score(odd, -detector.score_samples(X)) > 0.99
    assert np.mean(detector.predict(X)[odd] == -1) > 0.9


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("n_observed", [2, 6, 15, 60])
def test_scores_are_standard_normal_however_many_entries_a_row_has(n_observed, dtype):
    X = small(4000, 60, observed=1.0, noise=0.3, dtype=dtype).X
    detector = SubspaceAnomalyDetector(PETRELSTransformer(3, allow_complex=True)).fit(X[:2000])
    keep = np.random.default_rng(0).random((2000, 60)).argsort() < n_observed
    scores = detector.score_samples(np.where(keep, X[2000:], np.nan))
    assert abs(scores.mean()) < 0.3
    assert 0.02 < np.mean(scores < -1.645) < 0.08


def test_an_empty_row_is_normal():
    detector = SubspaceAnomalyDetector().fit(small().X)
    assert detector.score_samples(np.full((1, 20), np.nan)) == 0


@pytest.mark.parametrize("size", [5, 100])
def test_a_stream_flags_its_share(size):
    X, odd = with_anomalies(2500)
    detector = SubspaceAnomalyDetector().partial_fit(X[:size])
    for block in np.split(X[size:2000], 2000 // size - 1):
        detector.partial_fit(block)
    flagged = detector.predict(X[2000:]) == -1
    assert flagged[odd[2000:]].mean() > 0.9
    assert_allclose(flagged.mean(), 0.05, atol=0.03)


def test_parameters_set_in_mid_stream_are_followed_or_refused():
    X = small().X
    detector = SubspaceAnomalyDetector(PETRELSTransformer(3)).partial_fit(X)
    detector.set_params(estimator__discount_factor=0.9).partial_fit(X)
    assert detector.estimator_.discount_factor == 0.9
    with pytest.raises(ValueError, match="n_components cannot change"):
        detector.set_params(estimator__n_components=4).partial_fit(X)
    with pytest.raises(ValueError, match="estimator cannot change"):
        detector.set_params(estimator=GROUSETransformer(3)).partial_fit(X)


@pytest.mark.parametrize("n_features", [8, 200])
def test_finds_rows_far_out_inside_the_subspace(n_features):
    data = small(600, n_features, noise=0.1)
    far = data.X[:100] + 8 * data.components[0] / np.linalg.norm(data.components[0]) * np.sqrt(
        np.linalg.norm(data.signal, 2) ** 2 / 600
    )
    assert np.mean(SubspaceAnomalyDetector().fit(data.X).predict(far) == -1) > 0.95


def test_units_do_not_matter():
    X, units = with_anomalies(300)[0], np.geomspace(1e-6, 1e6, 40)
    plain, moved = (SubspaceAnomalyDetector().fit(Y).score_samples(Y) for Y in (X, X * units))
    assert_allclose(moved, plain, atol=1e-5)


def test_a_cluster_of_anomalies_does_not_hide_itself():
    X, odd = small(800, 12, observed=0.9, noise=0.3).X, np.arange(800) < 60
    X[odd] += 3 * np.random.default_rng(0).normal(size=12)
    detector = SubspaceAnomalyDetector(contamination=odd.mean()).fit(X)
    assert np.mean(detector.predict(X)[odd] == -1) > 0.95
    assert detector.estimator_.n_samples_seen_ == 800


def test_a_stream_skips_wild_rows_but_follows_a_change():
    X, changed = small(1000, noise=0.1).X, small(2000, noise=0.1, seed=1).X
    detector = SubspaceAnomalyDetector().fit(X)
    before = detector.estimator_.components_
    detector.partial_fit(1e4 * changed[:5])
    assert_allclose(detector.estimator_.components_, before, atol=1e-9)
    for block in np.split(changed[:1800], 36):
        detector.partial_fit(block)
    assert abs(np.median(detector.score_samples(changed[1800:]))) < 1
