"""The members of the ensemble, and the configurations that they follow."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._input import Array
from .gaussians import MaskedRows, Mixture, Prior
from .warp import Warp

WIDEST = 100  # columns in one covariance; a wider table is cut into subsets
VERY_WIDE = 300  # columns, beyond which narrow subsets are too many to try
WIDE_SUBSET, NARROW_SUBSET = 48, 8
THIN = 0.8  # with more holes than this, subsets see too little, and a wide table needs the subspace
FEW_COMPONENTS, MOST_COMPONENTS = 8, 256
# A component costs a row about width² + OVERHEAD, and a member may cost it MOST_WORK.
OVERHEAD, MOST_WORK = 400, 200_000
ROWS_PER_COMPONENT = 7  # at the finest
# Degrees of freedom and ridges. The second pair suits tables where some rows are mostly noise.
USUAL, CAUTIOUS = (20.0, 0.0), (5.0, 3.0)
SUBSET_ROWS = 1000  # enough to tell which columns go together
CELLS_AT_ONCE = 2**18  # rows times components; bounds the memory and stays near the cache


class Config(NamedTuple):
    """A kind of mixture."""

    fineness: float  # its share of the most components that the rows allow
    most: int  # components, however many rows there are
    width: int  # of a subset
    warped: bool
    prior: Prior

    def size(self, n_rows: float) -> int:
        """Return the number of components for so many rows."""
        wanted = round(self.fineness * n_rows / ROWS_PER_COMPONENT)
        return int(max(1, min(max(wanted, 2), self.most, n_rows)))


def configs(Z: Array, n_numbers: int, n_subspaces: int | None, rank: int | None) -> list[Config]:
    """Return the kinds of mixture worth trying on a coded table, the plainest first."""
    n_columns = Z.shape[1]
    usual, cautious = Prior(*USUAL, rank), Prior(*CAUTIOUS, rank)
    width = n_columns if n_columns <= WIDEST else WIDE_SUBSET

    def config(fineness: float, warped: bool, prior: Prior = usual, width: int = width) -> Config:
        if n_subspaces is not None:
            return Config(ROWS_PER_COMPONENT, n_subspaces, width, warped, prior)
        most = np.clip(MOST_WORK / row_cost(width, n_columns), FEW_COMPONENTS, MOST_COMPONENTS)
        return Config(fineness, max(round(fineness * most), 1), width, warped, prior)

    narrow = [
        config(0.3, warped, width=NARROW_SUBSET)._replace(most=FEW_COMPONENTS)
        for warped in (False, True)
        if n_subspaces is None and 2 * NARROW_SUBSET < n_columns <= VERY_WIDE
    ]
    if 2 * n_numbers < n_columns <= WIDEST:  # the warp changes too little to try each size twice
        kinds = [config(0, False), config(0.3, False), config(1, True), *narrow[1:]]
    elif n_columns <= WIDEST:
        kinds = [config(fine, warped) for fine in (0, 0.3, 1) for warped in (False, True)]
        kinds += [config(0.3, False, cautious), *narrow]
    elif not is_thin(Z):
        kinds = [config(0, False), config(1, False), config(1, True), *narrow[:1]]
    else:
        kinds = [config(0, False, width=NARROW_SUBSET)]
    return list(dict.fromkeys(kinds))


def is_thin(Z: Array) -> bool:
    return Z.shape[1] > WIDEST and bool(np.isnan(Z).mean() > THIN)


def count_subsets(width: int, n_columns: int) -> float:
    return 1 if n_columns <= width else 2 * n_columns / width


def row_cost(width: int, n_columns: int) -> float:
    """Return what one component in each subset costs a row."""
    return count_subsets(width, n_columns) * (width**2 + OVERHEAD)


class Subset(NamedTuple):
    """A mixture on some columns. It fills those that it owns; the rest are context."""

    columns: Array
    owned: Array  # a mask over `columns`
    mixture: Mixture


def layout(Z: Array, width: int, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Return subsets and their masks. Each owns columns that go together, and borrows as many."""
    n_columns = Z.shape[1]
    if n_columns <= width:
        return [(np.arange(n_columns), np.ones(n_columns, bool))]
    Z = Z[rng.permutation(len(Z))[:SUBSET_ROWS]]
    Z = np.nan_to_num(Z - np.nansum(Z, axis=0) / np.maximum((~np.isnan(Z)).sum(axis=0), 1))
    Z = np.ascontiguousarray(Z.T / (np.linalg.norm(Z, axis=0)[:, None] + 1e-12), np.float32)
    free, subsets, places = np.ones(n_columns, bool), [], np.arange(n_columns)
    for seed in rng.permutation(n_columns):
        if free[seed]:
            nearness = -1e-9 * np.abs(places - seed)  # decides while there are too few rows
            ties = np.where(places == seed, 2, (Z @ Z[seed]) ** 2 + nearness)
            owned = places[free][np.argsort(-ties[free])[: width // 2]]
            ties = np.square(np.square(Z @ Z[owned].T)).sum(axis=1) + nearness
            ties[owned], free[owned] = np.inf, False
            columns = np.sort(np.argsort(-ties)[:width])
            subsets.append((columns, np.isin(columns, owned)))
    return subsets


class CodedRows:
    """Coded rows, as they are and warped, for all members to share."""

    def __init__(self, Z: Array, warp: Warp) -> None:
        self.Z, self.warp, self.missing = Z, warp, np.isnan(Z)
        self._whole: dict[bool, MaskedRows] = {}

    def whole(self, warped: bool) -> MaskedRows:
        if warped not in self._whole:
            self._whole[warped] = MaskedRows(self.warp.forward(self.Z) if warped else self.Z)
        return self._whole[warped]

    def masked(self, warped: bool, columns: Array) -> MaskedRows:
        whole = self.whole(warped)
        return whole if len(columns) == self.Z.shape[1] else MaskedRows(whole.X[:, columns])


def batches(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut rows into runs that any member can take at once."""
    step = max(CELLS_AT_ONCE // max(MOST_COMPONENTS, n_columns), 64)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


@dataclass(frozen=True)
class Member:
    """Mixtures that fill every column between them."""

    config: Config
    subsets: list[Subset]

    def subsets_of(self, coded: CodedRows) -> Iterator[tuple[Subset, MaskedRows]]:
        return (
            (subset, coded.masked(self.config.warped, subset.columns)) for subset in self.subsets
        )

    def with_mixtures(self, mixtures: list[Mixture]) -> "Member":
        pairs = zip(self.subsets, mixtures, strict=True)
        return replace(
            self, subsets=[subset._replace(mixture=mixture) for subset, mixture in pairs]
        )

    def gathered(self, coded: CodedRows) -> list[Mixture]:
        """Return each subset's mixture of these rows alone."""
        return [
            subset.mixture.learned(masked, subset.mixture.place(masked))
            for subset, masked in self.subsets_of(coded)
        ]

    def _moments(self, coded: CodedRows, parts: Iterable[Sequence[Array]]) -> Array:
        """Put each subset's means and variances in their columns, and unwarp them."""
        moments = np.zeros((2, *coded.Z.shape))
        for (columns, owned, _), part in zip(self.subsets, parts, strict=True):
            if len(self.subsets) == 1 and len(columns) == coded.Z.shape[1]:
                moments[:] = part
            else:
                moments[:, :, columns[owned]] = np.array(part)[:, :, owned]
        if self.config.warped:
            coded.warp.backward(coded.missing, *moments)
        return moments

    def predict(self, coded: CodedRows) -> Array:
        """Return the holes' means and variances, stacked."""
        parts = (subset.mixture.predict(masked) for subset, masked in self.subsets_of(coded))
        return self._moments(coded, parts)

    def drawn(self, coded: CodedRows, uniform: Array, noise: Array) -> tuple[Array, Array]:
        """Draw each row's components. Return `predict` under those, and the noise tied together."""
        parts, normals = [], np.zeros(noise.shape)
        for (columns, owned, mixture), masked in self.subsets_of(coded):
            *part, tied = mixture.drawn(masked, uniform[:, columns[owned][0]], noise[:, columns])
            parts.append(part)
            normals[:, columns[owned]] = tied[:, owned]
        return self._moments(coded, parts), normals
