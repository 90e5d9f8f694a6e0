"""Track a subspace under unequal noise and many outliers, compared with an oracle.

    python benchmarks/robustness.py --data DIR

The oracle is least squares that knows each row's noise level, or where the outliers are.
docs/robustness-benchmarks.md discusses the results.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from real_data import Problem, load
from report import choose, hardware, race, table
from scipy.linalg import expm
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from sklearn_petrels import InputWarning, PETRELSTransformer
from sklearn_petrels.datasets import make_subspace_stream
from sklearn_petrels.metrics import subspace_error

CALLS = "fit", "partial_fit"
petrels = partial(PETRELSTransformer, random_state=0)


def _error(basis: NDArray, call: str, X: NDArray, weights: Any = None, **options: Any) -> float:
    model = getattr(petrels(len(basis), **options), call)(X, sample_weight=weights)
    return subspace_error(basis, model.components_)


def _means(ratios: Callable[[int], list[float]], n_seeds: int) -> list[float]:
    return [*map(float, gmean([ratios(500 + seed) for seed in range(n_seeds)]))]


def row_noise(_: Path, n_seeds: int) -> None:
    """SHASTA-PCA's problem: a fifth of the rows have a tenth of the others' noise."""

    def ratios(call: str, seed: int) -> list[float]:
        data = make_subspace_stream(4000, 100, rank=3, observed=0.5, noise=0, random_state=seed)
        rng = np.random.default_rng(seed + 1)
        std = data.signal.std() * np.where(rng.random((4000, 1)) < 0.2, 0.04, 0.4)
        X = data.X + std * rng.standard_normal(data.X.shape)
        error = partial(_error, data.components, call)
        errors = error(X), error(X, noise="per_row"), error(X, std.ravel() ** -2)
        return [*np.divide(errors, error(X / std, center=False))]

    table(
        ["Error ÷ the oracle's", "Default", '`noise="per_row"`', "True `sample_weight`"],
        ([f"`{call}`", *_means(partial(ratios, call), n_seeds)] for call in CALLS),
    )


def outliers(_: Path, n_seeds: int) -> None:
    """PETRELS-ADMM's problem: positive outliers, up to a multiple of the largest entry."""
    kinds = (0.1, 10), (0.2, 10), (0.3, 10), (0.2, 1), (0.3, 1)

    def ratios(call: str, loss: str, seed: int) -> list[float]:
        data = make_subspace_stream(2000, 50, rank=5, observed=0.8, noise=0, random_state=seed)
        rng, found = np.random.default_rng(seed + 1), []
        X = data.X + 0.1 * data.signal.std() * rng.standard_normal(data.X.shape)
        error = partial(_error, data.components, call)
        for share, size in kinds:
            bad = rng.random(X.shape) < share
            contaminated = X + bad * size * np.nanmax(np.abs(X)) * rng.random(X.shape)
            found.append(error(contaminated, loss=loss) / error(np.where(bad, np.nan, X)))
        return found

    table(
        ["Error ÷ the oracle's", *(f"{share:.0%}, up to {size}×" for share, size in kinds)],
        (
            [f'`{call}`, `loss="{loss}"`', *_means(partial(ratios, call, loss), n_seeds)]
            for loss, call in product(("huber", "squared"), CALLS)
        ),
    )


def moving_block(_: Path, n_seeds: int) -> None:
    """NORST's problem: a block of outliers moves over the columns, and the subspace rotates."""
    n_rows, n_features, rank, n_clean, change = 3000, 500, 10, 200, 1500

    def errors(seed: int) -> list[float]:
        rng = np.random.default_rng(seed)
        basis = np.linalg.qr(rng.standard_normal((n_features, rank)))[0].T
        B = rng.standard_normal((n_features, n_features))
        truth = rng.uniform(-1, 1, (n_rows, rank)) @ basis
        truth[change:] = truth[change:] @ expm(1e-3 * (B - B.T))
        block = np.arange(n_features) // 25 == np.arange(n_rows)[:, None] // 8 % 20
        X = truth + block * rng.uniform(10, 20, truth.shape)

        def error(X: NDArray, loss: str) -> float:
            model = petrels(rank, loss=loss, center=False).fit(truth[:n_clean])
            residuals = model.track(X[n_clean:]).reconstruction - truth[n_clean:]
            return float(np.linalg.norm(residuals) / np.linalg.norm(truth[n_clean:]))

        return [
            error(X, "huber"),
            error(X, "squared"),
            error(np.where(block, np.nan, X), "squared"),
        ]

    header = ["", '`loss="huber"`', '`loss="squared"`', "Oracle"]
    table(header, [["Relative error of `track`", *_means(errors, n_seeds)]])


def cost(folder: Path, n_seeds: int) -> None:
    """Each option's error and time relative to the default, on real data with a fifth hidden."""

    def imputed(call: str, X: NDArray, options: dict) -> NDArray:
        model = petrels(output="completed", **options)
        return model.track(X).completed if call == "track" else model.fit_transform(X)

    def ratios(kind: str, call: str, options: dict) -> list[float]:
        found = []
        for path, seed in product(sorted((folder / kind).glob("*.npz")), range(n_seeds)):
            problem = Problem.scattered(load(path.parent, path.stem), seed, 0.2)
            runners = [partial(imputed, call, problem.X, given) for given in (options, {})]
            residuals = (
                (run() - problem.truth) / np.nanstd(problem.truth, axis=0) for run in runners
            )
            errors = [np.linalg.norm(residual[problem.hidden]) for residual in residuals]
            found.append(
                [np.divide(*errors), np.divide(*race(dict(enumerate(runners)), 1).values())]
            )
        return [*map(float, gmean(found))]

    options = {'`loss="huber"`': {"loss": "huber"}, '`noise="per_row"`': {"noise": "per_row"}}
    table(
        ["Relative to the default", "Tables: error", "Time", "Series: error", "Time"],
        (
            [f"`{call}`, {name}", *ratios("tables", call, given), *ratios("series", call, given)]
            for (name, given), call in product(options.items(), ("fit_transform", "track"))
        ),
    )


if __name__ == "__main__":
    arguments = choose(__doc__, [row_noise, outliers, moving_block, cost], data=True)
    warnings.simplefilter("ignore", InputWarning)
    print(hardware(), end="\n\n")
    for part in arguments.parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part(arguments.data, arguments.masks)
