"""Imputers from other libraries ("peers"), with a common signature.

Each function takes an array with NaN for missing values and returns it imputed, with the observed
values unchanged. Keyword arguments go to the peer. A peer is imported when it is first called.
"""

import os
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from joblib import Memory
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.utils import check_array
from sklearn.utils.extmath import randomized_svd

# Some peers take minutes, so `cached(peer)` saves results in build/peers. It is never timed.
cached = Memory(Path(__file__).parents[1] / "build" / "peers", verbose=0).cache

_CMFREC_DEFAULTS = {
    "user_bias": False,
    "nthreads": 1,
    "verbose": False,
    # Only new rows need it, and with column biases alone it crashes cmfrec 3.5.1.
    "precompute_for_predictions": False,
}


def cmfrec(X: NDArray, rank: int = 10, **options: Any) -> NDArray:
    """cmfrec's alternating least squares, by default on one thread and with no row bias."""
    rows, columns = np.nonzero(~np.isnan(X))
    options = _CMFREC_DEFAULTS | options
    model = import_peer("cmfrec").CMF(k=rank, **options)
    model.fit(coo_matrix((X[rows, columns], (rows, columns)), shape=X.shape))
    estimate = model.A_ @ model.B_.T + model.glob_mean_
    if model.user_bias:
        estimate += model.user_bias_[:, None]
    if model.item_bias:
        estimate += model.item_bias_
    return np.where(np.isnan(X), estimate, X)


def iterative_svd(X: NDArray, rank: int = 10, **options: Any) -> NDArray:
    """fancyimpute's IterativeSVD."""
    return _fancyimpute().IterativeSVD(rank=rank, verbose=False, **options).fit_transform(X)


def shrunk_svd(X: NDArray, rank: int, n_rounds: int = 12) -> NDArray:
    """Regularised iterative PCA (Josse and Husson 2012), by scikit-learn's randomised SVD."""
    missing, filled = np.isnan(X), np.nan_to_num(X)
    for _ in range(n_rounds):
        left, values, right = randomized_svd(filled, rank + 1, n_iter=1, random_state=0)
        np.copyto(filled, (left * (values - values[-1] ** 2 / values)) @ right, where=missing)
    return filled


def soft_impute(X: NDArray, share: float | None = None, **options: Any) -> NDArray:
    """fancyimpute's SoftImpute. `share` sets the shrinkage from the largest singular value."""
    if share is not None:
        options["shrinkage_value"] = share * np.linalg.norm(np.nan_to_num(X), 2)
    return _fancyimpute().SoftImpute(verbose=False, **options).fit_transform(X)


def ppca(X: NDArray, rank: int = 10) -> NDArray:
    """ppca-rs, for 30 iterations and by default on one thread."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    package = import_peer("ppca_rs")
    data = package.Dataset(X)
    model = package.PPCATrainer(data).train(state_size=rank, n_iters=30, quiet=True)
    return model.extrapolate(data).numpy()


def statsmodels_pca(X: NDArray, rank: int = 10) -> NDArray:
    """statsmodels' PCA, which imputes by EM. Each row and column needs `rank` entries."""
    seen, estimate = np.isfinite(X), mean(X)
    while seen[usable := seen.sum(axis=1) >= rank].sum(axis=0).min() < rank:
        rank -= 1
    PCA = import_peer("statsmodels.multivariate.pca").PCA
    model = PCA(X[usable], rank, standardize=False, missing="fill-em", method="eig")
    estimate[usable] = model.projection
    return np.where(np.isnan(X), estimate, X)


def mean(X: NDArray) -> NDArray:
    """scikit-learn's SimpleImputer."""
    return SimpleImputer().fit_transform(X)


def knn(X: NDArray, **options: Any) -> NDArray:
    """scikit-learn's KNNImputer."""
    return KNNImputer(**options).fit_transform(X)


def iterative(X: NDArray, **options: Any) -> NDArray:
    """scikit-learn's IterativeImputer, for 5 rounds."""
    return IterativeImputer(max_iter=5, random_state=0, **options).fit_transform(X)


def forest(X: NDArray) -> NDArray:
    """missForest's method: IterativeImputer with 50 extremely randomised trees, for 4 rounds."""
    trees = ExtraTreesRegressor(50, max_features=0.33, random_state=0)
    return IterativeImputer(trees, max_iter=4, random_state=0).fit_transform(X)


def lightgbm(X: NDArray, categories: Collection[int] = ()) -> NDArray:
    """One LightGBM model of 150 trees for each column. `categories` are columns of codes."""
    package, filled = import_peer("lightgbm"), X.copy()
    for j in np.flatnonzero(np.isnan(X).any(axis=0)):
        kind = package.LGBMClassifier if j in categories else package.LGBMRegressor
        others, missing = np.delete(X, j, axis=1), np.isnan(X[:, j])
        model = kind(n_estimators=150, n_jobs=1, verbose=-1).fit(others[~missing], X[~missing, j])
        filled[missing, j] = model.predict(others[missing])
    return filled


def miceforest(X: NDArray) -> NDArray:
    """miceforest for 3 rounds, with predictions, which are more accurate than mean matching."""
    frame = import_peer("pandas").DataFrame(X).rename(columns=str)
    kernel = import_peer("miceforest").ImputationKernel(
        frame, mean_match_candidates=0, random_state=0
    )
    kernel.mice(3, num_threads=1)
    return kernel.complete_data().to_numpy()


def interpolation(X: NDArray) -> NDArray:
    """Linear interpolation down each column."""
    return import_peer("pandas").DataFrame(X).interpolate(limit_direction="both").to_numpy()


def last_value(X: NDArray) -> NDArray:
    """Last observation carried forward. Leading gaps get the first observation."""
    return import_peer("pandas").DataFrame(X).ffill().bfill().to_numpy()


def _fancyimpute() -> ModuleType:
    """fancyimpute 0.7, adapted to scikit-learn's new name for `force_all_finite`."""

    def adapted(X: NDArray, force_all_finite: bool) -> NDArray:
        return check_array(X, ensure_all_finite=force_all_finite)

    package = import_peer("fancyimpute")
    for module in (package.solver, package.iterative_svd, package.soft_impute):
        module.check_array = adapted
    return package


def import_peer(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This benchmark runs {name}; install it with: pip install '.[benchmarks]'"
        ) from error
