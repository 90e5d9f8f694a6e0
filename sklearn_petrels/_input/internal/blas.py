"""Temporarily limit BLAS to one thread where more threads would be slower.

The NumPy and SciPy wheels each have their own thread pool, and idle threads busy-wait. In code that
alternates between the two libraries, the pools compete for the cores. Small matrix products do not
benefit from threads either.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
# For each library: how many calls limit it now, on any thread, and its setting before the first.
_ACTIVE_LIMITS: Counter[Any] = Counter()
_ORIGINAL_THREADS: dict[Any, int] = {}


@cache
def _libraries(only_scipy: bool) -> list[Any]:
    """Return the loaded BLAS libraries. This is cached because the search takes milliseconds."""
    if only_scipy:
        folders = {"scipy.libs", "scipy"}
        return [blas for blas in _libraries(False) if folders & {*Path(blas.filepath).parts[-3:-1]}]
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread(only_scipy: bool = False) -> Iterator[None]:
    """Limit BLAS to one thread. With `only_scipy`, NumPy keeps its threads for large products."""
    limited = []
    try:
        with _LOCK:
            for blas in _libraries(only_scipy):
                if not _ACTIVE_LIMITS[blas]:
                    _ORIGINAL_THREADS[blas] = blas.get_num_threads() or 1
                limited.append(blas)
                _ACTIVE_LIMITS[blas] += 1
                if _ACTIVE_LIMITS[blas] == 1 and _ORIGINAL_THREADS[blas] > 1:
                    blas.set_num_threads(1)
        yield
    finally:
        with _LOCK:
            for blas in limited:
                _ACTIVE_LIMITS[blas] -= 1
                if not _ACTIVE_LIMITS[blas] and _ORIGINAL_THREADS[blas] > 1:
                    blas.set_num_threads(_ORIGINAL_THREADS[blas])
