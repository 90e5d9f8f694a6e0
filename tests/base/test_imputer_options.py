"""The parameters and attributes that the two imputers have in common."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import small
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer

from sklearn_petrels import InputWarning, MixtureImputer, TemporalImputer

X = small(120, 5).X
IMPUTERS = {
    "mixture": partial(MixtureImputer, 1, random_state=0),
    "smoother": TemporalImputer,
    "filter": partial(TemporalImputer, causal=True),
}


@pytest.fixture(params=IMPUTERS)
def imputer(request):
    return IMPUTERS[request.param]


def test_all_indicators_keep_the_width_of_a_stream(imputer):
    model = imputer(add_indicator="all").partial_fit(np.nan_to_num(X[:60]))
    assert_array_equal(model.transform(X)[:, 5:], np.isnan(X))
    assert_array_equal(model.partial_fit(X[60:]).transform(X)[:, 5:], np.isnan(X))
    assert_array_equal(model.indicator_.transform(X), np.isnan(X))


def test_all_indicators_include_the_columns_that_pass_through(imputer):
    frame = pd.DataFrame(X).add_prefix("x")
    frame = frame.assign(kind=["a", "b", None] * 40, note=[None, *map("no. {}".format, range(119))])
    model = imputer(add_indicator="all")
    with pytest.warns(InputWarning, match="'note'"):
        out = model.fit_transform(frame)
    assert list(out) == list(model.get_feature_names_out())
    assert list(out)[7:] == list(model.indicator_.get_feature_names_out())
    assert_array_equal(out.iloc[:, 7:], frame.isna())


@pytest.mark.parametrize("marker", [np.nan, 0, -999])
def test_the_indicator_is_that_of_scikit_learn(imputer, marker):
    given = np.c_[np.nan_to_num(X, nan=marker), 1 + np.arange(120) % 7][:, [0, 5, 1]]
    ours, theirs = (
        kind(add_indicator=True, missing_values=marker).fit(given).indicator_
        for kind in (imputer, SimpleImputer)
    )
    assert_array_equal(ours.features_, theirs.features_)
    assert_array_equal(ours.transform(given), np.isnan(X[:, :2]))
    assert imputer().fit(X).indicator_ is None


def test_the_rows_are_counted_whether_empty_or_not(imputer):
    model, empty = imputer(), np.full((3, 5), np.nan)
    with pytest.raises((NotFittedError, AttributeError)):
        _ = model.n_samples_seen_
    assert model.fit(np.r_[X, empty]).n_samples_seen_ == 123
    assert model.partial_fit(empty).partial_fit(X[:1]).n_samples_seen_ == 127
    assert model.fit(X).n_samples_seen_ == 120


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("size", [1e3, 1e30])
def test_without_screening_outliers_are_used(imputer, method, size):
    given = X.copy()
    given[90, 0] = size
    with pytest.warns(InputWarning, match="column 0"):
        screened = getattr(imputer(max_value="observed"), method)(given)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = getattr(imputer(max_value="observed", screen_outliers=False), method)(given)
        assert np.isfinite(model.transform(given)).all()
    assert screened._high[0] < 100 < model._high[0]


def test_screening_can_be_switched_in_a_stream(imputer):
    model, given = imputer(screen_outliers=False).partial_fit(X), X.copy()
    given[90, 0] = 1e6
    with pytest.warns(InputWarning, match="column 0"):
        model.set_params(screen_outliers=True).partial_fit(given)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_progress_is_printed_only_on_request(imputer, method, capsys):
    getattr(imputer(), method)(X)
    assert not capsys.readouterr().out
    getattr(model := imputer(verbose=1), method)(X)
    lines = capsys.readouterr().out.splitlines()
    assert all(line.startswith(f"[{type(model).__name__}] ") for line in lines)
    assert any("120 rows" in line for line in lines)


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize(("dtype", "bits"), [("f8", 0x7FF00000000007A2), ("f4", 0x7F8007A2)])
def test_a_signalling_nan_is_an_ordinary_missing_value(completer, convert, dtype, bits):
    given = X.astype(dtype)
    given.view(f"u{given.itemsize}")[np.isnan(X)] = bits
    assert_allclose(completer.fit_transform(convert(given)), completer.fit_transform(X), atol=1e-3)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.uint64])
def test_the_largest_integer_of_a_type_is_an_ordinary_max_gap(dtype):
    model = TemporalImputer(max_gap=dtype(np.iinfo(dtype).max))
    assert_array_equal(model.fit_transform(X), TemporalImputer().fit_transform(X))
