"""Every call restores the user's number of BLAS threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import small
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_petrels._input.internal.blas import one_blas_thread


def threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        yield


def test_limits_may_overlap_in_any_order():
    before, first, second = threads(), one_blas_thread(), one_blas_thread()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert set(threads()) <= {1}
    second.__exit__(None, None, None)
    assert threads() == before


def test_the_setting_is_restored_after_concurrent_calls_and_errors(learner):
    before, X = threads(), small(200, 10).X
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: clone(learner).fit(X), range(3)))
    with pytest.raises(ValueError, match="infinity"):
        learner.fit(np.full_like(X, np.inf))
    assert threads() == before
