"""Detect anomalous rows in data with missing values, and impute data that has outliers.

    python benchmarks/anomalies.py --data DIR

docs/robustness-benchmarks.md discusses the results.
"""

import warnings
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import peers
from numpy.typing import NDArray
from real_data import Method, Problem, load
from report import choose, hardware, table, timed
from scipy.stats import gmean
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from sklearn_petrels import (
    InputWarning,
    MixtureImputer,
    PETRELSTransformer,
    SubspaceAnomalyDetector,
    TemporalImputer,
)

Labelled = Callable[[int], tuple[NDArray, NDArray]]  # seed -> the rows, and which are anomalies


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
    def run(detector: Callable, X: NDArray, is_anomaly: NDArray) -> tuple[float, float]:
        scores, seconds = timed(detector, X)
        return roc_auc_score(is_anomaly, -scores), seconds

    def row(name: str) -> list:
        runs = [[run(DETECTORS[name], *make(s)) for s in range(n_masks)] for make in sets.values()]
        areas, seconds = np.mean(runs, axis=1).T
        return [name, *(f"{area:.3f}" for area in (*areas, areas.mean())), float(seconds.sum())]

    table(["ROC AUC", *sets, "Mean", "Seconds for all"], map(row, DETECTORS))


def tables(folder: Path, n_masks: int) -> None:
    """Labelled tables, with a fifth hidden."""

    def labelled(name: str) -> Labelled:
        X, is_anomaly = (load(folder, f"outliers/{name}", key) for key in ("X", "y"))
        return lambda seed: (Problem.scattered(X, seed, 0.2).X, is_anomaly)

    names = ("cardio", "ionosphere", "letter", "satellite", "vowels", "wbc")
    _compare({name: labelled(name) for name in names}, n_masks)


def traffic(folder: Path, n_masks: int) -> None:
    """Abilene with 30% hidden, where five flows jump in 2% of the rows."""
    flows = load(folder, "abilene")

    def with_jumps(jump: NDArray) -> Labelled:
        def make(seed: int) -> tuple[NDArray, NDArray]:
            rng, X = np.random.default_rng(1000 + seed), flows.copy()
            is_anomaly = rng.random(len(X)) < 0.02
            for row in np.flatnonzero(is_anomaly):
                chosen = rng.choice(X.shape[1], 5, replace=False)
                X[row, chosen] += jump[chosen]
            return Problem.scattered(X, seed).X, is_anomaly

        return make

    jumps = {
        "By 3 standard deviations": 3 * flows.std(axis=0),
        "By twice the flow's mean": 2 * flows.mean(axis=0),
        "By 5 times the mean flow": np.full(flows.shape[1], 5 * flows.mean()),
    }
    _compare({name: with_jumps(jump) for name, jump in jumps.items()}, n_masks)


def alarms(folder: Path, n_masks: int) -> None:
    """Tennessee Eastman, with a target false alarm rate of 1%."""
    train, normal, faults = (load(folder, "tennessee", k) for k in ("train", "normal", "faults"))
    faulty = np.vstack(faults[:, 160:])

    def rates(share: float, seed: int) -> list[float]:
        past, *new = (Problem.scattered(X, seed, share).X for X in (train, normal, faulty))
        detector = SubspaceAnomalyDetector(contamination=0.01).fit(past)
        return [np.mean(detector.predict(X) == -1) for X in new]

    scaler = StandardScaler().fit(train)
    pca = PCA(11).fit(scaler.transform(train))
    own, *new = (
        np.linalg.norm(Z - pca.inverse_transform(pca.transform(Z)), axis=1)
        for Z in map(scaler.transform, (train, normal, faulty))
    )
    rows = {
        "SubspaceAnomalyDetector": rates(0, 0),
        "The same, a fifth hidden": np.mean([rates(0.2, s) for s in range(n_masks)], axis=0),
        "PCA residuals": [np.mean(r > np.quantile(own, 0.99)) for r in new],
        "The same, with a threshold from the normal run": [
            np.mean(r > np.quantile(new[0], 0.99)) for r in new
        ],
    }
    table(
        ["Flagged", "Normal run", "Faulty rows"],
        ([name, *(f"{share:.1%}" for share in shares)] for name, shares in rows.items()),
    )


def _with_outliers(X: NDArray, share: float, signs: tuple[int, ...], seed: int) -> NDArray:
    rng = np.random.default_rng(1000 + seed)
    sizes = np.exp(rng.uniform(np.log(30), np.log(1000), X.shape)) * np.nanstd(X, axis=0)
    return X + (rng.random(X.shape) < share) * rng.choice(signs, X.shape) * sizes


def outliers(folder: Path, n_masks: int) -> None:
    """Errors with outliers of 30 to 1,000 standard deviations, relative to clean data."""

    def completer(loss: str) -> PETRELSTransformer:
        return PETRELSTransformer(output="completed", loss=loss, random_state=0)

    def tracked(loss: str) -> Method:
        return lambda X: completer(loss).track(X).completed

    def ratio(kind: str, impute: Method, default: Method, *contamination: Any) -> float:
        ratios = []
        for path, seed in product(sorted((folder / kind).glob("*.npz")), range(n_masks)):
            problem = Problem.scattered(load(path.parent, path.stem), seed, 0.2)
            problem.hidden[: 100 * (kind == "series")] = False
            imputed = impute(_with_outliers(problem.X, *contamination, seed)), default(problem.X)
            errors = ((F - problem.truth) / np.nanstd(problem.truth, axis=0) for F in imputed)
            ratios.append(np.divide(*(np.linalg.norm(error[problem.hidden]) for error in errors)))
        return float(gmean(ratios))

    mixture, plain = (
        MixtureImputer(random_state=0).fit_transform,
        completer("squared").fit_transform,
    )
    smooth, causal = (TemporalImputer(causal=c).fit_transform for c in (False, True))
    methods = {
        "MixtureImputer": ("tables", mixture, mixture),
        "PETRELS, Huber's loss": ("tables", completer("huber").fit_transform, plain),
        "PETRELS, least squares": ("tables", plain, plain),
        "TemporalImputer": ("series", smooth, smooth),
        "The same, causal": ("series", causal, causal),
        "PETRELS's track, Huber's loss": ("series", tracked("huber"), tracked("squared")),
        "The same, least squares": ("series", tracked("squared"), tracked("squared")),
    }
    kinds = {"None": (0, (1,)), "1 in 500": (0.002, (-1, 1)), "3 in 100, all upwards": (0.03, (1,))}
    warnings.simplefilter("ignore", InputWarning)
    table(
        ["Outliers", *kinds],
        (
            [name, *(f"{ratio(*method, *kind):.2f}" for kind in kinds.values())]
            for name, method in methods.items()
        ),
    )


if __name__ == "__main__":
    arguments = choose(__doc__, [tables, traffic, alarms, outliers], data=True)
    print(hardware(), end="\n\n")
    for part in arguments.parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part(arguments.data, arguments.masks)
