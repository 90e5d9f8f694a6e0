"""The transformers' methods, called as a user of PCA or SimpleImputer would call them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import assert_valid, generator, small
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.decomposition import PCA

from sklearn_petrels import InputWarning


def test_inverse_transform(make):
    X = small().X
    model = make(3).fit(X)
    Z = model.transform(X)
    assert_allclose(model.inverse_transform(Z), Z @ model.components_ + model.mean_)
    with pytest.raises(ValueError, match="has 3 components"):
        model.inverse_transform(X)
    with pytest.raises(ValueError, match="NaN or infinity"):
        model.inverse_transform(np.nan * Z)


@pytest.mark.parametrize("rank", [3, 20])
def test_inverse_transform_of_incomplete_rows_suggests_complete(make, rank):
    X = small().X
    with pytest.raises(ValueError, match=r"complete\(X\)"):
        make(rank).fit(X).inverse_transform(X)


def test_inverse_transform_of_an_imputer_returns_no_nan(make):
    X = small().X
    model = make(3, output="completed").fit(X)
    assert_array_equal(completed := model.inverse_transform(X), model.transform(X))
    assert model.inverse_transform(completed) is completed


@pytest.mark.parametrize("shape", [(60, 8), (8, 60)])
def test_all_components_are_kept_as_in_pca(make, shape):
    X = small(*shape, observed=1.0).X
    model, pca = make(None).fit(X), PCA().fit(X)
    assert model.components_.shape == pca.components_.shape
    assert_allclose(model.explained_variance_, pca.explained_variance_, atol=1e-9)
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-9)
    assert_valid(make(None).fit(small(*shape).X))
    assert make(None).partial_fit(X[:1]).partial_fit(X).n_components_ == shape[1]


def test_a_very_sparse_matrix_with_nothing_to_impute_gets_a_warning(completer):
    X = sparse.csr_array(generator().random((200, 12)) * (generator(1).random((200, 12)) < 0.1))
    with pytest.warns(InputWarning, match='missing_values="unstored"'):
        completer.fit_transform(X)
    with pytest.warns(InputWarning, match='missing_values="unstored"'):
        completer.complete(X)


def test_sparse_zeros_give_no_warning_without_imputation_or_with_a_stored_nan(make):
    X = sparse.csr_array(generator().random((200, 12)) * (generator(1).random((200, 12)) < 0.1))
    model = make(2).fit(X)
    assert model.transform(X).shape == (200, 2)
    with pytest.warns(InputWarning, match="% of its entries"):
        model.complete(X)
    X.data[0] = np.nan
    assert np.isfinite(model.complete(X)).all()


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("output", ["coefficients", "completed"])
def test_one_row_gives_a_frame_of_one_row(completer, library, output):
    frame = pd.DataFrame(small(60, 5).X).add_prefix("a").rename(index=str)
    if hasattr(completer, "output"):
        completer.set_params(output=output)
    expected = completer.fit(frame).set_output(transform=library).transform(frame[3:4])
    for row in (frame.iloc[3], frame.iloc[3].to_dict()):
        found = completer.transform(row)
        assert type(found) is type(expected) and list(found.columns) == list(expected.columns)
        assert_allclose(found.to_numpy(), expected.to_numpy())
    if library == "pandas":
        assert completer.transform(frame.iloc[3]).index.tolist() == ["3"]


def test_times_along_another_dimension_get_a_warning(learner):
    field = xr.DataArray(small(40, 24, observed=1.0).X.reshape(40, 12, 2), dims=["t", "y", "x"])
    field["t"] = pd.date_range("2020-01-01", periods=40)
    clone(learner).fit(field)
    with pytest.warns(InputWarning) as caught:
        learner.fit(field.transpose("y", "x", "t"))
    assert any("X.transpose('t', ...)" in str(warning.message) for warning in caught)


def test_imputed_integers_of_128_bits_are_rounded(make):
    counts = np.arange(120) % 9 - 4
    cells = pl.Series(
        [None if i % 5 == 0 else int(k) for i, k in enumerate(counts)], dtype=pl.Int128
    )
    frame = pl.DataFrame({"a": counts / 3, "b": 2.0 - counts, "c": cells})
    assert make(1).fit(frame).complete(frame)["c"].to_list() == counts.tolist()
