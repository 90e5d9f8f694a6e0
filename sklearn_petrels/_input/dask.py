"""Dask arrays and frames. Each chunk is read where it is computed, as data in memory is."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np

from .blocks import Array, Block
from .data import Data
from .rows import Blocks, Rows, Sums, add_up
from .schema import Schema
from .tables import Column

Reader: TypeAlias = Callable[[Any], Data]

FAN_IN = 8  # sums added in one task
# A stream computes chunks in batches, each of which pays anew for what the chunks share.
BATCH_BYTES = 2**28


def _then(first: Callable[[Any], Any], second: Callable[[Any], Any], chunk: Any) -> Any:
    return second(first(chunk))


def _call(function: Callable[[Any], Any], chunk: Any) -> Any:
    return function(chunk)


def _add(*shares: Sums) -> Sums:
    return add_up(shares)


def _read_all(blocks: Blocks) -> Sums:
    return [sum(1 for _ in blocks)]


def _rows(read: Reader, chunk: Any) -> Any:
    return read(chunk).rows


def _encoded(read: Reader, schema: Schema, chunk: Any) -> Data:
    return read(chunk).encoded(schema)


def _length(chunk: Any) -> int:
    return int(chunk.shape[0])


def _on_each(function: Callable[[Any], Any], chunks: list[Any]) -> list[Any]:
    # One node holds the function, so that the model in it is sent only once.
    task = dask.delayed(function, pure=False, traverse=False)
    return [dask.delayed(_call)(task, chunk) for chunk in chunks]


class DaskRows:
    """A `Source` whose chunks become `Rows`, by `read`, wherever they are computed."""

    def __init__(
        self,
        chunks: list[Any],
        lengths: list[int],
        n_columns: int,
        dtype: np.dtype,
        read: Callable[[Any], Rows],
    ) -> None:
        self.chunks = [chunk for chunk, n_rows in zip(chunks, lengths, strict=True) if n_rows]
        self.lengths = [n_rows for n_rows in lengths if n_rows]
        self.shape, self.dtype, self.read = (sum(lengths), n_columns), dtype, read

    def _batches(self) -> Iterator[list[Any]]:
        batch: list[Any] = []
        size = 0
        for chunk, n_rows in zip(self.chunks, self.lengths, strict=True):
            size += 8 * n_rows * self.shape[1]
            if batch and size > BATCH_BYTES:
                yield batch
                batch, size = [], 8 * n_rows * self.shape[1]
            batch.append(chunk)
        yield batch

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        start = 0
        for batch in self._batches():
            for chunk in dask.compute(*batch):
                for _, block in self.read(chunk):
                    yield slice(start, start + block.n_rows), block
                    start += block.n_rows

    def check(self) -> None:
        self.reduce(_read_all)

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        sums = _on_each(partial(_then, self.read, function), self.chunks)
        while len(sums) > 1:
            sums = [dask.delayed(_add)(*sums[i : i + FAN_IN]) for i in range(0, len(sums), FAN_IN)]
        return sums[0].compute()

    def apply(self, function: Callable[[Rows], Array], n_columns: int, dtype: np.dtype) -> Any:
        parts = _on_each(partial(_then, self.read, function), self.chunks)
        shapes = [(n_rows, n_columns) for n_rows in self.lengths]
        return da.concatenate(list(map(partial(da.from_delayed, dtype=dtype), parts, shapes)))

    def _then(self, step: Callable[[Rows], Rows]) -> "DaskRows":
        read = partial(_then, self.read, step)
        return DaskRows(self.chunks, self.lengths, self.shape[1], self.dtype, read)

    def thinned(self, keep: Callable[[Block], Array]) -> "DaskRows":
        return self._then(partial(Rows.thinned, keep=keep))

    def sorted(self, key: Callable[[Block], Array]) -> "DaskRows":
        """Sort within each chunk; the chunks stay in order."""
        return self._then(partial(Rows.sorted, key=key))


def _result(
    read: Reader, function: Callable[[Data], Any], index: int | None, empty: Any, chunk: Any
) -> Any:
    if chunk.shape[0] == 0:
        return empty
    result = function(read(chunk))
    return result if index is None else result[index]


def _unless_empty(read: Reader, function: Callable[[Data], Any], chunk: Any) -> list[Any]:
    return [function(read(chunk))] if chunk.shape[0] else []


def _sample(X: Any, has_marker: bool) -> Any:
    """Return a few made-up rows of X, from which the types of results can be learned."""
    if isinstance(X, da.Array):
        return np.ones((1, X.shape[1]), X.dtype)
    from dask.dataframe.utils import meta_nonempty

    sample = meta_nonempty(X._meta)
    if sample.ndim == 1:
        return sample
    for j, dtype in enumerate(sample.dtypes):
        if dtype == np.dtype(object):  # they may well be numbers; the chunks will tell
            sample.isetitem(j, sample.iloc[:, j].where(np.zeros(len(sample), bool)).astype(object))
    return sample


class Lazy(Data):
    """A Dask array or frame."""

    def __init__(self, X: Any, read: Reader) -> None:
        if isinstance(X, da.Array) and X.numblocks[1] > 1:
            X = X.rechunk({1: -1})
        self.X, self.read = X, read
        self.sample = sample = read(_sample(X, False))
        self.n_features, self.library = sample.n_features, sample.library
        self.labels, self.has_names = sample.labels, sample.has_names

    @cached_property
    def _chunks(self) -> list[Any]:
        return list(
            np.ravel(self.X.to_delayed()) if isinstance(self.X, da.Array) else self.X.to_delayed()
        )

    @cached_property
    def rows(self) -> DaskRows:
        lengths = self.X.chunks[0] if isinstance(self.X, da.Array) else (np.nan,)
        if np.isnan(lengths).any():
            lengths = dask.compute(*_on_each(_length, self._chunks))
        if sum(lengths) == 0:
            raise ValueError("Found array with 0 sample(s) while a minimum of 1 is required.")
        n_columns, read = self.sample.rows.shape[1], partial(_rows, self.read)
        return DaskRows(self._chunks, list(lengths), n_columns, self.dtype, read)

    @property
    def dtype(self) -> np.dtype:
        return self.sample.dtype

    @property
    def columns(self) -> list[Column]:
        return self.sample.columns

    def require_numbers(self) -> None:
        self.sample.require_numbers()

    def encoded(self, schema: Schema) -> "Lazy":
        return Lazy(self.X, partial(_encoded, self.read, schema))

    @cached_property
    def _whole(self) -> Data:
        return self.read(self.X.compute())

    def in_memory(self) -> Data:
        return self._whole

    def completed(self, values: Array) -> Any:
        return values if isinstance(self.X, da.Array) else self._whole.completed(values)

    def labelled(self, values: Array) -> Any:
        return values if isinstance(self.X, da.Array) else self._whole.labelled(values)

    def gather(self, function: Callable[[Data], Any]) -> list[Any]:
        parts = dask.compute(*_on_each(partial(_unless_empty, self.read, function), self._chunks))
        return [result for part in parts for result in part]

    def each(self, function: Callable[[Data], Any], labelled: bool = False) -> Any:
        like = function(self.sample)
        if isinstance(like, tuple):
            return tuple(self._mapped(function, i, part) for i, part in enumerate(like))
        return self._mapped(function, None, like)

    def _mapped(self, function: Callable[[Data], Any], index: int | None, like: Any) -> Any:
        is_array = isinstance(like, np.ndarray)
        empty = like[:0] if is_array else like.iloc[:0]
        task = dask.delayed(partial(_result, self.read, function, index, empty), traverse=False)
        if isinstance(self.X, da.Array):
            chunks = self.X.chunks[0], like.shape[1:]
            return da.map_blocks(_call, task, self.X, chunks=chunks, meta=empty)
        if is_array:
            parts = [dask.delayed(_call)(task, chunk) for chunk in self._chunks]
            shape = np.nan, like.shape[1]
            return da.concatenate([da.from_delayed(part, shape, meta=empty) for part in parts])
        return self.X.map_partitions(
            partial(_result, self.read, function, index, empty), meta=empty, enforce_metadata=False
        )
