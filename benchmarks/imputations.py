"""Compare MixtureImputer's multiple imputations with those of R's mice, which must be installed.

    python benchmarks/imputations.py [PART ...] --data DIR

DIR has populations/*.npz and mixed/*.csv; see docs/imputer-benchmarks.md.
"""

import itertools
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from peers import cached
from report import choose, hardware, table, timed
from scipy import special, stats
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from sklearn_petrels import MixtureImputer
from sklearn_petrels.pooling import pool

N_SAMPLES, N_ROWS = 100, 300
MAX_CATEGORIES = 12  # beyond this, pass numeric codes: mice's trees would try every subset
# By default mice leaves columns that are nearly collinear without imputation.
MICE = """
arguments <- commandArgs(TRUE)
for (path in Sys.glob(file.path(arguments[1], "*.csv"))) {
  frame <- read.csv(path, na.strings = "", stringsAsFactors = TRUE)
  seconds <- system.time(found <- mice::mice(
    frame, as.integer(arguments[3]), arguments[2], seed = 1, printFlag = FALSE,
    remove.collinear = FALSE
  ))[["elapsed"]]
  write.csv(mice::complete(found, "long")[names(frame)], path, row.names = FALSE, na = "")
  cat(seconds, "")
}
"""


def mice(frames: list[pd.DataFrame], method: str, m: int) -> tuple[list[Any], float]:
    """Return m imputations of each frame, and the seconds that mice itself took."""
    many = {
        name: dict(zip(column.cat.categories, itertools.count(0.0)))
        for name, column in frames[0].select_dtypes("category").items()
        if len(column.cat.categories) > MAX_CATEGORIES
    }
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{i}.csv") for i in range(len(frames))]
        for frame, path in zip(frames, paths, strict=True):
            coded = {name: frame[name].map(codes) for name, codes in many.items()}
            frame.assign(**coded).to_csv(path, index=False)
        (script := Path(folder, "impute.R")).write_text(MICE)
        command = ["Rscript", str(script), folder, method, str(m)]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        stacks = [pd.read_csv(path) for path in paths]
    for stack, (name, codes) in itertools.product(stacks, many.items()):
        stack[name] = stack[name].map(dict(enumerate(codes)))
    stacks = [stack.astype(frames[0].dtypes) for stack in stacks]
    n = len(frames[0])
    parts = [[stack[i * n : (i + 1) * n] for i in range(m)] for stack in stacks]
    return parts, sum(map(float, output.split()))


def ours(frame: pd.DataFrame, m: int, seed: int = 0) -> list[pd.DataFrame]:
    imputer = MixtureImputer(sample_posterior=True, random_state=seed).fit(frame)
    return [imputer.complete(frame) for _ in range(m)]


def at_random(frame: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    """Hide values completely at random, except in the first column."""
    missing = rng.random(frame.shape) < share
    missing[:, 0] = False
    return frame.mask(missing)


def dependent(frame: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    """Missing at random: the log odds rise by one per standard deviation of the first column."""
    first = stats.zscore(frame.iloc[:, 0].to_numpy(float))[:, None]
    return at_random(frame, special.expit(special.logit(share) + first), rng)


MECHANISMS: dict[str, Callable] = {"At random": at_random, "Dependent": dependent}


def analysis(frame: pd.DataFrame, medians: NDArray) -> NDArray:
    """Estimate means, proportions and slopes on column 0. The second row has their variances."""
    x, Y = frame.iloc[:, 0].to_numpy(), frame.iloc[:, 1:].to_numpy()
    x, averaged = x - x.mean(), np.c_[Y, medians < Y]
    slopes = np.linalg.lstsq(x[:, None], Y - Y.mean(axis=0), rcond=None)[0]
    influence = x[:, None] * (Y - Y.mean(axis=0) - x[:, None] * slopes) / (x @ x)
    variances = np.r_[stats.sem(averaged) ** 2, np.sum(influence**2, axis=0)]
    return np.array([np.r_[averaged.mean(axis=0), slopes[0]], variances])


def coverage(arguments: Any) -> None:
    """Pooled 95% intervals from ten imputations, in samples from real populations."""

    def rows(name: str) -> Iterator[list[Any]]:
        covered, widths = ([], []), ([], [])
        for path in sorted(arguments.data.glob("populations/*.npz")):
            population = pd.DataFrame(np.load(path)["X"].astype(float)).add_prefix("x")
            rng, medians = np.random.default_rng(0), np.median(population.iloc[:, 1:], axis=0)
            samples = [
                population.sample(N_ROWS, replace=True, random_state=rng) for _ in range(N_SAMPLES)
            ]
            incomplete = [MECHANISMS[name](sample, 0.4, rng) for sample in samples]
            truth, complete_variances = (
                analysis(population, medians)[0],
                [analysis(s, medians)[1] for s in samples],
            )
            both = (
                [ours(Y, 10, i) for i, Y in enumerate(incomplete)],
                cached(mice)(incomplete, "pmm", 10)[0],
            )
            for i, imputations in enumerate(both):
                found = np.array([[analysis(F, medians) for F in each] for each in imputations])
                pooled = pool(*found.transpose(2, 1, 0, 3), df=N_ROWS - 2)
                covered[i].extend(np.mean((pooled.low <= truth) & (truth <= pooled.high), axis=0))
                widths[i].extend(
                    np.ravel((pooled.high - pooled.low) / (3.92 * np.sqrt(complete_variances)))
                )
        for method, shares, ratios in zip(["Ours", "mice, pmm"], covered, widths, strict=True):
            yield [name, method, np.mean(shares), min(shares), np.median(ratios)]

    header = ["Missing", "", "Coverage", "The worst", "Width"]
    table(header, (row for name in MECHANISMS for row in rows(name)))


def frames(arguments: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each frame, renamed, with the numeric column of the most distinct values first."""
    for path in sorted(arguments.data.glob("mixed/*.csv")):
        frame = pd.read_csv(path)
        numbers = frame.select_dtypes("number").astype(float)
        if numbers.empty:  # use the codes of the first column instead
            numbers = frame.iloc[:, :1].apply(lambda c: 1.0 * pd.factorize(c, sort=True)[0])
        categorical = {
            name: pd.Categorical([f"level{code}" for code in pd.factorize(frame[name])[0]])
            for name in frame.columns.drop(numbers.columns)
        }
        order = numbers.nunique().sort_values(ascending=False, kind="stable").index
        frame = numbers[order].assign(**categorical)
        yield path.stem, frame.set_axis([f"x{j}" for j in range(frame.shape[1])], axis=1)


def separation(drawn: pd.DataFrame, truth: pd.DataFrame, incomplete: pd.DataFrame) -> float:
    """Return the ROC AUC with which boosted trees tell a drawn row from a true one."""
    rows = incomplete.isna().any(axis=1).to_numpy()
    pair = np.array([pd.get_dummies(frame[rows]).to_numpy(float) for frame in (truth, drawn)])
    scores = []
    for train, test in KFold(3, shuffle=True, random_state=0).split(pair[0]):
        trees = HistGradientBoostingClassifier(max_iter=60, early_stopping=False, random_state=0)
        trees.fit(np.vstack(pair[:, train]), np.repeat([0, 1], len(train)))
        odds = trees.decision_function(np.vstack(pair[:, test]))
        scores.append(roc_auc_score(np.repeat([0, 1], len(test)), odds))
    return float(np.mean(scores))


def realism(arguments: Any) -> None:
    """ROC AUC of a classifier that separates imputed rows from true ones; 0.5 is best."""

    def scores(truth: pd.DataFrame) -> Iterator[float]:
        for hide in MECHANISMS.values():
            incomplete = hide(truth, 0.2, np.random.default_rng(0))
            for drawn in ours(incomplete, 1)[0], cached(mice)([incomplete], "cart", 1)[0][0][0]:
                yield separation(drawn, truth, incomplete)

    found = {name: list(scores(truth)) for name, truth in frames(arguments)}
    found["Mean"] = list(np.mean(list(found.values()), axis=0))
    header = [f"{missing}: {method}" for missing in MECHANISMS for method in ("ours", "mice, cart")]
    table(["Frame", *header], ([name, *values] for name, values in found.items()))


def speed(arguments: Any) -> None:
    """Seconds for twenty imputations, the fit included."""

    def row(name: str, truth: pd.DataFrame) -> list[Any]:
        incomplete = at_random(truth, 0.2, np.random.default_rng(0))
        own, theirs = timed(ours, incomplete, 20)[1], mice([incomplete], "cart", 20)[1]
        return [name, own, theirs, own / theirs]

    table(["Frame", "Ours", "mice, cart", "Ratio"], (row(*item) for item in frames(arguments)))


if __name__ == "__main__":
    arguments = choose(__doc__, [coverage, realism, speed], data=True)
    if arguments.data is None:
        raise SystemExit("This needs --data DIR.")
    warnings.simplefilter("ignore")
    print(hardware(), end="\n\n")
    with threadpool_limits(1):
        for part in arguments.parts:
            print(part.__doc__, end="\n\n")
            part(arguments)
