"""Dense matrices that are wide or large, and single rows, on one thread.

    python benchmarks/wide.py --data DIR

DIR has khan.npz, series/*.npz and tables/letter.npz. docs/speed.md discusses the results.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import peers
from numpy.typing import NDArray
from real_data import Problem, load
from report import choose, hardware, race, table, timed
from sklearn.datasets import load_sample_image
from sklearn.impute import KNNImputer
from speed import peak_mib
from tables import standardised
from threadpoolctl import threadpool_limits

from sklearn_petrels import MixtureImputer, PETRELSTransformer, SubspaceAnomalyDetector

HIDDEN = 0.2


def petrels(Y: NDArray) -> NDArray:
    return PETRELSTransformer(output="completed", random_state=0).fit_transform(Y)


METHODS = {
    "PETRELS": petrels,
    "Iterated SVD, rank 20": partial(standardised, partial(peers.shrunk_svd, rank=20)),
    "Iterated SVD, rank 60": partial(standardised, partial(peers.shrunk_svd, rank=60)),
    "SoftImpute": partial(standardised, peers.soft_impute),
}


def _error(problem: Problem, imputed: NDArray) -> float:
    """The RMSE on standardised columns, divided by that of the column means."""
    unit = np.nanstd(problem.truth, axis=0)
    return Problem(problem.truth / unit, problem.hidden).error(imputed / unit)


def _decaying(n_rows: int, n_columns: int) -> Problem:
    """A matrix of full rank, whose k-th singular value is about 1 / k."""
    rng, rank = np.random.default_rng(0), min(n_rows, n_columns)
    left = rng.normal(size=(n_rows, rank)) / np.arange(1, rank + 1)
    return Problem.scattered(left @ rng.normal(size=(rank, n_columns)), 1, HIDDEN)


def real(options: Namespace) -> None:
    """Errors and median times on two photographs, a gene table and two transposed time series."""
    matrices = {name: load_sample_image(f"{name}.jpg").mean(axis=2) for name in ("china", "flower")}
    matrices["khan"] = load(options.data, "khan")
    matrices |= {k: load(options.data, f"series/{k}").T for k in ("los_angeles", "gas_drift")}
    results = np.empty((len(METHODS), len(matrices), options.masks, 2))
    for j, X in enumerate(matrices.values()):
        for k in range(options.masks):
            problem = Problem.scattered(X, 1 + k, HIDDEN)
            for i, method in enumerate(METHODS.values()):
                imputed, seconds = timed(method, problem.X.copy())
                results[i, j, k] = _error(problem, imputed), seconds
    errors, times = results[..., 0].mean(axis=2), np.median(results[..., 1], axis=2).sum(axis=1)
    header = [f"{name}, {len(X)} × {X.shape[1]:,}" for name, X in matrices.items()]
    table(
        ["Error", *header, "Seconds"],
        ([name, *(f"{e:.3f}" for e in errors[i]), times[i]] for i, name in enumerate(METHODS)),
    )


def large(options: Namespace) -> None:
    """Synthetic full-rank matrices with a decaying spectrum, against iterated SVD at rank 60."""
    svd = METHODS["Iterated SVD, rank 60"]

    def rows() -> Iterator[list]:
        for shape in ((100, 2000), (100, 20_000), (500, 2000), (500, 20_000), (5000, 1000)):
            problem = _decaying(*shape)
            runners = {method: partial(method, problem.X) for method in (petrels, svd)}
            errors = (f"{_error(problem, runner()):.3f}" for runner in runners.values())
            memory = peak_mib(runners[petrels]) * 2**20 / problem.X.nbytes
            yield ["{:,} × {:,}".format(*shape), *errors, *race(runners, 3).values(), memory]

    table(["Shape", "Error", "The SVD's", "Seconds", "The SVD's", "Memory ÷ input"], rows())


def others(options: Namespace) -> None:
    """The other estimators on such matrices."""
    runners = {
        "`MixtureImputer.fit_transform`, 500 × 2,000": partial(
            MixtureImputer(random_state=0).fit_transform, _decaying(500, 2000).X
        ),
        "`SubspaceAnomalyDetector.fit`, 1,000 × 2,000": partial(
            SubspaceAnomalyDetector().fit, _decaying(1000, 2000).X
        ),
    }
    table(["", "Seconds"], race(runners, 3).items())


def rows(options: Namespace) -> None:
    """One row of the letter table per call, as a service would pass it."""
    X = Problem.scattered(load(options.data, "tables/letter"), 1, HIDDEN).X
    frame = pd.DataFrame(X).add_prefix("c")
    incomplete = np.flatnonzero(np.isnan(X).any(axis=1))[:100]
    arrays, frames = ([data[i : i + 1] for i in incomplete] for data in (X, frame))
    mixture, neighbours = MixtureImputer(random_state=0).fit(X), KNNImputer().fit(X)
    plain, named = (PETRELSTransformer(5).fit(data) for data in (X, frame))
    runners = {
        "`MixtureImputer.transform`": lambda: list(map(mixture.transform, arrays)),
        "`KNNImputer.transform`": lambda: list(map(neighbours.transform, arrays)),
        "`PETRELSTransformer.track`, an array": lambda: list(map(plain.track, arrays)),
        "The same, a pandas frame": lambda: list(map(named.track, frames)),
    }
    times = race(runners)
    table(["One row", "µs"], ([name, 1e6 * time / len(incomplete)] for name, time in times.items()))


if __name__ == "__main__":
    arguments = choose(__doc__, [real, large, others, rows], data=True)
    warnings.simplefilter("ignore")  # the peers' own
    print(hardware(), end="\n\n")
    for part in arguments.parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part(arguments)
