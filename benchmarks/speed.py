"""Time the public API at its stable defaults, side by side with its peers.

    python benchmarks/speed.py                 # everything
    python benchmarks/speed.py stream threads  # some parts

docs/speed.md discusses the results.
"""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import speed_baselines
from joblib import cpu_count
from peers import import_peer
from report import choose, hardware, race, table, timed
from scipy import sparse
from scipy.ndimage import zoom
from sklearn.datasets import load_digits, load_sample_image
from sklearn.decomposition import PCA, IncrementalPCA
from threadpoolctl import threadpool_limits

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer
from sklearn_petrels.datasets import make_completion_problem, make_subspace_stream
from sklearn_petrels.metrics import completion_error

# The data's seeds differ from this one, or the random start would be the true basis.
petrels = partial(PETRELSTransformer, n_components=10, discount_factor=0.98, random_state=1000)
batch = partial(PETRELSTransformer, 10, missing_values="unstored", random_state=1000)
TRANSFORMERS = PETRELSTransformer, GROUSETransformer, PASTTransformer


def feed(make: Callable, X: Any, size: int | None = None, method: str = "partial_fit") -> Callable:
    """Return a runner that streams X through a new model, `size` rows at a call."""
    blocks = [X[i : i + size] for i in range(0, X.shape[0], size)] if size else [X]

    def run() -> None:
        learn = getattr(make(), method)
        for block in blocks:
            learn(block)

    return run


def sparse_rows(n_rows: int, n_features: int, observed: int = 50, rank: int = 10) -> Any:
    """Noisy low-rank rows that are never dense: one entry in each group of columns."""
    rng, stretch = np.random.default_rng(0), n_features // observed
    basis, coefficients = rng.normal(size=(n_features, rank)), rng.normal(size=(n_rows, rank))
    columns = rng.integers(stretch, size=(n_rows, observed), dtype=np.int32)
    columns += stretch * np.arange(observed, dtype=np.int32)
    values = np.column_stack([np.sum(basis[c] * coefficients, axis=1) for c in columns.T])
    values += rng.normal(0, 0.1, values.shape)
    starts = observed * np.arange(n_rows + 1, dtype=np.int32)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (n_rows, n_features))


def peak_mib(runner: Callable[[], Any]) -> float:
    """The peak RAM of a runner. The kernels allocate through NumPy too."""
    tracemalloc.start()
    runner()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def stream() -> None:
    """The paper's stream: 500 features, rank 10, 50 observed."""
    X, further = np.split(make_subspace_stream(8000, noise=1e-3, random_state=0).X, 2)
    few, running = X[:200], petrels().partial_fit(X)
    runners = {
        "PETRELS, one block": feed(petrels, X),
        "PETRELS, a further block": partial(petrels().partial_fit(X).partial_fit, further),
        "PETRELS, `track`, one block": feed(petrels, X, method="track"),
        "PETRELS, one row a call": feed(petrels, X, 1),
        "PETRELS, `track`, one row a call": feed(petrels, X, 1, "track"),
        "PETRELS, `transform`, one row a call": feed(lambda: running, X, 1, "transform"),
        "PETRELS, `scale=True`": feed(partial(petrels, scale=True), X),
        'PETRELS, `axes="stable"`': feed(partial(petrels, axes="stable"), X),
        "PETRELS, float32": feed(petrels, X.astype(np.float32)),
        "PETRELS, complex128": feed(partial(petrels, allow_complex=True), X * (1 + 1j)),
        "PETRELS, Huber's loss": feed(partial(petrels, loss="huber"), X),
        "Simplified PETRELS": feed(partial(petrels, variant="simplified"), X),
        "GROUSE": feed(partial(GROUSETransformer, 10, random_state=1000), X),
        "PAST": feed(partial(PASTTransformer, 10, random_state=1000), X),
        "NumPy": partial(speed_baselines.algorithm_1, X, 10, 0.98),
        "Tuned NumPy": partial(speed_baselines.algorithm_1_tuned, X, 10, 0.98),
        "pysubtracking": partial(speed_baselines.pysubtracking, few, 10, 0.98),
    }
    times = {name: 1e6 * time / len(X) for name, time in race(runners).items()}
    times["pysubtracking"] *= len(X) / len(few)
    peers = ["NumPy", "Tuned NumPy", "pysubtracking"]
    table(
        ["", "µs a row", *(f"× {peer}" for peer in peers)],
        ([name, time, *(times[peer] / time for peer in peers)] for name, time in times.items()),
    )
    # For each observed feature, with n unknowns: an LDLᵀ factorisation and its two solves,
    # Rₘ and its damping, the Gram matrix, S dₘ, and the residual and the step.
    n = 11
    flops = 50 * (n**3 / 3 + 2 * n**2 + 2 * n**2 + n**2 + 2 * n**2 + 6 * n)
    A = np.ones((1500, 1500))
    peak = 2 * len(A) ** 3 / race({"": lambda: A @ A})[""] / 1e9
    reached = flops / times["PETRELS, one block"] / 1e3
    print(f"{reached:.1f} GFLOP/s: {reached / peak:.0%} of a matrix product's {peak:.0f}.\n")


def drift() -> None:
    """The same stream, rotating slowly: the cost of the automatic λ and of the backward pass."""
    X = make_subspace_stream(4000, noise=0.1, rotation=1e-4, random_state=0).X
    completer = partial(petrels, output="completed")
    times = race(
        {
            "`track`, λ = 0.98": feed(completer, X, method="track"),
            '`track`, `"auto"`': feed(partial(completer, discount_factor="auto"), X, None, "track"),
            "`fit_transform`, λ = 0.98": feed(completer, X, method="fit_transform"),
        }
    )
    first = next(iter(times.values()))
    table(["", "µs a row", "Ratio"], ([k, 1e6 * t / len(X), t / first] for k, t in times.items()))


def high_rank() -> None:
    """A stream of 500 features at rank 40, with 120 observed."""
    X = make_subspace_stream(1000, rank=40, observed=120, noise=1e-3, random_state=0).X
    few = X[:200]
    runners = {
        "PETRELS": feed(partial(petrels, n_components=40), X),
        "NumPy": partial(speed_baselines.algorithm_1, few, 40, 0.98),
    }
    ours, theirs = 1e6 * np.divide(list(race(runners, 5).values()), [len(X), len(few)])
    table(["PETRELS, µs a row", "NumPy", "Ratio"], [[ours, theirs, theirs / ours]])


def completion() -> None:
    """The paper's 2000 × 1000 matrix of rank 10 with 5% observed, given sparse."""
    data = make_completion_problem(random_state=0)
    X, errors = sparse.csr_array(np.nan_to_num(data.X)), {}
    triplets = sparse.coo_matrix(X)
    plain = {"k": 10, "lambda_": 1e-6, "user_bias": False, "item_bias": False, "nthreads": 2}
    plain |= {"center": False, "precompute_for_predictions": False, "verbose": False}
    best = {"niter": 26, "use_cg": False, "use_float": False, "lambda_": 1e-10}
    models = {
        "PETRELS, two threads": batch(n_jobs=2),
        "PETRELS, one thread": batch(),
        **{
            f"cmfrec, {name}": import_peer("cmfrec").CMF(**plain | options)
            for name, options in {
                "40 iterations": {"niter": 40},
                "25 iterations": {"niter": 25},
                "best found: 26 by Cholesky, double, `lambda_=1e-10`": best,
            }.items()
        },
    }
    with threadpool_limits(2, "openmp"):
        times = race(
            {k: partial(m.fit, triplets if "cmfrec" in k else X) for k, m in models.items()}
        )
    for name, model in models.items():
        ours = "PETRELS" in name
        Y = model.complete(X) if ours else model.A_ @ model.B_.T + model.glob_mean_
        errors[name] = f"{completion_error(data.signal, Y):.1e}"
    table(
        ["", "Error", "ms to fit", "× cmfrec's 40 iterations"],
        ([k, errors[k], 1e3 * t, times["cmfrec, 40 iterations"] / t] for k, t in times.items()),
    )


def complete_rows() -> None:
    """A stream of complete rows, in µs a row."""

    def row(n_rows: int, n_features: int, rank: int) -> list:
        X = make_subspace_stream(
            n_rows, n_features, rank=rank, observed=1.0, noise=0.1, random_state=0
        ).X
        runners = {kind: feed(partial(kind, rank, random_state=1000), X) for kind in TRANSFORMERS}
        runners["block"] = partial(speed_baselines.block_past, X, rank)
        runners["incremental"] = feed(partial(IncrementalPCA, rank), X, 100)
        return [n_features, rank, *(1e6 * time / n_rows for time in race(runners, 7).values())]

    sizes = (8000, 50, 5), (4000, 500, 10), (1000, 5000, 10), (1000, 1024, 64)
    header = ["Features", "Rank", "PETRELS", "GROUSE", "PAST", "Block PAST", "IncrementalPCA"]
    table(header, (row(*size) for size in sizes))


def decaying(shape: tuple[int, int]) -> Any:
    """Rows whose k-th component has the variance 1 / k."""
    return np.random.default_rng(0).normal(size=shape) / np.sqrt(np.arange(1, shape[1] + 1))


def pca() -> None:
    """`fit_transform` of complete data."""

    def row(shape: tuple[int, int], rank: float) -> list:
        X, models = decaying(shape), (PETRELSTransformer(rank), PCA(rank))
        ours, theirs = race(
            {model: partial(model.fit_transform, X) for model in models}, 7
        ).values()
        return [f"{shape[0]:,} × {shape[1]:,}", str(rank), 1e3 * ours, 1e3 * theirs, ours / theirs]

    shapes = (2000, 64), (20_000, 100), (2000, 320), (300, 5000), (2000, 2000)
    header = ["Shape", "`n_components`", "PETRELS, ms", "PCA", "Ratio"]
    table(header, map(row, shapes, (10, 10, 0.9, 10, 20)))


def blas() -> None:
    """BLAS with its default threads, against one."""
    rng, n_cores = np.random.default_rng(0), cpu_count()

    def completing(X: Any) -> Callable:
        X = np.where(rng.random(X.shape) < 0.2, np.nan, X)
        return partial(PETRELSTransformer(output="completed").fit_transform, X)

    def with_threads(n_threads: int, job: Callable) -> None:
        with threadpool_limits(n_threads):
            job()

    X = make_subspace_stream(4000, noise=1e-3, random_state=0).X
    paper = sparse.csr_array(np.nan_to_num(make_completion_problem(random_state=0).X))
    photograph = load_sample_image("china.jpg").mean(axis=2)
    jobs = {
        "The stream, one block": feed(petrels, X),
        "The same, one row a call": feed(petrels, X, 1),
        "The same, NumPy": partial(speed_baselines.algorithm_1, X, 10, 0.98),
        "The paper's completion": partial(batch().fit, paper),
        "Completing the digits": completing(load_digits().data),
        "Completing china": completing(photograph),
        "Completing it at four times the size each way": completing(zoom(photograph, 4, order=1)),
        "Complete data, 2,000 × 2,000": partial(PETRELSTransformer(20).fit, decaying((2000, 2000))),
    }
    times = (
        (name, *race({n: partial(with_threads, n, job) for n in (1, n_cores)}, 5).values())
        for name, job in jobs.items()
    )
    table(
        ["", "One BLAS thread, ms", "Default threads", "Ratio"],
        ([name, 1e3 * one, 1e3 * every, every / one] for name, one, every in times),
    )


def threads() -> None:
    """Two threads against one."""
    X = make_subspace_stream(20_000, noise=0.1, random_state=0).X

    W = make_subspace_stream(400, 1000, rank=100, observed=0.8, noise=0.1, random_state=0).X
    high = partial(PETRELSTransformer, 100, random_state=1000)

    def fitted(method: str, n_jobs: int) -> Callable:
        return partial(getattr(petrels(n_jobs=n_jobs).partial_fit(X), method), X)

    def wide(make: Callable, observed: float, n_jobs: int) -> Callable:
        frames = make_subspace_stream(30, 100_000, observed=observed, noise=0.1, random_state=0).X
        return partial(make(n_jobs=n_jobs).partial_fit(frames).track, frames)

    jobs = {
        **{f"`{method}`": partial(fitted, method) for method in ("transform", "complete", "score")},
        "`score` at a high rank": lambda n_jobs: partial(high(n_jobs=n_jobs).fit(W).score, W),
        "`fit`": lambda n_jobs: partial(batch(n_jobs=n_jobs).fit, X),
        "`track`, 100,000 features, 20% observed": partial(wide, petrels, 0.2),
        "The same, all observed": partial(wide, petrels, 1.0),
        "The same, GROUSE": partial(wide, partial(GROUSETransformer, 10, random_state=1000), 0.2),
    }
    times = ((name, *race({n: job(n) for n in (1, 2)}).values()) for name, job in jobs.items())
    table(
        ["", "One thread, ms", "Two threads", "Ratio"],
        ([name, 1e3 * one, 1e3 * two, one / two] for name, one, two in times),
    )


def growth() -> None:
    """A sparse stream as one size grows, from 20,000 rows of the paper's shape."""
    usual = {"rows": 20_000, "features": 500, "observed": 50, "rank": 10}
    sweeps = {
        "rows": (20_000, 200_000),
        "features": (500, 5000, 50_000),
        "observed": (25, 50, 100, 250),
        "rank": (5, 10, 20, 40),
    }

    def rows() -> Iterator[list]:
        for name, values in sweeps.items():
            sizes = {value: usual | {name: value} for value in values}
            runners = {
                value: feed(
                    partial(
                        petrels,
                        n_components=size["rank"],
                        discount_factor="auto",
                        missing_values="unstored",
                    ),
                    sparse_rows(*size.values()),
                )
                for value, size in sizes.items()
            }
            for value, time in race(runners, 5).items():
                yield [name, value, 1e6 * time / sizes[value]["rows"], peak_mib(runners[value])]

    table(["Size", "Value", "µs a row", "Peak MiB"], rows())


def large() -> None:
    """A batch fit of 1,000,000 × 20,000 with 20 million entries, on two threads."""
    X, model = sparse_rows(1_000_000, 20_000, observed=20), batch(n_jobs=2)
    peak, seconds = timed(peak_mib, partial(model.fit, X))
    table(
        ["Seconds", "Passes", "Peak MiB beyond the input", "Noise found (true: 0.1)"],
        [[seconds, model.n_iter_, peak, float(np.sqrt(model.noise_variance_))]],
    )


def cluster() -> None:
    """A batch fit of 3,000,000 sparse rows on two Dask worker processes, and on one thread."""
    X, n_chunks = sparse_rows(3_000_000, 2000, observed=20), 8
    size = X.shape[0] // n_chunks
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with import_peer("distributed").Client(host="127.0.0.1", **local) as client:
        dask_array = import_peer("dask.array")
        chunks = client.scatter([X[i * size : (i + 1) * size] for i in range(n_chunks)])
        distributed = dask_array.concatenate(
            [dask_array.from_delayed(chunk, (size, X.shape[1]), meta=X[:0, :0]) for chunk in chunks]
        )
        models, inputs = {"Dask": batch(), "One thread": batch()}, (distributed, X)
        times = race({k: partial(models[k].fit, Y) for k, Y in zip(models, inputs, strict=True)}, 3)
    table(
        ["", "Seconds", "Passes", "Noise found (true: 0.1)"],
        ([k, times[k], m.n_iter_, float(np.sqrt(m.noise_variance_))] for k, m in models.items()),
    )


if __name__ == "__main__":
    parts = choose(
        __doc__,
        [
            stream,
            drift,
            high_rank,
            completion,
            complete_rows,
            pca,
            blas,
            threads,
            growth,
            large,
            cluster,
        ],
    ).parts
    print(hardware(), end="\n\n")
    for part in parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part()
