"""A matrix as a source of blocks, read one at a time or on threads."""

import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from .blocks import Array, Block, from_dense, from_sparse

T = TypeVar("T")
Blocks: TypeAlias = Iterable[tuple[slice, Block]]  # each with its place among the rows
Sums: TypeAlias = Sequence[Any]

# A block is large enough to hide Python's overhead, and small enough to stay in
# cache and to let Ctrl-C through.
BLOCK_CELLS = 2**17
BLOCK_ROWS = 4096
KEPT_ENTRIES = 2**20  # a sparse matrix this small keeps its blocks from pass to pass
SHARED_CELLS = 2**13  # less than this is not worth a thread


class Source(Protocol):
    """What the algorithms need from a matrix, in memory or on a cluster."""

    shape: tuple[int, int]
    dtype: np.dtype  # of results: single or double, real or complex

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        """Yield the blocks in order."""

    def check(self) -> None:
        """Raise now if any entry is unusable."""

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        """Call `function` on shares of the blocks, and add up what it returns."""

    def apply(self, function: Callable[["Rows"], Array], n_columns: int, dtype: np.dtype) -> Any:
        """Compute an array with one row for each row."""

    def thinned(self, keep: Callable[[Block], Array]) -> "Source":
        """Keep the entries that `keep` marks."""

    def sorted(self, key: Callable[[Block], Array]) -> "Source":
        """Put the rows in order of `key`."""


def add_up(shares: Sequence[Sums]) -> Sums:
    return [sum(terms[1:], start=terms[0]) for terms in zip(*shares, strict=True)]


def working_type(dtype: np.dtype) -> type:
    """Return the type that the kernels compute in."""
    return np.complex128 if dtype.kind == "c" else np.float64


def workspace(out: Array) -> Array:
    """Return `out` if a kernel can write to it, or else an array in double precision."""
    return out if out.dtype.char in "dD" else np.empty(out.shape, working_type(out.dtype))


def narrowed(result: Array, dtype: np.dtype) -> Array:
    """Return a result as `dtype`, saturating where single precision would overflow."""
    if result.dtype == dtype:
        return result
    largest = float(np.finfo(dtype).max)
    return np.clip(result.view(np.float64), -largest, largest).view(result.dtype).astype(dtype)


@cache
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    """Keep threads, which are slow to start. A forked `process` needs its own."""
    return ThreadPoolExecutor(n_threads, "sklearn-petrels")


@dataclass
class Rows:
    """A `Source` on a dense array, a memory map or a canonical CSR array."""

    X: Any
    dtype: np.dtype
    sentinel: float = np.nan
    unstored: bool = False  # X is sparse, and what it does not store is missing
    n_threads: int = 1
    order: Array | None = None
    shape: tuple[int, int] = field(init=False)
    _only: list[tuple[slice, Block]] | None = field(init=False, default=None)
    _kept: dict[tuple[int, int], Block] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.shape = self.X.shape

    def _spans(self, n_shares: int = 1) -> list[slice]:
        n_rows, n_columns = self.shape
        cells = self.X.nnz if self.unstored else n_rows * n_columns
        n_blocks = max(-(-cells // BLOCK_CELLS), -(-n_rows // BLOCK_ROWS))
        if cells >= n_shares * SHARED_CELLS:
            n_blocks += -n_blocks % n_shares
        n_blocks = min(n_blocks, n_rows)
        edges = [n_rows * i // max(n_blocks, 1) for i in range(n_blocks + 1)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    def _block(self, span: slice) -> Block:
        if not (self.unstored and self.X.nnz <= KEPT_ENTRIES):
            return self._read(span)
        key = span.start, span.stop
        if key not in self._kept:
            self._kept[key] = self._read(span)
        return self._kept[key]

    def _read(self, span: slice) -> Block:
        X, dtype = self.X, working_type(self.dtype)
        if self.order is not None:
            X, span = X[self.order[span]], slice(0, span.stop - span.start)
        if self.unstored:
            return from_sparse(X, span.start, span.stop, self.sentinel, dtype)
        X = X[span]
        return from_dense(X if isinstance(X, np.ndarray) else X.toarray(), self.sentinel, dtype)

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        if self._only is not None:
            return iter(self._only)
        return ((span, self._block(span)) for span in self._spans())

    def check(self) -> None:
        n_rows, n_columns = self.shape
        if n_rows == 1 or n_rows * n_columns <= BLOCK_CELLS:  # small enough to keep
            span = slice(0, n_rows)
            self._only = [(span, self._block(span))]
        else:
            self.share(lambda blocks: sum(1 for _ in blocks))

    def share(self, function: Callable[[Blocks], T], *, fixed: bool = False) -> list[T]:
        """Call `function` once on each thread's share of the blocks.

        A free thread takes the next block. With `fixed` shares, sums repeat to the last bit.
        """
        spans = self._spans(self.n_threads)
        n_shares = min(self.n_threads, len(spans))
        if n_shares <= 1:
            return [function(self)]
        stop, waiting = threading.Event(), iter(spans)

        def run(first: int) -> T:
            mine = spans[first::n_shares] if fixed else waiting
            return function((span, self._block(span)) for span in mine if not stop.is_set())

        pool = _pool(self.n_threads - 1, os.getpid())
        others = [pool.submit(run, first) for first in range(1, n_shares)]
        try:
            return [run(0), *(other.result() for other in others)]
        finally:
            stop.set()
            wait(others)

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        return add_up(self.share(function, fixed=True))

    def apply(self, function: Callable[["Rows"], Array], n_columns: int, dtype: np.dtype) -> Array:
        return function(self)

    def thinned(self, keep: Callable[[Block], Array]) -> "Rows":
        parts = []
        for _, block in self:
            matrix = block.select(keep(block)).matrix(self.shape[1])
            parts.append(matrix[np.flatnonzero(np.diff(matrix.indptr))])
        X = sparse.vstack(parts, format="csr")
        return Rows(X, self.dtype, unstored=True, n_threads=self.n_threads)

    def sorted(self, key: Callable[[Block], Array]) -> "Rows":
        keys = np.concatenate([key(block) for _, block in replace(self, order=None)])
        return replace(self, order=np.argsort(keys, kind="stable"))
