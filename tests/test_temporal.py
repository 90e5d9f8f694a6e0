"""TemporalImputer's public interface."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import hypothesis
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SEED, generator, imputation_error
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from series.common import autoregressive, both_modes, persistent, quick, rms, with_missing
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sklearn_petrels import (
    GROUSETransformer,
    PASTTransformer,
    PETRELSTransformer,
    TemporalImputer,
)
from sklearn_petrels._model.saving import FORMAT
from sklearn_petrels.plot import SeriesDisplay


def sensors(n_rows=400, n_features=12, period=None, seed=0):
    """Return rank-two series with persistent residuals, and a copy with 30% missing values."""
    rng = generator(seed)
    truth = autoregressive(rng, (n_rows, 2), 0.95) @ rng.normal(size=(2, n_features))
    truth += 0.2 * autoregressive(rng, truth.shape, 0.9) + rng.normal(size=n_features)
    if period:
        truth += np.resize(rng.normal(size=(period, n_features)), truth.shape)
    return truth, np.where(rng.random(truth.shape) < 0.3, np.nan, truth)


def naive(X, causal):
    frame = pd.DataFrame(X)
    return frame.ffill().bfill() if causal else frame.interpolate(limit_direction="both")


# Accuracy


@both_modes
@pytest.mark.parametrize(
    "estimator",
    [
        None,
        *(
            kind(2, random_state=0)
            for kind in (PETRELSTransformer, GROUSETransformer, PASTTransformer)
        ),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_beats_time_alone_and_the_subspace_alone(estimator, causal):
    truth, X = sensors(600)
    imputer = TemporalImputer(estimator, causal=causal)
    completed = imputer.fit_transform(X)
    subspace = imputer.estimator_
    alone = clone(subspace).track(X).completed if causal else subspace.complete(X)
    errors = [
        imputation_error(Y[100:], truth[100:], X[100:])
        for Y in (completed, alone, naive(X, causal))
    ]
    assert errors[0] < 0.85 * min(errors[1:])


@both_modes
def test_imputes_a_long_outage_and_empty_rows(causal):
    empty = (np.arange(600) > 500) & (np.arange(600) % 10 < 2)
    outage, by_last, rows, by_mean = [], [], [], []
    for seed in range(4):  # the errors of one draw vary too much
        truth, _ = sensors(600, seed=seed)
        X = truth.copy()
        X[300:500, 0] = X[empty] = np.nan
        errors = TemporalImputer(causal=causal).fit_transform(X) - truth
        outage.append(np.std(errors[300:500, 0]))
        by_last.append(truth[300:500, 0] - truth[299, 0])
        rows.append(errors[empty])
        by_mean.append((truth - truth.mean(axis=0))[empty])
    assert rms(rows) < 0.6 * rms(by_mean)
    if causal:
        assert rms(outage) < 0.6 * rms(by_last)
    else:
        assert rms(outage) < 0.35  # the residual is 0.2


@both_modes
def test_the_season_imputes_empty_rows(causal):
    truth, X = sensors(900, period=30)
    X[700:705] = np.nan
    imputer = TemporalImputer(causal=causal)
    completed = imputer.fit_transform(X)
    assert imputer.seasonal_lags_[0] % 30 == 0
    assert (
        np.corrcoef(*(np.diff(Y[700:705], axis=0).ravel() for Y in (completed, truth)))[0, 1] > 0.8
    )
    # Rows too few to hold a cycle are imputed without it.
    assert imputation_error(imputer.transform(X[:20]), truth[:20], X[:20]) < 1.5


@both_modes
def test_does_no_harm_on_shuffled_rows(causal):
    order = generator(0).permutation(800)
    truth, X = (Y[order] for Y in sensors(800))
    imputer = TemporalImputer(causal=causal)
    completed, subspace = imputer.fit_transform(X), imputer.estimator_
    alone = clone(subspace).track(X).completed if causal else subspace.complete(X)
    assert imputation_error(completed[100:], truth[100:], X[100:]) < 1.05 * imputation_error(
        alone[100:], truth[100:], X[100:]
    )


def test_a_stream_recovers_after_empty_and_constant_rows():
    truth, X = sensors(800, 6)
    imputer = TemporalImputer()
    imputer.track(np.full((100, 6), np.nan))
    imputer.track(np.zeros((2200, 6)))
    recovered, fresh = (m.track(X).completed for m in (imputer, TemporalImputer()))
    # A refit uses the last 512 rows, so the recovery is complete only after that many.
    for rival, rows, bound in (naive(X, True), slice(200, 500), 1), (fresh, slice(500, None), 1.3):
        errors = [imputation_error(Y, truth, X, rows) for Y in (recovered, rival)]
        assert errors[0] < bound * errors[1]


def sensors_starting_up():
    time = np.arange(400)[:, None]
    return (1.2 + np.sin(time / 15 - np.arange(30) / 3)) / (1 + np.exp(np.arange(30) - time / 5))


@pytest.mark.parametrize(
    "model", [TemporalImputer(), PETRELSTransformer(noise="per_feature", random_state=0)], ids=repr
)
def test_imputed_values_stay_bounded_while_other_sensors_start_up(model):
    truth = sensors_starting_up()
    X = truth.copy()
    X[40:140, :6] = np.nan
    assert imputation_error(clone(model).track(X).completed, truth, X) < 2 * truth.max()


def test_sensors_that_start_up_do_not_spoil_the_others():
    truth = sensors_starting_up()
    X = np.where(generator(0).random(truth.shape) < 0.3, np.nan, truth)
    live = TemporalImputer().track(X).completed
    assert imputation_error(live, truth, X) < imputation_error(naive(X, causal=True), truth, X)


# Causality and streams


@pytest.mark.filterwarnings("ignore:.*[Oo]utlier:sklearn_petrels.InputWarning")  # the scaled rows
@pytest.mark.parametrize("method", ["fit_transform", "transform", "track"])
def test_a_later_row_never_changes_an_earlier_output(method):
    _, X = sensors(300, 6, period=12)
    fitted = TemporalImputer(causal=True).fit(X)
    assert len(fitted.seasonal_lags_)

    def run(rows):
        if method == "track":
            return TemporalImputer().track(rows).completed
        return (
            fitted.transform(rows) if method == "transform" else clone(fitted).fit_transform(rows)
        )

    expected = run(X)
    for cut in (1, 20, 250):
        other = np.vstack([X[:cut], 1e3 * X[cut:][::-1]])
        assert_array_equal(run(other)[:cut], expected[:cut])


@quick
@hypothesis.seed(SEED)
@given(cuts=st.sets(st.integers(1, 199), max_size=30), after_fit=st.booleans())
def test_splitting_the_stream_changes_nothing(cuts, after_fit):
    _, X = sensors(300, 5, period=12)
    start = TemporalImputer().fit(X[:100]) if after_fit else TemporalImputer()
    whole, cut = start, pickle.loads(pickle.dumps(start))
    pieces = [cut.track(block).completed for block in np.split(X[100:], sorted(cuts))]
    assert_array_equal(np.vstack(pieces), whole.track(X[100:]).completed)


@both_modes
def test_track_continues_from_fit_and_transform_changes_no_state(causal):
    truth, X = sensors(401)
    X[399], X[400] = truth[399], np.nan
    imputer = TemporalImputer(causal=causal).fit(X[:400])
    before = pickle.dumps(imputer)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(*pool.map(imputer.transform, [X, X]))
    assert pickle.dumps(imputer) == before
    assert_allclose(imputer.track(X[400:]).completed[0], truth[399], atol=0.5)


def test_the_size_of_a_stream_is_constant():
    _, X = sensors(2432, 2)
    imputer, sizes = TemporalImputer(), []
    for _ in range(2):
        imputer.track(X)
        sizes.append(len(pickle.dumps(imputer)))
    assert abs(sizes[1] - sizes[0]) < 300  # the seasons' lags may differ


@both_modes
def test_a_second_fit_is_independent_of_the_first(causal):
    (_, X), (_, other) = sensors(80), sensors(60, 5, seed=1)
    again = TemporalImputer(causal=causal).fit(other).fit(X)
    assert_array_equal(again.transform(X), TemporalImputer(causal=causal).fit(X).transform(X))


# Invariances and awkward input


@both_modes
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_scale_and_offset_do_not_matter(scale, offset, causal):
    truth, X = sensors(200, period=12)
    expected = TemporalImputer(causal=causal).fit_transform(X)
    found = (TemporalImputer(causal=causal).fit_transform(X * scale + offset) - offset) / scale
    assert imputation_error(found, expected, X) < (0.3 if offset else 1e-4) * imputation_error(
        expected, truth, X
    )


def test_the_order_of_features_does_not_matter():
    _, X = sensors(200, period=12)
    reversed_ = TemporalImputer().fit_transform(X[:, ::-1])[:, ::-1]
    assert_allclose(reversed_, TemporalImputer().fit_transform(X), atol=0.02)


# Arbitrary arrays have outliers and empty columns.
@pytest.mark.filterwarnings("ignore::sklearn_petrels.InputWarning")
@settings(quick, max_examples=40)
@hypothesis.seed(SEED)
@given(
    X=arrays(
        st.sampled_from([np.float32, np.float64]),
        array_shapes(min_dims=2, max_dims=2, max_side=25),
        elements=st.floats(-(2.0**100), 2.0**100, width=32) | st.sampled_from([np.nan, 0, 1]),
    ),
    causal=st.booleans(),
)
def test_output_is_finite_and_keeps_what_was_observed(X, causal):
    X[-1, -1] = 1
    imputer, given = TemporalImputer(causal=causal), ~np.isnan(X)
    for Y in (imputer.fit_transform(X), imputer.transform(X), imputer.track(X).completed):
        assert Y.dtype == X.dtype
        assert np.isfinite(Y).all()
        assert_array_equal(Y[given], X[given])


def read_only(X):
    X = np.asfortranarray(X)
    X.flags.writeable = False
    return X


@pytest.mark.parametrize(
    ("convert", "missing_values"),
    [
        (read_only, np.nan),
        (lambda X: np.ma.array(np.nan_to_num(X), mask=np.isnan(X)), np.nan),
        (lambda X: np.where(np.isnan(X), None, X).tolist(), np.nan),
        (lambda X: pd.DataFrame(X).astype("Int64"), np.nan),
        (lambda X: pl.DataFrame(X, orient="row").fill_nan(None), np.nan),
        (lambda X: np.nan_to_num(X, nan=-200).astype(int), -200),
        (lambda X: sparse.csr_array(np.nan_to_num(X)), "unstored"),
    ],
)
def test_every_kind_of_input_gives_the_same(convert, missing_values):
    X = np.round(100 * sensors(40, 5)[1]) + 1000
    plain = TemporalImputer(PETRELSTransformer(2, random_state=0))
    other = clone(plain).set_params(estimator__missing_values=missing_values)
    assert_array_equal(other.fit_transform(convert(X)), plain.fit_transform(X))
    assert_array_equal(other.track(convert(X)).completed, plain.track(X).completed)


def test_frames_keep_their_labels():
    index = pd.date_range("2024-01-01", periods=40, freq="h")
    frame = pd.DataFrame(sensors(40, 3)[1], index, list("abc"))
    pipeline = make_pipeline(TemporalImputer(), StandardScaler()).set_output(transform="pandas")
    for result in (pipeline.fit_transform(frame), TemporalImputer().track(frame).completed):
        assert result.index.equals(index)
        assert list(result.columns) == list("abc")
    assert TemporalImputer().track(pl.DataFrame(frame.to_dict("list"))).completed.columns == list(
        "abc"
    )
    with pytest.raises(ValueError, match="same order"):
        pipeline[0].track(frame[list("cba")])


@both_modes
def test_an_empty_column_is_kept_and_named(causal):
    frame = pd.DataFrame(sensors(40, 3)[1], columns=list("abc")).assign(b=np.nan)
    with pytest.warns(UserWarning, match=r"columns \['b'\]") as caught:
        assert np.isfinite(TemporalImputer(causal=causal).fit_transform(frame)).all()
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["fit", "fit_transform", "transform", "track"])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.r_[np.ones((200, 3)), [[1, np.inf, 1]]], "infinity in column 1"),
        (np.ones((4, 3), complex), "real and imaginary parts"),
        (np.ones(3), "2D array"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(method, bad, message):
    imputer = TemporalImputer().fit(sensors(20, 3)[1])
    before = pickle.dumps(imputer)
    with pytest.raises(ValueError, match=message):
        getattr(imputer, method)(bad)
    assert pickle.dumps(imputer) == before


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("method", ["transform", "track"])
def test_text_in_a_modelled_column_is_named_and_changes_nothing(method):
    imputer = TemporalImputer().fit(sensors(20, 3)[1])
    before = pickle.dumps(imputer)
    with pytest.raises(ValueError, match="'when'"):
        getattr(imputer, method)(pd.DataFrame({"a": [1.0], "when": ["noon"], "c": [1.0]}))
    assert pickle.dumps(imputer) == before


def test_other_mistakes_are_explained():
    _, X = sensors(20, 3)
    with pytest.raises(TypeError, match="instance of PETRELSTransformer"):
        TemporalImputer(StandardScaler()).fit(X)
    with pytest.raises(MemoryError, match=r"GiB.*fewer rows"):
        TemporalImputer(missing_values="unstored").fit(sparse.csr_array((10**6, 10**6)))
    imputer = TemporalImputer(PETRELSTransformer(2))
    with pytest.raises(ValueError, match="no observed entry"):
        imputer.fit(X * np.nan)
    with pytest.raises(NotFittedError):
        imputer.transform(X)
    imputer.track(X)
    with pytest.raises(ValueError, match="expecting 3 features"):
        imputer.track(X[:, :2])
    imputer.set_params(estimator__discount_factor=0.9).track(X)
    assert imputer.estimator_.discount_factor == 0.9
    with pytest.raises(ValueError, match="n_components cannot change"):
        imputer.set_params(estimator__n_components=1).track(X)


# Saved models


def test_a_saved_stream_continues_exactly(tmp_path):
    _, X = sensors(400, 6, period=12)
    imputer = TemporalImputer()
    imputer.track(X[:250])
    joblib.dump(imputer, tmp_path / "model")
    copies = [joblib.load(tmp_path / "model", mmap_mode=mode) for mode in (None, "r")]
    copies.append(pickle.loads(pickle.dumps(imputer)))
    expected = imputer.track(X[250:]).completed
    for copy in copies:
        assert_array_equal(copy.track(X[250:]).completed, expected)


def test_a_newer_or_damaged_model_is_refused():
    state = TemporalImputer().fit(sensors(200, 4, period=12)[1]).__getstate__()
    with pytest.raises(ValueError, match="Upgrade sklearn-petrels"):
        TemporalImputer().__setstate__({**state, "_format": FORMAT + 1})
    for name, value in state["_model"].items():
        cut = value[1:] if isinstance(value, np.ndarray | list) else 10**6
        for wrong in (None, cut) if np.size(value) or name == "names" else (None,):
            with pytest.raises(ValueError, match="damaged"):
                TemporalImputer().__setstate__(
                    {**state, "_model": {**state["_model"], name: wrong}}
                )


# scikit-learn's checks


@both_modes
def test_estimator_checks(causal):
    estimator_checks.check_estimator(TemporalImputer(causal=causal), on_skip=None)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_param_validation",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_checks_of_names_and_frames(check):
    getattr(estimator_checks, check)("TemporalImputer", TemporalImputer())


class WithMissingValues(TemporalImputer):
    """The checks' own data has no missing values, so the order of rows would not matter."""

    def transform(self, X):
        return super().transform(np.where(X < 1, np.nan, X))


@pytest.mark.parametrize("check", ["sample_order_invariance", "subset_invariance"])
def test_with_missing_values_the_output_depends_on_the_other_rows(check):
    with pytest.raises(AssertionError, match="not invariant"):
        getattr(estimator_checks, f"check_methods_{check}")("WithHoles", WithMissingValues())


# Scores, bounds and plots


def test_the_score_is_the_leave_one_out_error_and_guides_a_search():
    X = with_missing(persistent(400, 2))
    # The true model expects 0.68. No prediction from earlier rows alone expects less than 1.
    assert 0.5 < -TemporalImputer().fit(X).score(X) < 1
    frame = pd.DataFrame(X, pd.date_range("2024", periods=400))
    search = GridSearchCV(TemporalImputer(), {"causal": [True, False]}, cv=TimeSeriesSplit(2))
    assert search.fit(frame).best_params_ == {"causal": False}


def test_bounds_and_indicators():
    X = with_missing(np.maximum(persistent(200, 3), 0))
    imputer = TemporalImputer(min_value=0.5, max_value="observed", add_indicator=True)
    out, missing = imputer.fit_transform(X), np.isnan(X)
    assert_array_equal(out[:, 3:], missing)
    assert_array_equal(out[:, :3][~missing], X[~missing])
    for imputed in (out[:, :3][missing], imputer.track(X).completed[missing]):
        assert imputed.min() == 0.5
    assert imputer.forecast(5).min() >= 0.5


def test_the_warning_filters_are_never_touched(monkeypatch):
    for name in ("filterwarnings", "resetwarnings"):
        monkeypatch.setattr(warnings, name, None)
    TemporalImputer().fit(with_missing(persistent(50, 3)))


def test_the_display_draws_a_column_in_time_order():
    frame = pd.DataFrame(
        with_missing(persistent(80, 2)), pd.date_range("2024", periods=80), ["a", "b"]
    )
    imputer = TemporalImputer().fit(frame)
    completed, std = imputer.complete(frame, return_std=True)
    display = SeriesDisplay.from_estimator(imputer, frame[::-1], feature="b", coverage=0.5)
    assert_array_equal(display.line_.get_xdata(), frame.index)
    assert_allclose(display.line_.get_ydata(), completed["b"])
    assert_allclose(display.points_.get_ydata(), frame["b"].dropna())
    top = display.band_.get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((completed + 0.67449 * std)["b"].max(), abs=1e-4)
    with pytest.raises(ValueError, match="not a column"):
        SeriesDisplay.from_estimator(imputer, frame, feature="c")
    plt.close("all")
