"""Conditional distributions of a Gaussian with a full covariance, given a row's observed entries.

With the precision Λ, the missing entries m of a centred row have the mean -Λₘₘ⁻¹ Λₘₒ xₒ and the
covariance Λₘₘ⁻¹. With the covariance Σ, that mean is Σₘₒ Σₒₒ⁻¹ xₒ. So at any rank, a row costs one
factorisation: over its missing or its observed entries, whichever are fewer.
"""

import numpy as np
from scipy import linalg

from .._input import Array, Block
from .._kernels import gaussian_kernels
from .._kernels.reading._scan import scatter_real

solve_subsets = gaussian_kernels.solve_subsets


def cost_by_missing(n_features: int, density: float) -> float:
    """Estimate the CPU cycles for one row of `Gaussian`: to gather, factorise and multiply."""
    order = n_features * min(density, 1 - density)
    return 6 * order**2 + order**3 / 8 + n_features * (30 + n_features / 4)


def cost_by_rank(n_features: int, density: float, rank: int, is_weighted: bool = False) -> float:
    """Estimate the CPU cycles for one row in the kernel that solves for its coefficients."""
    order = n_features * (density if is_weighted else min(density, 1 - density))
    return 600 + 20 * n_features * density + order * rank**2 / 4 + rank**3 / 3


def to_dense(block: Block, values: Array, n_features: int) -> tuple[Array, Array]:
    """Return a block's `values` as dense rows with zeros where missing, and the missing mask."""
    shape = block.n_rows, n_features
    if len(values) == shape[0] * shape[1]:
        return values.reshape(shape), np.zeros(shape, bool)
    X, missing = np.zeros(shape, values.dtype), np.ones(shape, bool)
    places = block.per_entry(n_features * np.arange(block.n_rows)) + block.indices
    X.ravel()[places], missing.ravel()[places] = values, False
    return X, missing


def standardised(block: Block, origin: Array, unit: Array) -> tuple[Array, Array]:
    """Like `to_dense`, for (x - origin) / unit of a real block."""
    shape = block.n_rows, len(unit)
    X, missing = np.zeros(shape), np.ones(shape, bool)
    scatter_real(*block.csr, origin, 1 / unit, X, missing.view(np.uint8))
    return X, missing


def _symmetric(lower: Array) -> Array:
    return lower + np.tril(lower, -1).T


class Gaussian:
    """A real, centred Gaussian. Its methods take rows as `to_dense` gives them."""

    def __init__(self, covariance: Array) -> None:
        self.covariance = np.ascontiguousarray(covariance)
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        lower = np.tril(linalg.lapack.dpotri(root, lower=True)[0])
        self.precision = np.ascontiguousarray(_symmetric(lower))

    def fill(
        self,
        X: Array,
        missing: Array,
        covariance_sum: Array | None = None,
        weights: Array | None = None,
    ) -> Array:
        """Return the rows with their missing values replaced by the conditional means.

        If `covariance_sum` is given, add the rows' weighted conditional covariances to it.
        """
        counts, n_features = np.count_nonzero(missing, axis=1), X.shape[1]
        if not counts.any():
            return X
        # Above a half, because solving by the observed entries takes more multiplications.
        sparse = counts > n_features * 0.6
        inverses = None if covariance_sum is None else np.zeros_like(covariance_sum)
        sides = X @ self.precision
        chosen = (missing & ~sparse[:, None]).view(np.uint8)
        solve_subsets(self.precision, chosen, sides, inverses, None, weights)
        filled = X - sides * missing
        if covariance_sum is not None and inverses is not None:
            covariance_sum += _symmetric(inverses)
            inverses[:] = 0
        if sparse.any():
            sides, C = X[sparse], self.covariance
            weights = np.ones(len(sides)) if weights is None else weights[sparse]
            solve_subsets(C, (~missing[sparse]).view(np.uint8), sides, inverses, None, weights)
            filled[sparse] = np.where(missing[sparse], sides @ C, X[sparse])
            if covariance_sum is not None and inverses is not None:
                covariance_sum += weights.sum() * C - C @ _symmetric(inverses) @ C
        return filled

    def variances(self, missing: Array) -> Array:
        """Return the conditional variance of each missing entry, and zero elsewhere."""
        variances = np.zeros(missing.shape)
        solve_subsets(self.precision, missing.view(np.uint8), variances.copy(), None, variances)
        return variances

    def left_out(self, X: Array, missing: Array) -> tuple[Array, Array]:
        """Return the error of each entry predicted from the rest of its row, and its variance."""
        is_complete = np.count_nonzero(missing, axis=1) == 0
        sides, precisions = X.copy(), np.empty_like(X)
        sides[is_complete] = X[is_complete] @ self.precision
        precisions[is_complete] = self.precision.diagonal()
        chosen = ~(missing | is_complete[:, None])
        solve_subsets(self.covariance, chosen.view(np.uint8), sides, None, precisions)
        variances = 1 / precisions[~missing]
        return sides[~missing] * variances, variances
