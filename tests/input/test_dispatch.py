"""Every kind of input gives the same result, and bad input changes nothing."""

import io
import tracemalloc
from copy import deepcopy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import generator, small, snapshot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_petrels import (
    InputWarning,
    PETRELSTransformer,
    SubspaceAnomalyDetector,
    TemporalImputer,
)

X = np.round(100 * small(60, 8).X)  # whole numbers, which every type holds exactly
X[X == -200], X[0, 0] = -201, 0  # -200 is used as a marker below; one observed value is zero
MISSING, NAMES = np.isnan(X), list("abcdefgh")


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def non_canonical_csr(X):
    """Return a CSR array that is unsorted and has duplicates, stored zeros and 64-bit indices."""
    rows, columns = np.nonzero(~np.isnan(X[:, ::-1]))
    columns = X.shape[1] - 1 - columns
    starts = np.searchsorted(rows, np.arange(len(X) + 1))
    matrix = sparse.csr_array((np.repeat(X[rows, columns] / 2, 2), columns.repeat(2), 2 * starts))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


KINDS = {
    "read-only": (read_only, np.nan),
    "Fortran": (np.asfortranarray, np.nan),
    "strided": (lambda X: np.repeat(X, 2, axis=1)[:, ::2], np.nan),
    "big-endian": (lambda X: X.astype(">f8"), np.nan),
    "masked": (lambda X: np.ma.array(np.nan_to_num(X, nan=np.inf), mask=MISSING), np.nan),
    "masked integers": (lambda X: np.ma.array(np.nan_to_num(X).astype(int), mask=MISSING), np.nan),
    "lists": (lambda X: np.where(MISSING, None, X).tolist(), np.nan),
    "Int64": (lambda X: pd.DataFrame(X).astype("Int64"), np.nan),
    "Float64": (lambda X: pd.DataFrame(X, columns=NAMES).astype("Float64"), np.nan),
    "objects": (lambda X: pd.DataFrame(np.where(MISSING, pd.NA, X.astype(object))), np.nan),
    "polars": (lambda X: pl.DataFrame(X, orient="row").fill_nan(None).cast(pl.Int32), np.nan),
    "sentinel": (lambda X: np.nan_to_num(X, nan=-200).astype(np.int16), -200),
    "sentinel and NaN": (lambda X: np.where(MISSING & (np.arange(8) < 4), -200, X), -200),
    "huge sentinel": (lambda X: np.nan_to_num(X, nan=1e300), 1e300),
    "sparse with NaN": (sparse.csc_matrix, np.nan),
    "non-canonical sparse": (non_canonical_csr, "unstored"),
    "COO": (lambda X: sparse.coo_array((X[~MISSING], np.nonzero(~MISSING))), "unstored"),
}


@pytest.mark.filterwarnings("ignore:X has .* duplicate")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_input_gives_the_same_result(make, kind):
    convert, missing_values = KINDS[kind]
    given = convert(X)
    before = deepcopy(given)
    plain, other = make(2).fit(X), make(2, missing_values=missing_values).fit(given)
    assert_array_equal(other.complete(given), plain.complete(X))
    assert_array_equal(other.track(given).completed, plain.track(X).completed)
    assert_array_equal(
        SubspaceAnomalyDetector(other).fit(given).score_samples(given),
        SubspaceAnomalyDetector(plain).fit(X).score_samples(X),
    )
    is_frame = isinstance(given, pd.DataFrame | pl.DataFrame)
    assert given.equals(before) if is_frame else snapshot(deepcopy(given)) == snapshot(before)


def test_zero_as_the_sentinel_means_the_same_in_sparse_and_dense(make):
    zeros = np.nan_to_num(X)
    expected = make(2, output="completed").fit_transform(np.where(zeros == 0, np.nan, X))
    for given in (zeros, sparse.csr_array(zeros), non_canonical_csr(X)):
        model = make(2, output="completed", missing_values=0)
        assert_array_equal(model.fit_transform(given), expected)


def test_a_sentinel_is_matched_in_single_precision(make):
    given = np.nan_to_num(X, nan=-999.9).astype(np.float32)
    completed = make(2, missing_values=-999.9).fit(given).complete(given)
    assert_allclose(completed, make(2).fit(X).complete(X), rtol=1e-6)


def test_frames_are_returned_with_their_labels(make):
    frame = pd.DataFrame(X, pd.date_range("2024-01-01", periods=len(X)), NAMES)
    model = make(2).fit(frame)
    for out in (*model.complete(frame, return_std=True), model.track(frame).completed):
        assert out.index.equals(frame.index)
        assert list(out) == NAMES
    out = model.complete(pl.DataFrame(X, NAMES, orient="row"))
    assert isinstance(out, pl.DataFrame)
    assert out.columns == NAMES
    for estimator in (model, SubspaceAnomalyDetector(model).fit(frame)):
        with pytest.raises(ValueError, match="same order"):
            estimator.partial_fit(frame[NAMES[::-1]])


def peak_bytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_memory_map_is_not_copied_whole(make, tmp_path, method):
    rows = np.tile(small(100, 1000, rank=1, observed=0.1, noise=0).X, (40, 1))
    np.save(tmp_path / "X.npy", rows)
    mapped, model = np.load(tmp_path / "X.npy", mmap_mode="r"), make(1, max_iter=2)
    assert peak_bytes(getattr(model, method), mapped) < rows.nbytes / 4
    assert peak_bytes(model.transform, mapped) < rows.nbytes / 4
    assert_array_equal(model.transform(mapped), getattr(clone(model), method)(rows).transform(rows))


def test_sparse_input_is_never_made_dense():
    rng = generator(0)
    places = rng.integers(50_000, size=(2, 20_000))
    matrix = sparse.coo_array((rng.normal(size=20_000), places), (50_000, 50_000))
    model = PETRELSTransformer(2, missing_values="unstored")
    assert peak_bytes(lambda: model.partial_fit(matrix).transform(matrix)) < 2**26


def with_entry(value, n_rows=60):
    bad = np.tile(X, (n_rows // 60, 1)).astype(np.result_type(value))
    bad[-1, 5] = value
    return bad


BAD = {
    "infinity": (with_entry(np.inf), "infinity in column 5"),
    "late infinity": (with_entry(-np.inf, 18_000), "infinity in column 5"),
    "sparse infinity": (sparse.csr_array(with_entry(np.inf)), "infinity in column 5"),
    "huge": (with_entry(1e200), "column 5, beyond the limit"),
    "complex": (with_entry(1j), "allow_complex=True"),
    "text": (X.astype(str), "not numbers"),
    "date": (pd.DataFrame(X).assign(when=pd.Timestamp(0)), "'when'"),
    "polars text": (pl.DataFrame({"a": [1.0], "price": ["2,5"]}), "'price'"),
    "one dimension": (X[0], "Reshape your data"),
    "no rows": (X[:0], "0 sample"),
}


@pytest.mark.parametrize("kind", BAD)
def test_bad_input_is_explained_and_changes_nothing(make, kind):
    bad, message = BAD[kind]
    fitted, detector = make(2).fit(X), SubspaceAnomalyDetector(make(2)).fit(X)
    assert fitted.components_.shape == (2, 8)
    for model, methods in [
        (make(2), ["fit", "partial_fit", "track"]),
        (fitted, ["fit", "partial_fit", "track", "transform", "complete", "score"]),
        (detector, ["fit", "partial_fit", "predict"]),
    ]:
        before = snapshot(model)
        for method in methods:
            with pytest.raises(ValueError, match=message):
                getattr(model, method)(bad)
            assert snapshot(model) == before


@pytest.mark.parametrize("n_features", [64, 200])
@pytest.mark.parametrize("column", [0, 63])
def test_infinity_is_found_in_long_complete_rows(n_features, column):
    row = np.ones((1, n_features))
    row[0, column] = np.inf
    with pytest.raises(ValueError, match=f"infinity in column {column}"):
        PETRELSTransformer().partial_fit(row)


def test_a_wrong_width_is_refused(make):
    model = make(2).partial_fit(X)
    before = snapshot(model)
    with pytest.raises(ValueError, match=r"X has 7 features.*expecting 8"):
        model.partial_fit(X[:, 1:])
    assert snapshot(model) == before


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array])
def test_a_corrupt_sparse_matrix_never_reaches_a_kernel(kind):
    matrix = kind(np.nan_to_num(X))
    matrix.indices[-1] = 10**6
    with pytest.raises(ValueError, match="must be <"):
        PETRELSTransformer(2, missing_values="unstored").fit(matrix)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 9}, "n_features=8"),
        ({"init": np.ones((2, 3))}, "components_"),
        ({"init": np.ones((2, 8))}, "independent"),
        ({"init": 1j * np.eye(2, 8)}, "allow_complex=True"),
        ({"discount_factor": lambda n: 1 + (n > 7)}, r"discount_factor\(8\).*2"),
        ({"subspace_alpha": lambda n: -1}, r"subspace_alpha\(\d+\).*-1"),
    ],
)
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_bad_parameters_are_explained(options, message, method):
    model = PETRELSTransformer(**options)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(X)
    assert not hasattr(model, "n_features_in_")


def test_data_with_nothing_to_learn_from_is_refused(make):
    with pytest.raises(ValueError, match="observed"):
        make().fit(np.nan * X)
    with pytest.raises(ValueError, match="Rescale"):
        make().fit(1e-200 * X)


def test_a_model_or_result_too_large_for_ram_raises_at_once(make):
    vast = sparse.csr_array(([1.0, 2.0], ([0, 1], [0, 0])), (10**7, 10**6))
    for method in ("fit", "partial_fit"):
        with pytest.raises(MemoryError, match=r"needs [\d,.]+ GiB.*n_components"):
            getattr(make(500_000, missing_values="unstored"), method)(vast)
    model = make(1, missing_values="unstored").partial_fit(vast[:2])
    for method in (model.complete, model.track):
        with pytest.raises(MemoryError, match=r"dense result.*GiB.*fewer rows"):
            method(vast)


def air_quality_file():
    """Return a file like UCI's "Air Quality": decimal commas, -200, empty rows and columns."""
    lines = [";".join(["Date", "Time", *NAMES, "", ""])]
    for hour, row in enumerate(X):
        cells = ["-200" if np.isnan(x) else str(x / 8).replace(".", ",") for x in row]
        lines.append(";".join(["10/03/2004", f"{hour % 24}.00.00", *cells, "", ""]))
    return io.StringIO("\n".join([*lines, *[";" * 11] * 3]))


@pytest.mark.parametrize("temporal", [False, True])
def test_an_uncleaned_file_goes_through_a_pipeline(make, temporal):
    frame = pd.read_csv(air_quality_file(), sep=";", decimal=",", index_col=["Date", "Time"])
    imputer = make(output="completed", missing_values=-200, noise="per_feature")
    imputer = TemporalImputer(imputer) if temporal else imputer
    pipeline = make_pipeline(imputer, StandardScaler()).set_output(transform="pandas")
    with pytest.warns(InputWarning) as caught:
        out = pipeline.fit_transform(frame)
    messages = [str(warning.message) for warning in caught]
    assert any("Unnamed: 10" in message for message in messages)
    assert any("'Date'" in message for message in messages) == temporal  # it is not ISO 8601
    assert out.index.equals(frame.index)
    assert np.abs(out.to_numpy()).max() < 5


def test_the_error_for_a_misread_file_names_its_text_columns(make):
    with pytest.raises(ValueError, match=r"'Date'.*'Time'.*'a'.*'h'.*decimal=','"):
        make(missing_values=-200).fit(pd.read_csv(air_quality_file(), sep=";"))


def test_summed_duplicates_get_a_warning(make):
    for given in (non_canonical_csr(X), non_canonical_csr(X).tocoo(), non_canonical_csr(X).tocsc()):
        with pytest.warns(UserWarning, match=f"{(~MISSING).sum()} duplicate entries.*summed"):
            make(2, missing_values="unstored").partial_fit(given)


@pytest.mark.parametrize("form", ["bsr", "dia"])
def test_padded_formats_get_a_warning(make, form):
    with pytest.warns(UserWarning, match=f"{form.upper()} format.*as CSR or COO"):
        given = sparse.csr_array(np.nan_to_num(X)).asformat(form)
        make(2, missing_values="unstored").partial_fit(given)


def test_inverse_transform_accepts_every_kind_of_input(make):
    model = make(2).fit(X)
    Z = model.transform(X)
    for convert in (np.ma.masked_invalid, pd.DataFrame, sparse.csr_array, np.ndarray.tolist):
        rows = model.inverse_transform(convert(Z))
        assert type(rows) is np.ndarray
        assert_allclose(rows, model.inverse_transform(Z))
    with pytest.raises(ValueError, match="NaN or infinity"):
        model.inverse_transform(np.ma.masked_greater(Z, 0))
