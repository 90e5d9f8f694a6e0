"""The members of the ensemble, and their configurations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._input import Array
from .gaussians import MaskedRows, Mixture, Prior
from .warp import Warp

MAX_WIDTH = 100  # columns in one covariance matrix; a wider table is split into subsets
VERY_WIDE = 300  # columns, beyond which there would be too many narrow subsets
WIDE_SUBSET, NARROW_SUBSET = 48, 8  # columns
# If a larger fraction of a wide table is missing, subsets have too few entries, and the subspace is
# used instead.
MAX_MISSING = 0.8
FEW_COMPONENTS, MAX_COMPONENTS = 8, 256
# Per row, a component costs about width² + OVERHEAD, and a member at most MAX_WORK.
OVERHEAD, MAX_WORK = 400, 200_000
ROWS_PER_COMPONENT = 7  # in the mixtures with the most components
# Degrees of freedom and ridge. The robust pair suits tables in which some rows are mostly noise.
DEFAULT_PRIOR, ROBUST_PRIOR = (20.0, 0.0), (5.0, 3.0)
SUBSET_ROWS = 1000  # rows that are enough to find the correlated columns
CELLS_AT_ONCE = 2**18  # rows × components; limits RAM, and roughly fits in the cache


class Config(NamedTuple):
    """The hyperparameters of a mixture."""

    fineness: float  # its number of components, as a fraction of the most that the rows allow
    most: int  # the maximum number of components
    width: int  # the number of columns in a subset
    warped: bool
    prior: Prior

    def size(self, n_rows: float) -> int:
        """Return the number of components for `n_rows` rows."""
        wanted = round(self.fineness * n_rows / ROWS_PER_COMPONENT)
        return int(max(1, min(max(wanted, 2), self.most, n_rows)))


def configs(Z: Array, n_numbers: int, n_subspaces: int | None, rank: int | None) -> list[Config]:
    """Return the configurations worth trying on a coded table, the simplest first."""
    n_columns = Z.shape[1]
    default, robust = Prior(*DEFAULT_PRIOR, rank), Prior(*ROBUST_PRIOR, rank)
    width = n_columns if n_columns <= MAX_WIDTH else WIDE_SUBSET

    def config(fineness: float, warped: bool, prior: Prior = default, width: int = width) -> Config:
        if n_subspaces is not None:
            return Config(ROWS_PER_COMPONENT, n_subspaces, width, warped, prior)
        most = np.clip(MAX_WORK / row_cost(width, n_columns), FEW_COMPONENTS, MAX_COMPONENTS)
        return Config(fineness, max(round(fineness * most), 1), width, warped, prior)

    narrow = [
        config(0.3, warped, width=NARROW_SUBSET)._replace(most=FEW_COMPONENTS)
        for warped in (False, True)
        if n_subspaces is None and 2 * NARROW_SUBSET < n_columns <= VERY_WIDE
    ]
    # Mostly categorical, so warping makes little difference.
    if 2 * n_numbers < n_columns <= MAX_WIDTH:
        candidates = [config(0, False), config(0.3, False), config(1, True), *narrow[1:]]
    elif n_columns <= MAX_WIDTH:
        candidates = [config(fine, warped) for fine in (0, 0.3, 1) for warped in (False, True)]
        candidates += [config(0.3, False, robust), *narrow]
    elif not is_wide_and_sparse(Z):
        candidates = [config(0, False), config(1, False), config(1, True), *narrow[:1]]
    else:
        candidates = [config(0, False, width=NARROW_SUBSET)]
    return list(dict.fromkeys(candidates))


def is_wide_and_sparse(Z: Array) -> bool:
    return Z.shape[1] > MAX_WIDTH and bool(np.isnan(Z).mean() > MAX_MISSING)


def count_subsets(width: int, n_columns: int) -> float:
    return 1 if n_columns <= width else 2 * n_columns / width


def row_cost(width: int, n_columns: int) -> float:
    """Return the cost per row of one component in every subset."""
    return count_subsets(width, n_columns) * (width**2 + OVERHEAD)


class Subset(NamedTuple):
    """A mixture on some columns. It imputes the `owned` ones, and uses the rest as predictors."""

    columns: Array
    owned: Array  # a mask over `columns`
    mixture: Mixture


def layout(Z: Array, width: int, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Split the columns into overlapping subsets. Return each one's columns and `owned` mask.

    A subset owns a group of correlated columns, and has as many other columns as predictors.
    """
    n_columns = Z.shape[1]
    if n_columns <= width:
        return [(np.arange(n_columns), np.ones(n_columns, bool))]
    Z = Z[rng.permutation(len(Z))[:SUBSET_ROWS]]
    Z = np.nan_to_num(Z - np.nansum(Z, axis=0) / np.maximum((~np.isnan(Z)).sum(axis=0), 1))
    Z = np.ascontiguousarray(Z.T / (np.linalg.norm(Z, axis=0)[:, None] + 1e-12), np.float32)
    free, subsets, positions = np.ones(n_columns, bool), [], np.arange(n_columns)
    for seed in rng.permutation(n_columns):
        if free[seed]:
            nearness = -1e-9 * np.abs(positions - seed)  # breaks ties if there are too few rows
            affinity = np.where(positions == seed, 2, (Z @ Z[seed]) ** 2 + nearness)
            owned = positions[free][np.argsort(-affinity[free])[: width // 2]]
            affinity = np.square(np.square(Z @ Z[owned].T)).sum(axis=1) + nearness
            affinity[owned], free[owned] = np.inf, False
            columns = np.sort(np.argsort(-affinity)[:width])
            subsets.append((columns, np.isin(columns, owned)))
    return subsets


class CodedRows:
    """Coded rows, both plain and warped, shared by all members."""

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
    """Split the rows into batches that any member can process at once."""
    step = max(CELLS_AT_ONCE // max(MAX_COMPONENTS, n_columns), 64)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


@dataclass(frozen=True)
class Member:
    """One model of the ensemble: a mixture for each subset. Together they impute all columns."""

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

    def em_step(self, coded: CodedRows) -> list[Mixture]:
        """Run one EM iteration, and return each subset's mixture of these rows only."""
        return [
            subset.mixture.m_step(masked, subset.mixture.e_step(masked))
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
        """Return the means and variances of the missing values, stacked."""
        parts = (subset.mixture.predict(masked) for subset, masked in self.subsets_of(coded))
        return self._moments(coded, parts)

    def drawn(self, coded: CodedRows, uniform: Array, noise: Array) -> tuple[Array, Array]:
        """Draw each row's components. Return the moments under them, and the correlated noise."""
        parts, normals = [], np.zeros(noise.shape)
        for (columns, owned, mixture), masked in self.subsets_of(coded):
            *part, correlated = mixture.drawn(
                masked, uniform[:, columns[owned][0]], noise[:, columns]
            )
            parts.append(part)
            normals[:, columns[owned]] = correlated[:, owned]
        return self._moments(coded, parts), normals
