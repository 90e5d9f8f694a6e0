"""Matrix completion as error against time: 2000 × 1000, rank 10, 5% observed."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from sklearn_petrels.datasets import make_completion_problem
from sklearn_petrels.metrics import completion_error

from .. import peers
from .baselines import Factors, lmafit, svt
from .common import Run, algorithm_1, best, default, grouse_rules, panels, power

RANK = 10
BUDGET = 5.0  # seconds, after which a solver gets no more iterations
TARGET = 1e-6
EXACT = 1e-8
ITERATIONS = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024]

Solver = Callable[[NDArray], Iterator[tuple[float, NDArray]]]  # yields (seconds, completed)


def restarted(solve: Callable[[NDArray, int], NDArray]) -> Solver:
    """Time a solver from scratch at each limit on its iterations, until it stops by itself."""

    def solver(X: NDArray) -> Iterator[tuple[float, NDArray]]:
        previous = solve(X, 1) * np.nan  # an untimed call, which also does the imports
        for limit in ITERATIONS:
            start = perf_counter()
            completed = solve(X, limit)
            seconds = perf_counter() - start
            if np.array_equal(completed, previous):
                return
            yield seconds, (previous := completed)

    return solver


def stepped(iterate: Callable[[NDArray], Iterator[Factors]]) -> Solver:
    """Time a solver that yields its iterates; each time includes one dense completion."""

    def solver(X: NDArray) -> Iterator[tuple[float, NDArray]]:
        iterates, seconds = iterate(X), 0.0
        for count in range(1, ITERATIONS[-1] + 1):
            start = perf_counter()
            left, right = next(iterates)
            seconds += perf_counter() - start
            if count in ITERATIONS or seconds > BUDGET:
                start = perf_counter()
                completed = np.where(np.isnan(X), left @ right, X)
                yield seconds + perf_counter() - start, completed

    return solver


def complete(estimator: BaseEstimator, X: NDArray, n_passes: int) -> NDArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return clone(estimator).set_params(max_iter=n_passes).fit(X).complete(X)


def solvers(run: Run, data: Bunch) -> dict[str, Solver]:
    def loss(estimator: BaseEstimator) -> float:
        return completion_error(data.signal, complete(estimator, data.X, 4))

    estimators = {
        "Algorithm 1": algorithm_1(RANK, shuffle=True),
        "PETRELS, defaults": default(RANK),
    }
    for rules in grouse_rules(RANK, power(data.signal)):
        estimators |= best({k: v.set_params(shuffle=True) for k, v in rules.items()}, loss, run)
    # The peers get the same information: the rank, and that there is no noise or offset.
    exact = {"lambda_": 1e-12, "center": False, "item_bias": False, "use_float": False}
    return {name: restarted(partial(complete, model)) for name, model in estimators.items()} | {
        "LMaFit": stepped(partial(lmafit, rank=RANK)),
        "SVT": stepped(svt),
        "cmfrec": restarted(lambda X, n: peers.cmfrec(X, RANK, niter=n, use_cg=False, **exact)),
        "IterativeSVD": restarted(
            lambda X, n: peers.iterative_svd(X, RANK, max_iters=n, svd_algorithm="randomized")
        ),
        "SoftImpute": restarted(lambda X, n: peers.soft_impute(X, max_rank=RANK, max_iters=n)),
    }


def completion(run: Run) -> Figure:
    """Every solver on the Gaussian and on the uniform matrix."""
    figure, axes = panels(2)
    figure.set_size_inches(11, 5.2)
    for ax, factors in zip(axes, ("gaussian", "uniform"), strict=True):
        data = make_completion_problem(factors=factors, random_state=0)
        run.say(f"  {factors.capitalize()} factors")
        for name, solver in run.progress(solvers(run, data).items()):
            times, errors = [], []
            for seconds, completed in solver(data.X):
                times.append(seconds)
                errors.append(completion_error(data.signal, completed))
                if seconds > BUDGET or errors[-1] < EXACT:
                    break
            ax.loglog(times, errors, ".-", label=name)
            reached = [time for time, error in zip(times, errors, strict=True) if error <= TARGET]
            figures = {f"seconds to {TARGET:g}": reached[0] if reached else "not reached"}
            run.report(name, figures | {"last error": errors[-1], "at seconds": times[-1]})
        ax.set(title=f"{factors.capitalize()} factors", xlabel="Seconds", ylim=(EXACT / 10, 3))
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, fontsize="small")
    axes[0].set_ylabel("Completion error")
    return figure
