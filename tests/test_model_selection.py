"""The scorers and the splitter."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import drifting, generator, imputation_error, small, snapshot
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import Ridge, SGDClassifier, SGDRegressor
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import Binarizer, FunctionTransformer, PowerTransformer, StandardScaler

from sklearn_petrels import MixtureImputer, PETRELSTransformer, TemporalImputer
from sklearn_petrels.model_selection import (
    WholeMatrixSplit,
    _completion,
    completion_scorer,
    tracking_scorer,
)
from sklearn_petrels.model_selection._masks import masks

OPTIONS = {"scoring": completion_scorer, "cv": WholeMatrixSplit(), "error_score": "raise"}
search = partial(GridSearchCV, **OPTIONS)


def hidden_in(missing):
    columns, rows = np.nonzero(~missing.T)
    for marks in masks(rows, columns, len(missing)):
        hidden = np.zeros_like(missing)
        hidden[rows[marks], columns[marks]] = True
        yield hidden


@given(
    arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12)).filter(lambda m: not m.all())
)
def test_no_mask_empties_a_row_or_a_column(missing):
    for hidden in hidden_in(missing):
        for axis in (0, 1):
            assert ((missing | hidden).all(axis) == missing.all(axis)).all()


def test_masks_have_gaps_like_the_real_ones():
    missing = np.repeat(generator(0).random((40, 30)) < 0.2, 25, axis=0)
    for hidden in hidden_in(missing):
        assert hidden.sum() / np.sum(hidden[1:] & ~hidden[:-1]) > 15
        assert 0.02 < hidden.sum() / np.sum(~missing) < 0.08


@pytest.mark.parametrize(("share", "low", "high"), [(0, 0.02, 0.021), (0.97, 0.06, 0.11)])
def test_masks_hide_a_moderate_share_of_complete_and_of_sparse_data(share, low, high):
    missing = generator(0).random((600, 150)) < share
    assert all(low <= hidden.sum() / np.sum(~missing) <= high for hidden in hidden_in(missing))


def test_the_score_is_the_squared_error_in_standard_deviations():
    X, errors = small().X * np.arange(1, 21), []
    for hidden in hidden_in(np.isnan(X)):
        means = np.nanmean(np.where(hidden, np.nan, X), axis=0)
        errors += list(((X - means) / np.nanstd(X, axis=0))[hidden] ** 2)
    assert completion_scorer(SimpleImputer(), X) == pytest.approx(-np.mean(errors))


def stored(X):
    return sparse.coo_matrix((X[X == X], np.nonzero(X == X)), X.shape)


@pytest.mark.parametrize(
    ("convert", "marker"),
    [
        (np.ndarray.tolist, np.nan),
        (np.ma.masked_invalid, np.nan),
        (partial(np.nan_to_num, nan=-999), -999),
        (pd.DataFrame, np.nan),
        (lambda X: pd.DataFrame(X).add_prefix("a").convert_dtypes(), np.nan),
        (lambda X: pl.DataFrame(X, nan_to_null=True), np.nan),
        (lambda X: pa.table({str(j): x for j, x in enumerate(X.T)}), np.nan),
        (lambda X: xr.DataArray(X.reshape(-1, 4, 5)), np.nan),
        (stored, "unstored"),
        (stored, 0),
        (sparse.csr_array, np.nan),
    ],
)
@pytest.mark.parametrize("solver", ["batch", "stream"])
def test_every_kind_of_input_scores_alike(convert, marker, solver, monkeypatch):
    monkeypatch.setattr(_completion, "BATCH_CELLS", 700)
    X, make = small(120).X, partial(PETRELSTransformer, 3, solver=solver, random_state=0)
    found = completion_scorer(make(missing_values=marker), convert(X))
    assert found == pytest.approx(completion_scorer(make(output="completed"), X))


def test_complex_data():
    X = small(dtype=complex).X
    assert -0.01 < completion_scorer(PETRELSTransformer(3, allow_complex=True), X) < 0


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_is_scored_in_the_units_of_its_input(output):
    X = pd.DataFrame(small().X * np.arange(1, 21) + 50).add_prefix("a")
    imputer = PETRELSTransformer(3, random_state=0)
    pipeline = make_pipeline(make_pipeline(StandardScaler(), "passthrough"), imputer, Ridge())
    expected = completion_scorer(imputer, X)
    assert completion_scorer(pipeline.set_output(transform=output), X) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Skipping features")
def test_imputers_may_add_drop_and_reorder_columns():
    X = pd.DataFrame(small(200, 4).X, columns=list("abcd")).assign(a=np.nan, e=1.0)
    swapped = make_column_transformer((SimpleImputer(), ["d", "c"]), (SimpleImputer(), ["b"]))
    expected = completion_scorer(SimpleImputer(keep_empty_features=True), X)
    for imputer in (SimpleImputer(), SimpleImputer(add_indicator=True), swapped):
        assert completion_scorer(imputer, X) == pytest.approx(expected)


def test_repeated_names_and_a_marker_within_a_column_transformer():
    X, model = small(200, 6).X, PETRELSTransformer(3, output="completed")
    expected = pytest.approx(completion_scorer(model, X))
    assert completion_scorer(model, pd.DataFrame(X, columns=list("aabcde"))) == expected
    within = make_column_transformer((model.set_params(missing_values=-9), slice(0, 6)))
    assert (
        completion_scorer(make_pipeline(within, StandardScaler()), np.nan_to_num(X, nan=-9))
        == expected
    )


def test_only_the_numbers_of_a_mixed_frame_are_hidden():
    frame = pd.DataFrame(small(120, 6, rank=2, observed=1.0).X).add_prefix("a")
    frame = frame.assign(year=np.arange(120) % 60, unit=np.repeat(["x", "y"], 60))
    for imputer in (TemporalImputer(time="year", group="unit"), MixtureImputer(1, random_state=0)):
        assert -0.5 < completion_scorer(imputer, frame) < 0


@pytest.mark.parametrize("observed", [0.6, 1.0])
def test_one_search_compares_imputers_of_any_library(observed):
    candidates = [SimpleImputer(), KNNImputer(), PETRELSTransformer(output="completed")]
    pipeline = Pipeline([("scale", PowerTransformer()), ("impute", SimpleImputer())])
    found = search(pipeline, {"impute": candidates}).fit(small(observed=observed).X)
    assert found.cv_results_["rank_test_score"].tolist() == [3, 2, 1]


def test_other_tools_and_workers_give_the_same_scores():
    X, model = small().X, PETRELSTransformer(2, random_state=0)
    expected = pytest.approx(completion_scorer(model, X))
    assert cross_val_score(model, X, n_jobs=2, **OPTIONS)[0] == expected
    found = RandomizedSearchCV(model, {"n_components": [1, 2]}, n_iter=2, **OPTIONS).fit(X)
    assert found.best_score_ == expected


def test_a_search_finds_the_discount_that_completes_best():
    (truth, X), grid = drifting(0.02, 800), [0.4, 0.9, 1]
    model = PETRELSTransformer(3, output="completed", random_state=0)
    completions = (clone(model).set_params(discount_factor=d).fit_transform(X) for d in grid)
    best = np.argmin([imputation_error(completed, truth, X) for completed in completions])
    assert search(model, {"discount_factor": grid}).fit(X).best_index_ == best == 1


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("options", [{}, {"output": "completed"}, {"noise": "per_row"}])
@pytest.mark.parametrize("how", [{"cv": 2}, OPTIONS], ids=["score", "completion"])
def test_ranks_that_add_nothing_tie_exactly(make, noise, options, how):
    X, grid = small(600, 40, observed=0.5, noise=noise).X, {"n_components": [2, 3, 4, 12]}
    scores = GridSearchCV(make(**options), grid, **how).fit(X).cv_results_["mean_test_score"]
    assert scores[0] < scores[1] == scores[2] == scores[3]


SCALED_LAST = make_pipeline(SimpleImputer(), StandardScaler())


class Unchanged(TransformerMixin, BaseEstimator):
    def fit_transform(self, X, y=None):
        return X


@pytest.mark.parametrize(
    ("estimator", "X", "words"),
    [
        (Ridge(), small().X, "has no fit_transform"),
        (Unchanged(), small().X, "left values missing"),
        (make_pipeline(Binarizer(), SimpleImputer()), small().X, "no inverse_transform"),
        (make_pipeline(FunctionTransformer(np.arcsinh), SimpleImputer()), small().X, "observed"),
        (make_column_transformer((SCALED_LAST, slice(0, 20))), small().X, "observed values"),
        (SimpleImputer(), np.ones((20, 3)), "no entry that can be hidden"),
        (SimpleImputer(), pd.DataFrame({"a": ["x", "y"]}), "no numeric column"),
    ],
)
def test_what_cannot_be_scored_says_why(estimator, X, words):
    with pytest.raises((TypeError, ValueError), match=words):
        completion_scorer(estimator, X)


@pytest.mark.parametrize("last", [SGDClassifier, SGDRegressor])
def test_tracking_scores_a_pipeline_by_predictions_before_it_learns(last):
    data = small(640)
    X, y = data.X, (data.signal[:, 0] > 0).astype(int)
    steps = PETRELSTransformer(3, axes="stable", random_state=0), last(random_state=0)
    pipeline = make_pipeline(*steps).fit(X[:400], y[:400])
    before = snapshot(pipeline)
    score = tracking_scorer(pipeline, pd.DataFrame(X[400:]), pd.Series(y[400:]))
    assert snapshot(pipeline) == before

    predictions = []
    for rows in np.arange(400, 640).reshape(-1, 8):
        Z = steps[0].transform(X[rows])
        predictions += list(steps[1].predict(Z))
        steps[0].partial_fit(X[rows])
        steps[1].partial_fit(Z, y[rows])
    error = np.mean((predictions - y[400:]) ** 2)
    assert score == pytest.approx(1 - error / (1 if last is SGDClassifier else y[400:].var()))


def test_tracking_counts_a_new_class_as_an_error():
    X, y = small().X, np.arange(300) % 2
    pipeline = make_pipeline(PETRELSTransformer(3), SGDClassifier()).fit(X, y)
    assert tracking_scorer(pipeline, X[:20], np.full(20, 7)) == 0


def test_tracking_says_why_it_cannot_score_a_pipeline():
    X, y = small().X, np.arange(300.0)
    with pytest.raises(TypeError, match="Ridge has no partial_fit"):
        tracking_scorer(make_pipeline(PETRELSTransformer(3), Ridge()).fit(X, y), X, y)
    with pytest.raises(ValueError, match="needs y"):
        tracking_scorer(make_pipeline(PETRELSTransformer(3), SGDRegressor()).fit(X, y), X)
