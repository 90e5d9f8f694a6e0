"""Find anomalous rows in data with holes, beside the usual detectors.

    python benchmarks/anomalies.py --data DIR

docs/robustness.md discusses the results.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import peers
from numpy.typing import NDArray
from real_data import Problem, load
from report import choose, hardware, table, timed
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from sklearn_petrels import SubspaceAnomalyDetector

Labelled = Callable[[int], tuple[NDArray, NDArray]]  # from a seed: the rows, and which are odd


def _pca_residuals(X: NDArray) -> NDArray:
    pca = PCA(min(10, X.shape[1] // 2), random_state=0).fit(X)
    return -np.linalg.norm(X - pca.inverse_transform(pca.transform(X)), axis=1)


def _prepared(detector: Callable[[NDArray], NDArray]) -> Callable[[NDArray], NDArray]:
    return lambda X: detector(StandardScaler().fit_transform(peers.mean(X)))


DETECTORS = {
    "SubspaceAnomalyDetector": lambda X: SubspaceAnomalyDetector().fit(X).score_samples(X),
    "IsolationForest": _prepared(lambda X: IsolationForest(random_state=0).fit(X).score_samples(X)),
    "Fifth neighbour": _prepared(lambda X: -NearestNeighbors().fit(X).kneighbors()[0][:, -1]),
    "PCA residuals": _prepared(_pca_residuals),
}


def _compare(sets: Mapping[str, Labelled], n_masks: int) -> None:
    def run(detector: Callable, X: NDArray, odd: NDArray) -> tuple[float, float]:
        scores, seconds = timed(detector, X)
        return roc_auc_score(odd, -scores), seconds

    def row(name: str) -> list:
        runs = [[run(DETECTORS[name], *make(s)) for s in range(n_masks)] for make in sets.values()]
        areas, seconds = np.mean(runs, axis=1).T
        return [name, *(f"{area:.3f}" for area in (*areas, areas.mean())), float(seconds.sum())]

    table(["ROC AUC", *sets, "Mean", "Seconds for all"], map(row, DETECTORS))


def tables(folder: Path, n_masks: int) -> None:
    """Labelled tables, with a fifth hidden."""

    def labelled(name: str) -> Labelled:
        X, odd = (load(folder, f"outliers/{name}", key) for key in ("X", "y"))
        return lambda seed: (Problem.scattered(X, seed, 0.2).X, odd)

    names = ("cardio", "ionosphere", "letter", "satellite", "vowels", "wbc")
    _compare({name: labelled(name) for name in names}, n_masks)


def traffic(folder: Path, n_masks: int) -> None:
    """Abilene with 30% hidden, where five flows jump in 2% of the rows."""
    flows = load(folder, "abilene")

    def with_jumps(jump: NDArray) -> Labelled:
        def make(seed: int) -> tuple[NDArray, NDArray]:
            rng, X = np.random.default_rng(1000 + seed), flows.copy()
            odd = rng.random(len(X)) < 0.02
            for row in np.flatnonzero(odd):
                chosen = rng.choice(X.shape[1], 5, replace=False)
                X[row, chosen] += jump[chosen]
            return Problem.scattered(X, seed).X, odd

        return make

    jumps = {
        "By 3 of the flow's deviations": 3 * flows.std(axis=0),
        "By twice the flow's mean": 2 * flows.mean(axis=0),
        "By 5 times the mean flow": np.full(flows.shape[1], 5 * flows.mean()),
    }
    _compare({name: with_jumps(jump) for name, jump in jumps.items()}, n_masks)


if __name__ == "__main__":
    arguments = choose(__doc__, [tables, traffic], data=True)
    print(hardware(), end="\n\n")
    for part in arguments.parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part(arguments.data, arguments.masks)
