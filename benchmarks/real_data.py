"""Load the real matrices, hide some of their entries, and score a completion.

docs/accuracy.md says where each comes from.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from report import timed
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

SERIES = ("chlorine", "abilene", "hangzhou_metro", "birmingham_parking", "beijing_pm25")
TABLES = (*SERIES, "metabolite", "digits", "jester5k")

Method = Callable[[NDArray], NDArray]


def load(folder: Path | None, name: str, key: str = "X") -> NDArray:
    if name == "digits":
        return load_digits().data
    if folder is None or not (folder / f"{name}.npz").is_file():
        raise SystemExit(f"Pass --data DIR, a folder that holds {name}.npz; see docs/accuracy.md.")
    file = np.load(folder / f"{name}.npz")
    if key in file:
        return file[key].astype(float)
    X = np.full((file["row"].max() + 1, file["col"].max() + 1), np.nan)
    X[file["row"], file["col"]] = file["value"]
    return X


@dataclass
class Problem:
    """A matrix, with some of its observed entries hidden."""

    truth: NDArray
    hidden: NDArray

    def __post_init__(self) -> None:
        self.hidden = self.hidden & ~np.isnan(self.truth)
        self.X = np.where(self.hidden, np.nan, self.truth)

    @classmethod
    def scattered(cls, truth: NDArray, seed: int, share: float = 0.3) -> "Problem":
        return cls(truth, np.random.default_rng(seed).random(truth.shape) < share)

    @classmethod
    def outages(cls, truth: NDArray, seed: int) -> "Problem":
        """Each column is missing for a fifth of the time, in gaps of 50 rows."""
        rng, (n_rows, n_columns) = np.random.default_rng(seed), truth.shape
        out = np.repeat(rng.random((n_rows // 50 + 2, n_columns)) < 0.2, 50, axis=0)
        rows = np.arange(n_rows)[:, None] + rng.integers(50, size=n_columns)
        return cls(truth, np.take_along_axis(out, rows, axis=0))

    def error(self, completed: NDArray) -> float:
        """The RMSE on the hidden entries, divided by that of the column means."""
        errors = [(Y - self.truth)[self.hidden] for Y in (completed, np.nanmean(self.X, axis=0))]
        return float(np.linalg.norm(errors[0]) / np.linalg.norm(errors[1]))

    def run(self, method: Method) -> tuple[float, float]:
        """Return a method's error and its time."""
        completed, seconds = timed(method, self.X.copy())
        return self.error(completed), seconds


def as_peer(method: Callable[..., NDArray], **options: object) -> Method:
    """Give a peer centred data of unit overall variance, which its defaults expect."""

    def run(X: NDArray) -> NDArray:
        mean = np.nanmean(X, axis=0)
        scale = np.nanstd(X - mean)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return mean + scale * method((X - mean) / scale, **options)

    return run


def as_ours(kind: type, **options: object) -> Method:
    """Give one of our estimators the data as it is. Not converging is an error."""

    def run(X: NDArray) -> NDArray:
        with warnings.catch_warnings():
            warnings.simplefilter("error", ConvergenceWarning)
            return kind(output="completed", random_state=0, **options).fit_transform(X)

    return run
