"""What a model has learned, as the plain arrays that the kernels work on.

`_kernels/subspace/model/records.pxi` maps the arrays to the paper's symbols, and defines the fields
of `features`, `columns` and `tally`.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._input import Array
from .._input.checks.memory import require_memory
from .._kernels import COLUMN, FEATURE, FIRST_KEPT, TALLY, Batch, Stream, kernels_for
from .alignment import aligned_copy, aligned_zeros, padded
from .settings import Method, Settings

# The arrays that only a stream needs. Each may be None.
STREAM_ARRAYS = (
    "correlations",
    "pending",
    "lagged",
    "scatter",
    "frame",
    "axes",
    "signs",
    "first",
    "inverses",
)
# Above this rank, solving for a feature at each of its entries takes most of a step's time.
MAX_UNDEFERRED_RANK = 16
WORK_PER_THREAD = 2e6  # multiplications in one row that justify starting a thread
EXACT = 1e-12  # a fit is exact if it leaves less than this share of the variance unexplained
TINY_VARIANCE = 1e-220  # treated as zero variance; also prevents division by zero
# Shares of the noise and of the total variance that are added to a prior's diagonal. They keep it
# invertible, and are too small to change a result.
PRIOR_NOISE, PRIOR_ROUNDING = 1e-6, 1e-13

DIVERGED = (
    "The subspace has diverged: its values are no longer finite. This can happen without "
    "regularisation. Fit again with the default alpha, damping and delta, or with a "
    "discount_factor closer to 1."
)


def shapes(method: Method, n_features: int, rank: int, center: bool) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array of a state."""
    size, width = rank + center, padded(rank + 1)
    triangle = padded(size * (size + 1) // 2)
    correlations = {Method.PETRELS: (n_features, triangle), Method.GROUSE: (n_features, width)}
    return {
        "basis": (n_features, width),
        "correlations": correlations.get(method, (1, triangle)),
        "moments": (width, width),
        "prior": (width, width),
        "features": (n_features,),
        "tally": (),
        "scale": (n_features,),
        "columns": (n_features,),
        "pending": (n_features, width),
        "lagged": (n_features, width),
        "scatter": (width, width),
        "signs": (width, width),
        "frame": (3, width, width),
        "inverses": (4, width, width),
        "first": (n_features, FIRST_KEPT),
    }


def in_triangle(i: Array, j: Array, size: int) -> Array:
    """Return the flat indices of entries (i, j) in an upper triangle that is stored by rows."""
    return i * (2 * size - i - 1) // 2 + j


def dtype_of(name: str, working: Any) -> np.dtype:
    """Return the dtype of an array of a state that computes in `working`."""
    fixed: dict[str, Any] = {"features": FEATURE, "columns": COLUMN, "tally": TALLY, "scale": float}
    return np.dtype(fixed.get(name, working))


def transform_covariance(covariance: Array, change: Array) -> Array:
    """Return the covariance of coefficients that have been multiplied by `change`."""
    return change @ covariance @ change.conj().T


def thin_qr(A: Array, scale: Array | float = 1.0) -> tuple[Array, Array]:
    """Return the thin QR factorisation of A with its rows scaled. A is copied only once."""
    A = np.multiply(A.T, scale, order="C").T
    return linalg.qr(A, mode="economic", overwrite_a=True, check_finite=False)


def require_model_memory(
    settings: Settings, n_features: int, rank: int, dtype: np.dtype, copies: int = 1
) -> None:
    """Check that a state, a kernel's scratch space and a `View` would fit in RAM."""
    layout = shapes(settings.method, n_features, rank, settings.center)
    numbers = {name: int(np.prod(shape, dtype=object)) for name, shape in layout.items()}
    total = numbers["correlations"] + 5 * numbers["basis"] + 16 * numbers["prior"]
    # 9: a row's buffers.
    total += (FEATURE.itemsize + COLUMN.itemsize) // 8 * n_features + 9 * n_features
    require_memory(
        total * copies * (16 if dtype.kind == "c" else 8),
        f"A model of {n_features:,} features at rank {rank}",
        "Lower n_components, or use a smaller model: full PETRELS stores features × rank² / 2 "
        "numbers, but variant='simplified', GROUSE and PAST store only features × rank.",
    )


@dataclass
class State:
    """The arrays of one model. All but `columns` describe x / scale."""

    rank: int
    n_components: int  # those that the user sees; a stream may have added more
    basis: Array
    correlations: Array | None  # the matrices Rₘ, which only a stream needs; see `resume`
    moments: Array
    prior: Array
    features: Array  # of records
    tally: Any  # one record, whose fields read as floats
    scale: Array  # positive; ones unless `Settings.scale`
    columns: Array  # of records: a stream's running statistics of each column
    pending: Array | None = None  # gradients whose solve is deferred, at a high rank
    lagged: Array | None = None  # recent mean of the basis, for the automatic discount factor
    scatter: Array | None = None  # of the rows' scores; see scores.py
    frame: Array | None = None  # maps a row's coefficients to the stable axes
    axes: Array | None = None  # the coefficients of each stable axis, when last stored
    signs: Array | None = None  # approximate principal axes, which fix the components' signs
    first: Array | None = None  # each column's first entries, for a start that resists outliers
    inverses: Array | None = None  # matrix inverses, updated from one complete row to the next

    def __post_init__(self) -> None:
        self.tally = self.tally[()] if isinstance(self.tally, np.ndarray) else self.tally

    @classmethod
    def start(cls, components: Array, settings: Settings, *, correlations: bool = True) -> "State":
        """Return a state that has seen no data, from a basis shaped like `components_`."""
        rank, n_features = components.shape
        layout = shapes(settings.method, n_features, rank, settings.center)
        arrays: dict[str, Any] = {
            name: aligned_zeros(shape, dtype_of(name, components.dtype))
            for name, shape in layout.items()
            if name not in STREAM_ARRAYS or (correlations and name == "correlations")
        }
        state = cls(rank, rank, correlations=arrays.pop("correlations", None), **arrays)
        state.basis[:, :rank] = components.conj().T
        state.scale[:] = state.features["stamp"] = state.tally["growth"] = state.tally["step"] = 1
        state.tally["usual_weight"] = state.tally["usual_precision"] = state.tally["complete"] = 1
        if correlations and settings.delta is not None:
            state.set_correlations(np.eye(rank + settings.center) / settings.delta)
        return state

    def defers(self, settings: Settings) -> bool:
        """Whether a stream may solve for a feature less often than it sees it."""
        return self.rank > MAX_UNDEFERRED_RANK and settings.method == Method.PETRELS

    def resume(self, settings: Settings) -> None:
        """Make the arrays that only a stream needs."""
        if self.correlations is None:
            self.correlations = self._typical_correlations(settings)
        if self.pending is None and self.defers(settings):
            self.pending = aligned_zeros(self.basis.shape, self.basis.dtype)
        if self.scatter is None:
            self.scatter = aligned_zeros(self.moments.shape, self.basis.dtype)
        if self.signs is None:
            self.set_signs(np.eye(self.rank))
        if self.frame is None:
            self.frame = aligned_zeros((3, *self.moments.shape), self.basis.dtype)
            self.tally["aligned"] = 0
        if self.inverses is None:
            self.inverses = aligned_zeros((4, *self.moments.shape), self.basis.dtype)
        if settings.huber and self.first is None:
            self.first = aligned_zeros((len(self.basis), FIRST_KEPT), self.basis.dtype)
        if not settings.adapts_window:
            self.lagged = None
        elif self.lagged is None:
            self.features["seen"] = 0
            self.lagged = aligned_zeros(self.basis.shape, self.basis.dtype)

    def _typical_correlations(self, settings: Settings) -> Array:
        """Return the correlation matrices that streaming the rows of a batch fit would give."""
        n_features, size, dtype = len(self.basis), self.rank + settings.center, self.basis.dtype
        require_model_memory(settings, n_features, self.rank, dtype)
        shape = shapes(settings.method, n_features, self.rank, settings.center)["correlations"]
        correlations, triangle = aligned_zeros(shape, dtype), self.moments[np.triu_indices(size)]
        if settings.method == Method.GROUSE:  # the step that averages over all entries so far
            self.tally["step"] = min(1, size * n_features / max(self.tally["entries"], 1))
        else:
            counts = self.features["count"] if len(correlations) > 1 else [self.tally["weight"]]
            np.outer(
                counts, triangle * self.tally["usual_weight"], out=correlations[:, : len(triangle)]
            )
        return correlations

    @property
    def n_idle(self) -> int:
        """The number of idle components: those without variance that pad a batch fit's rank."""
        return int(self.tally["idle"]) if self.correlations is None else 0

    @property
    def size(self) -> int:
        return self.basis.size + (0 if self.correlations is None else self.correlations.size)

    @property
    def directions(self) -> Array:
        """D, of shape (n_features, rank)."""
        return self.basis[:, : self.rank].conj()

    @property
    def center(self) -> Array:
        """The mean of the coefficients."""
        return self.moments[: self.rank, self.rank]

    @property
    def covariance(self) -> Array:
        """The covariance of the coefficients."""
        return self.moments[: self.rank, : self.rank] - np.outer(self.center, self.center.conj())

    @property
    def density(self) -> float:
        """The share of entries observed, in the rows and features that have any."""
        tally, n_seen = self.tally, np.count_nonzero(self.features["count"])
        return float((tally["entries"] + 1) / (n_seen * (tally["steps"] - tally["empty"]) + 1))

    @property
    def bessel_factor(self) -> float:
        """The factor n / (n - 1) that makes `covariance` unbiased."""
        return float(1 + 1 / max(self.tally["weight"] - 1, 1))

    def set_correlations(self, R: Array) -> None:
        assert self.correlations is not None
        triangle = R[np.triu_indices(len(R))]
        self.correlations[:, : len(triangle)] = triangle

    def set_prior(self, covariance: Array) -> None:
        """Set the prior covariance, with just enough added to its diagonal to be invertible."""
        floor = PRIOR_NOISE * self.tally["noise"] + PRIOR_ROUNDING * np.trace(covariance).real
        self.prior[: self.rank, : self.rank] = covariance + floor * np.eye(self.rank)

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that are allocated."""
        named = ((field.name, getattr(self, field.name)) for field in fields(self)[2:])
        return {name: np.asarray(array) for name, array in named if array is not None}

    def copy(self, working: Any = None) -> "State":
        arrays: dict[str, Any] = {
            name: aligned_copy(array, dtype_of(name, working or self.basis.dtype.type))
            for name, array in self.arrays().items()
        }
        return replace(self, **arrays)

    def without_correlations(self) -> "State":
        """Return a state that shares only the arrays needed to solve rows."""
        none: dict[str, Any] = dict.fromkeys(STREAM_ARRAYS)
        return replace(self, **none)

    def kernel(self, settings: Settings, n_threads: int = 1) -> Batch:
        """Return a kernel that solves rows with the basis fixed."""
        return kernels_for(self.basis.dtype).Batch(self, settings, n_threads, WORK_PER_THREAD)

    def stream(self, settings: Settings, n_threads: int = 1) -> Stream:
        """Return a kernel that learns from rows."""
        self.resume(settings)
        return kernels_for(self.basis.dtype).Stream(self, settings, n_threads, WORK_PER_THREAD)

    def require_finite(self) -> None:
        if not (np.isfinite(self.basis).all() and np.isfinite(self.moments).all()):
            raise FloatingPointError(DIVERGED)

    def centred_basis(self, directions: Array) -> Array:
        """Return a `basis` of these directions, whose offsets are the mean of the rows."""
        basis, rank = aligned_zeros(self.basis.shape, self.basis.dtype), self.rank
        basis[:, :rank] = directions.conj()
        basis[:, rank] = self.basis[:, rank] + self.basis[:, :rank] @ self.center.conj()
        return basis

    def orthonormal_form(self) -> tuple[Array, Array]:
        """Return an orthonormal, centred basis, and T such that a becomes T a."""
        rank = self.rank
        self.require_finite()
        Q, R = thin_qr(self.directions)
        signs = np.where(R.diagonal().real < 0, -1, 1)  # stay near the old basis
        Q, R = np.multiply(Q, signs, out=Q), R * signs[:, None]
        basis, change = self.centred_basis(Q), np.zeros_like(self.moments)
        change[:rank, :rank], change[:rank, rank], change[rank, rank] = R, -R @ self.center, 1
        return basis, change

    def set_signs(self, axes: Array) -> None:
        self.signs = aligned_zeros(self.moments.shape, self.basis.dtype)
        self.signs[: self.rank, : self.rank] = axes / (
            np.abs(axes).max(axis=1)[:, None] + TINY_VARIANCE
        )
