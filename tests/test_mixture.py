"""`MixtureImputer`, through its public API."""

import pickle
import pickletools

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import generator
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.impute import KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale

from sklearn_petrels import InputWarning, MixtureImputer, PETRELSTransformer
from sklearn_petrels._mixing import fitting


@pytest.fixture(autouse=True)
def few_members(monkeypatch):
    """More members only refine the result, and would take most of the time."""
    monkeypatch.setattr(fitting, "MAX_MEMBERS", 4)


def imputer(*arguments, **parameters):
    return MixtureImputer(*arguments, **{"random_state": 0} | parameters)


def planes(n=400, d=8, n_planes=4, rank=2, noise=0.1, seed=0):
    rng = generator(seed)
    bases, centres = rng.standard_normal((n_planes, rank, d)), rng.standard_normal((n_planes, d))
    which = rng.integers(n_planes, size=n)
    X = np.einsum("ir,ird->id", rng.standard_normal((n, rank)), bases[which]) + centres[which]
    return X + noise * rng.standard_normal((n, d))


def with_missing(X, fraction=0.2, seed=1):
    return np.where(generator(seed).random(X.shape) < fraction, np.nan, X)


def error(imputed, X, Y):
    return np.sqrt(np.mean(((np.asarray(imputed) - X) / X.std(axis=0))[np.isnan(Y)] ** 2))


def one_subspace(Y, rank="auto"):
    return PETRELSTransformer(rank, output="completed", random_state=0).fit_transform(Y)


def streamed(Y, size, model=None):
    model = model or imputer()
    for start in range(0, len(Y), size):
        model.partial_fit(Y[start : start + size])
    return model


X = planes()
Y = with_missing(X)


@pytest.fixture(scope="module")
def fitted():
    return imputer().fit(Y)


# Accuracy


def test_several_planes_beat_one_subspace_on_new_rows():
    X = planes(900)
    Y = with_missing(X)
    imputed = imputer().fit(Y[:600]).transform(Y[600:])
    assert error(imputed, X[600:], Y[600:]) < 0.5 * error(one_subspace(Y), X, Y)


def test_a_real_table_beats_neighbours():
    X = scale(load_wine().data)
    Y = with_missing(X)
    assert error(imputer().fit_transform(Y), X, Y) < error(KNNImputer().fit_transform(Y), X, Y)


@pytest.mark.parametrize(("n", "d"), [(500, 10), (100, 40), (80, 130)])
def test_one_subspace_is_imputed_as_well_as_by_petrels(n, d):
    X = planes(n, d, n_planes=1, rank=3, noise=0.3)
    Y = with_missing(X)
    imputed = imputer(min_value=None, max_value=None).fit_transform(Y)  # PETRELS has no bounds
    assert error(imputed, X, Y) < 1.03 * error(one_subspace(Y), X, Y)


def test_wide_tables_find_their_planes_in_linear_memory():
    sizes = []
    for d in (104, 208):
        X = planes(150, d, n_planes=3)
        Y = with_missing(X)
        model = imputer(3, n_components=2).fit(Y)
        assert error(model.transform(Y), X, Y) < 0.5 * error(one_subspace(Y, 2), X, Y)
        sizes.append(len(pickle.dumps(model._model.ensemble.groups[0][0])))
    assert sizes[1] < 2.3 * sizes[0]


def test_intervals_cover():
    coverages = []  # each is calibrated on few entries, and has a standard error of 0.016
    for seed in range(4):
        X = planes(seed=10 + seed)
        Y = with_missing(X)
        imputed, std = imputer().fit(Y).complete(Y, return_std=True)
        assert ((std > 0) == np.isnan(Y)).all()
        coverages.append((np.abs(imputed - X) < 1.96 * std)[np.isnan(Y)].mean())
    assert 0.91 < np.mean(coverages) < 0.98


def test_draws_restore_the_covariance_of_the_missing_values():
    rng = generator(0)
    X = rng.multivariate_normal(np.zeros(3), [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], 1200)
    Y = X.copy()
    Y[:600, :2] = np.nan
    model = imputer(sample_posterior=True).fit(Y)
    first, second = model.transform(Y), model.transform(Y)
    np.testing.assert_allclose(np.cov(first[:600].T), np.cov(X.T), atol=0.25)
    assert (first != second)[np.isnan(Y)].mean() > 0.99
    np.testing.assert_array_equal(clone(model).fit_transform(Y), first)


# Invariance


@pytest.mark.parametrize(("units", "offset"), [(10.0 ** np.arange(-12, 12, 3), 0), (1, 1e9)])
def test_units(units, offset):
    moved = Y * units + offset
    imputed = (imputer().fit_transform(moved) - offset) / units
    expected = imputer().fit_transform((moved - offset) / units)  # with the same rounding
    # Rounding can still move a row to another component, so compare on average.
    assert error(imputed, expected, Y) < 0.005


def test_threads():
    np.testing.assert_allclose(imputer(n_jobs=2).fit_transform(Y), imputer().fit_transform(Y))


def test_kinds_of_input(fitted):
    expected = fitted.transform(Y)
    np.testing.assert_array_equal(expected[~np.isnan(Y)], Y[~np.isnan(Y)])
    for same in (np.asfortranarray(Y), np.ma.masked_invalid(Y), pd.DataFrame(Y).astype("Float64")):
        np.testing.assert_allclose(fitted.transform(same), expected)
    stored = sparse.csr_array(np.nan_to_num(Y))
    imputed = imputer(missing_values="unstored").fit_transform(stored)
    np.testing.assert_allclose(imputed, imputer().fit_transform(Y))


def test_large_input_is_sampled_and_then_read_in_chunks(monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 300)
    X = planes(2400)
    Y = with_missing(X)
    lazy = da.from_array(Y, chunks=(600, -1))
    model = imputer().fit(lazy)
    assert model._model.ensemble.groups[0][0].subsets[0].mixture.counts.sum() == pytest.approx(2400)
    imputed = model.transform(lazy)
    assert isinstance(imputed, da.Array)
    assert error(imputed.compute(), X, Y) < error(imputer().fit(Y[:300]).transform(Y), X, Y)


def test_a_column_that_the_sample_misses_is_still_learned(monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_ROWS", 100)
    table = np.c_[planes(3000, 3), np.full(3000, np.nan)]
    table[[5, 6], 3] = 70, 72
    # Mixtures only: the single subspace shrinks the mean of a nearly empty column towards zero.
    imputed = imputer(2, min_value=None).fit_transform(table)
    assert imputed[:, 3].mean() == pytest.approx(71, abs=1)


def test_a_wide_and_mostly_missing_matrix_is_imputed_by_the_subspace():
    X = planes(300, 120, n_planes=1, noise=0.3)
    Y = with_missing(X, 0.85)
    imputed = imputer(n_components=2, min_value=None, max_value=None).fit_transform(Y)
    assert error(imputed, X, Y) < 1.02 * error(one_subspace(Y, 2), X, Y)


# Awkward tables


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    "table",
    [Y[:1], Y[:2], Y[:30, :1], np.zeros((20, 3)), X[:30], np.outer(X[:40, 0], [1, 2, 3])],
    ids=["one row", "two rows", "one column", "zeros", "complete", "rank one"],
)
@pytest.mark.filterwarnings("ignore:.*observed:UserWarning")  # a tiny table has empty columns
def test_degenerate_tables(table, method):
    model = getattr(imputer(), method)(table)
    assert np.isfinite(model.complete(with_missing(table, 0.5), return_std=True)).all()


def test_constant_and_empty_columns_and_empty_rows():
    table = np.c_[Y, with_missing(np.full(400, 0.1)), np.full(400, np.nan)]
    table[0] = np.nan
    with pytest.warns(UserWarning, match=r"columns \[9\]") as caught:
        imputed = imputer(min_value=None, max_value=None).fit_transform(table)
    assert len(caught) == 1
    assert (imputed[:, 8] == 0.1).all()
    assert np.isfinite(imputed).all()
    np.testing.assert_allclose(imputed[0, :8], X.mean(axis=0), atol=0.35)
    assert error(imputed[1:, :8], X[1:], Y[1:]) < 1.15 * error(imputer().fit_transform(Y), X, Y)


def test_a_row_with_an_outlier_is_imputed_within_the_bounds(fitted):
    with pytest.warns(InputWarning, match="Outliers were ignored"):
        imputed = fitted.transform([[1e90, *[np.nan] * 7]])
    assert (np.abs(imputed[0, 1:]) <= np.abs(X).max()).all()


@pytest.mark.parametrize("bad", [np.where(Y > 3, np.inf, Y), Y[:, :3]], ids=["inf", "width"])
def test_bad_input_leaves_the_model_as_it_was(bad):
    model = streamed(Y[:100], 100)
    before = model.transform(Y)
    with pytest.raises(ValueError, match=r"infinity|features"):
        model.partial_fit(bad)
    np.testing.assert_array_equal(model.transform(Y), before)


# Frames


def frame():
    size = pd.Series(pd.cut(X[:, 0], [-np.inf, -0.5, 0.5, np.inf], labels=["s", "m", "l"]))
    return pd.DataFrame(X, columns=list("abcdefgh")).assign(
        size=size,
        flag=pd.Series(X[:, 1] > 0, dtype="boolean"),
        colour=np.where(X[:, 2] > 0, "red", "blue"),
        name=[f"row {i}" for i in range(400)],
        when=pd.date_range("2024", periods=400),
    )


def test_categories_are_imputed_and_other_columns_pass_through():
    whole, missing = frame(), np.arange(400) % 5 == 0
    table = whole.assign(**{name: whole[name].mask(missing) for name in ("size", "flag", "colour")})
    model = imputer().fit(table)
    imputed = model.complete(table)
    assert imputed.dtypes.equals(table.dtypes)
    assert imputed[["name", "when"]].equals(whole[["name", "when"]])
    assert ((imputed == whole)[missing].mean() > 0.8).all()
    assert (model.complete(table.assign(colour="green"))["colour"] == "green").all()
    drawn = model.set_params(sample_posterior=True).complete(table)
    assert 0.6 < (drawn == whole)["size"][missing].mean() < 1


def test_a_stream_learns_a_category_that_appears_late():
    table = frame().drop(columns=["name", "when"])
    late = table.assign(colour=np.where(X[:, 3] > 0.5, "green", table["colour"]))
    model = streamed(pd.concat([table[:50], late, late]), 50)
    imputed = model.complete(late.assign(colour=late["colour"].mask(np.ones(400, bool))))
    assert (imputed["colour"] == "green")[late["colour"] == "green"].mean() > 0.7


def test_in_a_pipeline_with_indicators():
    table, y = pd.DataFrame(Y, columns=list("abcdefgh")), X[:, 0] > 0
    steps = make_pipeline(imputer(add_indicator=True), LogisticRegression())
    assert steps.set_output(transform="pandas").fit(table, y).score(table, y) > 0.9
    assert steps[-1].feature_names_in_[8] == "missingindicator_a"


def test_a_search_needs_no_labels():
    search = GridSearchCV(imputer(), {"n_subspaces": [1, 8]}, cv=2, refit=False).fit(Y)
    assert search.best_params_ == {"n_subspaces": 8}


def test_the_score_is_the_error_when_each_column_is_left_out(fitted):
    free = pickle.loads(pickle.dumps(fitted)).set_params(min_value=None, max_value=None)
    errors = [free.transform(np.where(np.arange(8) == j, np.nan, Y))[:, j] for j in range(8)]
    errors = (np.transpose(errors) - Y) / np.nanstd(Y, axis=0)
    assert fitted.score(Y) == pytest.approx(-np.nanmean(errors**2))


def test_verbose(capsys):
    imputer(verbose=1).fit(Y[:50])
    assert "fitting" in capsys.readouterr().out


# Streams


def test_a_stream_comes_near_the_fit_in_constant_memory():
    X = planes(4000, 6, noise=0.3)
    Y = with_missing(X)
    model = streamed(Y[:2500], 100)
    size = len(pickle.dumps(model))
    streamed(Y[2500:], 500, model)
    assert len(pickle.dumps(model)) < 1.02 * size
    X, Y = X[:2000], Y[:2000]
    assert error(model.transform(Y), X, Y) < 1.1 * error(imputer().fit_transform(Y), X, Y)


def test_a_stream_may_start_with_one_row_and_a_column_may_appear_late():
    X = planes(700) * 10.0 ** np.arange(-4, 4) + 1e6
    Y = with_missing(X)
    Y[:100, 0] = np.nan
    model = streamed(Y[5:], 50, streamed(Y[:5], 1))
    assert model.n_samples_seen_ == 700
    assert error(model.transform(Y), X, Y) < 0.75 * error(imputer(1).fit_transform(Y), X, Y)


def test_discounting_follows_a_change():
    """A factor of 0.99 is as good as a fit to the last 100 rows, and no discount is worse."""
    ratios = []
    for seed in range(4):
        old, new = planes(1000, n_planes=1, seed=10 + seed), planes(500, n_planes=1, seed=5 + seed)
        stream, Y = with_missing(np.r_[old, new]), with_missing(new)
        models = [streamed(stream, 250, imputer(1, discount_factor=f)) for f in (1.0, 0.99)]
        oracle = error(imputer(1).fit(stream[-100:]).transform(Y), new, Y)
        ratios.append([error(model.transform(Y), new, Y) / oracle for model in models])
    undiscounted, discounted = np.mean(ratios, axis=0)
    assert discounted < 1.1 < undiscounted


def test_the_structure_cannot_change_in_mid_stream():
    with pytest.raises(ValueError, match="n_components"):
        streamed(Y[:30], 30).set_params(n_components=2).partial_fit(Y)


def test_a_second_fit_does_not_depend_on_the_first():
    again = streamed(planes(30, 3), 30).fit(Y[:60])
    np.testing.assert_array_equal(again.transform(Y), imputer().fit(Y[:60]).transform(Y))


# Saving


def test_a_saved_model_names_no_private_class_and_can_keep_learning(tmp_path):
    model = streamed(Y[:200], 100)
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(model))}
    modules = {word for word in words if word.startswith("sklearn_petrels")}
    assert modules == {"sklearn_petrels._mixture"}
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    model.n_samples_seen_ = loaded.n_samples_seen_ = 2**31
    results = [each.partial_fit(Y[200:]).transform(Y) for each in (model, loaded)]
    np.testing.assert_allclose(*results)


def test_a_damaged_model_is_refused(fitted):
    state = fitted.__getstate__()
    subset = state["_model"]["groups"][0][0]["subsets"][0]
    subset["sums"] = subset["sums"][:, 1:]
    with pytest.raises(ValueError, match="damaged"):
        MixtureImputer().__setstate__(state)
