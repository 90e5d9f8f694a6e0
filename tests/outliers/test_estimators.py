"""Each estimator either resists a few outliers, or warns about them."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import generator, imputation_error, small
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.signal import lfilter
from sklearn import datasets

from sklearn_petrels import (
    InputWarning,
    MixtureImputer,
    PETRELSTransformer,
    SubspaceAnomalyDetector,
    TemporalImputer,
)

UNITS = np.geomspace(0.1, 30, 8)


def plant(n_rows=600, seed=0):
    """Return eight sensors that follow two slow factors, and a copy with missing values."""
    rng = generator(seed)
    causes = lfilter([0.44], [1, -0.9], rng.normal(size=(n_rows, 2)), axis=0)
    truth = (5 + causes @ rng.normal(size=(2, 8)) + rng.normal(0, 0.2, (n_rows, 8))) * UNITS
    return truth, np.where(rng.random(truth.shape) < 0.2, np.nan, truth)


def error(imputed, truth, X, start=100):
    return imputation_error(imputed / UNITS, truth / UNITS, X, slice(start, None))


def corrupted(X, kind):
    X, rng = X.copy(), generator(1)
    chosen, seen = rng.random(X.shape) < 0.005, ~np.isnan(X)
    if kind == "typos":
        X[chosen] *= 1000
    elif kind == "codes":
        X[chosen & seen] = -99_999
    elif kind == "rows":
        X[seen & (np.arange(len(X)) % 150 == 70)[:, None]] = 99_999
    elif kind == "stuck":
        X[300:330, 2] = np.where(seen[300:330, 2], -9999, np.nan)
    else:
        X[int(kind[-1]), 2] = -9999
    return X


def in_blocks(X):
    model = MixtureImputer(random_state=0)
    for block in [*X[:40, None], *np.array_split(X[40:], 10)]:
        model.partial_fit(block)
    return model.transform(X)


IMPUTERS = {
    "mixture": lambda X: MixtureImputer(random_state=0).fit_transform(X),
    "mixture stream": in_blocks,
    "smoothing": lambda X: TemporalImputer().fit_transform(X),
    "causal": lambda X: TemporalImputer().track(X).completed,
}
KINDS = pytest.mark.parametrize("kind", ["typos", "codes", "rows", "stuck", "row 0", "row 1"])


@KINDS
@pytest.mark.parametrize("name", IMPUTERS)
def test_imputers_treat_outliers_as_if_they_were_missing(name, kind):
    truth, X = plant()
    bad = corrupted(X, kind)
    with pytest.warns(InputWarning, match="Outliers were ignored"):
        imputed = IMPUTERS[name](bad)
    assert_array_equal(imputed[bad == bad], bad[bad == bad])
    ideal = IMPUTERS[name](np.where(bad == X, X, np.nan))
    assert error(imputed, truth, bad) < 1.1 * error(ideal, truth, bad)


@pytest.mark.parametrize("make", [MixtureImputer, TemporalImputer])
def test_outliers_are_reported_and_affect_neither_bounds_nor_later_rows(make):
    X = pd.DataFrame(plant()[1], columns=list("abcdefgh"))
    X.loc[[5, 50], "c"], X.loc[9, "a"] = 1e5, -1e4
    with pytest.warns(InputWarning, match="2 in column 'c', 1 in column 'a'"):
        model = make(max_value="observed").fit(X)
    assert model._high[2] == X["c"].drop([5, 50]).max()
    model, new = pickle.loads(pickle.dumps(model)), X[100:200].copy()
    new.loc[150, "b"] = np.nan
    expected, score = model.complete(new), model.score(new)
    new.loc[150, "b"] = expected.loc[150, "b"] = 1e6
    with pytest.warns(InputWarning, match="1 in column 'b'"):
        imputed, std = model.complete(new, return_std=True)
    assert_array_equal(imputed, expected)
    assert std.loc[150, "b"] == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        assert model.score(new) == pytest.approx(score)


def test_outliers_are_found_in_dask_chunks():
    truth, X = plant()
    with pytest.warns(InputWarning, match="Outliers"):
        model = MixtureImputer(random_state=0).fit(da.from_array(corrupted(X, "codes"), (200, 8)))
    assert error(model.transform(X), truth, X) < 1.1 * error(IMPUTERS["mixture"](X), truth, X)


def test_a_stream_that_restarts_depends_neither_on_batch_sizes_nor_on_saving():
    X = corrupted(plant(100)[1], "row 1")
    model, parts = TemporalImputer(), []
    warnings.simplefilter("ignore", InputWarning)
    for block in np.split(X, [1, 3, 6, 7, 30]):
        parts.append(model.track(block).completed)
        model = pickle.loads(pickle.dumps(model))
    assert_allclose(np.vstack(parts), TemporalImputer().track(X).completed)


@pytest.mark.parametrize("name", ["smoothing", "causal"])
def test_a_jump_of_level_is_followed(name):
    truth, X = plant()
    for array in (truth, X):
        array[560:, 3] += 100 * UNITS[3]
    missing = np.flatnonzero(np.isnan(X[:, 3]))
    assert np.abs(IMPUTERS[name](X) - truth)[missing[missing > 570], 3].max() < 20 * UNITS[3]


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "diabetes", "linnerud"])
def test_bundled_tables_get_no_warning(name):
    X = getattr(datasets, f"load_{name}")().data
    for model in (MixtureImputer(1), TemporalImputer(), TemporalImputer(causal=True)):
        assert_array_equal(model.fit_transform(X), X)
    assert_array_equal(PETRELSTransformer(output="completed").fit_transform(X), X)


# Least squares


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # from the outlier
@pytest.mark.parametrize("options", [{}, {"n_components": 2, "discount_factor": 0.99}])
@pytest.mark.parametrize("form", [pd.DataFrame, da.from_array, lambda X: X + 0j])
def test_least_squares_names_the_columns_that_a_few_outliers_dominate(make, form, options):
    X = plant()[1]
    X[400, 6] = 1e6
    if "discount_factor" not in make().get_params():
        options = {}
    with pytest.warns(InputWarning, match='1 in column 6.*loss="huber"'):
        make(allow_complex=True, **options).fit(form(X))


# Huber's loss


def completer(make, **options):
    return make(output="completed", **options)


@KINDS
@pytest.mark.parametrize("rank", ["auto", 2])
def test_a_huber_fit_is_as_good_as_least_squares_on_clean_data(kind, rank):
    truth, X = plant()
    bad, model = corrupted(X, kind), PETRELSTransformer(rank, output="completed")
    clean = error(model.fit_transform(np.where(bad == X, X, np.nan)), truth, bad)
    imputed = model.set_params(loss="huber").fit_transform(bad)
    assert error(imputed, truth, bad) < 1.05 * clean
    assert_array_equal(imputed[bad == bad], bad[bad == bad])


@KINDS
def test_a_huber_stream_is_as_good_as_least_squares_on_clean_data(make_variant, kind):
    truth, X = plant()
    bad, model = corrupted(X, kind), completer(make_variant, n_components=2)
    clean = error(model.track(np.where(bad == X, X, np.nan)).completed, truth, bad, 200)
    robust = completer(make_variant, n_components=2, loss="huber")
    assert error(robust.track(bad).completed, truth, bad, 200) < 1.2 * clean


@pytest.mark.parametrize(
    "options", [{"scale": False}, {"discount_factor": 0.99}, {"noise": "per_feature"}]
)
@pytest.mark.parametrize("phase", [1, np.exp(1j)])
def test_huber_resists_with_other_options(options, phase):
    truth, X = (part * phase for part in plant())
    model = PETRELSTransformer(2, output="completed", allow_complex=True, random_state=0, **options)
    clean = error(model.fit_transform(X), truth, X)
    model.set_params(loss="huber")
    assert error(model.fit_transform(corrupted(X, "typos")), truth, X) < 1.2 * clean


def test_huber_on_sparse_rows():
    data = small(600, 40, observed=0.3)
    X = np.nan_to_num(data.X)
    X[X != 0] += 500 * (np.arange(np.count_nonzero(X)) % 300 == 0)
    model = PETRELSTransformer(3, loss="huber", missing_values=0).fit(sparse.csr_array(X))
    assert imputation_error(model.complete(sparse.csr_array(X)), data.signal, data.X) < 0.1


def test_huber_costs_little_on_columns_that_are_mostly_zero():
    rng = generator(0)
    cause = rng.normal(size=(1500, 2)) @ rng.normal(size=(2, 12))
    truth = np.maximum(cause / cause.std(0) + rng.normal(0, 0.4, cause.shape) - 1.2, 0)
    X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    plain, robust = (
        imputation_error(
            PETRELSTransformer(output="completed", loss=loss).fit_transform(X), truth, X
        )
        for loss in ("squared", "huber")
    )
    assert robust < 1.05 * plain


def test_a_huber_model_of_clean_rows_resists_later_outliers():
    X = plant()[1]
    model = pickle.loads(pickle.dumps(PETRELSTransformer(loss="huber", scale=True).fit(X)))
    missing, bad = X[:50].copy(), X[:50].copy()
    missing[:, 0], bad[:, 0] = np.nan, 1e6
    assert_allclose(model.transform(bad), model.transform(missing))
    assert model.score_samples(bad).max() < -1e10  # its error still counts


def test_a_huber_stream_follows_a_jump_of_level():
    truth, X = plant(1000)
    for array in (truth, X):
        array[500:, 3] += 100 * UNITS[3]
    model = PETRELSTransformer(3, output="completed", loss="huber", random_state=0)
    assert error(model.track(X).completed, truth, X, 800) < 2


# The detector


def test_one_training_outlier_does_not_mask_a_later_fault_in_its_column():
    X = plant(1000)[0]
    X[100, 4] = 1e6
    X[900:, 4] += 3 * UNITS[4]
    detector = SubspaceAnomalyDetector().fit(X[:900])
    assert detector.predict(X[:900])[100] == -1
    assert np.mean(detector.predict(X[900:]) == -1) > 0.95
