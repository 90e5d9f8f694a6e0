"""Analyse the pattern of missing values: how far from random it is, and which columns it links."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._input import Array, Blocks, Source, Sums
from .._kernels import kernels_for
from .._kernels.subspace._groups import join_columns, join_groups
from .._model.alignment import aligned_zeros, padded
from .._model.summary import Summary

PSEUDO_COUNT = 0.2  # times the mean count; keeps rows and columns with few entries from dominating
# Vectors and rounds of subspace iteration. Few are needed, because a second singular value that
# matters is well separated.
WIDTH, ROUNDS = 4, 3


class Normalised(NamedTuple):
    """A product with the scatter matrix, after rows and columns are scaled to similar norms."""

    vectors: Array | None  # None for a first, randomised sketch
    width: int
    weights: Array
    ridge: float

    @classmethod
    def of(
        cls, summary: Summary, vectors: Array | None, width: int, variances: Any = 1.0
    ) -> "Normalised":
        """Describe the product, for entries of about these variances."""
        squares = 1 / (summary.count + PSEUDO_COUNT * summary.count[summary.count > 0].mean())
        ridge = PSEUDO_COUNT * summary.count @ squares / summary.n_rows
        return cls(vectors, padded(min(width, len(squares))), np.sqrt(squares / variances), ridge)

    def kernel(self, dtype: np.dtype) -> Any:
        vectors = None
        if self.vectors is not None:
            vectors = aligned_zeros((len(self.vectors), self.width), dtype)
            vectors[:, : self.vectors.shape[1]] = self.vectors
        return kernels_for(dtype).Scatter(vectors, self.weights, self.ridge, self.width)


def _times_mask(product: Normalised, blocks: Blocks) -> Sums:
    scatter = product.kernel(np.dtype(float))
    for _, block in blocks:
        scatter.add(block.indptr, block.indices, np.ones(len(block.indices)), block.weights)
    return [scatter.out]


def mask_structure(rows: Source, summary: Summary) -> float:
    """Return the squared ratio of the second to the first singular value of the normalised mask.

    It is near zero if entries are missing at random, and one if the mask has disconnected blocks.
    """
    if summary.is_complete:
        return 0.0
    vectors = np.random.default_rng(0).standard_normal((len(summary.count), WIDTH))
    vectors[:, 0] = np.sqrt(summary.count)  # close to the first singular vector
    for _ in range(ROUNDS):
        Q = linalg.qr(vectors, mode="economic", check_finite=False)[0]
        (vectors,) = rows.reduce(partial(_times_mask, Normalised.of(summary, Q, WIDTH)))
    first, second = linalg.svdvals(np.r_[vectors, np.zeros((1, WIDTH))])[:2]
    return float(second / first)


def _lengths(n_columns: int, blocks: Blocks) -> Sums:
    lengths = np.concatenate([np.diff(block.indptr) for _, block in blocks])
    return [np.bincount(lengths, minlength=n_columns + 1)]


def _groups(ignored: Array, longest: int, blocks: Blocks) -> Sums:
    """Group columns that share a row, twice: without the `ignored` ones, and without long rows."""
    groups = np.tile(np.arange(len(ignored), dtype=np.intc), (2, 1))
    for _, (indptr, indices, *_) in blocks:
        join_columns(indptr, indices, ignored, len(ignored), groups[0])
        join_columns(indptr, indices, 0 * ignored, longest, groups[1])
    return [[groups]]


def unlinked_columns(rows: Source, summary: Summary, rank: int, center: bool) -> list[int]:
    """Return one column from each group, if there are groups that the data cannot relate.

    Relating two groups needs `rank` columns that are observed with both, or `rank` rows that are
    observed in both (one more with centring). Only the most observed columns and rows are tried as
    links.
    """
    if summary.is_complete:
        return []
    count, order = summary.count, np.argsort(-summary.count, kind="stable")
    (lengths,) = rows.reduce(partial(_lengths, len(count)))
    longest = int(np.count_nonzero(np.cumsum(lengths[::-1]) >= rank + center)) - 1
    ignored = np.zeros(len(count), np.uint8)
    ignored[order[: rank - 1]] = 1
    (shares,) = rows.reduce(partial(_groups, ignored, longest))
    # Skip columns with few entries: their standard deviations already show the uncertainty.
    known = order[(count > rank + center)[order] & summary.varies[order]]
    for kind, columns in enumerate([known[ignored[known] == 0], known]):
        groups = np.arange(len(count), dtype=np.intc)
        for share in shares:
            join_groups(share[kind], groups)
        if len(firsts := np.unique(groups[columns], return_index=True)[1]) > 1:
            return sorted(columns[firsts].tolist())
    return []
