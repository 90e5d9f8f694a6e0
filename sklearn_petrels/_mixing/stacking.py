"""Stacking: weigh the configurations, and size the deviations, by errors on held-out entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from .._input import Array

HELD_OUT = 0.1  # of the entries, at most
OUTLYING = 4.0  # mean squared errors, beyond which an entry's say in the weights levels off
# Each configuration is charged this many entries' worth of errors that no other shares, which evens
# out the weights while there is little to go by.
EVENNESS = 3.0
LEAST_WEIGHT = 0.03  # less is not worth a configuration's time
# Errors in deviations are counted in these bins. Twenty normal ones are there from the start.
EDGES = np.geomspace(0.02, 200, 81)
NORMAL_ERRORS = 20 * np.diff(2 * ndtr(np.r_[0, EDGES]))


def blend(weights: Array, moments: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of a blend of (configs, 2, ...) means and variances."""
    mean = (weights * moments[:, 0]).sum(axis=0)
    return mean, (weights * (moments[:, 1] + (moments[:, 0] - mean) ** 2)).sum(axis=0)


def _best_blend(products: Array) -> Array:
    """Minimise wᵀ products w over weights that add up to one."""
    factor = np.linalg.cholesky(products / np.trace(products) + 1e-12 * np.eye(len(products)))
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(factor))))[0]
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


@dataclass(frozen=True)
class HeldOutErrors:
    """Sums over held-out entries. The first axis is numbers, then indicators."""

    products: Array  # (2, configurations, configurations), of errors
    counts: Array  # (2,)
    misses: Array  # the numbers' errors in deviations, binned

    @classmethod
    def blank(cls, n_configs: int) -> "HeldOutErrors":
        return cls(np.zeros((2, n_configs, n_configs)), np.zeros(2), np.zeros(len(EDGES)))

    @classmethod
    def for_the_last(cls, n_configs: int) -> "HeldOutErrors":
        """Return a record that favours the last configuration, until a stream shows otherwise."""
        products = np.diag(np.r_[np.ones(n_configs - 1), 1e-3])
        return cls(np.array([products, products]), np.ones(2), np.zeros(len(EDGES)))

    @cached_property
    def weights(self) -> Array:
        """The configurations' weights, of shape (2, configurations)."""
        weights = []
        for products, count in zip(self.products, self.counts, strict=True):
            ridge = EVENNESS * np.diag(products) / max(count, 1) + 1e-30
            weights.append(_best_blend(products + np.diag(ridge)))
        return np.array(weights)

    @cached_property
    def widening(self) -> float:
        """The factor on deviations with which 1.96 of them cover 95% of the errors."""
        covered = np.cumsum(self.misses + NORMAL_ERRORS)
        return float(np.interp(0.95 * covered[-1], covered, EDGES) / 1.96)

    def with_errors(self, truth: Array, moments: Array, is_indicator: Array) -> "HeldOutErrors":
        """Add entries, given the (configs, 2, entries) means and variances."""
        products, counts = self.products.copy(), self.counts.copy()
        for kind in (0, 1):
            errors = (moments[:, 0] - truth)[:, is_indicator == kind]
            if errors.any():
                sizes = np.median(errors**2, axis=0)
                errors /= np.sqrt(1 + sizes / (OUTLYING * sizes.mean() + 1e-300))
                products[kind] += errors @ errors.T
                counts[kind] += errors.shape[1]
        return HeldOutErrors(products, counts, self.misses)

    def with_misses(self, truth: Array, moments: Array, is_indicator: Array) -> "HeldOutErrors":
        """Add how far the present blend is from the same entries."""
        mean, variance = blend(self.weights[0][:, None], moments[:, :, ~is_indicator])
        misses = np.abs(mean - truth[~is_indicator]) / np.sqrt(variance + 1e-300)
        bins = np.searchsorted(EDGES[:-1], misses)
        return HeldOutErrors(
            self.products, self.counts, self.misses + np.bincount(bins, None, len(EDGES))
        )

    def discounted(self, factor: float) -> "HeldOutErrors":
        return HeldOutErrors(self.products * factor, self.counts * factor, self.misses * factor)

    def selected(self, keep: Array) -> "HeldOutErrors":
        return HeldOutErrors(self.products[:, keep][:, :, keep], self.counts, self.misses)
