"""SubspaceAnomalyDetector."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import drifting, generator, small
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from sklearn.metrics import roc_auc_score

from sklearn_petrels import GROUSETransformer, PETRELSTransformer, SubspaceAnomalyDetector


def with_anomalies(n_rows):
    """Move 3% of the rows off the subspace, by far less than their own size."""
    rng, X = generator(1), small(n_rows, 40, noise=0.1).X
    is_anomaly = rng.random(n_rows) < 0.03
    return X + is_anomaly[:, None] * rng.normal(0, 0.25, X.shape), is_anomaly


def test_finds_rows_off_the_subspace(make):
    X, is_anomaly = with_anomalies(1000)
    detector = SubspaceAnomalyDetector(make(), contamination=is_anomaly.mean()).fit(X)
    assert roc_auc_score(is_anomaly, -detector.score_samples(X)) > 0.99
    assert np.mean(detector.fit_predict(X)[is_anomaly] == -1) > 0.9


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("n_observed", [2, 6, 15, 60])
def test_scores_are_standard_normal_however_many_entries_a_row_has(n_observed, dtype):
    X = small(4000, 60, observed=1.0, noise=0.3, dtype=dtype).X
    detector = SubspaceAnomalyDetector(PETRELSTransformer(3, allow_complex=True)).fit(X[:2000])
    keep = generator(0).random((2000, 60)).argsort() < n_observed
    scores = detector.score_samples(np.where(keep, X[2000:], np.nan))
    assert abs(scores.mean()) < 0.3
    # With fewer entries than the rank there is no distance from the subspace, and the other
    # distance alone flags about 2% of the rows.
    assert (0.01 if n_observed < 3 else 0.02) < np.mean(scores < -1.645) < 0.08


def test_an_empty_row_is_normal():
    detector = SubspaceAnomalyDetector().fit(small().X)
    assert detector.score_samples(np.full((1, 20), np.nan)) == 0


@pytest.mark.parametrize("size", [5, 100])
def test_a_stream_flags_the_proportion_contamination(size):
    X, is_anomaly = with_anomalies(2500)
    detector = SubspaceAnomalyDetector().partial_fit(X[:size])
    for block in np.split(X[size:2000], 2000 // size - 1):
        detector.partial_fit(block)
    flagged = detector.predict(X[2000:]) == -1
    assert flagged[is_anomaly[2000:]].mean() > 0.9
    assert_allclose(flagged.mean(), 0.05, atol=0.03)


def test_parameters_set_in_mid_stream_are_followed_or_refused():
    X = small().X
    detector = SubspaceAnomalyDetector(PETRELSTransformer(3)).partial_fit(X)
    detector.set_params(estimator__discount_factor=0.9).partial_fit(X)
    assert detector.estimator_.discount_factor == 0.9
    with pytest.raises(ValueError, match="n_components"):
        detector.set_params(estimator__n_components=4).partial_fit(X)
    with pytest.raises(ValueError, match="estimator"):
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


def test_a_cluster_of_anomalies_does_not_mask_itself():
    X, is_anomaly = small(800, 12, observed=0.9, noise=0.3).X, np.arange(800) < 60
    X[is_anomaly] += 3 * generator(0).normal(size=12)
    detector = SubspaceAnomalyDetector(contamination=is_anomaly.mean()).fit(X)
    assert np.mean(detector.predict(X)[is_anomaly] == -1) > 0.95
    assert detector.estimator_.n_samples_seen_ == 800


def test_a_stream_ignores_extreme_rows_and_a_change_until_it_is_fitted_again():
    X, changed = small(1000, noise=0.1).X, small(1000, noise=0.1, seed=1).X
    detector = SubspaceAnomalyDetector().fit(X)
    before = detector.estimator_.components_
    detector.partial_fit(1e4 * changed[:5])
    assert_allclose(detector.estimator_.components_, before, atol=1e-9)
    assert monitored(detector, changed[:800], 50).mean() > 0.99
    assert abs(np.median(detector.fit(changed[:800]).score_samples(changed[800:]))) < 1


def monitored(detector, X, size=5):
    """Flag the anomalies in each batch, and then learn from it."""
    flags = []
    for block in np.split(X, len(X) // size):
        flags.append(detector.predict(block) == -1)
        detector.partial_fit(block)
    return np.concatenate(flags)


def plant(n_rows, n_sensors, seed=0, autocorrelation=0.0, missing=0.0):
    """Three AR(1) factors, plus AR(1) noise with a standard deviation of 0.3."""
    rng = generator(seed)
    parts = rng.normal(size=(n_rows, 3 + n_sensors))
    parts = lfilter([np.sqrt(1 - autocorrelation**2)], [1, -autocorrelation], parts, axis=0)
    X = parts[:, :3] @ rng.normal(size=(3, n_sensors)) + 0.3 * parts[:, 3:]
    return np.where(rng.random(X.shape) < missing, np.nan, X)


@pytest.mark.parametrize(
    ("n_rows", "n_sensors", "options"),
    [(40, 10, {}), (80, 120, {}), (100, 30, {"missing": 0.3}), (400, 20, {"autocorrelation": 0.9})],
)
def test_the_threshold_holds_for_new_rows(n_rows, n_sensors, options):
    fractions = []
    for seed in range(4):
        X, detector = plant(n_rows + 1000, n_sensors, seed, **options), SubspaceAnomalyDetector()
        assert np.sum(detector.fit_predict(X[:n_rows]) == -1) == n_rows / 20
        fractions.append(np.mean(detector.predict(X[n_rows:]) == -1))
    assert 0.005 < np.mean(fractions) < 0.09


def residual_std(detector, X, column):
    """Return the typical error of predicting a column from the others."""
    X = X[~np.isnan(np.asarray(X)[:, column])]
    shifted = X + (np.arange(X.shape[1]) == column)
    change = detector.contributions(shifted) - detector.contributions(X)
    return 1 / np.median(np.asarray(change)[:, column])


@pytest.mark.parametrize("size", [1, 10, 100])
@pytest.mark.parametrize(("contamination", "missing"), [(0.05, 0), (0.01, 0.3)])
def test_a_lasting_fault_stays_flagged_and_a_later_fault_is_detected(contamination, missing, size):
    X = plant(1700, 12, missing=missing)
    detector = SubspaceAnomalyDetector(contamination=contamination).fit(X[:500])
    X[600:1200, 4] += 12 * residual_std(detector, X[:500], 4)
    X[1600:, 7] += 8 * residual_std(detector, X[:500], 7)  # under about 6 is taken for drift
    flagged = np.r_[[False] * 500, monitored(detector, X[500:], size)]
    assert flagged[600:1200][~np.isnan(X[600:1200, 4])].mean() > 0.98
    # The threshold is a quantile of 500 scores, so the number of false alarms is beta-binomial.
    false_alarms = stats.betabinom(400, 500 * contamination, 500 * (1 - contamination))
    assert flagged[1200:1600].sum() <= false_alarms.ppf(0.999)
    assert flagged[1600:][~np.isnan(X[1600:, 7])].mean() > 0.9


def test_a_slow_drift_is_followed():
    X = drifting(0.01, 2500, noise=0.3)[1]
    detector = SubspaceAnomalyDetector().fit(X[:500])
    assert np.mean(detector.predict(X[2000:]) == -1) > 0.5
    assert monitored(detector, X[500:], 10)[1000:].mean() < 0.1


@pytest.mark.parametrize("rank", [3, 11])  # these use different solvers
def test_contributions_are_the_errors_of_completing_each_entry_from_the_others(rank):
    X = plant(500, 12, missing=0.2) * np.geomspace(0.01, 100, 12)
    detector = SubspaceAnomalyDetector(PETRELSTransformer(rank, scale=True)).fit(X)
    contributions, without = detector.contributions(X), X.copy()
    assert not contributions[np.isnan(X)].any()
    seen, without[:, 5] = ~np.isnan(X[:, 5]), np.nan
    imputed, std = detector.estimator_.complete(without, return_std=True)
    expected = ((X - imputed) / np.where(std, std, 1))[seen, 5]
    # The solvers differ slightly if a component has almost no variance.
    assert_allclose(contributions[seen, 5], expected / np.sqrt(np.mean(expected**2)), atol=1e-5)


def test_contributions_name_the_faulty_sensor_in_the_form_of_the_input():
    X = pd.DataFrame(plant(600, 12, missing=0.1), np.arange(600) * 2, list("abcdefghijkl"))
    detector, new = SubspaceAnomalyDetector().fit(X[:500]), X[500:].dropna(subset="f")
    new["f"] -= 20 * residual_std(detector, X[:500], 5)
    contributions = detector.contributions(new)
    assert contributions.index.equals(new.index)
    assert (contributions.idxmin(axis=1) == "f").all()
    detector.fit(X[:500].to_numpy())
    assert_allclose(
        detector.contributions(da.from_array(new.to_numpy(), 30)).compute(), contributions
    )
    assert detector.contributions(new.to_numpy(np.float32)).dtype == np.float32


def test_a_dozen_rows_give_a_threshold_that_passes_most_new_ones():
    plants = [plant(500, 10, seed) for seed in range(6)]
    fractions = [
        np.mean(SubspaceAnomalyDetector().fit(X[:12]).predict(X[12:]) == -1) for X in plants
    ]
    assert np.mean(fractions) < 0.2
