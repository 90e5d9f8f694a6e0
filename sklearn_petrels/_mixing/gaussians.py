"""One Gaussian mixture with heavy tails (Student's t): its statistics, EM steps and predictions.

The kernel handles several components at once in a SIMD register. That group is a "pack", and each
component in it is a "lane". A row is evaluated under a shortlist of packs, one in each "slot".
`resp` is short for responsibilities: the posterior probabilities of the components.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._input import Array
from .._kernels import mixture_kernels as kernels
from .._model.alignment import aligned_copy, aligned_zeros
from .randomness import draw_index

LANES: int = kernels.N_LANES

# A component's covariance is shrunk towards the pooled one, with a weight of this many rows per
# column.
POOLING = 0.5
# The pooled covariance is first rescaled by the component's variances. These are shrunk too, with a
# weight of this many rows.
SCALE_ROWS = 3.0
# In that rescaling, the weight of a column's own variance against the mean over all columns.
OWN_SCALE = 0.3
RIDGE_ROWS = 0.3  # rows per column that shrink the pooled covariance towards its diagonal
MIN_VARIANCE = 1e-6  # relative to the column's variance; keeps collinear columns solvable
FLOOR_ROWS = 20  # the pooled covariance's floor is halved after this many rows
TEMPERING = 0.6  # tempers the densities when imputing, since components are overconfident
SHORTLIST = 28  # components under which a row is evaluated


class MaskedRows:
    """Rows with NaN for missing values, and the missing pattern in the kernel's format."""

    def __init__(self, X: Array) -> None:
        self.X = np.ascontiguousarray(X)
        self.missing = np.isnan(self.X)
        self.order = np.argsort(self.missing, axis=1, kind="stable").astype(np.intc)
        self.n_seen = (X.shape[1] - self.missing.sum(axis=1)).astype(np.intc)

    @cached_property
    def powers(self) -> Array:
        """The entries to the powers 0, 1 and 2, side by side, with zeros for missing values."""
        X = np.where(self.missing, 0, self.X)
        return np.hstack([~self.missing, X, X**2], dtype=np.float32)


class Prior(NamedTuple):
    """A mixture's assumptions about its components."""

    freedom: float  # degrees of freedom of Student's t
    ridge: float  # relative to each column's unexplained variance
    rank: int | None


class Packed(NamedTuple):
    """The components' parameters, one in each lane."""

    means: Array
    precisions: Array
    offsets: Array  # (packs, lanes): log of count / √det Σ; minus infinity in spare lanes
    diagonal_model: (
        Array  # `MaskedRows.powers` times this gives rough log densities, lane after lane
    )


class Membership(NamedTuple):
    """The components that rows belong to, in the format of the kernel's `Conditioner`."""

    packs: Array  # (rows, slots): the packs under which each row is evaluated
    resp: Array  # (rows, slots, lanes)
    scales: Array  # (rows, slots, lanes): the t distribution's factors on the covariances
    log_probs: Array  # (rows, slots): the best log density in each pack

    def narrowed(self, n_slots: int) -> "Membership":
        """Keep the packs that fit each row best."""
        if n_slots >= self.packs.shape[1]:
            return self
        rows = np.arange(len(self.packs))[:, None]
        best = np.argpartition(self.log_probs, -n_slots, axis=1)[:, -n_slots:]
        return Membership(*(np.ascontiguousarray(array[rows, best]) for array in self))


def assigned(labels: Array) -> Membership:
    """Return the membership in which each row belongs only to its labelled component."""
    packs = (labels[:, None] // LANES).astype(np.intc)
    resp = np.eye(LANES)[labels[:, None] % LANES]
    return Membership(packs, resp, np.ones_like(resp), np.zeros(packs.shape))


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Return inverses and log determinants, in lanes."""
    n_packs = -(-len(matrices) // LANES)
    inverses = aligned_zeros((n_packs, matrices[0].size, LANES), float)
    log_dets = np.empty((n_packs, LANES))
    kernels.invert_all(np.ascontiguousarray(matrices), inverses, log_dets)
    return inverses, log_dets


def pack(means: Array, covariances: Array, counts: Array) -> Packed:
    precisions, log_dets = _inverses(covariances)
    offsets, centres = np.full(log_dets.size, -np.inf), np.zeros((log_dets.size, means.shape[1]))
    offsets[: len(counts)], centres[: len(counts)] = np.log(counts + 1e-300), means
    centres = aligned_copy(centres.reshape(len(log_dets), LANES, -1).transpose(0, 2, 1))
    variances = _diagonal(covariances)
    diagonal_model = np.hstack(
        [-np.log(variances) - means**2 / variances, 2 * means / variances, -1 / variances]
    )
    lane_by_lane = np.minimum(
        np.arange(log_dets.size).reshape(-1, LANES).T.ravel(), len(counts) - 1
    )
    offsets = offsets.reshape(log_dets.shape) - log_dets / 2
    return Packed(centres, precisions, offsets, diagonal_model[lane_by_lane].T.astype(np.float32))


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
    """An immutable mixture, stored as its sufficient statistics."""

    sums: Array  # (components, d + 1, d + 1): Σ y yᵀ, where y is a completed row and then a 1
    counts: Array
    floors: Array  # added to each column's variance in a component
    prior: Prior

    @cached_property
    def packed(self) -> Packed:
        return pack(*self.moments(), self.counts)

    @property
    def covariance(self) -> Array:
        """The covariance of all rows, with the components merged into one."""
        whole = replace(self, sums=self.sums.sum(axis=0)[None], counts=self.counts.sum()[None])
        return np.asarray(replace(whole, prior=self.prior._replace(rank=None)).moments()[1][0])

    def moments(self) -> tuple[Array, Array]:
        """Return the components' means and covariances."""
        d, counts = len(self.floors), self.counts[:, None]
        n_rows = counts.sum() + 1e-12
        means = self.sums[:, d, :d] / (self.sums[:, d, d:] + 1e-12)
        scatter = self.sums[:, :d, :d] - self.sums[:, d, :d, None] * means[:, None]
        pooled = scatter.sum(axis=0) / n_rows
        # A few rows cannot give the variance, so the last term starts it at 1.
        floor = MIN_VARIANCE + self.floors / (1 + n_rows / FLOOR_ROWS) + 1 / (1 + n_rows) ** 2
        _diagonal(pooled)[:] = (
            np.maximum(_diagonal(pooled), 0) * (1 + RIDGE_ROWS * d / (1 + n_rows)) + floor
        )
        covariances = pooled[None]
        if len(counts) > 1:
            # Rescale the pooled covariance for each component, and slightly for each column.
            own = np.maximum(_diagonal(scatter), 0) / _diagonal(pooled)
            sizes = np.log((own + SCALE_ROWS) / (counts + SCALE_ROWS))
            sizes = np.exp((OWN_SCALE * sizes + (1 - OWN_SCALE) * sizes.mean(axis=1)[:, None]) / 2)
            covariances, strength = scatter, POOLING * d
            covariances += strength * pooled * sizes[:, :, None] * sizes[:, None]
            covariances /= (counts + strength)[:, None]
            _diagonal(covariances)[:] += self.floors + MIN_VARIANCE
            if self.prior.ridge:
                precisions = _inverses(covariances)[0][:, :: d + 1]
                unexplained = 1 / precisions.transpose(0, 2, 1).reshape(-1, d)[: len(counts)]
                ridge = self.prior.ridge * strength / (counts + strength)
                _diagonal(covariances)[:] += ridge * unexplained
        if self.prior.rank is not None and self.prior.rank < d:
            covariances = _of_rank(covariances, self.prior.rank)
        return means, covariances

    def _shortlist(self, masked: MaskedRows) -> Array:
        """Return the most promising packs for each row, assuming independent columns."""
        n_packs, n_slots = len(self.packed.means), SHORTLIST // LANES
        if n_packs <= n_slots:
            return np.tile(np.arange(n_packs, dtype=np.intc), (len(masked.X), 1))
        log_probs = (
            (masked.powers @ self.packed.diagonal_model).reshape(-1, LANES, n_packs).max(axis=1)
        )
        return np.argpartition(log_probs, -n_slots, axis=1)[:, -n_slots:].astype(np.intc)

    def e_step(
        self,
        masked: MaskedRows,
        power: float = 1.0,
        before: Membership | None = None,
        reuse_shortlists: bool = False,
    ) -> Membership:
        """Compute the responsibilities of the components on each row's shortlist.

        `before` is the membership from which this mixture's sums were computed. If it is given,
        each row is left out of the components that it contributed to. With `reuse_shortlists`, each
        row keeps its shortlist from `before`.
        """
        packed = self.packed
        packs = before.packs if before is not None and reuse_shortlists else self._shortlist(masked)
        (resp, scales), log_probs = np.empty((2, *packs.shape, LANES)), np.empty(packs.shape)
        own = before, self.counts, POOLING * len(self.floors)
        conditioner = _conditioner(masked, packed, packs)
        conditioner.log_densities(resp, scales, packed.offsets, self.prior.freedom, *own)
        kernels.to_responsibilities(resp, power, log_probs)
        return Membership(packs, resp, scales, log_probs)

    def m_step(self, masked: MaskedRows, membership: Membership) -> "Mixture":
        """Return the mixture of these rows only. This mixture imputes their missing values."""
        sums, counts = gather(masked, self.packed, membership, len(self.counts))
        return replace(self, sums=sums, counts=counts)

    def marginal(self, columns: Array) -> "Mixture":
        kept = np.r_[columns, len(self.floors)]
        return replace(self, sums=self.sums[:, kept][:, :, kept], floors=self.floors[columns])

    def predict(self, masked: MaskedRows) -> tuple[Array, Array]:
        """Return the means and variances of the missing values, and zeros elsewhere."""
        packs, resp, scales, _ = self.e_step(masked, TEMPERING)
        means, squares = np.zeros((2, *masked.X.shape))
        _conditioner(masked, self.packed, packs).predict(resp, scales, means, squares)
        return means, np.maximum(squares - means**2, 0)

    def drawn(self, masked: MaskedRows, uniform: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Draw each row's component. Return the missing values' means and variances under it.

        The third result is the standard normal `noise`, given the component's correlations.
        """
        packs, resp, scales, _ = self.e_step(masked, TEMPERING)
        flat = resp.reshape(len(masked.X), -1)
        flat[:] = np.arange(flat.shape[1]) == draw_index(flat, uniform)[:, None]
        means, squares, draws, _ = np.zeros((4, *masked.X.shape))
        conditioner = _conditioner(masked, self.packed, packs)
        conditioner.predict(resp, scales, means, squares)
        conditioner.predict(resp, scales, draws, _, np.ascontiguousarray(noise))
        variances = np.maximum(squares - means**2, 1e-300)
        return means, variances, (draws - means) / np.sqrt(variances)


def _conditioner(masked: MaskedRows, packed: Packed, packs: Array) -> Any:
    return kernels.Conditioner(
        masked.X, masked.order, masked.n_seen, packed.means, packed.precisions, packs
    )


def gather(
    masked: MaskedRows, packed: Packed, membership: Membership, size: int
) -> tuple[Array, Array]:
    """Return the sums and the counts of `size` components."""
    width = masked.X.shape[1] + 1
    padded = width + -width % LANES
    sums, counts = aligned_zeros((size, padded, padded), float), np.zeros(size)
    packs, resp, scales, _ = membership
    _conditioner(masked, packed, packs).accumulate(resp, scales, sums, counts)
    return sums[:, :width, :width], counts
