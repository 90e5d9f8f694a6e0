"""The batch fit under structured missingness, and on ill-conditioned matrices.

    python benchmarks/patterns.py

docs/accuracy.md discusses the results.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from report import choose, table
from scipy import sparse
from scipy.stats import gmean

from sklearn_petrels import PETRELSTransformer

N_PROBLEMS = 30
SHAPES = [(1000, 30), (300, 80), (300, 300), (80, 600)]
# Whether an entry is observed, from its row i and column j in [0, 1), a draw u for its row, and
# a draw v for itself.
PATTERNS: dict[str, Callable[..., NDArray]] = {
    "At random": lambda i, j, u, v: v < 0.4,
    "A hidden corner": lambda i, j, u, v: (i < 0.3) | (j < 0.3),
    "A band": lambda i, j, u, v: (j - i) % 1 < 0.4,
    "Dropout": lambda i, j, u, v: j < 0.3 + u**2,
    "Two linked groups": lambda i, j, u, v: ((j < 0.5) == (i < 0.5)) | (u < 0.2),
}


def _oracle(X: NDArray, D: NDArray, noise: float) -> NDArray:
    """Return the best estimates of rows whose true loadings D and noise are known."""
    gram = np.einsum("nm,mi,mj->nij", ~np.isnan(X), D, D) + noise**2 * np.eye(D.shape[1])
    return np.linalg.solve(gram, (np.nan_to_num(X) @ D)[..., None])[..., 0] @ D.T


def _error_and_coverage(pattern: Callable[..., NDArray], seed: int) -> tuple[float, float]:
    rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    rank, noise = rng.integers(1, 6), rng.choice([0.01, 0.1, 0.3])
    D = rng.normal(size=(shape[1], rank)) * np.geomspace(1, rng.choice([1, 0.1]), rank)
    truth = rng.normal(size=(shape[0], rank)) @ D.T + noise * rng.normal(size=shape)
    i, j = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    hidden = ~pattern(i, j, rng.random((shape[0], 1)), rng.random(shape))
    X = np.where(hidden, np.nan, truth)
    model = PETRELSTransformer(output="completed", random_state=0).fit(X)
    completed, std = model.complete(X, return_std=True)
    ours, best = ((Y - truth)[hidden] for Y in (completed, _oracle(X, D, noise)))
    return np.linalg.norm(ours) / np.linalg.norm(best), np.mean(np.abs(ours) < 1.96 * std[hidden])


def structured() -> None:
    """Random low-rank matrices, compared with an oracle that knows their loadings and noise."""

    def row(name: str) -> list:
        results = [_error_and_coverage(PATTERNS[name], seed) for seed in range(N_PROBLEMS)]
        ratios, covered = np.transpose(results)
        return [name, float(gmean(ratios)), float(ratios.max()), f"{covered.mean():.0%}"]

    table(["Pattern", "Error ÷ the oracle's", "At worst", "In 95% intervals"], map(row, PATTERNS))


def conditioning() -> None:
    """1,000 × 1,000 of rank 5, without noise, from three entries for each degree of freedom."""

    def row(condition: float) -> list[str]:
        rng = np.random.default_rng(0)
        U, V = np.linalg.qr(rng.normal(size=(2, 1000, 5)))[0]
        truth = U * np.geomspace(1, 1 / condition, 5) @ V.T
        X = sparse.csr_array(truth * (rng.random(truth.shape) < 0.03))
        model = PETRELSTransformer(missing_values="unstored", random_state=0).fit(X)
        error = np.linalg.norm(model.complete(X) - truth) / np.linalg.norm(truth)
        return [f"{condition:,.0f}", f"{error:.0e}", model.n_components_, model.n_iter_]

    table(["Condition number", "Relative error", "Rank found", "Passes"], map(row, [10, 1e3, 1e5]))


if __name__ == "__main__":
    for part in choose(__doc__, [structured, conditioning]).parts:
        print(part.__doc__, end="\n\n")
        part()
