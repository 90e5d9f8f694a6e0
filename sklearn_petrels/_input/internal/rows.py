"""Read a matrix in blocks of rows, one after another or on several threads."""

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
Blocks: TypeAlias = Iterable[tuple[slice, Block]]  # each block with the slice of rows that it holds
Sums: TypeAlias = Sequence[Any]

# The largest block, in entries and in rows. It is large enough to hide Python's overhead, and
# small enough to stay in the CPU cache and to keep Ctrl-C responsive.
BLOCK_CELLS = 2**17
BLOCK_ROWS = 4096
MAX_CACHED_CELLS = 2**23  # blocks are cached between passes up to this many entries, about 100 MB
MIN_CELLS_PER_THREAD = 2**13  # the fewest entries for which another thread is worthwhile


class Source(Protocol):
    """What the algorithms need from a matrix, in memory or on a cluster."""

    shape: tuple[int, int]
    dtype: np.dtype  # of results: single or double, real or complex

    @property
    def is_weighted(self) -> bool:
        """Whether the rows have sample weights."""

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        """Yield the blocks in order."""

    def check(self) -> None:
        """Raise now if any entry is infinite or too large."""

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        """Call `function` on disjoint subsets of the blocks, and sum the results."""

    def apply(self, function: Callable[["Rows"], Array], n_columns: int, dtype: np.dtype) -> Any:
        """Apply `function`, which returns one row for each row. On a cluster this is lazy."""

    def thinned(self, keep: Callable[[Block], Array]) -> "Source":
        """Return only the entries where `keep(block)` is true, without rows that become empty."""

    def screened(self, screen: Callable[[Block], Block]) -> "Source":
        """Return the same rows, with `screen` applied to each block as it is read."""

    def weighted(self, weights: Array) -> "Source":
        """Return the same rows, whose blocks carry these weights."""

    def sorted(self, key: Callable[[Block], Array]) -> "Source":
        """Return the rows sorted by `key(block)`, which has one value for each row."""


def add_up(shares: Sequence[Sums]) -> Sums:
    return [sum(terms[1:], start=terms[0]) for terms in zip(*shares, strict=True)]


def _compose(
    first: Callable[[Block], Block], second: Callable[[Block], Block], block: Block
) -> Block:
    return second(first(block))


def working_type(dtype: np.dtype) -> type:
    """Return the type that the kernels compute in."""
    return np.complex128 if dtype.kind == "c" else np.float64


def workspace(out: Array, filled: bool = False) -> Array:
    """Return `out` if a kernel can write to it, or else a new array in double precision.

    With `filled`, the new array holds a copy of the values in `out`.
    """
    if filled or (out.dtype.char in "dD" and out.flags.c_contiguous):
        return np.ascontiguousarray(out, working_type(out.dtype))
    return np.empty(out.shape, working_type(out.dtype))


def narrowed(result: Array, dtype: np.dtype) -> Array:
    """Return a result as `dtype`, clipping values that would overflow single precision."""
    if result.dtype == dtype:
        return result
    largest = float(np.finfo(dtype).max)
    result = np.ascontiguousarray(result, working_type(result.dtype))
    return np.clip(result.view(np.float64), -largest, largest).view(result.dtype).astype(dtype)


def dense(rows: Source, dtype: Any = np.float64) -> Array:
    """Return the rows as an array, with NaN for missing values."""
    if isinstance(rows, Rows) and rows.is_plain:
        out = np.array(rows.X, dtype, order="C")
        out[np.isnan(out)] = np.nan  # R's NA is a signalling NaN, and arithmetic on it warns
        if not np.count_nonzero(np.abs(out) > LARGEST):  # otherwise reading the blocks will raise
            return out
    out = np.full(rows.shape, np.nan, dtype)
    for span, block in rows:
        at = block.per_entry(np.arange(span.start, span.stop)) if block.n_rows > 1 else span.start
        out[at, block.indices] = block.values
    return out


class Rows:
    """A `Source` on a canonical CSR array, or on anything whose slices are arrays."""

    __slots__ = (
        "X", "_cached", "dtype", "may_cache", "n_threads", "order", "screen", "sentinel",
        "shape", "unstored", "weights",
    )  # fmt: skip

    def __init__(
        self,
        X: Any,
        dtype: np.dtype,
        sentinel: float = np.nan,
        unstored: bool = False,  # X is sparse, and its unstored entries are missing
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
        self.weights: Array | None = None  # one for each row of X, before `order` is applied
        self.may_cache = True  # whether blocks may be cached between passes
        self._cached: list[tuple[slice, Block]] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether X can be used as it is: a float64 array with NaN for missing values."""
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
        """The approximate size of the data and its cached blocks."""
        return (12 + self.dtype.itemsize) * self._cells

    def _spans(self) -> list[slice]:
        n_rows, cells = self.shape[0], self._cells
        n_blocks = max(-(-cells // BLOCK_CELLS), -(-n_rows // BLOCK_ROWS))
        if cells >= self.n_threads * MIN_CELLS_PER_THREAD:
            n_blocks += -n_blocks % self.n_threads
        n_blocks = min(n_blocks, n_rows)
        edges = [n_rows * i // max(n_blocks, 1) for i in range(n_blocks + 1)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    def _block(self, span: slice) -> Block:
        with np.errstate(invalid="ignore"):  # casting a signalling NaN would warn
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
        if self._cached is not None:
            return iter(self._cached)
        return ((span, self._block(span)) for span in self._spans())

    def __reversed__(self) -> Iterator[tuple[slice, Block]]:
        return ((span, self._block(span)) for span in reversed(self._spans()))

    def _cache(self) -> bool:
        """Cache the blocks if that takes little RAM, and return whether they are cached."""
        if self.may_cache and self._cached is None and self._is_worth_caching():
            blocks = itertools.chain.from_iterable(self.share(list))
            self._cached = sorted(blocks, key=lambda pair: pair[0].start)
        return self._cached is not None

    def release(self) -> None:
        """Drop the cached blocks and stop caching, to save RAM."""
        self.may_cache, self._cached = False, None

    def _is_worth_caching(self) -> bool:
        X = self.X
        if not self.unstored:
            return self._cells <= (BLOCK_CELLS if isinstance(X, np.memmap) else MAX_CACHED_CELLS)
        as_stored = X.dtype == working_type(self.dtype) and X.indices.dtype == np.int32
        are_views = as_stored and self.order is None and np.isnan(self.sentinel)
        return bool(are_views and not self.screen) or self._cells <= MAX_CACHED_CELLS

    def check(self) -> None:
        n_rows, n_columns = self.shape
        if self._cached is None and (n_rows == 1 or n_rows * n_columns < MIN_CELLS_PER_THREAD):
            span = slice(0, n_rows)
            self._cached = [(span, self._block(span))]
        elif not self._cache():
            self.share(lambda blocks: sum(1 for _ in blocks))

    def share(self, function: Callable[[Blocks], T], *, fixed: bool = False) -> list[T]:
        """Divide the blocks among the threads, and call `function` once on each thread's blocks.

        By default, whichever thread is free takes the next block. With `fixed`, the division is
        always the same, so that sums are exactly reproducible.
        """
        if self.n_threads == 1:
            return [function(self)]
        unread: list[Any] = [] if self._cached else [(span, None) for span in self._spans()]
        places = self._cached or unread
        n_shares = min(self.n_threads, len(places))
        if n_shares <= 1:
            return [function(self)]
        stop, waiting = threading.Event(), iter(places)

        def run(first: int) -> T:
            mine = places[first::n_shares] if fixed else waiting
            return function(
                (span, block or self._block(span)) for span, block in mine if not stop.is_set()
            )

        with one_blas_thread():
            others = [submit(self.n_threads - 1, run, first) for first in range(1, n_shares)]
            try:
                return [run(0), *(other.result() for other in others)]
            except Exception:  # not Ctrl-C, which should not wait for the other threads
                stop.set()
                wait(others)
                raise
            finally:
                stop.set()

    def empty(self, n_columns: int, dtype: Any) -> Array:
        """Allocate a result in the memory order that lets the output frame avoid a copy."""
        return np.empty((self.shape[0], n_columns), dtype, getattr(self.X, "layout", "C"))

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        self._cache()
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
        """Return the rows of X at the positions `order`, or all rows if that is None."""
        rows = Rows(self.X, self.dtype, self.sentinel, self.unstored, self.n_threads, order)
        rows.screen, rows.weights = self.screen, self.weights
        return rows

    def weighted(self, weights: Array) -> "Rows":
        rows = self.taken(self.order)
        rows.weights = weights
        return rows

    def screened(self, screen: Callable[[Block], Block]) -> "Rows":
        rows = self.taken(self.order)
        rows.screen = partial(_compose, self.screen, screen) if self.screen else screen
        return rows

    def sorted(self, key: Callable[[Block], Array]) -> "Rows":
        unsorted = self if self.order is None else self.taken(None)
        keys = np.concatenate([key(block) for _, block in unsorted])
        return self.taken(np.argsort(keys, kind="stable"))
