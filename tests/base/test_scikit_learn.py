"""scikit-learn's own checks, and the estimators inside its meta-estimators."""

import numpy as np
import pandas as pd
import pytest
from helpers import generator, small
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sklearn_petrels import (
    GROUSETransformer,
    MixtureImputer,
    PETRELSTransformer,
    SubspaceAnomalyDetector,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
OUTPUTS = pytest.mark.parametrize("output", ["coefficients", "completed"])


# These checks shuffle the rows, so they must fail for a fit that depends on the order.
SHUFFLING_CHECKS = {
    f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")
}


def assert_passes_the_checks(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None, on_fail=None)
    assert len(results) > 40
    fitted = clone(estimator).fit(small(30, 5).X)
    is_in_order = getattr(fitted, "solver_", None) == "stream"
    failures = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert failures.keys() == (SHUFFLING_CHECKS if is_in_order else set()), failures


@OUTPUTS
def test_estimator_checks(make, output):
    assert_passes_the_checks(make(output=output, random_state=None))


@pytest.mark.parametrize(
    "estimator",
    [
        PETRELSTransformer(1, subspace_alpha=0.1, alpha=0.1),
        PETRELSTransformer(2, penalty="l1", loss="huber", noise="per_feature"),
        PETRELSTransformer(2, discount_factor=0.98, alpha=0, damping=0, center=False, max_iter=3),
        PETRELSTransformer(loss="huber"),
        PETRELSTransformer(noise="per_row", output="completed"),
        *(GROUSETransformer(1, step=step) for step in ("greedy", "constant", "diminishing")),
        SubspaceAnomalyDetector(),
    ],
    ids=repr,
)
def test_estimator_checks_of_other_settings(estimator):
    assert_passes_the_checks(estimator)


@pytest.mark.parametrize(
    "options", [{"axes": "stable", "n_components": None}, {"solver": "stream"}]
)
def test_estimator_checks_of_the_axes_and_the_solver(make, options):
    assert_passes_the_checks(make(**options))


@pytest.mark.parametrize("make_variant", ["simplified", "opast"], indirect=True)
def test_estimator_checks_of_the_variants(make_variant):
    assert_passes_the_checks(make_variant(2))


@estimator_checks.parametrize_with_checks([MixtureImputer()])
def test_estimator_checks_of_the_mixture(estimator, check):
    check(estimator)


def test_the_mixture_validates_its_parameters():
    estimator_checks.check_param_validation("MixtureImputer", MixtureImputer())


@OUTPUTS
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_param_validation",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
    ],
)
def test_checks_that_the_suite_leaves_out(make, output, check):
    estimator = make(2, output=output)
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_a_classifier_pipeline(make):
    X, y = load_iris(return_X_y=True)
    X[generator(0).random(X.shape) < 0.2] = np.nan
    pipeline = make_pipeline(StandardScaler(), make(3), LogisticRegression())
    assert cross_val_score(pipeline, X, y, cv=3).mean() > 0.85


def test_a_column_transformer_keeps_names_and_index(make):
    frame = pd.DataFrame(small(60, 8).X, 2 * np.arange(60), list("abcdefgh"))
    parts = [("low", make(2), list("abcd")), ("full", make(2, output="completed"), list("efgh"))]
    out = ColumnTransformer(parts).set_output(transform="pandas").fit_transform(frame)
    prefix = type(make()).__name__.lower()
    assert list(out) == [f"low__{prefix}0", f"low__{prefix}1", *(f"full__{c}" for c in "efgh")]
    assert out.index.equals(frame.index)
    assert out.notna().all(axis=None)


def test_a_parallel_grid_search_agrees_with_a_serial_one():
    grid = {"n_components": [1, 3], "discount_factor": [0.98, 1.0]}
    serial, parallel = (
        GridSearchCV(PETRELSTransformer(random_state=0), grid, cv=2, n_jobs=n).fit(small().X)
        for n in (1, 2)
    )
    assert parallel.best_params_["n_components"] == 3
    assert_allclose(*(search.cv_results_["mean_test_score"] for search in (serial, parallel)))


def test_a_clone_is_unfitted(make):
    model = make(2, loss="huber").fit(small().X)
    copy = clone(model)
    assert copy.get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        copy.complete(small().X)
    assert not hasattr(copy, "components_")
