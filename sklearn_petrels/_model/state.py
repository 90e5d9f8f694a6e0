"""What a model has learned, as the plain arrays that the kernels work on.

`_kernels/model.pxi` maps the arrays to the paper's symbols.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import linalg

from .. import _kernels
from .._input import Array
from .._input.room import require_memory
from .memory import aligned_copy, aligned_zeros
from .settings import AUTO, Method, Settings

# The columns of `features` and the items of `tally`, as in the kernels' structs.
STAMP, COUNT, TRUST, FEATURE_NOISE, FEATURE_RIDGE, FEATURE_ENERGY = FEATURE_FIELDS = range(6)
TALLY_FIELDS = range(12)
STEPS, ENTRIES, GROWTH, WEIGHT, ENERGY, NOISE, FREEDOM, RIDGE, STEP = TALLY_FIELDS[:9]
AGE, SURPRISES, UNCHECKED = TALLY_FIELDS[9:]

REAL_ARRAYS = ("features", "tally")  # even in a complex model
SILENT = 1e-220  # a variance too small to carry a scale

DIVERGED = (
    "The subspace has diverged, as the unguarded recursions can. Start again with the "
    "default alpha, damping and delta, or with a discount_factor nearer to 1."
)


def _padded(n: int) -> int:
    return -(-n // 4) * 4


def shapes(method: Method, n_features: int, rank: int, center: bool) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array of a state."""
    size, width = rank + center, _padded(rank + 1)
    triangle = _padded(size * (size + 1) // 2)
    memory = {Method.PETRELS: (n_features, triangle), Method.GROUSE: (n_features, width)}
    return {
        "basis": (n_features, width),
        "memory": memory.get(method, (1, triangle)),
        "moments": (width, width),
        "prior": (width, width),
        "features": (n_features, len(FEATURE_FIELDS)),
        "tally": (len(TALLY_FIELDS),),
    }


def model_bytes(settings: Settings, n_features: int, rank: int, dtype: np.dtype) -> int:
    """Estimate the size of a state with a kernel's scratch space and a view of it."""
    layout = shapes(settings.method, n_features, rank, settings.center)
    numbers = {name: int(np.prod(shape, dtype=object)) for name, shape in layout.items()}
    total = numbers["memory"] + 4 * numbers["basis"] + 16 * numbers["prior"] + 14 * n_features
    return total * (16 if dtype.kind == "c" else 8)


def require_room(n_bytes: int, n_features: int, rank: int) -> None:
    require_memory(
        n_bytes,
        f"A model of {n_features:,} features at rank {rank}",
        "Lower n_components. The full PETRELS keeps features × rank² / 2 numbers; "
        "variant='simplified', GROUSE and PAST keep features × rank.",
    )


@dataclass
class State:
    """The arrays of one model."""

    rank: int
    basis: Array
    memory: Array
    moments: Array
    prior: Array
    features: Array
    tally: Array

    @classmethod
    def start(cls, components: Array, settings: Settings) -> "State":
        """Return a state that has seen no data, from a basis shaped like `components_`."""
        rank, n_features = components.shape
        layout = shapes(settings.method, n_features, rank, settings.center)
        state = cls(
            rank,
            **{
                name: aligned_zeros(shape, float if name in REAL_ARRAYS else components.dtype)
                for name, shape in layout.items()
            },
        )
        state.basis[:, :rank] = components.conj().T
        state.features[:, STAMP] = state.tally[GROWTH] = state.tally[STEP] = 1
        if settings.delta != AUTO:
            state.set_memory(np.eye(rank + settings.center) / settings.delta)
        return state

    @property
    def size(self) -> int:
        return self.basis.size + self.memory.size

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

    def set_memory(self, R: Array) -> None:
        triangle = R[np.triu_indices(len(R))]
        self.memory[:, : len(triangle)] = triangle

    def set_prior(self, covariance: Array) -> None:
        """Set the prior, raised just enough to be invertible."""
        floor = 1e-6 * self.tally[NOISE] + 1e-13 * np.trace(covariance).real
        self.prior[: self.rank, : self.rank] = covariance + floor * np.eye(self.rank)

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def copy(self) -> "State":
        return State(
            self.rank, **{name: aligned_copy(array) for name, array in self.arrays().items()}
        )

    def without_memory(self) -> "State":
        """Share the arrays that solving rows needs. The result must not learn."""
        return replace(self, memory=np.zeros((1, 4), self.basis.dtype))

    def as_complex(self) -> "State":
        arrays = self.arrays().items()
        return State(
            self.rank, **{k: v.astype(float if k in REAL_ARRAYS else complex) for k, v in arrays}
        )

    def kernel(self, settings: Settings, n_threads: int = 1) -> _kernels.RealKernel:
        kind = _kernels.ComplexKernel if self.basis.dtype.kind == "c" else _kernels.RealKernel
        return kind(self, vars(settings), n_threads)

    def orthonormal_form(self) -> tuple[Array, Array]:
        """Return an orthonormal, centred basis, and T such that a becomes T a."""
        rank = self.rank
        if not (np.isfinite(self.basis).all() and np.isfinite(self.moments).all()):
            raise FloatingPointError(DIVERGED)
        Q, R = linalg.qr(self.directions, mode="economic", check_finite=False)
        signs = np.where(R.diagonal().real < 0, -1, 1)  # stay near the old basis
        Q, R = Q * signs, R * signs[:, None]
        basis, change = (
            aligned_zeros(self.basis.shape, self.basis.dtype),
            np.zeros_like(self.moments),
        )
        basis[:, :rank] = Q.conj()
        basis[:, rank] = self.basis[:, rank] + self.basis[:, :rank] @ self.center.conj()
        change[:rank, :rank], change[:rank, rank], change[rank, rank] = R, -R @ self.center, 1
        return basis, change

    def orthonormalise(self, kernel: _kernels.RealKernel, *, carry: bool) -> None:
        """Move to the orthonormal form; with `carry`, take each R along."""
        basis, change = self.orthonormal_form()
        kernel.rebase(basis, np.ascontiguousarray(change.conj().T), carry)
