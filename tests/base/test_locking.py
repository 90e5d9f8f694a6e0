"""Calls on one model from several threads, and Ctrl-C."""

import copy
import gc
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_valid, generator, small
from numpy.testing import assert_array_equal

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._base import locking

X = small(150, 8, rank=2, noise=0.1).X


def result(model):
    return model.complete(X) if hasattr(model, "complete") else model.score_samples(X)


def test_readers_never_see_a_partial_update(learner):
    alone = copy.deepcopy(learner.partial_fit(X))
    snapshots = [result(alone), *(result(alone.partial_fit(X)) for _ in range(8))]
    calls = [
        lambda: learner.partial_fit(X) and None,
        lambda: result(learner),
        lambda: result(pickle.loads(pickle.dumps(learner))),
    ]
    with ThreadPoolExecutor(4) as pool:
        seen = [future.result() for future in [pool.submit(call) for call in calls * 8]]
    assert_array_equal(result(learner), snapshots[-1])
    for found in seen:
        assert found is None or any(np.allclose(found, r, atol=1e-12) for r in snapshots)


def test_readers_run_together():
    both = threading.Barrier(2, timeout=30)

    class Waiting:
        def __array__(self, dtype=None, copy=None):
            if not hasattr(self, "has_waited"):
                self.has_waited = both.wait()
            return X

    model = PETRELSTransformer(2).fit(X)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(*pool.map(model.transform, [Waiting(), Waiting()]))


def test_a_lock_is_deleted_with_its_model():
    model = PETRELSTransformer(2).fit(X)
    key = id(model)
    assert key in locking._LOCKS
    del model
    gc.collect()
    assert key not in locking._LOCKS


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no such timer")
def test_ctrl_c_stops_a_stream_between_rows_even_at_a_high_rank(make):
    rows = generator(0).normal(size=(600, 200))
    rows[::2, 0] = rows[1::2, 1] = np.nan
    model = make(150).partial_fit(rows[:2])
    tally = model._tracker.state.tally

    def interrupt(*_):  # once the kernel has learned a few rows of the block
        if tally["steps"] > 4:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise KeyboardInterrupt

    old = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.002, 0.002)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.partial_fit(rows[2:])
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, old)
    assert 4 < model.n_samples_seen_ < 100
    assert_valid(model)
    whole = make(150).partial_fit(rows[: model.n_samples_seen_ + 3])
    assert_array_equal(model.partial_fit(rows[model.n_samples_seen_ :][:3]).mean_, whole.mean_)
