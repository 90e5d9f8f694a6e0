"""Fitting one member to rows in memory."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input import Array
from .gaussians import (
    LANES,
    MaskedRows,
    Membership,
    Mixture,
    Prior,
    assigned,
    gather,
    pack,
)
from .members import VERY_WIDE, WIDEST, CodedRows, Config, Member, Subset, layout

FIRST_ROUNDS = 8  # of EM for the single Gaussian, whose rounds are cheap
FEW_ROUNDS = 2  # of each, in a very wide table, where subsets are many and the subspace does most
CLUSTERING_ROUNDS = 3
ROUNDS = 5  # of EM for a mixture; averaging members gains more than converging them
CANDIDATES = 16  # components that a row is still tried under after its first round


class Start(NamedTuple):
    """The single Gaussian of a subset, and the rows as it fills them."""

    gaussian: Mixture
    filled: Array


def start(masked: MaskedRows, floors: Array, prior: Prior, n_rounds: int = FIRST_ROUNDS) -> Start:
    X, everyone = masked.X, assigned(np.zeros(len(masked.X), np.intp))
    means = np.nansum(X, axis=0) / np.maximum((~masked.missing).sum(axis=0), 1)
    packed = pack(means[None], np.eye(len(means))[None], np.ones(1))
    gaussian = Mixture(*gather(masked, packed, everyone, 1), floors, prior)
    for _ in range(n_rounds if masked.missing.any() else 0):
        gaussian = gaussian.learned(masked, everyone)
    return Start(gaussian, np.where(masked.missing, gaussian.predict(masked)[0], X))


def _clusters(filled: Array, size: int, rng: np.random.Generator) -> Array:
    """Label the rows by a short k-means, with random weights on the columns for variety."""
    points = (filled * np.sqrt(rng.exponential(size=filled.shape[1]))).astype(np.float32)
    centres = points[rng.choice(len(points), size, replace=False)]
    for _ in range(CLUSTERING_ROUNDS):
        nearness = points @ centres.T
        nearness -= (centres**2).sum(axis=1) / 2
        labels = nearness.argmax(axis=1)
        order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
        counts = counts[counts > 0]
        centres = np.add.reduceat(points[order], np.cumsum(counts) - counts)
        centres /= counts[:, None]
    return np.unique(labels, return_inverse=True)[1]


def _rounds(mixture: Mixture, masked: MaskedRows, before: Membership, n_rounds: int) -> Mixture:
    """Run EM from the membership that the mixture came from."""
    for i in range(n_rounds):
        before = mixture.place(masked, 1.0, before, i > 0).narrowed(CANDIDATES // LANES)
        mixture = mixture.learned(masked, before)
    return mixture


def _mixture(
    masked: MaskedRows, first: Start, config: Config, n_rounds: int, rng: np.random.Generator
) -> Mixture:
    gaussian, size = first.gaussian, config.size(len(masked.X))
    if size == 1:
        return gaussian
    labels = _clusters(first.filled, size, rng)
    size, membership = labels.max() + 1, assigned(labels)
    copies = (np.repeat(array[:, :, :1], LANES, axis=2) for array in gaussian.packed[:2])
    means, precisions = (np.repeat(array, -(-size // LANES), axis=0) for array in copies)
    packed = gaussian.packed._replace(means=means, precisions=precisions)
    mixture = Mixture(*gather(masked, packed, membership, size), gaussian.floors, config.prior)
    return _rounds(mixture, masked, membership, n_rounds)


class Trainer:
    """Fits members to one set of rows, and keeps what they can share."""

    def __init__(self, coded: CodedRows, floors: Array) -> None:
        self.coded, self.floors = coded, floors
        self._starts: dict[bool, Start] = {}

    def _n_rounds(self, usual: int) -> int:
        return usual if len(self.floors) <= VERY_WIDE else FEW_ROUNDS

    def _start(self, config: Config, masked: MaskedRows, columns: Array) -> Start:
        if len(self.floors) > WIDEST:
            return start(masked, self.floors[columns], config.prior, self._n_rounds(FIRST_ROUNDS))
        if (warped := config.warped and bool(self.coded.warp.knots)) not in self._starts:
            self._starts[warped] = start(self.coded.whole(warped), self.floors, config.prior)
        gaussian, filled = self._starts[warped]
        return Start(replace(gaussian.marginal(columns), prior=config.prior), filled[:, columns])

    def member(self, config: Config, rng: np.random.Generator) -> Member:
        subsets = []
        for columns, owned in layout(self.coded.whole(config.warped).X, config.width, rng):
            masked = self.coded.masked(config.warped, columns)
            mixture = _mixture(
                masked, self._start(config, masked, columns), config, self._n_rounds(ROUNDS), rng
            )
            subsets.append(Subset(columns, owned, mixture))
        return Member(config, subsets)
