"""The chunks of a Dask collection as a source of blocks.

The task graph is built and optimised once. Each pass over the data only adds a few tasks to it.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.core import get_dependencies
from dask.optimization import cull

from ..checks.memory import total_ram
from ..internal.blocks import Array, Block
from ..internal.rows import Blocks, Rows, Sums, add_up
from .libraries import is_instance

FAN_IN = 8  # partial sums that one task adds
BATCH_CELLS = 2**20  # entries that a stream fetches at once, since each fetch takes milliseconds
MAX_PERSISTED_FRACTION = 0.25  # fraction of a cluster's RAM that the rows may occupy between passes


def then(first: Callable[[Any], Any], second: Callable[[Any], Any], chunk: Any) -> Any:
    return second(first(chunk))


def call(function: Callable[[Any], Any], chunk: Any) -> Any:
    return function(chunk)


def _identity(value: Any) -> Any:
    return value


def _read_all(blocks: Blocks) -> Sums:
    return [sum(1 for _ in blocks)]


def _checked(rows: Rows) -> Rows:
    rows.check()
    return rows


def _with_size(function: Callable[[Blocks], Sums], rows: Rows) -> Sums:
    return [*function(rows), rows.n_bytes]


def _paired(weights: Array, chunk: Any) -> tuple[Any, Array]:
    return chunk, weights


def _read_weighted(read: Callable[[Any], Rows], pair: tuple[Any, Array]) -> Rows:
    return read(pair[0]).weighted(pair[1])


def _futures(X: Any) -> dict[Any, Any]:
    """Return an array's persisted chunks, which its optimised graph leaves out."""
    layers = (layer for layer in X.dask.layers.values() if layer.is_materialized())
    tasks = (pair for layer in layers for pair in layer.items())
    return {key: task for key, task in tasks if is_instance(task, "distributed", "Future")}


class Chunks:
    """A task graph, and the keys of its chunks in order."""

    def __init__(self, graph: dict[Any, Any], keys: list[Any]) -> None:
        self.graph, self.keys = graph, keys
        self.get: Any = get_scheduler(cls=da.Array)

    @classmethod
    def of(cls, X: Any) -> "Chunks":
        parts = X.to_delayed()
        parts = parts.ravel().tolist() if isinstance(parts, np.ndarray) else parts
        graph = _futures(X) if isinstance(X, da.Array) else {}
        for layers in {id(part.dask): part.dask for part in parts}.values():
            graph.update(layers)
        return cls(graph, [part.key for part in parts])

    def map(self, function: Callable[[Any], Any]) -> "Chunks":
        # One node holds the function, so that the model in it is sent only once.
        name = f"petrels-{uuid4().hex}"
        tasks = {(name, i, 0): (call, f"model-{name}", key) for i, key in enumerate(self.keys)}
        return Chunks({**self.graph, f"model-{name}": function, **tasks}, list(tasks))

    def map_each(self, functions: Sequence[Callable[[Any], Any]]) -> "Chunks":
        """`map`, with a function for each chunk."""
        name, pairs = f"petrels-{uuid4().hex}", enumerate(zip(functions, self.keys, strict=True))
        tasks = {(name, i, 0): (function, key) for i, (function, key) in pairs}
        return Chunks(self.graph | tasks, list(tasks))

    def compute(self) -> list[Any]:
        return list(self.get(self.graph, self.keys))

    def total(self) -> Sums:
        """Sum the chunks on the workers, in a fixed order so that the result is reproducible."""
        graph, keys = dict(self.graph), self.keys
        while len(keys) > 1:
            name, starts = f"add-{uuid4().hex}", range(0, len(keys), FAN_IN)
            tasks = {(name, i): (add_up, keys[i : i + FAN_IN]) for i in starts}
            graph, keys = graph | tasks, list(tasks)
        return Chunks(graph, keys).compute()[0]

    def as_array(self, lengths: list[Any], like: Array) -> Any:
        """Return the results of `map` as a lazy array."""
        return da.Array(self.graph, self.keys[0][0], (tuple(lengths), like.shape[1:]), meta=like)

    def only(self, keys: list[Any]) -> "Chunks":
        return Chunks(cull(self.graph, keys)[0], keys)

    def with_shared_inputs_computed(self) -> "Chunks":
        """Precompute the inputs that all chunks share, such as the mean in ``X - X.mean(0)``."""
        first, last = (set(self.only([self.keys[i]]).graph) for i in (0, -1))

        def inputs(own: set[Any]) -> set[Any]:
            return {key for task in own for key in get_dependencies(self.graph, task)}

        shared = inputs(first - last) & inputs(last - first)
        keys = [key for key in shared if get_dependencies(self.graph, key)]
        values = self.only(keys).compute() if keys else []
        known = {key: (partial(_identity, value),) for key, value in zip(keys, values, strict=True)}
        return Chunks(self.graph | known, self.keys)

    def cluster_memory(self) -> float:
        """Return the total RAM of the workers in bytes, or zero without a cluster."""
        client: Any = getattr(self.get, "__self__", None)
        if not hasattr(client, "scheduler_info"):
            return 0
        limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
        return min(limits) * len(client.nthreads()) if limits and all(limits) else total_ram()

    def persisted(self) -> "Chunks":
        """Keep the chunks on the cluster for as long as the result lives."""
        futures = self.get(self.graph, self.keys, sync=False)
        return Chunks(dict(zip(self.keys, futures, strict=True)), self.keys)


class DaskRows:
    """A `Source` on Dask chunks. `read` converts each chunk to `Rows` where it is computed."""

    def __init__(
        self,
        chunks: Chunks,
        lengths: list[int],
        n_columns: int,
        dtype: np.dtype,
        read: Callable[[Any], Rows],
        is_weighted: bool = False,
    ) -> None:
        keys = [key for key, n_rows in zip(chunks.keys, lengths, strict=True) if n_rows]
        self.chunks, self.lengths = chunks.only(keys), list(filter(None, lengths))
        self.shape, self.dtype, self.read = (sum(lengths), n_columns), dtype, read
        self.is_weighted = is_weighted
        self._streamed: Chunks | None = None
        self._n_bytes = np.inf  # an upper bound, until a pass finds the size

    def parts(self, backwards: bool = False) -> Iterator[Rows]:
        """Fetch the chunks one after another."""
        batch_of = (np.cumsum(self.lengths) - 1) * self.shape[1] // BATCH_CELLS
        batches = np.split(np.arange(len(batch_of)), np.flatnonzero(np.diff(batch_of)) + 1)
        if self._streamed is None:
            chunks = self.chunks
            self._streamed = chunks.with_shared_inputs_computed() if len(batches) > 1 else chunks
        chunks, step = self._streamed, -1 if backwards else 1
        for batch in batches[::step]:
            yield from map(
                self.read, chunks.only([chunks.keys[i] for i in batch[::step]]).compute()
            )

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        start = 0
        for _, block in itertools.chain.from_iterable(self.parts()):
            yield slice(start, start + block.n_rows), block
            start += block.n_rows

    def check(self) -> None:
        self.reduce(_read_all)

    def reduce(self, function: Callable[[Blocks], Sums]) -> Sums:
        # Persist the rows at the second pass: their size is known, and more passes are likely.
        if (
            self.read is not _identity
            and self._n_bytes < MAX_PERSISTED_FRACTION * self.chunks.cluster_memory()
        ):
            self.chunks = self.chunks.map(partial(then, self.read, _checked)).persisted()
            self.read, self._streamed = _identity, None
        task = partial(then, self.read, partial(_with_size, function))
        *sums, self._n_bytes = self.chunks.map(task).total()
        return sums

    def apply(self, function: Callable[[Rows], Array], n_columns: int, dtype: np.dtype) -> Any:
        results = self.chunks.map(partial(then, self.read, function))
        return results.as_array(self.lengths, np.empty((0, n_columns), dtype))

    def apply_each(self, functions: Sequence[Callable[[Rows], Array]], n_columns: int) -> Any:
        """Return a lazy array, computed by one function for each chunk."""
        results = self.chunks.map_each([partial(then, self.read, f) for f in functions])
        return results.as_array(self.lengths, np.empty((0, n_columns), self.dtype))

    def _followed_by(self, step: Callable[[Rows], Rows]) -> "DaskRows":
        read = partial(then, self.read, step)
        rows = DaskRows(
            self.chunks, self.lengths, self.shape[1], self.dtype, read, self.is_weighted
        )
        rows._n_bytes = self._n_bytes
        return rows

    def thinned(self, keep: Callable[[Block], Array]) -> "DaskRows":
        return self._followed_by(partial(Rows.thinned, keep=keep))

    def screened(self, screen: Callable[[Block], Block]) -> "DaskRows":
        return self._followed_by(partial(Rows.screened, screen=screen))

    def weighted(self, weights: Array) -> "DaskRows":
        parts = np.split(weights, np.cumsum(self.lengths)[:-1])
        chunks = self.chunks.map_each([partial(_paired, part) for part in parts])
        read = partial(_read_weighted, self.read)
        return DaskRows(chunks, self.lengths, self.shape[1], self.dtype, read, True)

    def sorted(self, key: Callable[[Block], Array]) -> "DaskRows":
        """Sort within each chunk; the chunks stay in order."""
        return self._followed_by(partial(Rows.sorted, key=key))
