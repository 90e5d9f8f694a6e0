"""Baseline trackers for the speed benchmark. Each runs over the rows of X."""

import numpy as np
from numpy.typing import NDArray
from peers import import_peer


def algorithm_1(X: NDArray, rank: int, discount: float) -> NDArray:
    """Algorithm 1 of the paper, in NumPy, vectorised over the observed rows of the basis."""
    D, inverses = _start(X, rank)
    for x in X:
        seen = np.flatnonzero(~np.isnan(x))
        a = np.linalg.lstsq(D[seen], x[seen], rcond=None)[0]
        inverses /= discount
        v = inverses[seen] @ a
        gain = v / (1 + v @ a)[:, None]
        inverses[seen] -= gain[:, :, None] * v[:, None, :]
        D[seen] += (x[seen] - D[seen] @ a)[:, None] * gain
    return D.T


def algorithm_1_tuned(X: NDArray, rank: int, discount: float) -> NDArray:
    """The same iterates, optimised with normal equations and lazy discounting."""
    D, inverses = _start(X, rank)
    last = np.zeros(X.shape[1])
    for n, x in enumerate(X, 1):
        seen = (x == x).nonzero()[0]
        rows, values, P = D.take(seen, 0), x.take(seen), inverses.take(seen, 0)
        a = np.linalg.solve(rows.T @ rows, values @ rows)
        P *= (discount ** (last.take(seen) - n))[:, None, None]
        v = P @ a
        gain = v / (1 + v @ a)[:, None]
        P -= np.einsum("mi,mj->mij", gain, v)
        inverses[seen], last[seen] = P, n
        D[seen] = rows + (values - rows @ a)[:, None] * gain
    return D.T


def block_past(X: NDArray, rank: int, size: int = 64, discount: float = 0.9) -> NDArray:
    """PAST with one step for each block of complete rows. It neither centres nor checks them."""
    basis, R = np.linalg.qr(X[:rank].T)[0], 1e-3 * np.eye(rank)
    for first in range(0, len(X), size):
        block = X[first : first + size]
        Y = block @ basis
        gram = Y.T @ Y
        R = discount * R + gram
        basis = basis + (block.T @ Y - basis @ gram) @ np.linalg.inv(R)
    return basis.T


def pysubtracking(X: NDArray, rank: int, discount: float) -> None:
    """pysubtracking's PETRELS. It departs from the paper's recursion, so only time counts."""
    tracker = import_peer("subtracking").Petrels(X.shape[1], rank, discount)
    with np.errstate(all="ignore"):
        for x, seen in zip(np.nan_to_num(X), ~np.isnan(X), strict=True):
            tracker.consume(x[:, None], seen[:, None].astype(float))


def _start(X: NDArray, rank: int) -> tuple[NDArray, NDArray]:
    D = np.random.default_rng(1000).normal(size=(X.shape[1], rank))
    return D, np.tile(np.eye(rank), (X.shape[1], 1, 1))
