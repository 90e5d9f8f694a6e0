"""Calls on one estimator from several threads take turns. Those that only read run together.

The locks are kept apart from the estimators, which so have nothing more to save, copy or clone.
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

FEW_CELLS = 2**10  # on which a call may take less time than to set BLAS's threads
THREADED_CELLS = 2**20  # from which NumPy's threads repay their cost

Method = TypeVar("Method", bound=Callable[..., Any])

# For each estimator's id: the lock of a writer, and the lock that each reading thread holds.
_LOCKS: dict[int, tuple[Any, dict[int, Any]]] = {}


def _new_locks(estimator: Any) -> tuple[Any, dict[int, Any]]:
    weakref.finalize(estimator, _LOCKS.pop, id(estimator), None).atexit = False
    return _LOCKS.setdefault(id(estimator), (threading.RLock(), {}))


def _call(method: Callable[..., Any], self: Any, args: tuple[Any, ...], kwargs: Any) -> Any:
    """Call a method with as many BLAS threads as its input gains from."""
    X = args[0] if args else kwargs.get("X")
    if X is None or (type(X) is np.ndarray and X.size < FEW_CELLS):
        return method(self, *args, **kwargs)
    shape: Any = getattr(X, "shape", None)
    is_known = bool(shape) and isinstance(shape[0], int)  # unlike a list, or a Dask frame
    if isinstance(X, dict) or (is_known and (shape[0] == 1 or math.prod(shape) < FEW_CELLS)):
        return method(self, *args, **kwargs)
    is_large = is_known and math.prod(shape) >= THREADED_CELLS
    with one_blas_thread(only_scipy=is_large and getattr(self, "n_jobs", None) in (None, 1)):
        return method(self, *args, **kwargs)


def writes(method: Method) -> Method:
    """Run a method alone."""

    @wraps(method)
    def locked(self: Any, *args: Any, **kwargs: Any) -> Any:
        writer, readers = _LOCKS.get(id(self)) or _new_locks(self)
        with writer:  # which keeps new readers out
            for thread, reader in readers.copy().items() if readers else ():
                if thread != threading.get_ident():
                    with reader:
                        pass
            return _call(method, self, args, kwargs)

    return cast(Method, locked)


def reads(method: Method) -> Method:
    """Run a method while no other thread writes."""

    @wraps(method)
    def locked(self: Any, *args: Any, **kwargs: Any) -> Any:
        writer, readers = _LOCKS.get(id(self)) or _new_locks(self)
        if (thread := threading.get_ident()) in readers:  # a writer may be waiting for this thread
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
        """Pickle writes the state out later, so it gets a copy that no other thread can change."""
        build, arguments, state, *rest = super().__reduce_ex__(protocol)
        return build, arguments, _with_own_arrays(state), *rest
