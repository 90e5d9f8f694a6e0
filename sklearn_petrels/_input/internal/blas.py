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
_HOLDERS: Counter[Any] = Counter()  # for each library, how many calls limit it now, on any thread
_FOUND: dict[Any, int] = {}  # each library's number of threads before the first of those calls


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
    held = []
    try:
        with _LOCK:
            for blas in _libraries(only_scipy):
                if not _HOLDERS[blas]:
                    _FOUND[blas] = blas.get_num_threads() or 1
                held.append(blas)
                _HOLDERS[blas] += 1
                if _HOLDERS[blas] == 1 and _FOUND[blas] > 1:
                    blas.set_num_threads(1)
        yield
    finally:
        with _LOCK:
            for blas in held:
                _HOLDERS[blas] -= 1
                if not _HOLDERS[blas] and _FOUND[blas] > 1:
                    blas.set_num_threads(_FOUND[blas])
