"""How imputers treat the columns of a CSV file: numbers as text, categories and identifiers."""

import pickle
from io import StringIO

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import InputWarning, TemporalImputer

from .tables import TIMES, N, completed, imputers, libraries, mixture, prices, table, with_text


@imputers
@libraries
@pytest.mark.parametrize("marker", ["?", " ? ", "", " ", None, "-999"])
def test_numbers_as_text_give_the_same_result_as_numbers(imputer, convert, marker):
    model, X = imputer(missing_values=["?", -999]), convert(with_text(marker=marker))
    expected = completed(imputer(), table())
    assert_allclose(prices(completed(model, X)), expected["price"])
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(X), expected)


@imputers
def test_numbers_as_text_work_in_object_arrays_and_dask(imputer):
    X, model = with_text(marker="?"), imputer(missing_values="?")
    expected, objects = completed(imputer(), table()), X.to_numpy(object)
    for given in (objects, objects.tolist(), da.from_array(objects, (25, 3)), dd.from_pandas(X, 3)):
        assert_allclose(np.asarray(completed(model, given), float), expected)


@imputers
@pytest.mark.parametrize(
    "cells",
    [
        [f"{n % 7 + n / 8}" for n in range(N)],
        [f"{n:05}" for n in range(N)],
        [f"{7919 * n % 10007 + 10**6}" for n in range(N)],
        [f"note {n}, on nothing" for n in range(N)],
        ["0", "1", "2+"] * (N // 3),
        [f"{n // 3}{'ABC'[n % 3]}" for n in range(N)],
        [f"1.{n % 4}.{n % 3}" for n in range(N)],
        ["2024-01-01"] * N,
    ],
)
def test_complete_text_is_returned_unchanged_without_a_warning(imputer, cells):
    assert completed(imputer(), table().assign(text=cells))["text"].tolist() == cells


@imputers
@pytest.mark.parametrize(
    ("to_text", "shown"),
    [
        (lambda x: f"{x:,.2f}", r"'1,\d{3}\.\d\d'.*thousands"),
        (lambda x: str(x).replace(".", ","), r"'\d+,\d+'.*decimal"),
        (lambda x: f"{x} kg", r"'[\d.]+ kg'.*units"),
        (lambda x: f"${x}", r"'\$[\d.]+'.*currency"),
        (lambda x: "#DIV/0!" if x == table()["price"][1] else str(x), "'#DIV/0!'.*missing_values"),
        (lambda x: "price" if x == table()["price"][1] else str(x), "repeats the header"),
    ],
)
def test_an_unreadable_number_warns_even_in_a_complete_column(imputer, to_text, shown):
    with pytest.warns(InputWarning, match=f"'price' is left out.*{shown}"):
        imputer().fit(with_text(to_text).dropna())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["oak", "Oak ", "ash"] * 20, "'oak' and 'Oak '"),
        ([f"week {n}" for n in range(N - 1)] + ["Total"], "total of the other rows"),
    ],
)
def test_duplicate_categories_and_a_row_of_totals_warn(cells, message):
    with pytest.warns(InputWarning, match=message):
        mixture().fit(table().assign(text=cells))


@imputers
def test_a_file_that_was_misread_is_explained(imputer):
    with pytest.raises(ValueError, match="separated by ';'"):
        imputer().fit(pd.read_csv(StringIO(table().to_csv(sep=";"))))


def test_a_title_above_the_header_warns():
    text = "Prices\n" + table().assign(side=["l", "r"] * 30).to_csv(index=False)
    with pytest.warns(InputWarning, match="'Prices' may be a title"):
        mixture().fit(pd.read_csv(StringIO(text)))


@imputers
def test_every_method_warns_about_values_that_are_not_imputed(imputer):
    X = table().assign(name=[f"n{i}" for i in range(N)])
    model = imputer(missing_values="?").fit(X)
    X.loc[[3, 4], "name"] = ["?", None]
    for call in (model.transform, model.complete, model.fit):
        with pytest.warns(InputWarning, match="'name' keeps its 2 missing values.*free text"):
            call(X)


@imputers
@pytest.mark.parametrize("dtype", [float, object, "string"])
def test_a_column_that_was_empty_may_later_hold_text(imputer, dtype):
    with pytest.warns(InputWarning, match="pool"):
        model = imputer().fit(table().assign(pool=pd.Series([None] * N, dtype=dtype)))
    later = table().assign(pool=["good", "fair"] * 30)
    assert model.transform(later)["pool"].tolist() == later["pool"].tolist()
    later.loc[0, "pool"] = None
    with pytest.warns(InputWarning, match=r"'pool' keeps its 1 missing value\..*Fit again"):
        assert model.complete(later)["price"].notna().all()


def test_zip_codes_and_the_word_none_are_not_read_as_numbers():
    X = table().assign(zip=["10001", "94105", "60601", None] * 15, cars=["None", "1", "2"] * 20)
    with pytest.warns(InputWarning, match="'cars' is treated as categorical.*contains 'None'"):
        imputed = completed(mixture(), X)
    assert set(imputed["zip"]) == {"10001", "94105", "60601"}
    assert imputed["cars"].equals(X["cars"])


@imputers
def test_a_parsed_column_with_new_text_is_passed_through(imputer):
    model = imputer().fit(table().assign(rooms=["1", "2", "3"] * 20))
    later = table().assign(rooms=["1", "2", "4+"] * 20)
    with pytest.warns(InputWarning, match=r"'rooms'.*now contains '4\+'"):
        imputed = model.complete(later)
    assert imputed["rooms"].equals(later["rooms"])
    assert imputed["price"].notna().all()


def test_the_partitions_of_numbers_in_text_agree_on_their_type():
    X = table().assign(rooms=["1", "2", "3"] * 20)
    model = mixture().fit(X)
    X.loc[0, "rooms"] = None
    assert model.complete(dd.from_pandas(X, 2))["rooms"].compute().dtype == float


def test_a_column_that_was_empty_does_not_become_the_time():
    with pytest.warns(InputWarning, match="No value has been observed"):
        imputed = TemporalImputer().fit(table().assign(t=np.nan)).complete(table().assign(t=TIMES))
    assert_array_equal(imputed["t"], TIMES)


def test_a_category_matches_as_text_or_as_a_number():
    X = table().assign(doors=["2", "4", "5+"] * 20)
    X["a"] += np.tile([0, 50, 100], 20)
    row = mixture().fit(X).complete({"b": 9.0, "price": 1500.0, "doors": 4})
    assert row["a"] == pytest.approx(55, abs=5)
