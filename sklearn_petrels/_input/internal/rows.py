"""A matrix as a source of blocks, read one at a time or on threads."""

import itertools
import threading
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import wait
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from .blas import one_blas_thread
from .blocks import LARGEST, Array, Block, from_dense, from_sparse
from .threads import submit

T = TypeVar("T")
Blocks: TypeAlias = Iterable[tuple[slice, Block]]  # each with its place among the rows
Sums: TypeAlias = Sequence[Any]

# A block is large enough to hide Python's overhead, and small enough to stay in
# cache and to let Ctrl-C through.
BLOCK_CELLS = 2**17
BLOCK_ROWS = 4096
KEPT_CELLS = 2**23  # blocks are kept from pass to pass if they take no more than 100 MB
SHARED_CELLS = 2**13  # less than this is not worth a thread


class Source(Protocol):
    """What the algorithms need from a matrix, in memory or on a cluster."""

    shape: tuple[int, int]
    dtype: np.dtype  # of results: single or double, real or complex

    @property
    def is_weighted(self) -> bool:
        """Whether `weighted` made these rows."""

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

    def screened(self, screen: Callable[[Block], Block]) -> "Source":
        """Return the same rows, with what `screen` makes of each block as it is read."""

    def weighted(self, weights: Array) -> "Source":
        """Return the same rows, whose blocks carry these weights."""

    def sorted(self, key: Callable[[Block], Array]) -> "Source":
        """Put the rows in order of `key`."""


def add_up(shares: Sequence[Sums]) -> Sums:
    return [sum(terms[1:], start=terms[0]) for terms in zip(*shares, strict=True)]


def _in_turn(
    first: Callable[[Block], Block], second: Callable[[Block], Block], block: Block
) -> Block:
    return second(first(block))


def working_type(dtype: np.dtype) -> type:
    """Return the type that the kernels compute in."""
    return np.complex128 if dtype.kind == "c" else np.float64


def workspace(out: Array, filled: bool = False) -> Array:
    """Return `out` if a kernel can write to it, or else an array in double precision."""
    if filled or (out.dtype.char in "dD" and out.flags.c_contiguous):
        return np.ascontiguousarray(out, working_type(out.dtype))
    return np.empty(out.shape, working_type(out.dtype))


def narrowed(result: Array, dtype: np.dtype) -> Array:
    """Return a result as `dtype`, saturating where single precision would overflow."""
    if result.dtype == dtype:
        return result
    largest = float(np.finfo(dtype).max)
    result = np.ascontiguousarray(result, working_type(result.dtype))
    return np.clip(result.view(np.float64), -largest, largest).view(result.dtype).astype(dtype)


def dense(rows: Source, dtype: Any = np.float64) -> Array:
    """Return the rows as an array, with NaN in the holes."""
    if isinstance(rows, Rows) and rows.is_plain:
        out = np.array(rows.X, dtype, order="C")
        out[np.isnan(out)] = np.nan  # R's NA is a signalling NaN, and arithmetic on it warns
        if not np.count_nonzero(np.abs(out) > LARGEST):  # or else its blocks say what is wrong
            return out
    out = np.full(rows.shape, np.nan, dtype)
    for span, block in rows:
        at = block.per_entry(np.arange(span.start, span.stop)) if block.n_rows > 1 else span.start
        out[at, block.indices] = block.values
    return out


class Rows:
    """A `Source` on a canonical CSR array, or on anything whose slices are arrays."""

    __slots__ = (
        "X", "_kept", "dtype", "keeps", "n_threads", "order", "screen", "sentinel", "shape",
        "unstored", "weights",
    )  # fmt: skip

    def __init__(
        self,
        X: Any,
        dtype: np.dtype,
        sentinel: float = np.nan,
        unstored: bool = False,  # X is sparse, and what it does not store is missing
        n_threads: int = 1,
        order: Array | None = None,
    ) -> None:
        self.X = X
        self.shape: tuple[int, int] = X.shape if order is None else (len(order), X.shape[1])
        self.dtype = dtype
        self.sentinel = sentinel
        self.unstored = unstored
        self.n_threads = n_threads
        self.order = order
        self.screen: Callable[[Block], Block] | None = None
        self.weights: Array | None = None  # of the rows of X
        self.keeps = True  # its blocks from pass to pass, if they are small
        self._kept: list[tuple[slice, Block]] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether X is the rows themselves, as doubles with NaN in the holes."""
        is_doubles = type(self.X) is np.ndarray and self.X.dtype == self.dtype == np.float64
        return is_doubles and self.sentinel != self.sentinel and self.order is self.screen is None

    @property
    def is_weighted(self) -> bool:
        return self.weights is not None

    @property
    def _cells(self) -> int:
        return int(self.X.nnz) if self.unstored else self.shape[0] * self.shape[1]

    @property
    def n_bytes(self) -> int:
        """About what the data and its kept blocks take."""
        return (12 + self.dtype.itemsize) * self._cells

    def _spans(self) -> list[slice]:
        n_rows, cells = self.shape[0], self._cells
        n_blocks = max(-(-cells // BLOCK_CELLS), -(-n_rows // BLOCK_ROWS))
        if cells >= self.n_threads * SHARED_CELLS:
            n_blocks += -n_blocks % self.n_threads
        n_blocks = min(n_blocks, n_rows)
        edges = [n_rows * i // max(n_blocks, 1) for i in range(n_blocks + 1)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    def _block(self, span: slice) -> Block:
        with np.errstate(invalid="ignore"):  # of a signalling NaN that is cast
            block = self._read(span)
        if self.weights is not None:
            at = span if self.order is None else self.order[span]
            block = block._replace(weights=self.weights[at])
        return self.screen(block) if self.screen else block

    def _read(self, span: slice) -> Block:
        X, dtype = self.X, working_type(self.dtype)
        if self.order is not None:
            X, span = X[self.order[span]], slice(0, span.stop - span.start)
        if self.unstored:
            return from_sparse(X, span.start, span.stop, self.sentinel, dtype)
        X = X[span]
        X = X if isinstance(X, np.ndarray) else X.toarray()
        return from_dense(X, self.sentinel, dtype, getattr(self.X, "labels", None))

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        if self._kept is not None:
            return iter(self._kept)
        return ((span, self._block(span)) for span in self._spans())

    def __reversed__(self) -> Iterator[tuple[slice, Block]]:
        return ((span, self._block(span)) for span in reversed(self._spans()))

    def _keep(self) -> bool:
        """Keep the blocks for the passes to come, if that takes little memory."""
        if self.keeps and self._kept is None and self._is_worth_keeping():
            blocks = itertools.chain.from_iterable(self.share(list))
            self._kept = sorted(blocks, key=lambda pair: pair[0].start)
        return self._kept is not None

    def release(self) -> None:
        """Read the blocks afresh at each pass from now on, to save memory."""
        self.keeps, self._kept = False, None

    def _is_worth_keeping(self) -> bool:
        X = self.X
        if not self.unstored:
            return self._cells <= (BLOCK_CELLS if isinstance(X, np.memmap) else KEPT_CELLS)
        as_stored = X.dtype == working_type(self.dtype) and X.indices.dtype == np.int32
        are_views = as_stored and self.order is None and np.isnan(self.sentinel)
        return bool(are_views and not self.screen) or self._cells <= KEPT_CELLS

    def check(self) -> None:
        n_rows, n_columns = self.shape
        if self._kept is None and (n_rows == 1 or n_rows * n_columns < SHARED_CELLS):
            span = slice(0, n_rows)
            self._kept = [(span, self._block(span))]
        elif not self._keep():
            self.share(lambda blocks: sum(1 for _ in blocks))

    def share(self, function: Callable[[Blocks], T], *, fixed: bool = False) -> list[T]:
        """Call `function` once on each thread's share of the blocks.

        A free thread takes the next block. With `fixed` shares, sums repeat to the last bit.
        """
        if self.n_threads == 1:
            return [function(self)]
        unread: list[Any] = [] if self._kept else [(span, None) for span in self._spans()]
        places = self._kept or unread
        n_shares = min(self.n_threads, len(places))
        if n_shares <= 1:
            return [function(self)]
        stop, waiting = threading.Event(), iter(places)

        def run(first: int) -> T:
            mine = places[first::n_shares] if fixed else waiting
            return function(
                (span, kept or self._block(span)) for span, kept in mine if not stop.is_set()
            )

        with one_blas_thread():
            others = [submit(self.n_threads - 1, run, first) for first in range(1, n_shares)]
            try:
                return [run(0), *(other.result() for other in others)]
            except Exception:  # but Ctrl-C does not wait for the others to end their blocks
                stop.set()
                wait(others)
                raise
            finally:
                stop.set()

    def empty(self, n_columns: int, dtype: Any) -> Array:
        """Allocate a result, laid out so that the way back need not copy it."""
        return np.empty((self.shape[0], n_columns), dtype, getattr(self.X, "layout", "C"))

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        self._keep()
        return add_up(self.share(function, fixed=True))

    def apply(self, function: Callable[["Rows"], Array], n_columns: int, dtype: np.dtype) -> Array:
        return function(self)

    def thinned(self, keep: Callable[[Block], Array]) -> "Rows":
        def thin(blocks: Blocks) -> dict[int, Any]:
            parts = {}
            for span, block in blocks:
                kept = block.select(keep(block))
                parts[span.start] = kept._replace(indptr=np.unique(kept.indptr))  # no empty rows
            return parts

        parts = ChainMap(*self.share(thin))
        X = sparse.vstack([parts[at].matrix(self.shape[1]) for at in sorted(parts)], format="csr")
        return Rows(X, self.dtype, unstored=True, n_threads=self.n_threads)

    def taken(self, order: Array | None) -> "Rows":
        """Return these rows of X, or all of them."""
        rows = Rows(self.X, self.dtype, self.sentinel, self.unstored, self.n_threads, order)
        rows.screen, rows.weights = self.screen, self.weights
        return rows

    def weighted(self, weights: Array) -> "Rows":
        rows = self.taken(self.order)
        rows.weights = weights
        return rows

    def screened(self, screen: Callable[[Block], Block]) -> "Rows":
        rows = self.taken(self.order)
        rows.screen = partial(_in_turn, self.screen, screen) if self.screen else screen
        return rows

    def sorted(self, key: Callable[[Block], Array]) -> "Rows":
        unsorted = self if self.order is None else self.taken(None)
        keys = np.concatenate([key(block) for _, block in unsorted])
        return self.taken(np.argsort(keys, kind="stable"))
