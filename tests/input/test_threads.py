"""`n_jobs`, calls from the user's own threads, and Ctrl-C."""

import _thread
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from helpers import SEED, assert_same_subspace, assert_valid, small
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels._input import Rows, count_threads


def test_threads_across_rows_change_nothing(make):
    X = small(1500, 40, noise=0.3).X
    one, three = (make(3, n_jobs=n).fit(X) for n in (1, 3))
    assert_same_subspace(one, three)
    for method in ("transform", "complete", "score_samples"):
        assert_allclose(getattr(three, method)(X), getattr(one, method)(X), atol=1e-9)


@pytest.mark.parametrize("observed", [0.7, 1.0])
@pytest.mark.parametrize("options", [{}, {"loss": "huber", "noise": "per_feature"}])
def test_threads_across_wide_rows_change_nothing(make_variant, observed, options, monkeypatch):
    monkeypatch.setattr("sklearn_petrels._model.state.WORK_PER_THREAD", 10_000)
    X = small(32, 2001, observed=observed, noise=0.3).X
    one, three = (make_variant(5, n_jobs=n, **options).track(X).reconstruction for n in (1, 3))
    assert_allclose(three, one, atol=1e-7)
    assert (three != one).any()  # different rounding shows that several threads were used


def test_an_error_on_another_thread_reaches_the_caller():
    X = small(1500, 40).X
    model = PETRELSTransformer(3, n_jobs=2).fit(X)
    X[-1, 4] = np.inf
    with pytest.raises(ValueError, match="infinity in column 4"):
        model.transform(X)


def test_a_threaded_fit_repeats_exactly():
    X = small(20_000, noise=0.3).X
    first, second = (PETRELSTransformer(3, n_jobs=2, random_state=0).fit(X) for _ in range(2))
    assert_array_equal(first.components_, second.components_)


def test_threads_can_share_a_model(make):
    blocks = np.split(small(8000, 40).X, 16)
    model, reference = (make(3).partial_fit(blocks[0]) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(model.transform, blocks))
    assert_array_equal(results, [reference.transform(block) for block in blocks])


@pytest.fixture
def interrupt(monkeypatch):
    """Return a function that simulates Ctrl-C at the nth block, and lists the blocks read."""

    def after(n):
        read, spans, lock = Rows._block, [], threading.Lock()

        def counted(self, span):
            with lock:
                spans.append(span)
                if len(spans) == n:
                    _thread.interrupt_main()
            return read(self, span)

        monkeypatch.setattr(Rows, "_block", counted)
        return spans

    # A process that was started in the background ignores Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield after
    signal.signal(signal.SIGINT, handler)


def test_an_interrupted_stream_can_be_resumed(make, interrupt):
    X = small(20_000).X
    model, expected = make(3).partial_fit(X[:10]), make(3).partial_fit(X)
    interrupt(3)
    with pytest.raises(KeyboardInterrupt):
        model.partial_fit(X[10:])
    assert 10 < model.n_samples_seen_ < len(X)
    assert_same_subspace(model.partial_fit(X[model.n_samples_seen_ :]), expected)


def test_an_interrupted_fit_leaves_a_usable_model(make, interrupt, monkeypatch):
    # Without a cache, each pass reads the blocks again.
    monkeypatch.setattr("sklearn_petrels._input.internal.rows.MAX_CACHED_CELLS", 0)
    X, model = small().X, make(3, tol=0)
    interrupt(12)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X)
    assert model.n_iter_ < 12
    assert_valid(model.partial_fit(X))


def test_an_interrupt_stops_the_other_threads(interrupt):
    X = np.tile(small(4096).X, (100, 1))
    model = PETRELSTransformer(10, n_jobs=2).partial_fit(X[:100])
    spans = interrupt(4)
    with pytest.raises(KeyboardInterrupt):
        model.transform(X)
    assert len(spans) < 50  # of 100


class LargeCluster(joblib.parallel.ThreadingBackend):
    def effective_n_jobs(self, n_jobs):
        return 1000


def test_n_jobs_counts_the_cores_of_this_process():
    with joblib.parallel_config(LargeCluster()):
        assert [count_threads(n) for n in (3, -1, -1000)] == [3, joblib.cpu_count(), 1]


def test_none_follows_parallel_config_and_is_not_saved(make):
    X = small(1500).X
    with joblib.parallel_config(n_jobs=3):
        model = make(2).partial_fit(X)
        assert model._read(X).rows.n_threads == 3
        saved = pickle.dumps(model)
    assert model._read(X).rows.n_threads == pickle.loads(saved)._read(X).rows.n_threads == 1
    with joblib.parallel_config(n_jobs=2):
        assert model._read(X).rows.n_threads == 2
        assert model.set_params(n_jobs=1)._read(X).rows.n_threads == 1


def test_zero_jobs_is_an_error(make):
    with pytest.raises(ValueError, match="n_jobs=0"):
        make(2, n_jobs=0).fit(small().X)


def test_threads_work_in_a_pool_and_after_the_main_thread():
    code = """if True:
        import multiprocessing, sys, threading, warnings
        import numpy as np
        from sklearn_petrels import PETRELSTransformer

        warnings.simplefilter("error", UserWarning)
        X = np.random.default_rng(int(sys.argv[1])).normal(size=(2000, 20))

        def work(_=None):
            model = PETRELSTransformer(2, n_jobs=2).partial_fit(X)
            return model._read(X).rows.n_threads, model.transform(X).shape

        work()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(*pool.map(work, [0]), flush=True)
        threading.Thread(target=lambda: threading.main_thread().join() or print(work())).start()
    """
    result = subprocess.run(
        [sys.executable, "-c", code, str(SEED)], capture_output=True, text=True, timeout=120
    )
    assert result.stdout.splitlines() == ["(2, (2000, 2))"] * 2, result.stderr
