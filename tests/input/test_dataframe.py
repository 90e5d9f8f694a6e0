"""Frames are read without a full copy, and are returned with their types and labels."""

import pickle
from datetime import date, timedelta
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import SEED, MeanImputer, generator, small
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._input import Kind, dense, read

X = small(40, 5, rank=2).X
NAMES = list("abcde")
FRAME = pd.DataFrame(X, columns=NAMES)
MISSING = np.arange(40) % 5 == 0
LIBRARIES = pytest.mark.parametrize(
    "convert", [pd.DataFrame.copy, pl.from_pandas, pa.table, pa.RecordBatch.from_pandas]
)

# For each type: its values, its name in pandas, and its name in polars.
CENTS = st.integers(-(10**9), 10**9).map(lambda n: Decimal(n).scaleb(-2))
NUMBERS = {
    "float64": (st.floats(-1e9, 1e9), "float64", pl.Float64),
    "float32": (st.floats(-1e4, 1e4, width=32), "float32", pl.Float32),
    "nullable": (st.floats(-1e4, 1e4, width=32), "Float32", pl.Float32),
    "arrow": (st.floats(-1e9, 1e9), "float64[pyarrow]", pl.Float64),
    "sparse": (st.floats(-1e9, 1e9), "Sparse[float64]", pl.Float64),
    "int8": (st.integers(-128, 127), "Int8", pl.Int8),
    "int64": (st.integers(-(2**63), 2**63 - 1), "Int64", pl.Int64),
    "uint64": (st.integers(0, 2**64 - 1), "UInt64", pl.UInt64),
    "arrow int": (st.integers(-(2**62), 2**62), "int64[pyarrow]", pl.Int64),
    "boolean": (st.booleans(), "boolean", pl.Boolean),
    "grade": (st.sampled_from([1, 2, 5]), "category", pl.Int16),
    "decimal": (CENTS, object, pl.Decimal(12, 2)),
}
OTHERS = {
    "text": (st.text("abé ", max_size=2), "string", pl.String),
    "objects": (st.sampled_from("pq"), object, pl.String),
    "category": (st.sampled_from("xyz"), "category", pl.Categorical),
    "enum": (st.sampled_from("xyz"), pd.CategoricalDtype(list("zyx")), pl.Enum(list("zyx"))),
    "date": (st.dates(date(1990, 1, 1), date(2030, 1, 1)), object, pl.Date),
    "duration": (st.integers(0, 99).map(timedelta), "timedelta64[ns]", pl.Duration),
}
TYPES = NUMBERS | OTHERS


@st.composite
def columns(draw, types):
    n = draw(st.integers(2, 9))
    drawn = {"anchor": ("float64", [float(i * i) for i in range(n)])}
    for j, name in enumerate(draw(st.lists(st.sampled_from(list(types)), min_size=1, max_size=5))):
        values = TYPES[name][0]
        cells = st.lists(values | values | st.none(), min_size=n - 1, max_size=n - 1)
        observed = draw(values.filter(lambda value: str(value).strip()))  # blank text is missing
        drawn[f"c{j}"] = name, draw(st.permutations([observed, *draw(cells)]))
    return drawn


def as_pandas(drawn):
    def column(name, cells):
        return pd.Series(
            np.array(cells, float) if name == "sparse" else cells, dtype=TYPES[name][1]
        )

    frame = pd.DataFrame({label: column(*pair) for label, pair in drawn.items()})
    return frame.set_axis(np.arange(len(frame))[::-1] // 2)  # out of order, and repeated


def as_polars(drawn):
    return pl.DataFrame([pl.Series(k, cells, TYPES[name][2]) for k, (name, cells) in drawn.items()])


def assert_returned_exactly(drawn, build, model):
    frame = build(drawn)
    out = model.fit(frame).complete(frame)
    assert type(out) is type(frame)
    assert frame.equals(build(drawn))
    assert list(out.columns) == list(drawn)
    assert build is as_polars or out.index.equals(frame.index)
    for label, (name, cells) in drawn.items():
        returned = out[label].to_list()
        assert [y for x, y in zip(cells, returned, strict=True) if x is not None] == [
            x for x in cells if x is not None
        ]
        if name in NUMBERS or name in ("objects", "category", "enum"):
            assert not pd.isna(returned).any()
        may_widen = "int" in name or (name == "grade" and build is as_polars)
        if out[label].dtype != frame[label].dtype:
            assert may_widen
            assert any(y % 1 for y in returned)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("build", [as_pandas, as_polars])
@settings(max_examples=40)
@seed(SEED)
@given(drawn=columns(NUMBERS))
def test_every_observed_number_returns_exactly(build, drawn):
    model = PETRELSTransformer(1, output="completed", max_iter=3, random_state=0)
    assert_returned_exactly(drawn, build, model)


# Dates and free text are not imputed, and random text may look like duplicate categories.
@pytest.mark.filterwarnings("ignore:Column .* (keeps its|has the categor)")
@pytest.mark.parametrize("build", [as_pandas, as_polars])
@settings(max_examples=40)
@seed(SEED)
@given(drawn=columns(TYPES))
def test_every_observed_cell_returns_exactly_from_an_imputer(build, drawn):
    assert_returned_exactly(drawn, build, MeanImputer())


@LIBRARIES
def test_only_missing_values_change(completer, convert):
    frame = FRAME.astype({"b": "float32"}).assign(
        key=2**60 + np.arange(40),
        small=np.arange(40, dtype="uint8"),
        flag=MISSING,
        vote=pd.Series(np.arange(40) < 30, dtype="boolean").mask(MISSING),
        count=pd.Series(np.arange(40) ** 2 % 7, dtype="Int16").mask(MISSING),
    )
    table = convert(frame)
    out = completer.fit(table).complete(table)
    assert type(out) is type(table)
    out, before = (t if isinstance(t, pd.DataFrame) else pa.table(t) for t in (out, table))
    for name in ("key", "small", "flag"):
        assert out[name].equals(before[name])
    types = [t.dtypes.tolist() if hasattr(t, "dtypes") else t.schema.types for t in (out, before)]
    assert types[0][:-1] == types[1][:-1]
    values = dense(read(out).rows)
    assert np.isfinite(values).all()
    assert (values[MISSING, -1] % 1).any()
    expected = dense(read(table).rows)
    assert_array_equal(np.where(np.isnan(expected), np.nan, values), expected)


def test_track_and_set_output_keep_the_types_too(make):
    frame = FRAME.assign(key=2**60 + np.arange(40), flag=MISSING)
    frame.attrs["unit"] = "ppm"
    model = make(2, output="completed").set_output(transform="pandas")
    for out in (model.track(frame).completed, model.transform(frame)):
        assert_frame_equal(out.mask(frame.isna()), frame)
        assert out.attrs == frame.attrs


def test_the_result_shares_nothing_with_the_input(make):
    frame = FRAME.assign(n=np.arange(40))
    out = make(2).fit(frame).complete(frame)
    out.iloc[1, :] = 77
    assert_frame_equal(frame, FRAME.assign(n=np.arange(40)))


@LIBRARIES
def test_a_marker_is_compared_in_each_columns_type(completer, convert):
    types = {"a": "float32", "b": "float64", "c": "Float32", "d": "float32"}
    incomplete = FRAME.astype(types).assign(n=np.arange(40) - 1000)
    marked = convert(incomplete.fillna(-999.9))
    expected = completer.fit(incomplete).complete(incomplete)
    name = next(name for name in completer.get_params() if name.endswith("missing_values"))
    out = completer.set_params(**{name: -999.9}).fit(marked).complete(marked)
    assert_allclose(dense(read(out).rows), dense(read(expected).rows), rtol=1e-6)


@pytest.mark.parametrize("convert", [np.array, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("marker", [2**63 - 1, -(2**63), 2**60])
def test_a_large_integer_marker_does_not_match_its_neighbours(convert, marker):
    near = marker - 1 if marker > 0 else marker + 1
    values = dense(read(convert(np.array([[marker], [near], [3]])), marker).rows)
    assert np.isnan(values[:, 0]).tolist() == [True, False, False]


def test_sparse_columns_integer_categories_and_decimals_are_numbers(make):
    whole = np.round(4 * X)
    frame = pd.DataFrame(whole, columns=NAMES)
    odd = frame.astype({"a": "Sparse[float64]", "b": "Int8"}).astype({"b": "category"})
    odd["c"] = [None if np.isnan(x) else Decimal(int(x)) for x in whole[:, 2]]
    odd["f"], frame["f"] = pd.arrays.SparseArray(MISSING), 1.0 * MISSING
    assert_array_equal(make(2).fit_transform(odd), make(2).fit_transform(frame))
    out = make(2).fit(odd).complete(odd)
    assert_series_equal(out.dtypes, odd.dtypes)
    assert all(out[name].notna().all() for name in out)
    assert {type(x) for x in out["c"]} == {Decimal}


def test_arrow_types_are_preserved(make):
    cents = [None if missing else Decimal(i) / 4 for i, missing in enumerate(MISSING)]
    grades = pa.array(np.arange(40) % 3, mask=MISSING).dictionary_encode()
    table = pa.table({"x": X[:, 0], "price": pa.array(cents, pa.decimal128(4, 2)), "g": grades})
    table = pa.concat_tables([table[:25], table[25:]]).replace_schema_metadata({"from": "shop"})
    out = make(1).fit(table).complete(table)
    assert out.schema.equals(table.schema, check_metadata=True)
    assert not any(column.null_count for column in out.columns)
    for name in ("price", "g"):
        assert out[name].filter(~MISSING).to_pylist() == table[name].drop_null().to_pylist()


@LIBRARIES
def test_columns_are_described(convert):
    frame = pd.DataFrame({"n": [1], "f": [True], "c": pd.Categorical(["a"]), "t": ["a"]})
    frame = frame.assign(d=pd.Timestamp("2024-07-01 12:00", tz="Europe/Paris"), o=[[1, 2]])
    data = read(convert(frame), mixed=True)
    assert [column.kind for column in data.columns] == list(Kind)
    key = data.key(4)
    assert (key.values[0], key.zone) == (np.datetime64("2024-07-01T10:00"), "Europe/Paris")
    with pytest.raises(ValueError, match=r"'c' \(category\), 't' \(text\), 'd' \(date\), 'o'"):
        read(convert(frame))


@LIBRARIES
def test_infinity_is_found_by_its_columns_name(make, convert):
    with pytest.raises(ValueError, match="infinity in column 'd'"):
        make(2).fit(convert(FRAME.assign(d=np.inf)))


def with_arrow_types(frame):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


@LIBRARIES
def test_a_long_frame_is_read_a_block_at_a_time(convert, monkeypatch):
    monkeypatch.setattr("sklearn_petrels._input.internal.rows.BLOCK_ROWS", 7)
    frame = FRAME.astype({"a": "Float64"}).assign(n=np.arange(40))
    rows, expected = read(convert(frame)).rows, np.c_[X, np.arange(40)]
    assert [block.n_rows for _, block in rows] == [6, 7, 7, 6, 7, 7]
    assert_array_equal(dense(rows), expected)
    backwards = rows.sorted(lambda block: -block.values[block.indices == 5])
    assert_array_equal(dense(backwards), expected[::-1])


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pl.from_pandas, pa.table, with_arrow_types])
def test_a_long_frame_is_read_in_place(convert, monkeypatch):
    monkeypatch.setattr("sklearn_petrels._input.internal.rows.BLOCK_ROWS", 333)
    rng = generator(0)
    signed, plain = rng.integers(-100, 100, 1000), {}
    for dtype in map(np.dtype, "bhiqBHIQfd?"):
        plain[dtype.name] = (signed > 0 if dtype.kind == "b" else signed).astype(dtype)
    frame = pd.DataFrame(plain)
    incomplete = frame.convert_dtypes().mask(rng.random(frame.shape) < 0.3)
    frame = frame.join(incomplete.astype({"float32": "Float32"}).add_suffix("?")).assign(none=None)
    expected = np.transpose([[np.nan if pd.isna(x) else float(x) for x in frame[c]] for c in frame])
    table = convert(frame)
    join = {pl.DataFrame: partial(pl.concat, rechunk=False), pa.Table: pa.concat_tables}
    table = join.get(type(table), pd.concat)([table[3:500], table[13:]])  # chunks with offsets
    rows = read(table).rows
    for same in (rows, pickle.loads(pickle.dumps(rows))):
        assert_array_equal(dense(same), np.vstack([expected[3:500], expected[13:]]))
    assert len(rows.X.converted) == 1


def test_columns_may_be_strided():
    long = np.tile(np.float32(X), (20, 1))[::-2]
    assert_array_equal(dense(read(pd.DataFrame(long, copy=False)).rows), long)


@pytest.mark.parametrize("series", [pd.Series(X[:, 0], np.arange(40) * 2), pl.Series("s", X[:, 0])])
def test_a_series_is_returned_as_a_series(series):
    data = read(series, series=True)
    out = data.completed(np.nan_to_num(dense(data.rows)))
    assert out.name == series.name
    assert out.equals(series.fillna(0) if hasattr(series, "fillna") else series.fill_nan(0))
