"""A read-only view of a state, with orthonormal components: fitted attributes and predictions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._input import Array, Block, Blocks, Rows, Source
from .._input.checks.memory import require_dense
from .._input.internal.rows import narrowed, workspace
from .axes import Span, covariance_power
from .rank import active_rank, min_signal_to_noise, signal_to_noise
from .resizing import without_idle
from .settings import Method, Settings
from .solvers import Solver, cheapest_solver, feature_noise
from .state import EXACT, TINY_VARIANCE, State, transform_covariance

Filler = Callable[[Solver, Block, Array], None]  # writes a block's results to an array

# An exact fit's squared error on new entries, relative to that on training entries.
UNSEEN_ERROR = 100
# Eigenvalues below this share of a correlation matrix's largest count as zero.
SINGULAR = 10 * EXACT


def _coefficients(change: Array | None, solver: Solver, block: Block, out: Array) -> None:
    if change is None:
        return solver.coefficients(block, out)
    own = np.empty((len(out), change.shape[1]), out.dtype)
    solver.coefficients(block, own)
    np.matmul(own, change.T, out=out)


def _completed(solver: Solver, block: Block, out: Array) -> None:
    solver.completed(block, out)


def _stds(uncertainty: "Uncertainty", solver: Solver, block: Block, out: Array) -> None:
    solver.stds(block, out)
    squares, (share, unknown, limit, factor) = out**2, uncertainty
    out[:] = np.sqrt(factor * (squares + np.minimum(share * squares + unknown, limit))) * (out > 0)


def _squared_errors(solver: Solver, block: Block, out: Array) -> None:
    out[:, 0] = block.row_sums(np.abs(solver.left_out(block)[0]) ** 2)
    out[:, 1] = np.diff(block.indptr)


def unknown_variance(variances: Array, count: Array) -> Array:
    """Return the sum of the descending `variances` after the first `count`.

    Each observed entry of a feature determines its loading on one more component.
    """
    left = np.r_[np.cumsum(variances[::-1])[::-1], 0]
    return np.asarray(left[np.clip(count, 0, len(variances)).astype(int)])


class Uncertainty(NamedTuple):
    """What the model's own errors add to the variance v of an imputed value, for each feature.

    That variance becomes ``factor * (v + min(share * v + unknown, most))``.
    """

    share: Array  # the feature's row of the basis is a regression on `count` observations
    unknown: Array | float  # the variance of the components that they are too few to determine
    limit: Array | float  # the variance under the prior, without any observation
    factor: float  # the variance inflation that a batch fit found from leave-one-out errors

    @classmethod
    def of(cls, state: State, settings: Settings) -> "Uncertainty":
        share = (active_rank(state) + settings.center) / np.maximum(state.features["count"], 1)
        return cls(share, 0.0, np.inf, 1 + state.tally["variance_inflation"])


class FactorModel(NamedTuple):
    """Rows are ``mean + z @ factors`` plus noise, for a standard normal z, in the data's units."""

    mean: Array
    factors: Array  # (rank, n_features)
    noise: Array  # each feature's variance


@dataclass(frozen=True)
class View:
    """The fitted attributes, in the data's units, and all that is computed without learning."""

    state: State  # orthonormal and centred
    settings: Settings
    components: Array
    change: Array | None  # maps the state's coefficients to those of `components`, if they differ
    signal: Array  # the covariance of the state's coefficients, which its prior may understate
    score_covariance: Array  # along `components`
    total_variance: float
    is_batch: bool  # no row has been streamed since a batch fit
    # The model without its idle components, so that ranks that add nothing give identical results.
    active: "View | None"

    @classmethod
    def of(cls, source: State, settings: Settings) -> "View":
        is_batch = source.correlations is None
        has_idle = settings.learns_alpha and source.n_idle > 0
        if settings.method == Method.PETRELS and source.tally["ridge"] > 0 and not is_batch:
            caught_up = source.copy()
            caught_up.stream(settings).catch_up()
            caught_up.columns, caught_up.scatter = source.columns, source.scatter
            source = replace(caught_up, signs=source.signs)
        rank, n, span = source.rank, source.n_components, Span.of(source, settings)
        covariance, total = span.covariance(), span.total_variance()
        rotation = span.stable() if settings.stable else span.principal(covariance)
        components, R = rotation.T @ span.Q.T, rotation.conj().T @ span.R
        covariance = transform_covariance(covariance, rotation.conj().T)
        del span

        state = replace(source.without_correlations(), basis=source.basis[:0]).copy()
        change = None if n == rank else np.eye(n, rank)
        if settings.scale:
            state.basis, rebasing = source.orthonormal_form()
            R = rebasing[:rank, :rank]
            change = components[:n].conj() @ (state.directions * state.scale[:, None])
        else:
            state.basis = source.centred_basis(components.T)
        seen, offsets = state.features["count"] > 0, state.basis[:, rank]
        borrowed = np.mean((offsets * state.scale)[seen]) if state.tally["borrows"] else 0
        offsets[~seen] = borrowed / state.scale[~seen]
        state.moments[:] = 0
        state.tally["noise"] = max(state.tally["noise"], TINY_VARIANCE)
        state.set_prior(transform_covariance(source.prior[:rank, :rank], R))

        return cls(
            state,
            settings.portable(),
            components[:n],
            change,
            transform_covariance(source.covariance, R),
            source.bessel_factor
            * (covariance if settings.stable else _diagonal(covariance))[:n, :n],
            source.bessel_factor * max(total, np.trace(covariance).real),
            is_batch,
            cls.of(without_idle(source, settings), settings) if has_idle else None,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Dask sends views to its workers. They make their own solvers."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def mean(self) -> Array:
        return self.state.basis[:, self.state.rank].conj() * self.state.scale

    @cached_property
    def noise(self) -> Array:
        """The variance of each feature about the subspace."""
        noise = feature_noise(self.state, self.settings)
        return np.where(noise > TINY_VARIANCE, noise, 0) * self.state.scale**2

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the variances: the effective number of rows minus one."""
        return max(self.state.tally["weight"] - 1, 1)

    def _root(self, covariance: Array) -> Array:
        variances, axes = np.linalg.eigh(covariance)
        roots = axes * np.sqrt(np.maximum(variances, 0))
        return (self.state.directions @ roots).T * self.state.scale

    @property
    def factor_model(self) -> FactorModel:
        """The factor model that is used to solve rows."""
        prior = self.state.prior[: self.state.rank, : self.state.rank]
        return FactorModel(self.mean, self._root(prior), self.noise)

    def _covariance_parts(self) -> tuple[Array, Array]:
        """Return F and the noise, such that the rows' covariance is Fᵀ F̄ + diag(noise)."""
        require_dense((len(self.mean),) * 2, self.components.itemsize)
        signal, bessel_factor = self.signal, 1 + 1 / self.freedom
        if not self.settings.learns_alpha:  # unshrunken coefficients include noise
            signal = signal - self.state.tally["noise"] * np.eye(len(signal))
        return self._root(signal * bessel_factor), self.noise * bessel_factor

    def covariance(self) -> Array:
        F, noise = self._covariance_parts()
        return F.T @ F.conj() + np.diag(noise)

    def precision(self) -> Array:
        F, noise = self._covariance_parts()
        variances = np.sum(np.abs(F) ** 2, axis=0) + noise
        if not (noise > EXACT * variances).all():
            units = np.sqrt(np.outer(variances, variances)) + TINY_VARIANCE
            return np.asarray(linalg.pinvh(self.covariance() / units, rtol=SINGULAR) / units)
        G = F / noise  # Woodbury's identity
        return np.diag(1 / noise) - G.T @ np.linalg.solve(np.eye(len(F)) + F.conj() @ G.T, G.conj())

    @cached_property
    def _new_solver(self) -> Callable[[State], Solver]:
        if self.is_batch:
            return cheapest_solver(self.state, self.settings)
        return partial(Solver, settings=self.settings)

    @cached_property
    def _free_solvers(self) -> list[Solver]:
        return []

    def solver(self) -> Solver:
        """Return a solver for one thread."""
        return self._new_solver(self.state)

    def _solve(self, filler: Filler, out: Array, is_complex: bool, blocks: Blocks) -> None:
        promoted = is_complex and self.state.basis.dtype.kind != "c"
        if promoted:
            solver = Solver(self.state.copy(complex), self.settings)
        else:
            try:  # reuse a solver: building one takes longer than solving a row
                solver = self._free_solvers.pop()
            except IndexError:
                solver = self.solver()
        for span, block in blocks:
            part = workspace(out[span])
            filler(solver, block, part)
            out[span] = narrowed(part, out.dtype)
        if not promoted:
            self._free_solvers.append(solver)

    def _fill(self, filler: Filler, n_columns: int, dtype: np.dtype, rows: Rows) -> Array:
        require_dense((rows.shape[0], n_columns), dtype.itemsize)
        out = rows.empty(n_columns, dtype)
        rows.share(partial(self._solve, filler, out, rows.dtype.kind == "c"))
        return out

    def per_row(self, rows: Source, filler: Filler, n_columns: int, dtype: Any) -> Any:
        """Return an array of `n_columns` that `filler` writes, block by block."""
        dtype = np.dtype(dtype)
        return rows.apply(partial(self._fill, filler, n_columns, dtype), n_columns, dtype)

    @cached_property
    def effective_rank(self) -> int:
        ratios = signal_to_noise(self.state, self.settings, self.signal, self.is_batch)
        return int(np.sum(ratios > min_signal_to_noise(self.state, self.is_batch)))

    @cached_property
    def explained_variance(self) -> Array:
        return np.maximum(self.score_covariance.diagonal().real, 0)

    @cached_property
    def _whitening(self) -> Array:
        whitening = covariance_power(self.score_covariance, -0.5)
        return whitening if self.change is None else whitening @ self.change

    def _to_coefficients(self, whiten: bool) -> Filler:
        return partial(_coefficients, self._whitening if whiten else self.change)

    def coefficients(self, rows: Source, whiten: bool = False) -> Any:
        return self.per_row(rows, self._to_coefficients(whiten), len(self.components), rows.dtype)

    def one_row(self, block: Block, completed: bool, whiten: bool) -> Array:
        """A fast path of `completed` or `coefficients` for a block of one row."""
        out = np.empty(
            (1, len(self.mean) if completed else len(self.components)), block.values.dtype
        )
        filler = _completed if completed else self._to_coefficients(whiten)
        ((completed and self.active) or self)._solve(filler, out, False, [(slice(1), block)])
        return out

    def completed(self, rows: Source) -> Any:
        return (self.active or self).per_row(rows, _completed, rows.shape[1], rows.dtype)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        state, uncertainty = self.state, Uncertainty.of(self.state, self.settings)
        if not self.is_batch:  # a stream's counts are discounted
            return uncertainty
        count = state.features["count"]
        squares, seen = np.abs(self._root(self.signal) / state.scale) ** 2, count > 0
        own = squares.sum(axis=0)
        has_own_unit = self.settings.scale or self.settings.per_feature  # which is uncertain too
        limit = own + self.noise / state.scale**2 if has_own_unit else own.clip(own[seen].mean())
        limit *= state.scale**2
        limit[~seen] = np.mean((own * state.scale**2 + self.noise)[seen]) + np.var(self.mean[seen])
        limit[seen] *= 1 + self.settings.center / count[seen]  # the offset is uncertain too
        strengths = squares.sum(axis=1)[::-1] / (squares.sum() + TINY_VARIANCE)
        unknown = limit * unknown_variance(strengths, count - self.settings.center)
        # Exact data leaves only the error of the fit, which is larger on unseen entries.
        is_exact = state.tally["noise"] <= EXACT * state.tally["energy"]
        unknown += is_exact * UNSEEN_ERROR * self.noise
        return uncertainty._replace(unknown=unknown, limit=limit)

    def stds(self, rows: Source) -> Any:
        filler = partial(_stds, self._uncertainty)
        return self.per_row(rows, filler, rows.shape[1], np.finfo(rows.dtype).dtype)

    def squared_errors(self, rows: Source) -> tuple[Array, Array]:
        """Return each row's sum of squared leave-one-out errors, and its entry count."""
        sums = np.asarray((self.active or self).per_row(rows, _squared_errors, 2, np.float64))
        return sums[:, 0], sums[:, 1]


def _diagonal(matrix: Array) -> Array:
    return np.diag(matrix.diagonal().real)
