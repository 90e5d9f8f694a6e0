"""The parameter `missing_values`: numbers, text, and lists of both."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_petrels import InputWarning, PETRELSTransformer

from .tables import N, completed, libraries, mixture, table, with_text


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, da.from_array, np.ma.array, np.float32])
def test_a_list_of_markers_equals_nan(completer, form):
    X = table().to_numpy(copy=True)
    X[::7, 0] = np.nan
    marked = np.where(np.isnan(X), [-999.9, 0, -1], X)
    expected = completed(completer, form(X))
    assert_allclose(
        completed(completer.set_params(missing_values=[-1, -999.9]), form(marked)), expected
    )


def test_sparse_zeros_are_missing_only_with_zero_or_unstored():
    X = np.nan_to_num(table().to_numpy(), nan=-1)
    X[::5, 0] = 0
    for markers, n_zeros in ((["?", -1, -2], 12), ([0, -1], 0), (["unstored", -1, -2], 0)):
        imputed = completed(mixture(missing_values=markers), sparse.csr_array(X))
        assert (np.sum(imputed == 0), np.sum(imputed == -1)) == (n_zeros, 0)


def test_a_transformer_rejects_text_markers():
    with pytest.raises(ValueError, match="only the imputers read text"):
        PETRELSTransformer(missing_values=[-1, "?"]).fit(table())
    with pytest.raises(ValueError, match=r"'price' contains '\?'.*na_values"):
        PETRELSTransformer().fit(with_text(marker="?"))


@libraries
def test_a_marker_among_categories_is_imputed(convert):
    X = table()
    side = np.where(X["a"] > 5, "high", "low")
    X["side"] = np.where(np.arange(N) % 12 == 6, " ?", side)
    assert_array_equal(completed(mixture(missing_values="?"), convert(X))["side"], side)
    assert_array_equal(mixture(missing_values="?").fit_transform(X.to_numpy())[:, 3], side)
    with pytest.warns(InputWarning, match=r"'side' has the category ' \?'.*missing_values"):
        mixture().fit(convert(X))
