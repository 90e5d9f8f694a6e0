"""A state as users see it: orthonormal components in order of variance, held still."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._input import Array, Block, Blocks, Rows, Source
from .._input.room import require_dense
from .._input.rows import narrowed, workspace
from .._kernels import Batch
from .settings import AUTO, Method, Settings
from .state import SILENT, State

Filler = Callable[[Batch, Block, Array], None]


def _phases(components: Array, reference: Array | None) -> Array:
    """Return unit factors that align with `reference`, or make the largest entries positive."""
    anchors = components[np.arange(len(components)), np.abs(components).argmax(axis=1)]
    if reference is not None:
        overlaps = np.einsum("ij,ij->i", reference.conj(), components)
        anchors = np.where(np.abs(overlaps) > 1e-12, overlaps, anchors)
    return anchors.conj() / np.abs(anchors)


def left_out(kernel: Batch, block: Block) -> tuple[Array, Array]:
    """Predict each entry from the rest of its row.

    Return the squared errors and their expected values, which are infinite for
    features that the model has never seen.
    """
    errors, variances = block.values.copy(), np.full(len(block.values), np.inf)
    kernel.infer(*block, errors=errors, variances=variances)
    return np.abs(errors) ** 2, variances


def _coefficients(kernel: Batch, block: Block, out: Array, project: bool) -> None:
    kernel.infer(*block, coefficients=out, project=project)


def _completed(kernel: Batch, block: Block, out: Array) -> None:
    kernel.infer(*block, completed=out)


def _deviations(kernel: Batch, block: Block, out: Array) -> None:
    kernel.infer(*block, deviations=out)


def _squared_errors(kernel: Batch, block: Block, out: Array) -> None:
    out[:, 0], out[:, 1] = block.row_sums(left_out(kernel, block)[0]), np.diff(block.indptr)


@dataclass(frozen=True)
class View:
    """The fitted attributes, and everything computed from rows without learning."""

    state: State
    settings: Settings
    components: Array
    mean: Array
    explained_variance: Array
    total_variance: float
    noise_variance: Any

    @classmethod
    def of(cls, source: State, settings: Settings, reference: Array | None = None) -> "View":
        """Make the view of a state, with signs as near to `reference` as can be."""
        if settings.method == Method.PETRELS and source.tally["ridge"] > 0:
            source = source.copy()
            source.stream(settings).catch_up()
        rank, noise = source.rank, float(source.tally["noise"])
        basis, change = source.orthonormal_form()
        R = change[:rank, :rank]
        variances, rotation = np.linalg.eigh(R @ source.covariance @ R.conj().T)
        variances, rotation = np.maximum(variances[::-1], 0), rotation[:, ::-1]
        components = (basis[:, :rank].conj() @ rotation).T
        phases = _phases(components, reference)
        components = np.ascontiguousarray(components * phases[:, None])
        R = (rotation * phases).conj().T @ R

        state = replace(source.without_memory(), basis=basis).copy()
        state.basis[:, :rank] = components.conj().T
        state.basis[state.features["count"] == 0, rank] = 0
        state.moments[:] = 0
        state.tally["noise"] = max(noise, SILENT)
        state.set_prior(R @ source.prior[:rank, :rank] @ R.conj().T)

        if settings.alpha is AUTO:  # shrunken coefficients leave the noise out
            variances = variances + noise
        total = variances.sum() + (len(basis) - rank) * noise
        n = max(source.tally["weight"], 2)
        own = state.features["noise"]
        return cls(
            state,
            settings.portable(),
            components,
            mean=state.basis[:, rank].conj().copy(),
            explained_variance=variances * n / (n - 1),
            total_variance=total * n / (n - 1),
            noise_variance=np.where(own > 0, own, noise) if settings.per_feature else noise,
        )

    @property
    def factors(self) -> Array:
        """F, such that Fᵀ conj(F) is the covariance of the rows without their noise."""
        variances, axes = np.linalg.eigh(self.state.prior[: self.state.rank, : self.state.rank])
        return (axes * np.sqrt(np.maximum(variances, 0))).T @ self.components

    def _fill(self, filler: Filler, n_columns: int, dtype: np.dtype, rows: Rows) -> Array:
        require_dense((rows.shape[0], n_columns), dtype.itemsize)
        state = self.state
        if rows.dtype.kind != state.basis.dtype.kind:
            state = state.as_complex()
        out = np.empty((rows.shape[0], n_columns), dtype)

        def run(blocks: Blocks) -> None:
            kernel = state.kernel(self.settings)
            for span, block in blocks:
                part = workspace(out[span])
                filler(kernel, block, part)
                out[span] = narrowed(part, dtype)

        rows.share(run)
        return out

    def per_row(self, rows: Source, filler: Filler, n_columns: int, dtype: Any) -> Any:
        """Return an array of `n_columns` that `filler` writes, block by block."""
        dtype = np.dtype(dtype)
        return rows.apply(partial(self._fill, filler, n_columns, dtype), n_columns, dtype)

    def coefficients(self, rows: Source) -> Any:
        # Projecting the completed row undoes the shrinkage for what was observed.
        project = self.settings.alpha is AUTO and not self.settings.l1
        filler = partial(_coefficients, project=project)
        return self.per_row(rows, filler, self.state.rank, rows.dtype)

    def completed(self, rows: Source) -> Any:
        return self.per_row(rows, _completed, rows.shape[1], rows.dtype)

    def deviations(self, rows: Source) -> Any:
        return self.per_row(rows, _deviations, rows.shape[1], np.finfo(rows.dtype).dtype)

    def squared_errors(self, rows: Source) -> tuple[Array, Array]:
        """Return each row's sum of squared leave-one-out errors, and its entry count."""
        sums = np.asarray(self.per_row(rows, _squared_errors, 2, np.float64))
        return sums[:, 0], sums[:, 1]
