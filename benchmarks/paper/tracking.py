"""The paper's experiments on streams: 500 features, rank 10 and 50 entries a row unless varied."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Bunch, gen_batches

from sklearn_petrels import PASTTransformer
from sklearn_petrels.datasets import make_subspace_stream
from sklearn_petrels.metrics import subspace_error
from sklearn_petrels.plot import ConvergenceDisplay

from .common import PETRELS, PLAIN, Run, algorithm_1, best, default, grouse_rules, panels, power

BLOCK = 50
CHANGES = (3000, 5000)

stream = partial(make_subspace_stream, random_state=0)


def follow(estimator: BaseEstimator, data: Bunch, block_size: int = BLOCK) -> Bunch:
    """The subspace error and the median residual after each block; 1 once the tracker overflows."""
    tracker, blocks = clone(estimator), list(gen_batches(len(data.X), block_size))
    errors, residuals = np.ones((2, len(blocks)))
    with suppress(FloatingPointError):
        for i, block in enumerate(blocks):
            residuals[i] = np.median(tracker.track(data.X[block]).residual)
            errors[i] = subspace_error(data.components_at(block.stop - 1), tracker.components_)
    rows = np.array([block.stop for block in blocks])
    return Bunch(
        rows=rows, errors=errors, residuals=residuals, at=dict(zip(rows, errors, strict=True))
    )


def draw(ax: Any, curve: Bunch, name: str, **style: Any) -> None:
    ConvergenceDisplay(curve.rows, curve.errors, name=name, measure="Subspace error").plot(
        ax, **style
    )


def with_one_legend(figure: Figure, n_columns: int) -> Figure:
    """Replace the panels' legends with one below the figure, taken from the last panel."""
    for ax in figure.axes:
        if legend := ax.get_legend():
            legend.remove()
    entries = figure.axes[-1].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=n_columns)
    return figure


def sweep(run: Run, cases: dict[str, tuple[int, Bunch]], marks: tuple[int, ...]) -> Figure:
    """One panel for each form of PETRELS, with one curve for each (rank, data) case."""
    figure, axes = panels(len(PETRELS))
    for ax, (method, make) in zip(axes, PETRELS.items(), strict=True):
        for case in run.progress(cases):
            rank, data = cases[case]
            curve = follow(make(rank), data, 2 * BLOCK)
            draw(ax, curve, case)
            run.report(f"{method}, {case}", {f"row {row}": curve.at[row] for row in marks})
        ax.set_title(method)
        ax.label_outer()
    return with_one_legend(figure, len(cases))


def discount(run: Run) -> Figure:
    """Error after 2,000 rows against the discount factor."""
    factors = [0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.975, 0.98, 0.985, 0.99, 0.995, 1.0]
    streams = [stream(random_state=seed) for seed in range(3)]

    def error(estimator: BaseEstimator) -> float:
        return np.median([follow(estimator, data, len(data.X)).errors[-1] for data in streams])

    figure, ax = panels(1)
    for name, make in {"Algorithm 1": algorithm_1, "PETRELS": default}.items():
        errors = [error(make(10, discount_factor=factor)) for factor in run.progress(factors)]
        ax.semilogy(factors, errors, "o-", label=name)
        run.report(name, dict(zip(factors, errors, strict=True)))
    auto = error(default(10))
    chosen = np.median([default(10).partial_fit(data.X).discount_factor_ for data in streams])
    run.report("PETRELS, defaults", {"auto": auto, "its last λ": f"{chosen:.3f}"})
    ax.axhline(auto, color="C2", linestyle="--", label="PETRELS, automatic λ")
    ax.plot(chosen, auto, "C2*", markersize=12, label="The λ that it ends with")
    ax.set(xlabel="Discount factor λ", ylabel="Subspace error at row 2,000")
    ax.legend()
    return figure


def rank(run: Run) -> Figure:
    """Convergence when the rank is over-estimated."""
    data = stream(4000)
    return sweep(run, {f"rank {r}": (r, data) for r in (10, 12, 14, 16, 18)}, (2000, 4000))


def entries(run: Run) -> Figure:
    """Convergence against the number of entries observed in a row."""
    cases = {f"{k} entries": (10, stream(10_000, observed=k)) for k in (20, 25, 30, 50, 100)}
    for case in ("20 entries", "25 entries"):  # check whether a larger λ helps with so few
        errors = {
            f"λ = {factor}": follow(algorithm_1(10, discount_factor=factor), cases[case][1], 10_000)
            for factor in run.progress((0.99, 0.995, 0.998))
        }
        run.report(f"Algorithm 1, {case}", {k: curve.at[10_000] for k, curve in errors.items()})
    return sweep(run, cases, (2000, 10_000))


def noise(run: Run) -> Figure:
    """The error floor against the noise level."""
    cases = {f"noise {e:g}": (10, stream(5000, noise=e)) for e in (1, 0.1, 0.01, 1e-3, 1e-4)}
    return sweep(run, cases, (5000,))


def changes(run: Run) -> Figure:
    """PETRELS and GROUSE, at rank 14, when the subspace changes abruptly."""
    data = stream(7000, noise=1e-3, change_points=CHANGES)

    def loss(estimator: BaseEstimator) -> float:
        return np.log(follow(estimator, data, 500).errors).mean()

    methods = {name: make(14) for name, make in PETRELS.items()}
    for rules in grouse_rules(14, power(data.signal)):
        methods |= best(rules, loss, run)

    figure, (left, right) = panels(2, sharey=False)
    for name in run.progress(methods):
        curve = follow(methods[name], data)
        ConvergenceDisplay(curve.rows, curve.residuals, measure="Normalised residual").plot(left)
        draw(right, curve, name)
        for start, stop in zip(CHANGES, (*CHANGES[1:], len(data.X)), strict=True):
            back = curve.rows[(curve.rows > start) & (curve.rows <= stop) & (curve.errors <= 1e-5)]
            figures = {"1,500 rows on": curve.at[start + 1500]}
            figures["rows to 1e-5"] = back[0] - start if len(back) else f"over {stop - start}"
            run.report(name, {"change": start} | figures)
    return with_one_legend(figure, 3)


def simplified(run: Run) -> Figure:
    """Simplified against full PETRELS, with five strong and five weak components."""
    seeds, scales = range(5), np.repeat([1, 0.01], 5)
    streams = [
        stream(
            4000, strengths=scales * np.random.default_rng(seed).normal(size=10), random_state=seed
        )
        for seed in seeds
    ]
    forms = {"Algorithm 1": algorithm_1, "PETRELS": default}
    variants = {"full": (0.98, "-"), "simplified": (0.9, "--")}
    figure, axes = panels(2)
    for ax, (form, make) in zip(axes, forms.items(), strict=True):
        for color, size in run.progress({"C0": 12, "C1": 8}.items()):
            for variant, (factor, line) in variants.items():
                estimator = make(size, variant=variant, discount_factor=factor)
                curves = [follow(estimator, data, 2 * BLOCK) for data in streams]
                errors = np.median([curve.errors for curve in curves], axis=0)
                name = f"rank {size}, {variant}"
                draw(ax, Bunch(rows=curves[0].rows, errors=errors), name, color=color, ls=line)
                at = {f"row {n}": np.median([c.at[n] for c in curves]) for n in (2000, 4000)}
                run.report(f"{form}, {name}", at)
        ax.set_title(form)
        ax.label_outer()
    return with_one_legend(figure, 4)


def full(run: Run) -> Figure:
    """PETRELS and PAST with every entry observed and λ = 1, against the batch optimum."""
    data = stream(4000, observed=1.0, noise=0.1)
    methods = {
        "Algorithm 1": algorithm_1(10, discount_factor=1),
        "PETRELS": default(10, discount_factor=1),
        "PAST": PASTTransformer(10, discount_factor=1, delta=1, **PLAIN),
    }
    figure, ax = panels(1)
    for name in run.progress(methods):
        curve = follow(methods[name], data)
        draw(ax, curve, name)
        run.report(name, {f"row {row}": curve.at[row] for row in (400, 4000)})
    leading = np.linalg.eigh(data.X.T @ data.X)[1][:, -10:].T
    optimum = subspace_error(data.components, leading)
    run.report("Batch PCA", {"row 4000": optimum})
    ax.axhline(optimum, color="k", linestyle=":", label="Batch PCA of all rows")
    ax.legend()
    return figure
