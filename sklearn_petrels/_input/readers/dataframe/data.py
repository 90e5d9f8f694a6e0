"""Read a frame of any library in blocks, and return it with only its missing values changed."""

from functools import cached_property
from typing import Any

import numpy as np

from ...columns.kinds import Column, Key, Kind
from ...columns.schema import Schema, plain
from ...columns.text import as_numbers, as_string, describe_cell, first_non_number
from ...internal.blocks import Array
from ...internal.data import Data
from ...internal.dtypes import EXACT, FLOAT32, FLOAT64, result_type
from ...internal.markers import Markers
from ...internal.rows import Rows, working_type
from .adapter import Adapter
from .numeric_view import NumericView
from .row import as_row

MAX_SHOWN_CELLS = 3  # example cells in an error message
MISSING = -1  # the code of a missing value in a categorical column
UNSEEN = -2  # the code of a category that is not in the schema


def _clipped(values: Array, dtype: np.dtype) -> Array:
    """Cast to `dtype`, clipping values that would overflow."""
    if dtype.itemsize >= values.dtype.itemsize or dtype.kind == "c":
        return values.astype(dtype, copy=False)
    largest = float(np.finfo(dtype).max)
    return np.clip(values, -largest, largest, out=np.empty(len(values), dtype))


def _rounded(values: Array, dtype: np.dtype) -> Array:
    """Round to the nearest integers that `dtype` can hold."""
    limits = np.iinfo(dtype)
    return (
        np.rint(values.astype(float))
        .clip(limits.min, np.nextafter(limits.max + 1.0, 0))
        .astype(dtype)
    )


class FrameData(Data):
    """A frame or a Series. Without a schema, every column is treated as numeric."""

    is_numeric = False

    def __init__(
        self,
        adapter: Adapter,
        markers: Markers,
        as_complex: bool,
        n_threads: int,
        schema: Schema | None = None,
    ) -> None:
        self.adapter, self.library = adapter, adapter.library
        self.is_row = adapter.row is not None
        self.markers, self.as_complex, self.n_threads = markers, as_complex, n_threads
        self.n_features = len(adapter.columns)
        self.schema = schema or Schema(range(self.n_features), {})
        self.parsed: dict[int, Array] = {}  # the numbers that `require_numbers` reads from text
        if adapter.library != "numpy":
            self.labels, self.has_names = adapter.labels, True

    @cached_property
    def dtype(self) -> np.dtype:
        categories, columns = self.schema.levels, self.adapter.columns
        dtypes = {columns[j].dtype for j in self.schema.modelled if j not in categories}
        numeric = [FLOAT64 if d.kind == "O" else d for d in dtypes if d is not None]
        common = np.result_type(FLOAT64 if self.parsed else FLOAT32, *numeric)
        if not any(d.kind in "fc" for d in numeric):
            common = FLOAT64
        return result_type(common, self.as_complex or common.kind == "c")

    @cached_property
    def rows(self) -> Rows:
        ready = self.parsed | {j: np.where(c < 0, np.nan, c) for j, c in self.codes.items()}
        dtype = working_type(self.dtype)
        matrix = NumericView(self.adapter, self.schema.modelled, ready, self.markers, dtype)
        return Rows(matrix, self.dtype, matrix.sentinel, False, self.n_threads)

    @property
    def columns(self) -> list[Column]:
        return self.adapter.columns

    def index(self) -> list[Key]:
        return self.adapter.index()

    def key(self, position: int) -> Key:
        return self.adapter.key(position)

    def tabular(self) -> "FrameData":
        return self

    def require_numbers(self, reads_text: bool = True) -> None:
        """Parse the modelled text columns as numbers. Raise for columns that are not numeric."""
        adapter, schema, non_numeric, changed_columns = self.adapter, self.schema, [], {}
        for j in schema.modelled:
            kind, dtype = adapter.columns[j]
            if dtype is not None or j in schema.levels:
                continue
            codes, categories = self.factorize(j) if kind == Kind.TEXT else (None, [])
            cell = first_non_number(categories)
            if kind == Kind.TEXT and cell is None and reads_text:
                self.parsed[j] = np.append(as_numbers(categories), np.nan)[codes]
            elif adapter.nulls(j).all():
                continue
            elif j in schema.empty or (j in schema.parsed and cell is not None):
                reason = "it held numbers during fit, but now contains "
                reason += describe_cell(cell, adapter.labels[j])
                changed_columns[j] = None if j in schema.empty else reason
                self.parsed[j] = np.full(len(adapter), np.nan)
            else:
                non_numeric.append((adapter.labels[j], kind, cell))
        self.changed_columns = changed_columns
        if non_numeric:
            listed = ", ".join(f"{label!r} ({kind.value})" for label, kind, _ in non_numeric)
            cells = [
                f" Column {n!r} contains {describe_cell(c, n, reads_text)}."
                for n, _, c in non_numeric
                if c is not None
            ]
            raise ValueError(
                f"X has columns that are not numeric: {listed}. Drop them, move them to the index "
                f"or convert them to numbers.{''.join(cells[:MAX_SHOWN_CELLS])}"
            )

    def encoded(self, schema: Schema) -> "FrameData":
        frame = FrameData(self.adapter, self.markers, self.as_complex, self.n_threads, schema)
        frame.require_numbers()
        return frame

    # Categories

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        """Return a code for each cell, and the distinct values. Nulls and markers get -1."""
        codes, values = self.adapter.factorize(j)
        dtype = self.adapter.columns[j].dtype or FLOAT64
        if self.markers.numbers or self.markers.texts:
            valid = np.array([not self.markers.is_missing(v, dtype) for v in values] + [False])
        else:
            valid = np.array([v == v for v in values] + [False])
        places = np.where(valid, np.cumsum(valid) - 1, MISSING)
        return places[codes], [v for v, ok in zip(values, valid, strict=False) if ok]

    @cached_property
    def _categories(self) -> dict[int, tuple[Array, Array]]:
        """For each categorical column: its cells' codes, and each code's value in this frame."""
        found = {}
        for j, known in self.schema.levels.items():
            places, categories = self.factorize(j)
            code_of = {category: code for code, category in enumerate(known)}
            # The same category may be text in one file and a number in another.
            code_of = {as_string(category): code for category, code in code_of.items()} | code_of
            codes = [code_of.get(plain(v), code_of.get(as_string(v), UNSEEN)) for v in categories]
            own = dict(enumerate(known)) | dict(zip(codes, categories, strict=True))
            values = np.fromiter((own[code] for code in range(len(known))), object, len(known))
            found[j] = np.array([*codes, MISSING], np.int32)[places], values
        return found

    @cached_property
    def codes(self) -> dict[int, Array]:
        return {j: codes for j, (codes, _) in self._categories.items()}

    # Converting results to the type of the input

    def missing(self, j: int) -> Array:
        """Return a mask of a column's missing values."""
        adapter, markers, (kind, dtype) = self.adapter, self.markers, self.adapter.columns[j]
        if j in self.codes:
            return self.codes[j] == MISSING
        if j in self.parsed and j not in self.changed_columns:
            return np.isnan(self.parsed[j])
        if kind in (Kind.TEXT, Kind.CATEGORY) and (markers.texts or markers.numbers):
            return self.factorize(j)[0] == MISSING
        if dtype is None or (dtype.kind in "biu" and not markers.numbers):
            return adapter.nulls(j)
        if markers.is_inexact(dtype):
            return adapter.nulls(j) | markers.mask(adapter.integers(j))
        numbers = adapter.numbers(slice(None), [j], working_type(self.dtype))[:, 0]
        return np.isnan(numbers) | np.isin(numbers, markers.as_stored(dtype))

    def not_imputed(self) -> dict[int, int]:
        schema = self.schema
        others = set(range(self.n_features)).difference(schema.modelled).union(self.changed_columns)
        others.update(j for j, categories in schema.levels.items() if not categories)
        return {j: n for j in sorted(others) if (n := int(self.missing(j).sum()))}

    def _imputed_column(self, j: int, values: Array) -> Any:
        """Return column j with its missing values taken from `values`, or None if unchanged."""
        adapter, (kind, dtype) = self.adapter, self.adapter.columns[j]
        if j in self.parsed:
            is_kept = j in self.changed_columns or (
                j in self.schema.kept_text and not self.missing(j).any()
            )
            return None if is_kept else adapter.floats(j, values)
        is_number = kind == Kind.NUMBER and j not in self.codes
        if is_number and dtype and dtype.char in "efdFD" and values.dtype.kind == dtype.kind:
            return adapter.floats(j, _clipped(values, dtype))  # observed values stay exact
        missing = self.missing(j)
        if is_number and self.markers.numbers and np.isnan(values).any():
            return adapter.floats(j, values)  # markers that are not imputed become NaN
        missing = missing & (values == values)  # NaN in `values` means "do not impute"
        if not missing.any():
            return None
        if is_number and dtype and dtype.kind in "iu" and values.dtype.kind == "f":
            return self._imputed_integers(j, missing, values, dtype)
        imputed = values[missing]
        if j in self.codes:
            categories = self._categories[j][1]
            if len(categories) == 0:
                return None
            return adapter.put(
                j, missing, categories[np.rint(imputed).clip(0, len(categories) - 1).astype(int)]
            )
        if dtype is None or values.dtype.kind == "c":
            return adapter.floats(j, values)
        if kind == Kind.CATEGORY:
            categories = np.array(sorted(self.factorize(j)[1]), object)
            if len(categories) == 0:
                return adapter.floats(j, values)
            steps = categories.astype(float)
            return adapter.put(
                j, missing, categories[np.searchsorted((steps[1:] + steps[:-1]) / 2, imputed)]
            )
        return adapter.put(j, missing, imputed > 0.5 if kind == Kind.BOOLEAN else imputed)

    def _imputed_integers(self, j: int, missing: Array, values: Array, dtype: np.dtype) -> Any:
        """Impute an integer column.

        Keep its dtype if all imputed values are whole numbers, or if floats would round an
        observed value. Otherwise return floats.
        """
        # Whole numbers are rare, so test the first imputed value before testing all.
        imputed = values[missing] if values[missing.argmax()] % 1 == 0 else None
        keep = imputed is not None and (_rounded(imputed, dtype) == imputed).all()
        if not keep and dtype.itemsize == 8 and max(values.max(), -values.min()) >= EXACT:
            observed = self.adapter.integers(j)[~missing]
            keep = (_rounded(observed, dtype) != observed).any()
        if keep:
            return self.adapter.put(j, missing, _rounded(values[missing], dtype))
        return self.adapter.floats(j, values.astype(float, copy=False))

    def filled(self, values: Array) -> Any:
        """Like `completed`, but return a frame even if the input was a Series or a single row."""
        adapter, modelled = self.adapter, self.schema.modelled
        if len(modelled) == self.n_features and not self.codes and adapter.has_only(values.dtype):
            return adapter.labelled(values)
        columns = {j: self._imputed_column(j, values[:, i]) for i, j in enumerate(modelled)}
        filled = adapter.replaced({j: cells for j, cells in columns.items() if cells is not None})
        is_all_numbers = self.library == "numpy" and not (
            self.schema.needs_frame or self.changed_columns
        )
        return self.as_array(filled) if is_all_numbers and filled.dtype == "O" else filled

    def as_array(self, filled: Any) -> Array:
        """Convert the result of `filled` to an array of numbers."""
        adapter, positions = type(self.adapter)(filled), list(range(self.n_features))
        return adapter.numbers(slice(None), positions, np.float64).astype(self.dtype)

    def completed(self, values: Array) -> Any:
        return self._as_given(self.filled(values))

    def labelled(self, values: Array) -> Any:
        if values.shape[1] < self.n_features or self.codes:
            given, values = values, np.zeros((len(values), self.n_features), values.dtype)
            values[:, self.schema.modelled] = given
            for j, codes in self.codes.items():
                values[codes == UNSEEN, j] = 0
        for j in self.changed_columns:
            values[:, j] = 0
        return self._as_given(self.adapter.labelled(values))

    def _as_given(self, frame: Any) -> Any:
        adapter = self.adapter
        return adapter.squeezed(frame) if adapter.row is None else as_row(adapter, frame)
