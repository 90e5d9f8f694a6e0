"""A fast path for blocks without missing values.

Complete rows share one posterior covariance, so matrix products solve them all at once.
"""

from functools import cached_property

import numpy as np

from .._input import Array, Block
from .state import State
from .summary import CANCELLATION

MIN_ONE_MINUS_LEVERAGE = 1e-4  # below this, the kernels give more accurate leave-one-out errors


class CompleteRows:
    """The methods of a `Solver`, for an orthonormal and centred state with a Gaussian prior."""

    def __init__(self, state: State, noise: Array) -> None:
        self.state, self.noise = state, noise
        self.mean = state.basis[:, state.rank].conj() * state.scale
        self.axes = state.basis[:, : state.rank] / state.scale[:, None]
        self.must_centre = bool(
            (np.abs(self.mean) ** 2 > CANCELLATION**2 * noise * state.scale**2).any()
        )

    def _centred_product(self, block: Block, matrix: Array, out: Array | None = None) -> Array:
        """Return (X - mean) @ matrix. Copy X to centre it only if accuracy requires that."""
        X = block.values.reshape(block.n_rows, -1)
        if self.must_centre:
            return np.matmul(X - self.mean, matrix, out=out)
        product = np.matmul(X, matrix, out=out)
        return np.subtract(product, self.mean @ matrix, out=product)

    def coefficients(self, block: Block, out: Array) -> None:
        self._centred_product(block, self.axes, out)

    @cached_property
    def _gain(self) -> Array:
        """The matrix that maps a row, in the state's units, to its shrunken coefficients."""
        D, rank = self.state.directions, self.state.rank
        weighted, prior = D.conj().T / self.noise, self.state.prior[:rank, :rank]
        return np.linalg.solve(np.eye(rank) + prior @ weighted @ D, prior @ weighted).T

    @cached_property
    def _one_minus_leverage(self) -> Array:
        return np.asarray(1 - np.einsum("ij,ij->i", self._gain, self.state.directions).real)

    @property
    def can_leave_out(self) -> bool:
        return bool(self._one_minus_leverage.min() > MIN_ONE_MINUS_LEVERAGE)

    def shrunken(self, block: Block) -> Array:
        return self._centred_product(block, self._gain / self.state.scale[:, None])

    def left_out(self, block: Block) -> tuple[Array, Array]:
        scale, errors = self.state.scale, block.values.reshape(block.n_rows, -1) - self.mean
        errors -= self.shrunken(block) @ (self.state.directions.T * scale)
        errors /= self._one_minus_leverage
        return errors.ravel(), np.tile(
            self.noise * scale**2 / self._one_minus_leverage, block.n_rows
        )
