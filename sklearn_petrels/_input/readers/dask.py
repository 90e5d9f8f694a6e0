"""Read Dask arrays and frames. Each chunk is read on its worker, like any data in memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np

from ..checks.arguments import check_shape
from ..columns.kinds import Column
from ..columns.schema import Schema
from ..internal.blocks import Array
from ..internal.data import Data
from ..internal.markers import Markers
from .dask_graph import Chunks, DaskRows

Reader: TypeAlias = Callable[[Any], Data]


def _rows(read: Reader, chunk: Any) -> Any:
    return read(chunk).rows


def _encoded(read: Reader, schema: Schema, chunk: Any) -> Data:
    return read(chunk).encoded(schema)


def _length(chunk: Any) -> int:
    return int(chunk.shape[0])


def _unless_empty(read: Reader, function: Callable[[Data], Any], chunk: Any) -> list[Any]:
    return [function(read(chunk))] if chunk.shape[0] else []


def _result(
    read: Reader,
    function: Callable[[Data], Any],
    index: int | None,
    empty: Any,
    starts: Array | None,
    chunk: Any,
    number: int = 0,
) -> Any:
    if chunk.shape[0] == 0:
        return empty
    data = read(chunk)
    data.start = 0 if starts is None else int(starts[number])
    result = function(data)
    return result if index is None else result[index]


def _on_block(task: Callable[..., Any], chunk: Any, block_id: Any = None) -> Any:
    return task(chunk, block_id[0])


def _on_partition(task: Callable[..., Any], chunk: Any, number: Any) -> Any:
    return task(chunk, number.iloc[0])


def _partition_numbers(n_partitions: int) -> Any:
    """Return a lazy Series of partition numbers.

    Unlike Dask's `partition_info`, these stay correct if only some partitions are computed.
    """
    from dask.dataframe import from_map
    from pandas import Series

    return from_map(Series, range(n_partitions), meta=Series(dtype=int))


def _with_unknown_categories(X: Any) -> list[int]:
    from dask.dataframe.utils import has_known_categories

    columns = enumerate(X._meta.items() if X.ndim == 2 else ())
    return [j for j, (_, c) in columns if c.dtype == "category" and not has_known_categories(c)]


def _dummy_rows(X: Any, markers: Markers) -> Any:
    """Return dummy rows that determine the dtypes of results.

    They have a missing value wherever X can have one, since imputing it may change the dtype.
    """
    if isinstance(X, da.Array):
        is_text = X.dtype.kind in "OU"
        return np.full((1, X.shape[1]), "" if is_text else 1, object if is_text else X.dtype)
    from dask.dataframe.utils import meta_nonempty
    from pandas import Categorical, array
    from pandas.api.types import is_string_dtype

    sample = meta_nonempty(X._meta)
    if sample.ndim == 1:
        return sample
    unknown = _with_unknown_categories(X)
    for j, dtype in enumerate(sample.dtypes):
        if dtype == np.dtype(object):  # may hold numbers, which only the real chunks can show
            sample.isetitem(j, np.full(len(sample), None))
        elif j in unknown:  # likewise
            sample.isetitem(j, Categorical(range(len(sample))))
        elif isinstance(dtype, np.dtype) and dtype.kind in "iu":
            for marker in markers.integers(dtype):
                sample.iloc[-1, j] = marker
        elif is_string_dtype(dtype) and dtype != "category":  # may hold numbers as text
            sample.isetitem(j, array([None] * len(sample), dtype))
    return sample


def read_lazily(X: Any, read: Reader, markers: Markers) -> "DaskData":
    if isinstance(X, da.Array):
        check_shape(tuple(1 if np.isnan(n) else n for n in X.shape))
        if np.isnan(X.shape[1]) or (X.numblocks[1] > 1 and np.isnan(X.shape[0])):
            X = X.copy().compute_chunk_sizes()
        X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
    return DaskData(X, read, _dummy_rows(X, markers))


class DaskData(Data):
    """A Dask frame, or a Dask array whose chunks hold whole rows."""

    is_lazy = True
    _starts: Array | None = None

    def __init__(self, X: Any, read: Reader, sample: Any) -> None:
        self.X, self.read, self.is_array = X, read, isinstance(X, da.Array)
        self._dummy_rows, self.like = sample, read(sample)
        self.n_features, self.library = self.like.n_features, self.like.library
        self.labels, self.has_names = self.like.labels, self.like.has_names
        self.is_numeric, self.like.is_dummy = self.like.is_numeric, True

    @cached_property
    def _chunks(self) -> Chunks:
        return Chunks.of(self.X)

    @cached_property
    def _lengths(self) -> list[int]:
        lengths = list(self.X.chunks[0]) if self.is_array else []
        is_known = lengths and not np.isnan(lengths).any()
        return lengths if is_known else self._chunks.map(_length).compute()

    @cached_property
    def rows(self) -> DaskRows:
        lengths = self._lengths
        check_shape((sum(lengths), self.n_features))
        read = partial(_rows, self.read)
        return DaskRows(self._chunks, lengths, self.like.rows.shape[1], self.dtype, read)

    @property
    def dtype(self) -> np.dtype:
        return self.like.dtype

    @property
    def columns(self) -> list[Column]:
        return self.like.columns

    def encoded(self, schema: Schema) -> "DaskData":
        schema = replace(schema, kept_text=())  # so that all partitions return the same dtypes
        return DaskData(self.X, partial(_encoded, self.read, schema), self._dummy_rows)

    def numbered(self) -> "DaskData":
        self._starts = np.cumsum([0, *self._lengths])
        return self

    @cached_property
    def _computed(self) -> Data:
        return self.read(self.X.compute())

    def in_memory(self) -> Data:
        return self._computed

    def completed(self, values: Array) -> Any:
        return values if self.is_array else self._computed.completed(values)

    def labelled(self, values: Array) -> Any:
        return values if self.is_array else self._computed.labelled(values)

    def gather(self, function: Callable[[Data], Any]) -> list[Any]:
        parts = self._chunks.map(partial(_unless_empty, self.read, function)).compute()
        return [result for part in parts for result in part]

    def each(self, function: Callable[[Data], Any], labelled: bool = False) -> Any:
        like = function(self.like)
        if isinstance(like, tuple):
            return tuple(self._mapped(function, i, part) for i, part in enumerate(like))
        return self._mapped(function, None, like)

    def _mapped(self, function: Callable[[Data], Any], index: int | None, like: Any) -> Any:
        empty = like[:0] if isinstance(like, np.ndarray) else like.iloc[:0]
        task = partial(_result, self.read, function, index, empty, self._starts)
        if self.is_array:
            shared, chunks = dask.delayed(task, traverse=False), (self.X.chunks[0], like.shape[1:])
            return da.map_blocks(_on_block, shared, self.X, chunks=chunks, meta=empty)
        if isinstance(like, np.ndarray):
            n = len(self._chunks.keys)
            if self._starts is None:
                return self._chunks.map(task).as_array([np.nan] * n, empty)
            tasks = [partial(task, number=i) for i in range(n)]
            return self._chunks.map_each(tasks).as_array(self._lengths, empty)
        meta: Any = empty.copy()
        for j in _with_unknown_categories(self.X):
            if meta.dtypes.iloc[j] == "category":
                meta.isetitem(j, self.X._meta.iloc[:, j].array)
        # A partition without missing values keeps its integer dtypes, even if others get floats.
        options = {"meta": meta, "enforce_metadata": False}
        if self._starts is None:
            return self.X.map_partitions(task, **options)
        numbers = _partition_numbers(self.X.npartitions)
        return self.X.map_partitions(partial(_on_partition, task), numbers, **options)
