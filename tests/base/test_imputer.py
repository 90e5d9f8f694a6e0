"""The imputers' base class, tested through a subclass that imputes the column means."""

import pickle
import pickletools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import MeanImputer, snapshot
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.impute import SimpleImputer

from sklearn_petrels import InputWarning

X = np.array([[1, 10, 5], [np.nan, 20, 6], [4, np.nan, 7], [1, 20, 8], [2, 40, 9]])
FRAME = pd.DataFrame(
    {
        "x": [1, np.nan, 2, 4, 1, 2],
        "size": pd.Categorical(["s", "l", None, "l", "m", "m"], ["s", "m", "l", "xl"], True),
        "town": ["b", "b", "a", None, "b", "b"],
        "flag": pd.array([True, None, True, False, True, True]),
        "code": ["p", "q", "r", "s", "t", "u"],
        "when": pd.date_range("2024-03-30", periods=6, tz="Europe/Paris"),
        "key": 2**60 + np.arange(6),
    },
    list("uvwxyz"),
)
# The column "code" holds identifiers, so its missing value is not imputed.
MISSING_CODE = FRAME.assign(code=["p", "q", "r", "s", None, "u"])
IMPUTED = MISSING_CODE.fillna({"x": 2, "size": "m", "town": "b", "flag": True})


def warns_of_code():
    return pytest.warns(InputWarning, match="'code'")


def assert_equals(frame, expected):
    assert frame.equals(expected)


def assert_polars_equals(frame, expected):
    """Old polars versions cannot compare categories from different sources."""
    assert (frame.schema, frame.rows()) == (expected.schema, expected.rows())


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pl.from_pandas, pa.table])
def test_numbers_and_categories_are_imputed_and_the_rest_passes_through(convert):
    given, expected = (convert(frame.reset_index(drop=True)) for frame in (MISSING_CODE, IMPUTED))
    with warns_of_code():
        model = MeanImputer().fit(given)
    same = assert_polars_equals if convert is pl.from_pandas else assert_equals
    for method in (model.complete, model.transform):
        with warns_of_code():
            same(method(given), expected)
    assert model._schema.modelled == [0, 1, 2, 3]


def test_a_dask_frame_gives_the_same_lazily():
    given = dd.from_pandas(MISSING_CODE, npartitions=3)
    with warns_of_code():
        model = MeanImputer(add_indicator=True).fit(given)
        eager = MeanImputer(add_indicator=True).fit(given.compute())
    for method in ("transform", "complete"):
        with warns_of_code():
            lazy = getattr(model, method)(given)
            assert_frame_equal(lazy.compute(), getattr(eager, method)(given.compute()))
            assert lazy.dtypes.equals(lazy.compute().dtypes)


def test_an_unseen_category_passes_through_and_is_missing_for_the_model():
    model = MeanImputer(add_indicator=True).fit(FRAME)
    later = FRAME.assign(town=["c", "b", "a", None, "b", "b"])
    completed, std = model.complete(later, return_std=True)
    assert completed["town"].tolist() == list("cbabbb")
    assert std["town"].tolist() == [0, 0, 0, 1, 0, 0]
    assert model.transform(later)["missingindicator_town"].tolist() == [0, 0, 0, 1, 0, 0]
    assert 2 not in next(iter(model._read(later[:1]).rows))[1].indices
    assert not std[["code", "when", "key"]].any(axis=None)


def test_a_stream_adds_categories_and_keeps_their_codes():
    model = MeanImputer().partial_fit(FRAME[:2])
    assert model._schema.n_categories.tolist() == [0, 2, 1, 2, 2]
    model.partial_fit(FRAME[2:])
    assert model._schema.levels[1] == ["s", "l", "m"]
    assert model._schema.levels[2] == ["b", "a"]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_row_of_nulls_without_types_is_imputed(library):
    model = MeanImputer().fit(FRAME[["x", "town", "flag"]])
    out = model.complete(library({"x": [None], "town": [None], "flag": [None]}))
    assert [np.asarray(out[name]).item() for name in ("x", "town", "flag")] == [2, "b", True]


def test_an_imputed_category_is_added_to_a_dtype_that_lacks_it():
    model = MeanImputer().fit(FRAME[["town"]])
    out = model.complete(pd.DataFrame({"town": pd.Categorical(["a", None])}))
    assert out["town"].tolist() == ["a", "b"]
    out = model.complete(pl.DataFrame({"town": ["a", None]}, {"town": pl.Enum(["a"])}))
    assert out["town"].to_list() == ["a", "b"]


@pytest.mark.parametrize("features", [["b"], [1], [-2], [False, True, False]])
def test_categories_can_be_named(features):
    frame = pd.DataFrame(X, columns=list("abc"))
    assert MeanImputer(features).fit_transform(frame)[2, 1] == 20  # the mean is 22.5


@pytest.mark.parametrize("convert", [np.copy, np.float32, sparse.csr_array, np.ma.masked_invalid])
def test_arrays_have_categories_too(convert):
    out = MeanImputer([1]).fit_transform(convert(X))
    assert_array_equal(out, np.where(np.isnan(X), [2, 20, 0], X))
    assert out.dtype == convert(X).dtype


def test_missing_values_matches_categories_and_not_their_codes():
    frame = pd.DataFrame({"c": pd.Categorical([5, 0, 5, 5, 7]), "x": [1.0, 0, 3, 2, 2]})
    out = MeanImputer(missing_values=0).fit_transform(frame)
    assert_array_equal(out, [[5, 1], [5, 2], [5, 3], [5, 2], [7, 2]])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"min_value": 3}, [3, 22.5]),
        ({"max_value": [1.5, 15, 0]}, [1.5, 15]),
        ({"min_value": 50, "max_value": "observed"}, [50, 50]),
    ],
)
def test_bounds_apply_only_to_imputed_values(options, expected):
    out = MeanImputer(**options).fit_transform(X)
    assert_array_equal(out, np.where(np.isnan(X), [*expected, 0], X))


def test_the_observed_range_follows_a_stream():
    model = MeanImputer(min_value="observed", max_value="observed").partial_fit(X)
    model.mean_[:] = -100, 100, 0
    assert_array_equal(model.transform(X)[[1, 2], [0, 1]], [1, 40])
    model.partial_fit([[0, 50, 1]]).mean_[:] = -100, 100, 0
    assert_array_equal(model.transform(X)[[1, 2], [0, 1]], [0, 50])


@pytest.mark.parametrize("given", [X, pd.DataFrame(X, list("vwxyz"), list("abc"))])
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_indicators_are_those_of_simple_imputer(given, output):
    ours, theirs = (
        imputer(add_indicator=True).set_output(transform=output).fit(given)
        for imputer in (MeanImputer, SimpleImputer)
    )
    assert type(ours.transform(given)) is type(theirs.transform(given))
    assert_allclose(ours.transform(given), theirs.transform(given))
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_set_output_keeps_the_types_of_another_library(convert):
    given = convert(FRAME.reset_index(drop=True))
    out = MeanImputer().set_output(transform="pandas").fit_transform(given)
    assert out["key"].dtype == np.int64
    assert out["key"].tolist() == FRAME["key"].tolist()


def test_the_pickled_schema_holds_only_builtin_types():
    frame = FRAME.assign(band=pd.cut(FRAME["x"], [0, 1.5, 9]))
    model = MeanImputer().fit(frame)
    saved = pickle.dumps(model)
    words = {word for _, word, _ in pickletools.genops(saved) if isinstance(word, str)}
    assert not [word for word in words if word.startswith(("pandas", "sklearn_petrels"))]
    assert pickle.loads(saved).complete(frame)["band"].iloc[1] == pd.Interval(1.5, 9)


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"min_value": 2, "max_value": 1}, X, "min_value >= max_value"),
        ({"min_value": [1, 2]}, X, r"of shape \(3,\)"),
        ({"categorical_features": ["nope"]}, FRAME, "'nope'"),
        ({"categorical_features": [True]}, FRAME, "mask of 1 columns"),
        ({}, FRAME[["when", "code"]], "no column to learn from"),
        ({}, 1j * X, "Complex data not supported"),
        ({}, FRAME.assign(x=np.inf)[["when", "x"]], "infinity in column 'x'"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(options, given, message):
    model = MeanImputer(**options)
    before = snapshot(model)
    with pytest.raises(ValueError, match=message):
        model.fit(given)
    assert snapshot(model) == before


def test_text_in_a_numeric_column_is_an_error_that_names_it():
    with pytest.raises(ValueError, match="not numeric: 'x'"):
        MeanImputer().fit(FRAME).transform(FRAME.assign(x="2,5"))
