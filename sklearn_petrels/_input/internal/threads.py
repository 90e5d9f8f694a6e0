"""Interpret `n_jobs` as a number of threads in this process, and run tasks on them."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import joblib

_cores = cache(joblib.cpu_count)  # it reads the container's limits, which is slow


def count_threads(n_jobs: int | None) -> int:
    """Return the number of threads for `n_jobs`.

    None follows `joblib.parallel_config`. Negative values count from the cores of this machine,
    whatever the joblib backend is.
    """
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1] or 1
    if n_jobs == 0:
        raise ValueError("n_jobs=0 is not valid. Pass 1 for one thread, or -1 to use all cores.")
    return int(n_jobs if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1))


@cache
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    """Return a cached pool, since threads are slow to start. A forked `process` gets its own."""
    return ThreadPoolExecutor(n_threads, "sklearn-petrels")


def submit(n_threads: int, function: Callable[..., Any], *arguments: Any) -> Future:
    """Submit a call to a pool of `n_threads` threads, or run it now if the pool has shut down."""
    try:
        return _pool(n_threads, os.getpid()).submit(function, *arguments)
    except RuntimeError:  # pools take no work once the main thread has ended
        done: Future = Future()
        done.set_result(function(*arguments))
        return done
