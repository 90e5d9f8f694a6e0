"""Solvers that estimate rows under a fixed model. Their results agree up to rounding.

All take an orthonormal, centred state. Coefficients are in the state's units, and everything else
is in the data's units.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import TypeAlias

import numpy as np

from .._input import Array, Block, Blocks, Sums
from .._kernels.reading._scan import scatter_real
from .complete_rows import CompleteRows
from .gaussian import Gaussian, cost_by_missing, cost_by_rank, standardised
from .low_rank import LowRankGaussian, cost_by_products
from .settings import Settings
from .state import TINY_VARIANCE, State

AnyGaussian: TypeAlias = Gaussian | LowRankGaussian
Lazy: TypeAlias = Callable[[], AnyGaussian]  # built at first use; complete rows never need it

# The noise must be at least this share of the largest variance, for a full covariance to be
# accurate to eight digits.
WELL_POSED = 1e-8
SMALL_COVARIANCE = 320  # columns; a larger covariance is built only if it is smaller than the data
# The cost of a row's leave-one-out errors in `LowRankGaussian`, relative to imputing the row.
LEFT_OUT_COST = 4
MANY_PRODUCTS = 2**15  # multiplications in a complete block that justify `CompleteRows`


class Solver:
    """Solve for each row's coefficients. An instance must not be shared between threads."""

    def __init__(self, state: State, settings: Settings) -> None:
        self.state, self.settings, self.kernel = state, settings, state.kernel(settings)

    @cached_property
    def _noise(self) -> Array:
        return feature_noise(self.state, self.settings)

    @cached_property
    def _complete_rows(self) -> CompleteRows:
        return CompleteRows(self.state, self._noise)

    def _uses_complete_rows(self, block: Block, left_out: bool = False) -> bool:
        """Whether `CompleteRows` should solve this block."""
        state = self.state
        return bool(
            block.is_whole(len(state.basis))
            and len(block.values) * state.rank >= MANY_PRODUCTS
            and self.settings.is_gaussian
            and state.features["count"].all()
            and (not left_out or (self._is_well_posed and self._complete_rows.can_leave_out))
        )

    @cached_property
    def _is_well_posed(self) -> bool:
        return is_well_posed(self.state, self._noise)

    def coefficients(self, block: Block, out: Array) -> None:
        if self._uses_complete_rows(block):
            self._complete_rows.coefficients(block, out)
        else:
            self._coefficients(block, out)

    def _coefficients(self, block: Block, out: Array) -> None:
        # Projecting the completed row undoes the shrinkage for what was observed.
        project = self.settings.learns_alpha and not self.settings.l1
        self.kernel.infer(*block.csr, coefficients=out, project=project)

    def completed(self, block: Block, out: Array) -> None:
        if block.is_whole(out.shape[1]):
            out[:] = block.values.reshape(out.shape)
        else:
            self.kernel.infer(*block.csr, completed=out)

    def stds(self, block: Block, out: Array) -> None:
        """Write each missing value's standard deviation, ignoring errors in the model itself."""
        self.kernel.infer(*block.csr, stds=out)

    def left_out(self, block: Block) -> tuple[Array, Array]:
        """Predict each entry from the rest of its row.

        Return the errors and their variances, which are infinite for
        features that the model has never seen.
        """
        if self._uses_complete_rows(block, True):
            return self._complete_rows.left_out(block)
        return self._left_out(block)

    def _left_out(self, block: Block) -> tuple[Array, Array]:
        errors, variances = block.values.copy(), np.full(len(block.values), np.inf)
        self.kernel.infer(*block.csr, errors=errors, variances=variances)
        return errors, variances

    def _shrunken(self, block: Block) -> Array:
        coefficients = np.empty((block.n_rows, self.state.rank), block.values.dtype)
        self.kernel.infer(*block.csr, coefficients=coefficients)
        return coefficients

    @cached_property
    def _prior(self) -> Array:
        return self.state.prior[: self.state.rank, : self.state.rank]

    @cached_property
    def _whitener(self) -> Array:
        variances, axes = np.linalg.eigh(self._prior)
        return axes.conj() / np.sqrt(np.maximum(variances, TINY_VARIANCE))

    def distances(self, block: Block) -> Array:
        """Return each row's squared Mahalanobis distance inside the subspace.

        Its expected value is the sum of the leverages of the row's entries.
        """
        is_complete = self._uses_complete_rows(block, True)
        shrunken = self._complete_rows.shrunken if is_complete else self._shrunken
        return np.sum(np.abs(shrunken(block) @ self._whitener) ** 2, axis=1)


class DenseSolver(Solver):
    """Solve rows by conditioning the model's Gaussian, which is cheaper at a high rank."""

    def __init__(
        self, gaussian: Lazy, for_left_out: Lazy, state: State, settings: Settings
    ) -> None:
        """`for_left_out` is the same Gaussian, in the form that is fastest for leave-one-out."""
        super().__init__(state, settings)
        self._gaussian, self._for_left_out = gaussian, for_left_out
        self.mean = state.basis[:, state.rank]

    @property
    def gaussian(self) -> AnyGaussian:
        return self._gaussian()

    def _rows(self, block: Block) -> tuple[Array, Array]:
        return standardised(block, self.mean * self.state.scale, self.state.scale)

    def _coefficients(self, block: Block, out: Array) -> None:
        out[:] = self.gaussian.fill(*self._rows(block)) @ self.state.directions

    def _shrunken(self, block: Block) -> Array:
        filled = self.gaussian.fill(*self._rows(block))
        return (filled / self._noise) @ self.state.directions @ self._posterior

    @cached_property
    def _posterior(self) -> Array:
        """The covariance of a complete row's coefficients."""
        D = self.state.directions
        return np.linalg.inv((D.T / self._noise) @ D + np.linalg.inv(self._prior))

    def completed(self, block: Block, out: Array) -> None:
        if block.is_whole(len(self.mean)):
            return super().completed(block, out)
        X, missing = self._rows(block)
        np.multiply(self.gaussian.fill(X, missing) + self.mean, self.state.scale, out=out)
        zeros = np.zeros(len(self.mean))
        scatter_real(*block.csr, zeros, zeros + 1, out, missing.view(np.uint8))

    def stds(self, block: Block, out: Array) -> None:
        out[:] = np.sqrt(self.gaussian.variances(self._rows(block)[1])) * self.state.scale

    def _left_out(self, block: Block) -> tuple[Array, Array]:
        errors, variances = self._for_left_out().left_out(*self._rows(block))
        scale = self.state.scale[block.indices]
        return errors * scale, variances * scale**2


def left_out_squares(state: State, settings: Settings, block: Block) -> tuple[Array, Array]:
    """Return each entry's squared leave-one-out error, and that divided by its variance."""
    errors, variances = block.values.copy(), np.full(len(block.values), np.inf)
    levels = np.empty((block.n_rows, 2))
    state.kernel(settings).infer(*block.csr, errors=errors, variances=variances, levels=levels)
    squares = np.abs(errors) ** 2
    floor = TINY_VARIANCE * squares + np.finfo(float).tiny  # keeps the ratio far from overflow
    return squares, squares / (variances * block.per_entry(levels[:, 0]) + floor)


def row_sums(state: State, settings: Settings, blocks: Blocks) -> Sums:
    """Sum the coefficients' second moments, and (rows, squared errors, degrees of freedom)."""
    kernel, totals = state.kernel(settings), np.zeros(3)
    moments, records = np.zeros_like([state.moments] * 2), np.zeros_like(state.features)
    for _, block in blocks:
        kernel.accumulate(block, moments, records, totals)
    return moments[0], totals


def feature_noise(state: State, settings: Settings) -> Array:
    """Return the noise variance of each feature, in the state's units."""
    own = state.features["noise"]
    return np.where(settings.per_feature & (own > 0), own, state.tally["noise"])


def is_well_posed(state: State, noise: Array) -> bool:
    """Whether each feature's noise is large enough, relative to its signal, to survive rounding."""
    D, prior = state.directions, state.prior[: state.rank, : state.rank]
    signal = np.einsum("ij,ij->i", D, D.conj()).real * prior.trace().real
    return bool((noise > WELL_POSED * (signal + noise)).all())


def cheapest_solver(state: State, settings: Settings) -> Callable[[State], Solver]:
    """Return a constructor of the fastest solver for rows like those of the batch fit.

    Each thread must construct its own solver.
    """
    n_features, rank, counts = len(state.basis), state.rank, state.features["count"]
    n_rows, by_kernel = max(state.tally["weight"], 1), partial(Solver, settings=settings)
    density = counts.mean() / n_rows
    by_products = cost_by_products(n_features, density, rank)
    has_room = n_features <= max(SMALL_COVARIANCE, n_rows / 2)
    by_missing = cost_by_missing(n_features, density) if has_room else np.inf
    by_rank = cost_by_rank(n_features, density, rank, settings.per_feature)
    is_plain = settings.is_gaussian and state.basis.dtype.kind == "f" and counts.all()
    if not is_plain or by_rank <= min(by_missing, by_products):
        return by_kernel
    D, prior, noise = state.directions, state.prior[:rank, :rank], feature_noise(state, settings)
    if not is_well_posed(state, noise):
        return by_kernel
    low_rank = cache(lambda: LowRankGaussian(D, prior, noise))
    if by_products < by_missing:
        return partial(DenseSolver, low_rank, low_rank, settings=settings)
    full = cache(lambda: Gaussian(D @ prior @ D.T + np.diag(noise)))
    # For leave-one-out, a full covariance is inverted over all of a row's observed entries.
    is_cheaper = (density * n_features) ** 3 / 4 < LEFT_OUT_COST * by_products
    return partial(DenseSolver, full, full if is_cheaper else low_rank, settings=settings)
