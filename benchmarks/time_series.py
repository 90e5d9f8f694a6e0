"""Impute gaps in ten real time series, forecast them, and time streams and panels.

    python benchmarks/time_series.py --data DIR [--against CHECKOUT]

The parts `latency` and `smoothing` also time the package in another checkout, which must be
built in place. docs/imputer-benchmarks.md discusses the results.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import peers
from numpy.typing import NDArray
from real_data import SERIES, Problem, load
from report import choose, hardware, table, timed
from threadpoolctl import threadpool_limits

from sklearn_petrels import PETRELSTransformer, TemporalImputer

# The columns of these have different units. Their files are in the subfolder `series`.
MIXED_UNITS = ("los_angeles", "exchange", "gas_drift", "meteo", "pump")
NAMES = (*SERIES, *MIXED_UNITS)
MASKS = ("at random", "outages")
# Periods of the seasonal naive forecast, in rows: a day, except for exchange (a week), gas_drift
# (a cycle of gases) and pump (no season).
PERIODS = dict(zip(NAMES, (288, 288, 108, 18, 24, 288, 5, 6, 24, 1), strict=True))
TIMED = ("pump", "beijing_pm25", "chlorine")  # 8, 36 and 166 columns
ROUNDS = 5  # repetitions of each timing; the median is reported
WARM_UP = 100  # rows of a MIXED_UNITS series that are not scored


def _load(folder: Path, name: str) -> NDArray:
    return load(folder / "series" if folder and name in MIXED_UNITS else folder, name)


def _problems(options: argparse.Namespace, name: str, mask: str) -> Iterator[Problem]:
    truth = _load(options.data, name)
    for seed in range(options.masks):
        if mask == "at random":
            yield Problem.scattered(truth, seed, 0.2 if name in MIXED_UNITS else 0.3)
        elif name in MIXED_UNITS:
            out = np.random.default_rng(seed).random((len(truth) // 50 + 1, truth.shape[1])) < 0.2
            yield Problem(truth, np.repeat(out, 50, axis=0)[: len(truth)])
        else:
            yield Problem.outages(truth, seed)


def _error(name: str, problem: Problem, completed: NDArray) -> float:
    if name not in MIXED_UNITS:
        return problem.error(completed)
    errors = (completed - problem.truth) / np.nanstd(problem.truth, axis=0)
    return float(np.sqrt(np.mean(errors[WARM_UP:][problem.hidden[WARM_UP:]] ** 2)))


def _by_series(options: argparse.Namespace, header: list[str], measure: Callable) -> None:
    """Print a row of figures for each series, under both masks."""

    def row(name: str) -> list:
        means = (np.mean([measure(name, p) for p in _problems(options, name, m)], 0) for m in MASKS)
        return [name, *(float(figure) for figures in means for figure in figures)]

    first = [f"{mask.capitalize()}: {header[0]}" for mask in MASKS]
    table(["", *(cell for title in first for cell in (title, *header[1:]))], map(row, NAMES))


def offline(options: argparse.Namespace) -> None:
    """The error of smoothing, and the coverage of its 95% intervals."""

    def measure(name: str, problem: Problem) -> list[float]:
        X = problem.X
        completed, std = TemporalImputer().fit(X).complete(X, return_std=True)
        covered = np.mean((np.abs(completed - problem.truth) <= 1.96 * std)[problem.hidden])
        return [*(_error(name, problem, Y) for Y in (completed, peers.interpolation(X))), covered]

    _by_series(options, ["TemporalImputer", "interpolation", "covered"], measure)


def _simple(X: NDArray) -> list[NDArray]:
    tracked = PETRELSTransformer(output="completed", random_state=0).track(X).completed
    return [peers.last_value(X), tracked, np.where(np.isnan(X), np.nanmean(X, axis=0), X)]


def causal(options: argparse.Namespace) -> None:
    """The error of `track`, compared with the last value, PETRELS alone and the column mean."""

    def measure(name: str, problem: Problem) -> list[float]:
        imputed = TemporalImputer().track(problem.X).completed, *_simple(problem.X)
        return [_error(name, problem, completed) for completed in imputed]

    _by_series(options, ["TemporalImputer", "last", "PETRELS", "mean"], measure)


def aqi36(options: argparse.Namespace) -> None:
    """The AQI-36 benchmark: its own mask, scored in March, June, September and December."""
    folder = options.data
    problem = Problem(load(folder, "beijing_pm25"), load(folder, "beijing_pm25", "eval_mask") > 0)
    hours = np.datetime64("2014-05-01T01") + np.arange(len(problem.X))
    scored = problem.hidden & (hours.astype("datetime64[M]").astype(int) % 3 == 2)[:, None]
    methods = {
        "TemporalImputer": TemporalImputer().fit_transform,
        "Linear interpolation": peers.interpolation,
        "TemporalImputer, causal": TemporalImputer(causal=True).fit_transform,
        "Last value": peers.last_value,
    }
    errors = ((k, np.abs(f(problem.X) - problem.truth)[scored].mean()) for k, f in methods.items())
    table(["", "Mean absolute error"], ([name, f"{error:.2f}"] for name, error in errors))


def forecasts(options: argparse.Namespace) -> None:
    """The RMSE of 24 steps, on standardised columns, from ten origins 29 rows apart."""
    rows = []
    for name in NAMES:
        truth, period = _load(options.data, name)[-2000:], PERIODS[name]
        origins = len(truth) - 29 * np.arange(10, 0, -1)
        imputer, errors = TemporalImputer().fit(truth[: origins[0]]), []
        for origin in origins:
            past, future = peers.last_value(truth[:origin]), truth[origin : origin + 24]
            predictions = imputer.forecast(24), past[-1], past[np.arange(24) % period - period]
            errors.append(
                [(prediction - future) / np.nanstd(truth, axis=0) for prediction in predictions]
            )
            imputer.partial_fit(truth[origin : origin + 29])
        ours, *others = np.sqrt(np.nanmean(np.square(errors), axis=(0, 2, 3)))
        rows.append([name, ours, *others, ours / min(others)])
    rows.append(["Geometric mean", *np.exp(np.log([row[1:] for row in rows]).mean(axis=0))])
    table(["", "TemporalImputer", "Last value", "Seasonal naive", "Ratio to the better"], rows)


def upsampling(options: argparse.Namespace) -> None:
    """The error relative to linear interpolation, when only every second or fourth row is given."""

    def ratio(name: str, step: int) -> float:
        truth = _load(options.data, name)
        problem = Problem(truth, np.arange(len(truth))[:, None] % step > 0)
        imputed = TemporalImputer().fit_transform(problem.X), peers.interpolation(problem.X)
        ours, theirs = (_error(name, problem, completed) for completed in imputed)
        return ours / theirs

    table(["", *NAMES], ([f"One row in {k}", *(ratio(name, k) for name in NAMES)] for k in (2, 4)))


def monthly(options: argparse.Namespace) -> None:
    """The RMSE relative to a local linear trend with a fixed season, on monthly series."""
    pd, models = peers.import_peer("pandas"), peers.import_peer("statsmodels.tsa.api")

    def estimates(y: NDArray) -> list[NDArray]:
        """Each model's imputed series, followed by its forecast for two years."""
        dated = pd.Series(y, pd.date_range("1980", periods=len(y), freq="MS"))
        ours = TemporalImputer().fit(dated)
        theirs = models.UnobservedComponents(y, "lltrend", seasonal=12).fit(disp=False)
        smoothed = theirs.smoother_results.smoothed_forecasts[0]
        return [
            np.r_[ours.complete(dated), ours.forecast(24)],
            np.r_[smoothed, theirs.forecast(24)],
        ]

    def row(path: Path) -> list:
        truth, errors = load(path.parent, path.stem).ravel(), np.zeros((2, 2))
        for seed in range(100, 100 + 4 * options.masks):
            rng, n = np.random.default_rng(seed), len(truth) - 24
            hidden = (rng.random(n) < 0.1) | (np.arange(n) // 12 == rng.integers(1, n // 12 - 1))
            squares = (estimates(np.where(hidden, np.nan, truth[:n])) - truth) ** 2
            errors += squares[:, :n] @ hidden, squares[:, n:].sum(axis=1)
        return [path.stem, *np.sqrt(errors[:, 0] / errors[:, 1])]

    table(
        ["", "Imputed values", "Forecasts"],
        map(row, sorted((options.data / "monthly").glob("*.npz"))),
    )


def _latency(X: NDArray) -> list[float]:
    imputer = TemporalImputer().fit(X[:400])
    seconds = [timed(imputer.track, row[None])[1] for row in X[400:1400]]
    return (1e3 * np.percentile(seconds, [50, 99, 100])).tolist()


def _smoothing(X: NDArray) -> list[float]:
    imputer = TemporalImputer()
    first = timed(imputer.fit_transform, X)[1]
    return [first, float(np.median([timed(imputer.transform, X)[1] for _ in range(3)]))]


def _in_checkouts(options: argparse.Namespace, measure: Callable, header: list[str]) -> None:
    """Run `measure` in a separate process for each checkout, alternating between them."""
    checkouts = {"this": Path(__file__).parents[1], "other": options.against}
    labels = [label for label, path in checkouts.items() if path]

    def once(name: str, label: str) -> list[float]:
        code = (
            "import json, pathlib, time_series as t; "
            f"X = t._load(pathlib.Path({str(options.data.resolve())!r}), {name!r}); "
            f"print(json.dumps(t.{measure.__name__}(t.Problem.scattered(X, 0).X)))"
        )
        paths = {"PYTHONPATH": str(checkouts[label].resolve()), "OPENBLAS_NUM_THREADS": "1"}
        command, here = [sys.executable, "-c", code], Path(__file__).parent
        return json.loads(subprocess.check_output(command, cwd=here, env=os.environ | paths))

    def rows(name: str) -> Iterator[list]:
        runs = [[once(name, label) for label in labels] for _ in range(ROUNDS)]
        for label, figures in zip(labels, np.median(runs, axis=0), strict=True):
            yield [name, label, *figures]

    table(["", "Checkout", *header], (row for name in TIMED for row in rows(name)))


def latency(options: argparse.Namespace) -> None:
    """Milliseconds of `track` on one row."""
    _in_checkouts(options, _latency, ["Median", "99th percentile", "Longest"])


def smoothing(options: argparse.Namespace) -> None:
    """Seconds to smooth a whole series."""
    _in_checkouts(options, _smoothing, ["`fit_transform`", "`transform`"])


def panel(options: argparse.Namespace) -> None:
    """Seconds of `fit_transform` on 200,000 dated rows of four columns."""
    pd, rng = peers.import_peer("pandas"), np.random.default_rng(0)
    X = np.sin(np.arange(200_000)[:, None] * np.pi / 12 + np.arange(4))
    X = Problem.scattered(X + 0.2 * rng.normal(size=X.shape), 0).X
    hours = pd.date_range("2000-01-01", periods=len(X), freq="h")
    indexes = {
        "One series": hours,
        "1,000 series of 200 rows": pd.MultiIndex.from_product([range(1000), hours[:200]]),
    }
    impute = TemporalImputer().fit_transform
    table(["", "Seconds"], ([k, timed(impute, pd.DataFrame(X, i))[1]] for k, i in indexes.items()))


if __name__ == "__main__":
    own = argparse.ArgumentParser(add_help=False)
    own.add_argument("--against", type=Path)
    extra, sys.argv[1:] = own.parse_known_args()
    parts = [offline, causal, aqi36, forecasts, upsampling, monthly, latency, smoothing, panel]
    arguments = choose(__doc__, parts, data=True)
    arguments.against = extra.against
    print(hardware(), end="\n\n")
    for part in arguments.parts:
        print(part.__doc__, end="\n\n")
        with threadpool_limits(1):
            part(arguments)
