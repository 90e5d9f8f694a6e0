"""One mixture of Gaussians with heavy tails: its sums, what they imply, and rows under it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._input import Array
from .._kernels import mixture_kernels as kernels
from .._model.alignment import aligned_copy, aligned_zeros
from .randomness import chosen

LANES: int = kernels.N_LANES

# A component's covariance leans on the pooled one as on this many rows for each column.
POOLING = 0.5
SIZE_ROWS = 3.0  # and its variances, which resize the pooled one, as on this many rows in all
OWN_SIZE = 0.3  # how far a column follows its own variance in that, and not the component's mean
RIDGE_ROWS = 0.3  # for each column, with which the pooled covariance leans on its diagonal
LEAST_VARIANCE = 1e-6  # in units of the column's; keeps collinear columns solvable
FLOOR_ROWS = 20  # all rows together soon outweigh a floor, as if it were the mean of so many
POWER = 0.6  # on the densities that impute: components are too sure of their rows
SHORTLIST = 28  # components that a row is tried under


class MaskedRows:
    """Rows with NaN in their holes, and the holes' pattern as the kernel takes it."""

    def __init__(self, X: Array) -> None:
        self.X = np.ascontiguousarray(X)
        self.missing = np.isnan(self.X)
        self.order = np.argsort(self.missing, axis=1, kind="stable").astype(np.intc)
        self.n_seen = (X.shape[1] - self.missing.sum(axis=1)).astype(np.intc)

    @cached_property
    def powers(self) -> Array:
        """The entries to the powers 0, 1 and 2, side by side, and zeros in the holes."""
        X = np.where(self.missing, 0, self.X)
        return np.hstack([~self.missing, X, X**2], dtype=np.float32)


class Prior(NamedTuple):
    """What a mixture assumes of its components."""

    freedom: float  # the degrees of Student's t
    ridge: float  # a ridge, in units of each column's unexplained variance
    rank: int | None


class Packed(NamedTuple):
    """The components' parameters, one in each lane."""

    means: Array
    precisions: Array
    offsets: Array  # (packs, lanes): log of count / √det Σ; minus infinity in spare lanes
    sketch: Array  # `MaskedRows.powers` times this gives rough log densities, lane after lane


class Membership(NamedTuple):
    """Which components rows belong to, as the kernel's `Conditioner` has it."""

    tried: Array
    shares: Array
    scales: Array
    fits: Array  # (rows, slots): the best log density in each pack

    def narrowed(self, n_slots: int) -> "Membership":
        """Keep the packs that fit each row best."""
        if n_slots >= self.tried.shape[1]:
            return self
        rows = np.arange(len(self.tried))[:, None]
        best = np.argpartition(self.fits, -n_slots, axis=1)[:, -n_slots:]
        return Membership(*(np.ascontiguousarray(array[rows, best]) for array in self))


def assigned(labels: Array) -> Membership:
    """Give each row wholly to one component."""
    tried = (labels[:, None] // LANES).astype(np.intc)
    shares = np.eye(LANES)[labels[:, None] % LANES]
    return Membership(tried, shares, np.ones_like(shares), np.zeros(tried.shape))


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Return inverses and log determinants, in lanes."""
    n_packs = -(-len(matrices) // LANES)
    inverses = aligned_zeros((n_packs, matrices[0].size, LANES), float)
    volumes = np.empty((n_packs, LANES))
    kernels.invert_all(np.ascontiguousarray(matrices), inverses, volumes)
    return inverses, volumes


def pack(means: Array, covariances: Array, counts: Array) -> Packed:
    precisions, volumes = _inverses(covariances)
    offsets, centres = np.full(volumes.size, -np.inf), np.zeros((volumes.size, means.shape[1]))
    offsets[: len(counts)], centres[: len(counts)] = np.log(counts + 1e-300), means
    centres = aligned_copy(centres.reshape(len(volumes), LANES, -1).transpose(0, 2, 1))
    variances = _diagonal(covariances)
    sketch = np.hstack(
        [-np.log(variances) - means**2 / variances, 2 * means / variances, -1 / variances]
    )
    lane_by_lane = np.minimum(np.arange(volumes.size).reshape(-1, LANES).T.ravel(), len(counts) - 1)
    offsets = offsets.reshape(volumes.shape) - volumes / 2
    return Packed(centres, precisions, offsets, sketch[lane_by_lane].T.astype(np.float32))


def _diagonal(matrices: Array) -> Array:
    """Return a writable view."""
    return np.einsum("...ii->...i", matrices)


def _of_rank(covariances: Array, rank: int) -> Array:
    """Return the nearest covariances that are a subspace plus white noise."""
    values, vectors = np.linalg.eigh(covariances)
    values[:, :-rank] = values[:, :-rank].mean(axis=1, keepdims=True)
    return (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)


@dataclass(frozen=True)
class Mixture:
    """A mixture, held as the sums over its rows. It never changes."""

    sums: Array  # (components, d + 1, d + 1): of y yᵀ, for a filled row y that ends in a one
    counts: Array
    floors: Array  # added to each column's variance in a component
    prior: Prior

    @cached_property
    def packed(self) -> Packed:
        return pack(*self.moments(), self.counts)

    @property
    def covariance(self) -> Array:
        """Of the rows, with a mixture's components taken as one."""
        whole = replace(self, sums=self.sums.sum(axis=0)[None], counts=self.counts.sum()[None])
        return np.asarray(replace(whole, prior=self.prior._replace(rank=None)).moments()[1][0])

    def moments(self) -> tuple[Array, Array]:
        """Return the components' means and covariances."""
        d, counts = len(self.floors), self.counts[:, None]
        n_rows = counts.sum() + 1e-12
        means = self.sums[:, d, :d] / (self.sums[:, d, d:] + 1e-12)
        scatter = self.sums[:, :d, :d] - self.sums[:, d, :d, None] * means[:, None]
        pooled = scatter.sum(axis=0) / n_rows
        # The first rows say nothing of the spread, so the unit stands in for it.
        least = LEAST_VARIANCE + self.floors / (1 + n_rows / FLOOR_ROWS) + 1 / (1 + n_rows) ** 2
        _diagonal(pooled)[:] = (
            np.maximum(_diagonal(pooled), 0) * (1 + RIDGE_ROWS * d / (1 + n_rows)) + least
        )
        covariances = pooled[None]
        if len(counts) > 1:
            # The pooled covariance is resized for each component, and a little for each column.
            own = np.maximum(_diagonal(scatter), 0) / _diagonal(pooled)
            sizes = np.log((own + SIZE_ROWS) / (counts + SIZE_ROWS))
            sizes = np.exp((OWN_SIZE * sizes + (1 - OWN_SIZE) * sizes.mean(axis=1)[:, None]) / 2)
            covariances, strength = scatter, POOLING * d
            covariances += strength * pooled * sizes[:, :, None] * sizes[:, None]
            covariances /= (counts + strength)[:, None]
            _diagonal(covariances)[:] += self.floors + LEAST_VARIANCE
            if self.prior.ridge:
                precisions = _inverses(covariances)[0][:, :: d + 1]
                unexplained = 1 / precisions.transpose(0, 2, 1).reshape(-1, d)[: len(counts)]
                ridge = self.prior.ridge * strength / (counts + strength)
                _diagonal(covariances)[:] += ridge * unexplained
        if self.prior.rank is not None and self.prior.rank < d:
            covariances = _of_rank(covariances, self.prior.rank)
        return means, covariances

    def _shortlist(self, masked: MaskedRows) -> Array:
        """Return the packs worth trying for each row, judged as if columns were independent."""
        n_packs, n_slots = len(self.packed.means), SHORTLIST // LANES
        if n_packs <= n_slots:
            return np.tile(np.arange(n_packs, dtype=np.intc), (len(masked.X), 1))
        fits = (masked.powers @ self.packed.sketch).reshape(-1, LANES, n_packs).max(axis=1)
        return np.argpartition(fits, -n_slots, axis=1)[:, -n_slots:].astype(np.intc)

    def place(
        self,
        masked: MaskedRows,
        power: float = 1.0,
        before: Membership | None = None,
        again: bool = False,
    ) -> Membership:
        """Share out the rows, among their shortlists, or `again` only those tried `before`.

        `before` is the membership that these sums came from. Each row is then judged by what
        each component would have been without it.
        """
        packed = self.packed
        tried = before.tried if before is not None and again else self._shortlist(masked)
        (shares, scales), fits = np.empty((2, *tried.shape, LANES)), np.empty(tried.shape)
        own = before, self.counts, POOLING * len(self.floors)
        conditioner = _conditioner(masked, packed, tried)
        conditioner.measure(shares, scales, packed.offsets, self.prior.freedom, *own)
        kernels.share_out(shares, power, fits)
        return Membership(tried, shares, scales, fits)

    def learned(self, masked: MaskedRows, membership: Membership) -> "Mixture":
        """Return the mixture of these rows alone, with their holes as this one sees them."""
        sums, counts = gather(masked, self.packed, membership, len(self.counts))
        return replace(self, sums=sums, counts=counts)

    def marginal(self, columns: Array) -> "Mixture":
        kept = np.r_[columns, len(self.floors)]
        return replace(self, sums=self.sums[:, kept][:, :, kept], floors=self.floors[columns])

    def predict(self, masked: MaskedRows) -> tuple[Array, Array]:
        """Return the holes' means and variances, and zeros elsewhere."""
        tried, shares, scales, _ = self.place(masked, POWER)
        means, squares = np.zeros((2, *masked.X.shape))
        _conditioner(masked, self.packed, tried).predict(shares, scales, means, squares)
        return means, np.maximum(squares - means**2, 0)

    def drawn(self, masked: MaskedRows, uniform: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Draw each row's component, and return the holes' means and variances under it.

        Last comes the standard normal `noise`, with the correlations that the holes have there.
        """
        tried, shares, scales, _ = self.place(masked, POWER)
        flat = shares.reshape(len(masked.X), -1)
        flat[:] = np.arange(flat.shape[1]) == chosen(flat, uniform)[:, None]
        means, squares, draws, _ = np.zeros((4, *masked.X.shape))
        conditioner = _conditioner(masked, self.packed, tried)
        conditioner.predict(shares, scales, means, squares)
        conditioner.predict(shares, scales, draws, _, np.ascontiguousarray(noise))
        variances = np.maximum(squares - means**2, 1e-300)
        return means, variances, (draws - means) / np.sqrt(variances)


def _conditioner(masked: MaskedRows, packed: Packed, tried: Array) -> Any:
    return kernels.Conditioner(
        masked.X, masked.order, masked.n_seen, packed.means, packed.precisions, tried
    )


def gather(
    masked: MaskedRows, packed: Packed, membership: Membership, size: int
) -> tuple[Array, Array]:
    """Return the sums and the counts of `size` components."""
    width = masked.X.shape[1] + 1
    padded = width + -width % LANES
    sums, counts = aligned_zeros((size, padded, padded), float), np.zeros(size)
    tried, shares, scales, _ = membership
    _conditioner(masked, packed, tried).accumulate(shares, scales, sums, counts)
    return sums[:, :width, :width], counts
