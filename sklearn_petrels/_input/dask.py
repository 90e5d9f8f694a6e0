"""A Dask array as a source of blocks. Imported only when one is passed in."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask
import numpy as np

from .blocks import Array, Block
from .rows import Blocks, Rows, Sums, add_up

FAN_IN = 4


def _add(*shares: Sums) -> Sums:
    return add_up(shares)


def _then(first: Callable[[Any], Rows], second: Callable[[Rows], Any], chunk: Any) -> Any:
    return second(first(chunk))


def _read_all(blocks: Blocks) -> Sums:
    return [sum(1 for _ in blocks)]


class DaskRows:
    """A `Source` whose chunks become `Rows`, by `read`, wherever they are computed."""

    def __init__(self, X: Any, dtype: np.dtype, read: Callable[[Any], Rows]) -> None:
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        self.X, self.dtype, self.read = X.rechunk({1: -1}), dtype, read
        self.shape: tuple[int, int] = X.shape

    def _chunks(self) -> list[Any]:
        chunks = zip(self.X.to_delayed().ravel(), self.X.chunks[0], strict=True)
        return [chunk for chunk, n_rows in chunks if n_rows]

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        start = 0
        for chunk in self._chunks():
            for _, block in self.read(chunk.compute()):
                yield slice(start, start + block.n_rows), block
                start += block.n_rows

    def check(self) -> None:
        self.reduce(_read_all)

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        # One node holds the function, so that the model in it is sent only once.
        task = dask.delayed(partial(_then, self.read, function), pure=False, traverse=False)
        sums = [dask.delayed(_call)(task, chunk) for chunk in self._chunks()]
        while len(sums) > 1:
            sums = [dask.delayed(_add)(*sums[i : i + FAN_IN]) for i in range(0, len(sums), FAN_IN)]
        return sums[0].compute()

    def apply(self, function: Callable[[Rows], Array], n_columns: int, dtype: np.dtype) -> Any:
        return self.X.map_blocks(
            partial(_then, self.read, function),
            chunks=(self.X.chunks[0], (n_columns,)),
            meta=np.empty((0, 0), dtype),
        )

    def thinned(self, keep: Callable[[Block], Array]) -> "DaskRows":
        thin = partial(Rows.thinned, keep=keep)
        return DaskRows(self.X, self.dtype, partial(_then, self.read, thin))

    def sorted(self, key: Callable[[Block], Array]) -> "DaskRows":
        """Sort within each chunk; the chunks stay in order."""
        return DaskRows(
            self.X, self.dtype, partial(_then, self.read, partial(Rows.sorted, key=key))
        )


def _call(function: Callable[[Any], Sums], chunk: Any) -> Sums:
    return function(chunk)
