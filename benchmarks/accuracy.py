"""Compare the transformers with other imputers on real matrices, tables, ratings and streams.

    python benchmarks/accuracy.py --data DIR

docs/accuracy.md discusses the results.
"""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial

import numpy as np
import peers
from numpy.typing import NDArray
from peers import cached
from real_data import TABLES, Method, Problem, as_ours, as_peer, load
from report import choose, hardware, table
from scipy.stats import gmean
from sklearn import datasets
from sklearn.linear_model import Ridge
from sklearn.model_selection import ParameterGrid
from threadpoolctl import threadpool_limits

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer

Problems = Mapping[str, list[Problem]]

RANKS = [3, 6, 10, 20]
SEARCH_ROWS = 1500  # maximum number of rows in a grid search
PEERS = {  # each with the grid that it is tuned over
    "IterativeSVD": (peers.iterative_svd, {"rank": RANKS}),
    "cmfrec": (peers.cmfrec, {"rank": [10, 20], "lambda_": [1.0, 10.0, 30.0]}),
    "ppca-rs": (peers.ppca, {"rank": RANKS}),
    "statsmodels": (peers.statsmodels_pca, {"rank": RANKS}),
    "SoftImpute": (peers.soft_impute, {"share": [0.005, 0.01, 0.02, 0.05]}),
    "KNNImputer": (peers.knn, {"n_neighbors": [2, 5, 15, 40], "weights": ["distance"]}),
    "IterativeImputer": (peers.iterative, {"estimator": [None, Ridge(1), Ridge(100)]}),
}
LOW_RANK = ["IterativeSVD", "cmfrec", "ppca-rs"]  # errors are divided by the best of these
OURS = {
    "PETRELS": as_ours(PETRELSTransformer),
    "PETRELS, rank 10": as_ours(PETRELSTransformer, n_components=10),
    "GROUSE": as_ours(GROUSETransformer),
    "PAST": as_ours(PASTTransformer),
}
MIXED_UNITS = ("los_angeles", "exchange", "gas_drift", "meteo", "pump")  # time series
FACTORS = (0.8, 0.9, 0.95, 0.98, 0.995, 1.0)
WARM_UP = 100  # rows of a stream that are not scored


def _matrices(options: Namespace) -> Problems:
    matrices = {name: load(options.data, name) for name in TABLES}
    return {
        name: [Problem.scattered(X, seed) for seed in range(options.masks)]
        for name, X in matrices.items()
    }


def _results(method: Method, problems: Problems) -> NDArray:
    """Return the mean errors over the masks, and the mean times."""
    return np.mean([[p.run(method) for p in masks] for masks in problems.values()], axis=1).T


def _compare(methods: Mapping[str, Method], problems: Problems) -> None:
    errors = cache(lambda name: _results(methods[name], problems)[0])

    def row(name: str) -> list[str]:
        ratio = gmean(errors(name) / np.min([errors(k) for k in LOW_RANK], axis=0))
        return [name, *(f"{error:.3f}" for error in (*errors(name), ratio))]

    table(["Error", *problems, "Ratio"], map(row, methods))


def defaults(options: Namespace) -> None:
    """Every method at its defaults, with rank 10 for the peers that need one."""
    others = {name: as_peer(cached(method)) for name, (method, _) in PEERS.items()}
    _compare(OURS | others | {"SimpleImputer": peers.mean}, _matrices(options))


def quick(options: Namespace) -> None:
    """The transformers' errors and times, compared with the fastest peer only."""
    problems, methods = _matrices(options), OURS | {"cmfrec": as_peer(peers.cmfrec)}
    results = {name: _results(method, problems) for name, method in methods.items()}
    table(["Error", *problems], ([k, *(f"{e:.3f}" for e in r[0])] for k, r in results.items()))
    table(
        ["Seconds", *problems, "Total"],
        ([k, *(f"{t:.2f}" for t in (*r[1], r[1].sum()))] for k, r in results.items()),
    )


def _search(make: Callable[..., Method], grid: dict, X: NDArray) -> NDArray:
    rows = np.random.default_rng(0).permutation(len(X))[:SEARCH_ROWS]
    validation = Problem.scattered(X[rows], seed=1000, share=0.1)
    candidates = [make(**options) for options in ParameterGrid(grid)]
    return min(candidates, key=lambda method: validation.run(method)[0])(X)


def tuned(options: Namespace) -> None:
    """Every peer tuned on a held-out tenth of its entries, and PETRELS at its defaults."""
    others = {k: partial(_search, partial(as_peer, cached(f)), g) for k, (f, g) in PEERS.items()}
    _compare({"PETRELS": OURS["PETRELS"], **others}, _matrices(options))


def coverage(options: Namespace) -> None:
    """The fraction of hidden entries within PETRELS's 95% intervals."""
    problems = _matrices(options)

    def covered(problem: Problem, output: str) -> float:
        model = PETRELSTransformer(output=output, random_state=0).fit(problem.X)
        completed, std = model.complete(problem.X, return_std=True)
        return np.mean((np.abs(completed - problem.truth) <= 1.96 * std)[problem.hidden])

    def row(output: str) -> list[str]:
        shares = ([covered(problem, output) for problem in masks] for masks in problems.values())
        return [f'`"{output}"`', *(f"{np.mean(share):.1%}" for share in shares)]

    table(["`output`", *problems], map(row, ("completed", "coefficients")))


def _standardised_error(problem: Problem, completed: NDArray, start: int = 0) -> float:
    """`Problem.error`, with each column divided by its standard deviation, from row `start` on."""
    units = np.nanstd(problem.truth, axis=0)
    errors = [
        (Y - problem.truth) / (units + (units == 0)) for Y in (completed, np.nanmean(problem.X, 0))
    ]
    ours, means = (np.linalg.norm(e[start:][problem.hidden[start:]]) for e in errors)
    return float(ours / means)


def _tables(named: Mapping[str, NDArray], n_masks: int) -> None:
    problems = [
        [Problem.scattered(X, seed, 0.2) for seed in range(n_masks)] for X in named.values()
    ]

    def row(name: str) -> list[str]:
        errors = [np.mean([_standardised_error(p, OURS[name](p.X)) for p in ps]) for ps in problems]
        return [name, *(f"{error:.3f}" for error in (*errors, gmean(errors)))]

    table(["Error", *named, "Geometric mean"], map(row, ("PETRELS", "GROUSE", "PAST")))


def tables(options: Namespace) -> None:
    """Ordinary tables in mixed units, with a fifth hidden."""
    paths = sorted(options.data.glob("tables/*.npz"))
    _tables({path.stem: np.load(path)["X"].astype(float) for path in paths}, options.masks)


def bundled(options: Namespace) -> None:
    """scikit-learn's own tables. They are small, so ten times as many masks are used."""
    names = ("iris", "wine", "breast_cancer", "diabetes", "linnerud")
    named = {name: getattr(datasets, f"load_{name}")().data for name in names}
    _tables(named | {"linnerud's targets": datasets.load_linnerud().target}, 10 * options.masks)


def _thinned(X: NDArray, seed: int) -> Problem:
    """Keep from 3 to 1,000 entries of each column, evenly on a log scale."""
    rng, hidden = np.random.default_rng(seed), np.ones(X.shape, bool)
    for j, n in enumerate(rng.permutation(np.geomspace(3, 1000, X.shape[1]).round().astype(int))):
        hidden[rng.choice(np.flatnonzero(~np.isnan(X[:, j])), n, replace=False), j] = False
    return Problem(X, hidden)


def ratings(options: Namespace) -> None:
    """RMSE on jester5k, thinned so that jokes keep from 3 to 1,000 ratings."""
    warnings.filterwarnings("ignore", "No value has been observed")
    by_user = [_thinned(load(options.data, "jester5k"), seed) for seed in range(options.masks)]
    orientations = [by_user, [Problem(p.truth.T, p.hidden.T) for p in by_user]]

    def best(*methods: Method) -> list[str]:
        def rmse(method: Method, p: Problem) -> float:
            return float(np.sqrt(np.mean((method(p.X) - p.truth)[p.hidden] ** 2)))

        return [
            f"{min(np.mean([rmse(f, p) for p in ps]) for f in methods):.3f}" for ps in orientations
        ]

    def rows() -> Iterator[list[str]]:
        for scale in (True, False):
            at = partial(as_ours, PETRELSTransformer, scale=scale)
            name = f"PETRELS, `scale={scale}`, "
            yield [
                name + "best of ranks 1 to 5",
                *best(*(at(n_components=k) for k in (1, 2, 3, 5))),
            ]
            yield [name + "rank 30", *best(at(n_components=30))]
            yield [name + '`"auto"`', *best(at())]
        for bias, name in ((False, "cmfrec"), (True, "cmfrec with row biases")):
            tried = (partial(peers.cmfrec, lambda_=k, user_bias=bias) for k in (10, 20, 40, 80))
            yield [f"{name}, best penalty", *best(*tried)]

    table(["RMSE", "Users as rows", "Users as columns"], rows())


def streams(options: Namespace) -> None:
    """The error of PETRELS's default `track`, on standardised columns."""
    named = {name: load(options.data, f"series/{name}") for name in MIXED_UNITS}
    named |= {name: load(options.data, name) for name in ("chlorine", "abilene")}
    masks = {"At random": partial(Problem.scattered, share=0.2), "Outages": Problem.outages}

    def row(mask: str, output: str) -> list:
        def error(p: Problem) -> float:
            tracked = PETRELSTransformer(output=output, random_state=0).track(p.X).completed
            return _standardised_error(p, tracked, WARM_UP)

        seeds = range(options.masks)
        errors = (np.mean([error(masks[mask](X, seed)) for seed in seeds]) for X in named.values())
        return [mask, f'`"{output}"`', *(f"{error:.3f}" for error in errors)]

    outputs = ("coefficients", "completed")
    table(
        ["Missing", "`output`", *named], (row(mask, output) for mask in masks for output in outputs)
    )


def drift(options: Namespace) -> None:
    """Automatic against the best fixed λ, and `fit_transform` against `track`, at rank 10."""
    named = {name: load(options.data, f"series/{name}") for name in MIXED_UNITS}
    named |= {name: load(options.data, name) for name in ("chlorine", "abilene", "hangzhou_metro")}

    def errors(p: Problem) -> list[float]:
        rank = min(10, p.X.shape[1] // 2)
        make = partial(PETRELSTransformer, rank, output="completed", random_state=0)
        error = partial(_standardised_error, p, start=3 * WARM_UP)
        tracked = {f: error(make(discount_factor=f).track(p.X).completed) for f in FACTORS}
        best = min(tracked, key=tracked.__getitem__)
        both = error(make(discount_factor=best).fit_transform(p.X))
        return [tracked[best], error(make().track(p.X).completed), both]

    def rows() -> Iterator[list]:
        calls = ("`track`, the best λ", '`track`, `"auto"`', "`fit_transform`, that best λ")
        for pattern, mask in {"At random": Problem.scattered, "Outages": Problem.outages}.items():
            found = [[errors(mask(X, i)) for i in range(options.masks)] for X in named.values()]
            for call, means in zip(calls, np.mean(found, axis=1).T, strict=True):
                yield [pattern, call, *(f"{error:.3f}" for error in (*means, gmean(means)))]

    table(["Missing", "Call", *named, "Geometric mean"], rows())


if __name__ == "__main__":
    parts = [defaults, quick, tuned, coverage, tables, bundled, ratings, streams, drift]
    arguments = choose(__doc__, parts, data=True)
    print(hardware(), end="\n\n")
    for part in arguments.parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part(arguments)
