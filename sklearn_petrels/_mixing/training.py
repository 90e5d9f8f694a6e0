"""Fit one member by EM, to rows that are in RAM."""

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
from .members import MAX_WIDTH, VERY_WIDE, CodedRows, Config, Member, Subset, layout

GAUSSIAN_ITERATIONS = 8  # EM iterations for the single Gaussian, which are cheap
# EM iterations in a very wide table, which has many subsets and relies mostly on the subspace.
WIDE_ITERATIONS = 2
KMEANS_ITERATIONS = 3  # k-means iterations
MIXTURE_ITERATIONS = 5  # EM iterations for a mixture; more members help more than more iterations
CANDIDATES = 16  # components under which a row is evaluated after the first iteration


class Start(NamedTuple):
    """The single Gaussian of a subset, and the rows as imputed by it."""

    gaussian: Mixture
    imputed: Array


def start(
    masked: MaskedRows, floors: Array, prior: Prior, n_iter: int = GAUSSIAN_ITERATIONS
) -> Start:
    X, all_in_one = masked.X, assigned(np.zeros(len(masked.X), np.intp))
    means = np.nansum(X, axis=0) / np.maximum((~masked.missing).sum(axis=0), 1)
    packed = pack(means[None], np.eye(len(means))[None], np.ones(1))
    gaussian = Mixture(*gather(masked, packed, all_in_one, 1), floors, prior)
    for _ in range(n_iter if masked.missing.any() else 0):
        gaussian = gaussian.m_step(masked, all_in_one)
    return Start(gaussian, np.where(masked.missing, gaussian.predict(masked)[0], X))


def _clusters(imputed: Array, size: int, rng: np.random.Generator) -> Array:
    """Label the rows by a short k-means, with random weights on the columns for variety."""
    points = (imputed * np.sqrt(rng.exponential(size=imputed.shape[1]))).astype(np.float32)
    centres = points[rng.choice(len(points), size, replace=False)]
    for _ in range(KMEANS_ITERATIONS):
        nearness = points @ centres.T
        nearness -= (centres**2).sum(axis=1) / 2
        labels = nearness.argmax(axis=1)
        order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
        counts = counts[counts > 0]
        centres = np.add.reduceat(points[order], np.cumsum(counts) - counts)
        centres /= counts[:, None]
    return np.unique(labels, return_inverse=True)[1]


def _run_em(mixture: Mixture, masked: MaskedRows, before: Membership, n_iter: int) -> Mixture:
    """Run EM. `before` is the membership from which the mixture was computed."""
    for i in range(n_iter):
        before = mixture.e_step(masked, 1.0, before, i > 0).narrowed(CANDIDATES // LANES)
        mixture = mixture.m_step(masked, before)
    return mixture


def _mixture(
    masked: MaskedRows, first: Start, config: Config, n_iter: int, rng: np.random.Generator
) -> Mixture:
    gaussian, size = first.gaussian, config.size(len(masked.X))
    if size == 1:
        return gaussian
    labels = _clusters(first.imputed, size, rng)
    size, membership = labels.max() + 1, assigned(labels)
    copies = (np.repeat(array[:, :, :1], LANES, axis=2) for array in gaussian.packed[:2])
    means, precisions = (np.repeat(array, -(-size // LANES), axis=0) for array in copies)
    packed = gaussian.packed._replace(means=means, precisions=precisions)
    mixture = Mixture(*gather(masked, packed, membership, size), gaussian.floors, config.prior)
    return _run_em(mixture, masked, membership, n_iter)


class Trainer:
    """Fits members to one set of rows, and caches the starting points that they share."""

    def __init__(self, coded: CodedRows, floors: Array) -> None:
        self.coded, self.floors = coded, floors
        self._starts: dict[bool, Start] = {}

    def _n_iter(self, default: int) -> int:
        return default if len(self.floors) <= VERY_WIDE else WIDE_ITERATIONS

    def _start(self, config: Config, masked: MaskedRows, columns: Array) -> Start:
        if len(self.floors) > MAX_WIDTH:
            return start(
                masked, self.floors[columns], config.prior, self._n_iter(GAUSSIAN_ITERATIONS)
            )
        if (warped := config.warped and bool(self.coded.warp.knots)) not in self._starts:
            self._starts[warped] = start(self.coded.whole(warped), self.floors, config.prior)
        gaussian, imputed = self._starts[warped]
        return Start(replace(gaussian.marginal(columns), prior=config.prior), imputed[:, columns])

    def member(self, config: Config, rng: np.random.Generator) -> Member:
        subsets = []
        for columns, owned in layout(self.coded.whole(config.warped).X, config.width, rng):
            masked = self.coded.masked(config.warped, columns)
            mixture = _mixture(
                masked,
                self._start(config, masked, columns),
                config,
                self._n_iter(MIXTURE_ITERATIONS),
                rng,
            )
            subsets.append(Subset(columns, owned, mixture))
        return Member(config, subsets)
