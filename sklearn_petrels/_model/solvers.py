"""Three ways to solve rows with a model held still. They agree to rounding.

All take an orthonormal, centred state. Coefficients are in its units, and all else in the data's.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from .._input import Array, Block, Blocks, Sums
from .._kernels.reading._scan import spread_real
from .gaussian import Gaussian, cost_by_holes, cost_by_rank, standardised
from .low_rank import LowRankGaussian, cost_by_products
from .settings import Settings
from .state import SILENT, State

AnyGaussian: TypeAlias = Gaussian | LowRankGaussian

# The least share of the largest variance that the noise must be, for a full covariance to
# keep eight digits.
WELL_POSED = 1e-8
SMALL_COVARIANCE = 320  # columns; a wider one is made only where it is smaller than the data
LEFT_OUT_COST = 4  # of a row's fills, by products
MANY_ROWS = 256  # complete ones, for which a matrix product repays its preparation


class Solver:
    """Solve for each row's coefficients. For one thread at a time."""

    def __init__(self, state: State, settings: Settings) -> None:
        self.state, self.settings, self.kernel = state, settings, state.kernel(settings)

    def coefficients(self, block: Block, out: Array) -> None:
        # Projecting the completed row undoes the shrinkage for what was observed.
        project = self.settings.learns_alpha and not self.settings.l1
        state, is_whole = self.state, block.is_whole(len(self.state.basis))
        if (
            is_whole
            and block.n_rows >= MANY_ROWS
            and self.settings.is_gaussian
            and state.features["count"].all()
        ):
            offset = state.basis[:, state.rank].conj() * state.scale
            X = block.values.reshape(block.n_rows, -1) - offset
            np.matmul(X, state.basis[:, : state.rank] / state.scale[:, None], out=out)
        else:
            self.kernel.infer(*block.csr, coefficients=out, project=project)

    def completed(self, block: Block, out: Array) -> None:
        self.kernel.infer(*block.csr, completed=out)

    def deviations(self, block: Block, out: Array) -> None:
        """Write each hole's standard deviation, as if the model were exact."""
        self.kernel.infer(*block.csr, deviations=out)

    def left_out(self, block: Block) -> tuple[Array, Array]:
        """Predict each entry from the rest of its row.

        Return the errors and their variances, which are infinite for
        features that the model has never seen.
        """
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
        return axes.conj() / np.sqrt(np.maximum(variances, SILENT))

    def distances(self, block: Block) -> Array:
        """Return each row's squared Mahalanobis distance inside the subspace.

        Its expected value is the sum of the leverages of the row's entries.
        """
        return np.sum(np.abs(self._shrunken(block) @ self._whitener) ** 2, axis=1)


class DenseSolver(Solver):
    """Solve dense rows under the model's Gaussian, where the rank is high and that costs less."""

    def __init__(
        self, gaussian: AnyGaussian, judge: AnyGaussian, state: State, settings: Settings
    ) -> None:
        """The `judge` is the same Gaussian, in the form that leaves entries out soonest."""
        super().__init__(state, settings)
        self.judge = judge
        self.gaussian, self.mean = gaussian, state.basis[:, state.rank]

    def _rows(self, block: Block) -> tuple[Array, Array]:
        return standardised(block, self.mean * self.state.scale, self.state.scale)

    def coefficients(self, block: Block, out: Array) -> None:
        out[:] = self.gaussian.fill(*self._rows(block)) @ self.state.directions

    def _shrunken(self, block: Block) -> Array:
        filled = self.gaussian.fill(*self._rows(block))
        return (filled / self._noise) @ self.state.directions @ self._posterior

    @cached_property
    def _noise(self) -> Array:
        return feature_noise(self.state, self.settings)

    @cached_property
    def _posterior(self) -> Array:
        """The covariance of a complete row's coefficients."""
        D = self.state.directions
        return np.linalg.inv((D.T / self._noise) @ D + np.linalg.inv(self._prior))

    def completed(self, block: Block, out: Array) -> None:
        X, holes = self._rows(block)
        np.multiply(self.gaussian.fill(X, holes) + self.mean, self.state.scale, out=out)
        zeros = np.zeros(len(self.mean))
        spread_real(*block.csr, zeros, zeros + 1, out, holes.view(np.uint8))

    def deviations(self, block: Block, out: Array) -> None:
        out[:] = np.sqrt(self.gaussian.variances(self._rows(block)[1])) * self.state.scale

    def left_out(self, block: Block) -> tuple[Array, Array]:
        errors, variances = self.judge.left_out(*self._rows(block))
        scale = self.state.scale[block.indices]
        return errors * scale, variances * scale**2


def left_out_squares(state: State, settings: Settings, block: Block) -> tuple[Array, Array]:
    """Return each entry's squared error when it is left out, and that over its variance."""
    errors, variances = block.values.copy(), np.full(len(block.values), np.inf)
    levels = np.empty((block.n_rows, 2))
    state.kernel(settings).infer(*block.csr, errors=errors, variances=variances, levels=levels)
    squares = np.abs(errors) ** 2
    with np.errstate(over="ignore"):
        return squares, squares / (variances * block.per_entry(levels[:, 0]) + np.finfo(float).tiny)


def row_sums(state: State, settings: Settings, blocks: Blocks) -> Sums:
    """Add up the coefficients' second moments; and the rows, squared errors and their freedom."""
    kernel, totals = state.kernel(settings), np.zeros(3)
    moments, records = np.zeros_like([state.moments] * 2), np.zeros_like(state.features)
    for _, block in blocks:
        kernel.accumulate(block, moments, records, totals)
    return moments[0], totals


def feature_noise(state: State, settings: Settings) -> Array:
    """Return the noise variance of each feature, in the state's units."""
    own = state.features["noise"]
    return np.where(settings.per_feature & (own > 0), own, state.tally["noise"])


def cheapest_solver(state: State, settings: Settings) -> Callable[[State], Solver]:
    """Choose for rows like those of the batch fit that made `state`. Call it on each thread."""
    n_features, rank, counts = len(state.basis), state.rank, state.features["count"]
    n_rows, by_kernel = max(state.tally["weight"], 1), partial(Solver, settings=settings)
    density = counts.mean() / n_rows
    by_products = cost_by_products(n_features, density, rank)
    has_room = n_features <= max(SMALL_COVARIANCE, n_rows / 2)
    by_holes = cost_by_holes(n_features, density) if has_room else np.inf
    by_rank = cost_by_rank(n_features, density, rank, settings.per_feature)
    is_plain = settings.is_gaussian and state.basis.dtype.kind == "f" and counts.all()
    if not is_plain or by_rank <= min(by_holes, by_products):
        return by_kernel
    D, prior, noise = state.directions, state.prior[:rank, :rank], feature_noise(state, settings)
    if not (noise > WELL_POSED * (np.einsum("ij,ij->i", D, D) * prior.trace() + noise)).all():
        return by_kernel
    if by_products < by_holes:
        low_rank = LowRankGaussian(D, prior, noise)
        return partial(DenseSolver, low_rank, low_rank, settings=settings)
    # To leave entries out, a full covariance inverts all that a row has.
    full, judges = Gaussian(D @ prior @ D.T + np.diag(noise)), (density * n_features) ** 3 / 4
    judge = full if judges < LEFT_OUT_COST * by_products else LowRankGaussian(D, prior, noise)
    return partial(DenseSolver, full, judge, settings=settings)
