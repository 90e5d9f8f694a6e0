"""Blocks without a missing value. Their rows share one posterior, so products solve them."""

from functools import cached_property

import numpy as np

from .._input import Array, Block
from .state import State
from .summary import CANCELLED

LEAST_REST = 1e-4  # one less a leverage, below which the kernels keep more digits


class CompleteRows:
    """The methods of a `Solver`, for an orthonormal and centred state with a Gaussian prior."""

    def __init__(self, state: State, noise: Array) -> None:
        self.state, self.noise = state, noise
        self.mean = state.basis[:, state.rank].conj() * state.scale
        self.axes = state.basis[:, : state.rank] / state.scale[:, None]
        self.is_far = bool((np.abs(self.mean) ** 2 > CANCELLED**2 * noise * state.scale**2).any())

    def _times(self, block: Block, matrix: Array, out: Array | None = None) -> Array:
        """Multiply the centred rows. To centre them first takes a copy, which is seldom needed."""
        X = block.values.reshape(block.n_rows, -1)
        if self.is_far:
            return np.matmul(X - self.mean, matrix, out=out)
        product = np.matmul(X, matrix, out=out)
        return np.subtract(product, self.mean @ matrix, out=product)

    def coefficients(self, block: Block, out: Array) -> None:
        self._times(block, self.axes, out)

    @cached_property
    def _gain(self) -> Array:
        """From a row in the state's units to its shrunken coefficients."""
        D, rank = self.state.directions, self.state.rank
        weighted, prior = D.conj().T / self.noise, self.state.prior[:rank, :rank]
        return np.linalg.solve(np.eye(rank) + prior @ weighted @ D, prior @ weighted).T

    @cached_property
    def _rest(self) -> Array:
        return np.asarray(1 - np.einsum("ij,ij->i", self._gain, self.state.directions).real)

    @property
    def can_leave_out(self) -> bool:
        return bool(self._rest.min() > LEAST_REST)

    def shrunken(self, block: Block) -> Array:
        return self._times(block, self._gain / self.state.scale[:, None])

    def left_out(self, block: Block) -> tuple[Array, Array]:
        scale, errors = self.state.scale, block.values.reshape(block.n_rows, -1) - self.mean
        errors -= self.shrunken(block) @ (self.state.directions.T * scale)
        errors /= self._rest
        return errors.ravel(), np.tile(self.noise * scale**2 / self._rest, block.n_rows)
