"""Columns of every type, exchanged between pandas, polars and pyarrow.

Observed cells never change, and every missing value is either imputed or named in a warning.
"""

import io
import warnings
from datetime import datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import SEED, generator
from hypothesis import assume, given, seed, settings
from hypothesis import strategies as st

from sklearn_petrels import InputWarning, MixtureImputer, TemporalImputer

N_ROWS = 24
INTEGERS, FLOATS, WORDS = [3, 1, 7, 2], [0.5, 1.25, 7.0, 2.0], ["oak", "élm", "ash", "yew"]
PRICES = [Decimal(text) for text in ("1.10", "2.25", "0.07", "9.99")]
DATETIMES = [datetime(2024, 3, day, 12) for day in (1, 2, 30, 31)]
DAYS = [moment.date() for moment in DATETIMES]
DURATIONS = [timedelta(n) for n in INTEGERS]
LONG = [2**62 + n for n in INTEGERS]
BOOLEANS = [True, False] * 2
BYTES = [b"a", b"b", b"\xff", b"c"]
TIMES = [time(n) for n in INTEGERS]
LISTS = [[n] for n in INTEGERS]
RECORDS = [{"a": n} for n in INTEGERS]
INTERVALS = [pd.Interval(n, 9) for n in INTEGERS]

TYPES = {
    "pandas": [
        *((dtype, INTEGERS) for dtype in ("Int8", "UInt64", "category", object)),
        *((dtype, FLOATS) for dtype in ("float16", "float32", "Float64", "Sparse[float64]")),
        *((dtype, WORDS) for dtype in (object, "string[python]", "string[pyarrow]", "category")),
        *((dtype, BOOLEANS) for dtype in ("boolean", object, "category")),
        *((dtype, DATETIMES) for dtype in ("M8[ns]", "datetime64[s, Europe/Paris]", "period[D]")),
        *((object, cells) for cells in (PRICES, DAYS, TIMES, BYTES, LISTS, RECORDS)),
        *(("category", cells) for cells in (DATETIMES, FLOATS, INTERVALS)),
        (pd.CategoricalDtype(WORDS, ordered=True), WORDS),
        ("interval[float64, right]", [pd.Interval(n, 9.0) for n in FLOATS]),
        ("m8[ns]", DURATIONS),
        ("Int64", LONG),
    ],
    "polars": [
        *((dtype, INTEGERS) for dtype in (pl.Int8, pl.UInt64, pl.Int128)),
        *((dtype, WORDS) for dtype in (pl.String, pl.Categorical, pl.Enum(WORDS))),
        *((dtype, LISTS) for dtype in (pl.List(pl.Int64), pl.Array(pl.Int64, 1))),
        (pl.Float32, FLOATS),
        (pl.Int64, LONG),
        (pl.Boolean, BOOLEANS),
        (pl.Decimal(6, 2), PRICES),
        (pl.Date, DAYS),
        (pl.Datetime("ms", "Asia/Tokyo"), DATETIMES),
        (pl.Duration("us"), DURATIONS),
        (pl.Time, TIMES),
        (pl.Binary, BYTES),
        (pl.Struct({"a": pl.Int64}), RECORDS),
        (pl.Null, [None] * 4),
    ],
    "arrow": [
        *(
            (dtype, INTEGERS)
            for dtype in (pa.uint8(), pa.int64(), pa.dictionary(pa.int8(), pa.int32()))
        ),
        *((dtype, WORDS) for dtype in (pa.string(), pa.large_string(), pa.string_view())),
        *((dtype, BYTES) for dtype in (pa.binary(), pa.binary(1), pa.binary_view())),
        *(
            (dtype, PRICES)
            for dtype in (pa.decimal32(5, 2), pa.decimal128(9, 2), pa.decimal256(40, 2))
        ),
        *((dtype, DAYS) for dtype in (pa.date32(), pa.date64())),
        *((dtype, LISTS) for dtype in (pa.list_(pa.int8()), pa.list_view(pa.int8()))),
        (pa.dictionary(pa.uint8(), pa.string(), ordered=True), WORDS),
        (pa.dictionary(pa.int32(), pa.binary()), BYTES),
        (pa.run_end_encoded(pa.int32(), pa.float64()), FLOATS),
        (pa.float16(), list(np.float16(FLOATS))),
        (pa.uint64(), LONG),
        (pa.bool_(), BOOLEANS),
        (pa.timestamp("s", "+05:30"), DATETIMES),
        (pa.duration("ms"), DURATIONS),
        (pa.time32("s"), TIMES),
        (pa.map_(pa.string(), pa.int8()), [[("a", n)] for n in INTEGERS]),
        (pa.uuid(), [bytes([n] * 16) for n in INTEGERS]),
        (pa.null(), [None] * 4),
    ],
}
BUILD = {
    "pandas": (pd.DataFrame, lambda cells, dtype: pd.Series(cells, dtype=dtype)),
    "polars": (pl.DataFrame, lambda cells, dtype: pl.Series(cells, dtype=dtype)),
    "arrow": (pa.table, pa.array),
}


def as_arrow(X):
    return X.to_arrow() if isinstance(X, pl.DataFrame) else pa.table(X)


def parquet(X):
    file = io.BytesIO()
    X.write_parquet(file) if isinstance(X, pl.DataFrame) else pq.write_table(as_arrow(X), file)
    return io.BytesIO(file.getvalue())


def ipc(X):
    file, table = io.BytesIO(), pa.table(X)
    with pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table, 7)
    return io.BytesIO(file.getvalue())


CONVERSIONS = [
    lambda X: X,
    pa.table,
    lambda X: as_arrow(X).to_pandas(),
    lambda X: pa.table(X).to_pandas(types_mapper=pd.ArrowDtype),
    lambda X: pl.from_arrow(as_arrow(X)),
    lambda X: pq.read_table(parquet(X)),
    lambda X: pd.read_parquet(parquet(X)),
    lambda X: pd.read_parquet(parquet(X), dtype_backend="pyarrow"),
    lambda X: pd.read_parquet(parquet(X), dtype_backend="numpy_nullable"),
    lambda X: pl.read_parquet(parquet(X)),
    lambda X: pa.ipc.open_file(ipc(X)).read_all(),
    lambda X: pl.read_ipc(ipc(X)),
]


def cells_of(X, name):
    column = X[name]
    if isinstance(getattr(column, "dtype", None), pd.ArrowDtype):
        column = column.array.__arrow_array__()
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
    cells = [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells]
    return [None if str(cell) in ("nan", "NaT", "<NA>") else cell for cell in cells]


def converted(library, columns, convert, draw):
    """Return a converted frame, or None if the libraries themselves cannot convert it."""
    rng, (frame, series) = generator(draw), BUILD[library]
    cells = {"anchor": series(rng.normal(size=N_ROWS).tolist(), None)}
    for j, ((dtype, values), missing) in enumerate(columns):
        drawn = [
            None if rng.random() < missing else values[i] for i in rng.integers(4, size=N_ROWS)
        ]
        cells[f"c{j}"] = series(drawn, dtype)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            X = convert(frame(cells))
            return X if all(cells_of(X, name) for name in cells) else None
    except (Exception, pl.exceptions.PanicException):
        return None


def check(X, imputer):
    model = imputer()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X)
        caught.clear()
        completed, std = model.complete(X, return_std=True)
        assert np.shape(model.transform(X)) == X.shape
    messages = " ".join(str(w.message) for w in caught if w.category is InputWarning)
    assert type(completed) is type(std) is type(X)
    for name in model.feature_names_in_:
        before, after = cells_of(X, name), cells_of(completed, name)
        assert all(old is None or old == new for old, new in zip(before, after, strict=True))
        assert (None in after) == (f"{name!r} keeps" in messages)


IMPUTERS = [lambda: MixtureImputer(1, random_state=0), lambda: TemporalImputer(time=None)]


@pytest.mark.parametrize("library", TYPES)
@settings(max_examples=120)
@seed(SEED)
@given(data=st.data(), draw=st.integers(0, 99))
def test_observed_cells_are_unchanged_and_missing_ones_are_imputed_or_named(library, data, draw):
    column = st.tuples(st.sampled_from(TYPES[library]), st.sampled_from([0.3, 0, 1]))
    columns = data.draw(st.lists(column, min_size=1, max_size=3))
    X = converted(library, columns, data.draw(st.sampled_from(CONVERSIONS)), draw)
    assume(X is not None)
    check(X, data.draw(st.sampled_from(IMPUTERS)))
