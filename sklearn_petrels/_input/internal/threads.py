"""`n_jobs` as threads of this process."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import joblib

_cores = cache(joblib.cpu_count)  # it reads the container's limits, which is slow


def count_threads(n_jobs: int | None) -> int:
    """Return how many threads `n_jobs` asks for now. No backend has a say, nor its size."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1] or 1
    if n_jobs == 0:
        raise ValueError("n_jobs=0 has no meaning. Pass 1 for one thread, or -1 for one a core.")
    return int(n_jobs if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1))


@cache
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    """Keep threads, which are slow to start. A forked `process` needs its own."""
    return ThreadPoolExecutor(n_threads, "sklearn-petrels")


def submit(n_threads: int, function: Callable[..., Any], *arguments: Any) -> Future:
    """Start a call on one of `n_threads` threads, or make it now if none can be had."""
    try:
        return _pool(n_threads, os.getpid()).submit(function, *arguments)
    except RuntimeError:  # pools take no work once the main thread has ended
        done: Future = Future()
        done.set_result(function(*arguments))
        return done
