"""Compare MixtureImputer with other imputers on ordinary tables.

    python benchmarks/tables.py [PART ...] --data DIR

DIR has tables/*.npz, frames/*.csv and hangzhou_metro.npz; see docs/imputer-benchmarks.md.
"""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peers
from numpy.typing import NDArray
from peers import cached
from report import choose, hardware, race, table, timed
from scipy import special, stats
from sklearn import datasets
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from threadpoolctl import threadpool_limits

from sklearn_petrels import MixtureImputer, PETRELSTransformer

HIDDEN = 0.2
PEERS = {
    "KNNImputer": peers.knn,
    "IterativeImputer": peers.iterative,
    "Forest": peers.forest,
    "LightGBM": peers.lightgbm,
    "miceforest": peers.miceforest,
}
BUNDLED = ["iris", "wine", "breast_cancer", "diabetes"]


def mixture(Y: NDArray) -> NDArray:
    return MixtureImputer(random_state=0).fit_transform(Y)


def standardised(peer: Callable, Y: NDArray) -> NDArray:
    mean, std = np.nanmean(Y, axis=0), np.nanstd(Y, axis=0)
    std[std == 0] = 1
    return peer((Y - mean) / std) * std + mean


def imputations(Y: NDArray) -> list[NDArray]:
    return [mixture(Y), *(standardised(cached(peer), Y) for peer in PEERS.values())]


def tables(arguments: Any) -> Iterator[tuple[str, NDArray]]:
    if arguments.data is None:
        raise SystemExit("This part needs --data DIR.")
    for path in sorted(arguments.data.glob("tables/*.npz")):
        yield path.stem, np.load(path)["X"].astype(float)


def at_random(X: NDArray, seed: int, share: float = HIDDEN) -> NDArray:
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def by_other_columns(X: NDArray, seed: int) -> NDArray:
    """Missing at random, by a logistic model of 30% of the columns, which stay complete."""
    rng = np.random.default_rng(seed)
    complete = rng.permutation(X.shape[1])[: max(round(0.3 * X.shape[1]), 1)]
    odds = stats.zscore(
        stats.zscore(X[:, complete]) @ rng.standard_normal((len(complete), X.shape[1]))
    )
    missing = rng.random(X.shape) < special.expit(1.5 * odds - 1.3)
    missing[:, complete] = False
    return np.where(missing, np.nan, X)


def error(imputed: NDArray, X: NDArray, Y: NDArray, units: Any = None) -> float:
    """Return the RMSE of the imputed values, divided by that of the column means."""
    units, missing = X.std(axis=0) if units is None else units, np.isnan(Y)
    ours, means = (((each - X) / units)[missing] for each in (imputed, np.nanmean(Y, axis=0)))
    return float(np.linalg.norm(ours) / np.linalg.norm(means))


def compare(named: Any, hide: Callable, n_masks: int) -> None:
    def rows() -> Iterator[list[Any]]:
        errors = []
        for name, X in named:
            masked = [hide(X, seed) for seed in range(n_masks)]
            errors.append(
                np.mean([[error(Z, X, Y) for Z in imputations(Y)] for Y in masked], axis=0)
            )
            yield [name, "{}×{}".format(*X.shape), *errors[-1]]
        yield ["Geometric mean", "", *stats.gmean(errors)]

    table(["Table", "Shape", "MixtureImputer", *PEERS], rows())


def random(arguments: Any) -> None:
    """Errors with a fifth hidden at random."""
    compare(tables(arguments), at_random, arguments.masks)


def dependent(arguments: Any) -> None:
    """Errors when the missingness depends on other columns."""
    compare(tables(arguments), by_other_columns, arguments.masks)


def bundled(arguments: Any) -> None:
    """Errors on scikit-learn's own tables."""
    named = [(name, getattr(datasets, f"load_{name}")().data) for name in BUNDLED]
    compare(named, at_random, arguments.masks)


def downstream(arguments: Any) -> None:
    """A classifier's accuracy on tables with two fifths hidden and imputed."""

    def row(name: str) -> list[Any]:
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        model = ExtraTreesClassifier(random_state=0)
        folds = StratifiedKFold(shuffle=True, random_state=0)
        masked = [at_random(X, seed, 0.4) for seed in range(arguments.masks)]
        imputed = [[*imputations(Y), peers.mean(Y)] for Y in masked]
        scores = [[cross_val_score(model, Z, y, cv=folds).mean() for Z in Zs] for Zs in imputed]
        return [name, *np.mean(scores, axis=0)]

    table(["Table", "MixtureImputer", *PEERS, "Column mean"], map(row, BUNDLED[:3]))


def neighbours(arguments: Any) -> None:
    """Errors, in the data's units, on two matrices that suit KNNImputer; 30% hidden."""
    named = {"digits": datasets.load_digits().data}
    if arguments.data:
        named["hangzhou_metro"] = np.load(arguments.data / "hangzhou_metro.npz")["X"].astype(float)

    def row(name: str) -> list[Any]:
        X = named[name]
        masked = [at_random(X, seed, 0.3) for seed in range(arguments.masks)]
        errors = [[error(f(Y), X, Y, 1) for f in (mixture, cached(peers.knn))] for Y in masked]
        return [name, *np.mean(errors, axis=0)]

    table(["Matrix", "MixtureImputer", "KNNImputer"], map(row, named))


def categories(arguments: Any) -> None:
    """The fraction of hidden categories that are imputed wrongly."""

    def row(name: str) -> list[Any]:
        frame = pd.read_csv(arguments.data / "frames" / f"{name}.csv", header=None)
        columns = [j for j in frame if not pd.api.types.is_numeric_dtype(frame[j])]
        frame[columns] = frame[columns].apply(lambda column: pd.factorize(column)[0])
        X, wrong = frame.to_numpy(float), []
        for Y in (at_random(X, seed) for seed in range(arguments.masks)):
            ours = MixtureImputer(categorical_features=columns, random_state=0).fit_transform(Y)
            both = np.asarray(ours, float), cached(peers.lightgbm)(Y, columns)
            wrong.append([(Z != X)[:, columns][np.isnan(Y[:, columns])].mean() for Z in both])
        return [name, *np.mean(wrong, axis=0)]

    table(["Table", "MixtureImputer", "LightGBM"], map(row, ["german", "abalone"]))


def stream(arguments: Any) -> None:
    """One pass of partial_fit in blocks of 100, compared with fit."""

    def errors(X: NDArray, seed: int) -> list[float]:
        Y, model = at_random(X, seed), MixtureImputer(random_state=0)
        for start in range(0, len(Y), 100):
            model.partial_fit(Y[start : start + 100])
        return [error(Z, X, Y) for Z in (mixture(Y), model.transform(Y))]

    rows = (
        [name, *np.mean([errors(X, seed) for seed in range(arguments.masks)], axis=0)]
        for name, X in tables(arguments)
        if len(X) >= 1500
    )
    table(["Table", "fit", "partial_fit"], rows)


def intervals(arguments: Any) -> None:
    """The fraction of hidden entries within 1.96 standard deviations of their imputed values."""

    def covered(X: NDArray, seed: int) -> float:
        Y = at_random(X, seed)
        imputed, std = MixtureImputer(random_state=0).fit(Y).complete(Y, return_std=True)
        return float((np.abs(imputed - X) <= 1.96 * std)[np.isnan(Y)].mean())

    seeds = range(arguments.masks)
    shares = {name: np.mean([covered(X, seed) for seed in seeds]) for name, X in tables(arguments)}
    table(["Table", "Covered"], [*shares.items(), ("Mean", np.mean(list(shares.values())))])


def speed(arguments: Any) -> None:
    """Errors and seconds of fit_transform, on one mask."""
    named = {name: (X, at_random(X, 0)) for name, X in tables(arguments)}
    subspace = PETRELSTransformer(output="completed", random_state=0).fit_transform
    methods = {"MixtureImputer": mixture, "PETRELSTransformer": subspace}
    methods |= {name: partial(standardised, peer) for name, peer in PEERS.items()}

    def row(name: str) -> list[Any]:
        runs = [(*timed(methods[name], Y), X, Y) for X, Y in named.values()]
        errors = [error(imputed, X, Y) for imputed, _, X, Y in runs]
        return [name, *errors, stats.gmean(errors), sum(run[1] for run in runs)]

    table(["", *named, "Geometric mean", "Seconds"], map(row, methods))


def curved(n_rows: int) -> NDArray:
    rng = np.random.default_rng(1)
    X = np.tanh(rng.standard_normal((n_rows, 4)) @ rng.standard_normal((4, 20)))
    return at_random(X + 0.1 * rng.standard_normal(X.shape), 0)


def scaling(arguments: Any) -> None:
    """Time and memory of fit on 20 columns, as the rows grow."""

    def row(n_rows: int) -> list[Any]:
        Y = curved(n_rows)
        tracemalloc.start()
        seconds = timed(MixtureImputer(random_state=0).fit, Y)[1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return [n_rows, seconds, peak / 2**20]

    table(["Rows", "Seconds", "MiB beyond the input"], map(row, [10**4, 10**5, 10**6]))


def cluster(arguments: Any) -> None:
    """Seconds to fit 1,000,000×20 on one thread and on two Dask workers."""
    Y, fit = curved(10**6), MixtureImputer(random_state=0).fit
    dask, array, distributed = map(peers.import_peer, ("dask", "dask.array", "distributed"))
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    untrimmed = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}

    def row(name: str, settings: dict) -> list[Any]:
        with dask.config.set(settings), distributed.Client(host="127.0.0.1", **local):
            lazy = array.from_array(Y, (50_000, -1)).persist()
            distributed.wait(lazy)
            alone, shared = race({0: partial(fit, Y), 2: partial(fit, lazy)}, 3).values()
        return [name, alone, shared, alone / shared]

    rows = row("Not trimmed", untrimmed), row("Dask's defaults", {})
    table(["Workers' memory", "One thread", "Two workers", "Ratio"], rows)


if __name__ == "__main__":
    accuracy = [random, dependent, bundled, downstream, neighbours, categories, stream]
    arguments = choose(__doc__, [*accuracy, intervals, speed, scaling, cluster], data=True)
    warnings.simplefilter("ignore")  # the peers' own
    print(hardware(), end="\n\n")
    with threadpool_limits(1):
        for part in arguments.parts:
            print(part.__doc__, end="\n\n")
            part(arguments)
