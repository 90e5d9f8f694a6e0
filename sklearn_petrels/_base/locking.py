"""Thread safety: a readers-writer lock for each estimator.

Methods marked `@reads` can run at the same time, and a method marked `@writes` runs alone. Both
also limit the number of BLAS threads. The locks are stored outside the estimators, so that
pickling, copying and cloning are not affected.
"""

import copy
import math
import threading
import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator

from .._input.internal.blas import one_blas_thread

SMALL_SIZE = 2**10  # entries of X; below this, limiting BLAS's threads can cost more than the call
LARGE_SIZE = 2**20  # entries of X; from this size on, NumPy's BLAS threads are worth their cost

Method = TypeVar("Method", bound=Callable[..., Any])

# For each estimator's id: the writer's lock, and a lock for each thread that is reading.
_LOCKS: dict[int, tuple[Any, dict[int, Any]]] = {}


def _new_locks(estimator: Any) -> tuple[Any, dict[int, Any]]:
    weakref.finalize(estimator, _LOCKS.pop, id(estimator), None).atexit = False
    return _LOCKS.setdefault(id(estimator), (threading.RLock(), {}))


def _call(method: Callable[..., Any], self: Any, args: tuple[Any, ...], kwargs: Any) -> Any:
    """Call a method with a number of BLAS threads that suits the size of its input."""
    X = args[0] if args else kwargs.get("X")
    if X is None or (type(X) is np.ndarray and X.size < SMALL_SIZE):
        return method(self, *args, **kwargs)
    shape: Any = getattr(X, "shape", None)
    is_known = bool(shape) and isinstance(shape[0], int)  # False for a list or a Dask DataFrame
    if isinstance(X, dict) or (is_known and (shape[0] == 1 or math.prod(shape) < SMALL_SIZE)):
        return method(self, *args, **kwargs)
    is_large = is_known and math.prod(shape) >= LARGE_SIZE
    with one_blas_thread(only_scipy=is_large and getattr(self, "n_jobs", None) in (None, 1)):
        return method(self, *args, **kwargs)


def writes(method: Method) -> Method:
    """Decorate a method that changes the estimator, so that it runs alone."""

    @wraps(method)
    def locked(self: Any, *args: Any, **kwargs: Any) -> Any:
        writer, readers = _LOCKS.get(id(self)) or _new_locks(self)
        with writer:  # blocks new readers; then wait for the current ones
            for thread, reader in readers.copy().items() if readers else ():
                if thread != threading.get_ident():
                    with reader:
                        pass
            return _call(method, self, args, kwargs)

    return cast(Method, locked)


def reads(method: Method) -> Method:
    """Decorate a method that only reads the estimator, so that no thread writes meanwhile."""

    @wraps(method)
    def locked(self: Any, *args: Any, **kwargs: Any) -> Any:
        writer, readers = _LOCKS.get(id(self)) or _new_locks(self)
        # A nested call must not lock again, since a writer may be waiting for this thread.
        if (thread := threading.get_ident()) in readers:
            return method(self, *args, **kwargs)
        reader = threading.Lock()
        with reader:
            try:
                with writer:
                    readers[thread] = reader
                return _call(method, self, args, kwargs)
            finally:
                readers.pop(thread, None)

    return cast(Method, locked)


def _with_own_arrays(saved: Any) -> Any:
    if type(saved) is dict:
        return {key: _with_own_arrays(value) for key, value in saved.items()}
    if type(saved) in (list, tuple):
        return type(saved)(map(_with_own_arrays, saved))
    if isinstance(saved, Locking):
        return copy.copy(saved)
    return saved.copy("K") if isinstance(saved, np.ndarray) else saved


class Locking(BaseEstimator):
    """An estimator whose parameters do not change in the middle of another thread's call."""

    set_params = writes(BaseEstimator.set_params)

    @reads
    def __reduce_ex__(self, protocol: Any) -> Any:
        """Copy the state, because pickle serialises it after the lock has been released."""
        build, arguments, state, *rest = super().__reduce_ex__(protocol)
        return build, arguments, _with_own_arrays(state), *rest
