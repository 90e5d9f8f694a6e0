"""Stacking: weigh the configurations, and calibrate their blend, by errors on held-out entries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from .._input import Array

HELD_OUT = 0.1  # of the entries, at most
LEAST_WEIGHT = 0.03  # less is not worth a configuration's time
# Errors in deviations are counted in these bins. Twenty normal ones are there from the start.
EDGES = np.geomspace(0.02, 200, 81)
NORMAL_ERRORS = 20 * np.diff(2 * ndtr(np.r_[0, EDGES]))
FARTHEST_MISS = 20  # deviations; a greater error would widen every draw by itself
USUAL_BIAS, FEW_ENTRIES = 0.1, 10  # in deviations; and entries that it takes to believe in one


class Trial(NamedTuple):
    """Coded entries that were held out, and each configuration's means and variances for them."""

    truth: Array
    moments: Array  # (configurations, 2, entries)
    columns: Array


def blend(weights: Array, moments: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of a blend of (configs, 2, ...) means and variances."""
    mean = (weights * moments[:, 0]).sum(axis=0)
    return mean, (weights * (moments[:, 1] + (moments[:, 0] - mean) ** 2)).sum(axis=0)


def _best_blend(products: Array) -> Array:
    """Minimise wᵀ products w over weights that add up to one."""
    scaled = products / (np.trace(products) + 1e-300)
    factor = np.linalg.cholesky(scaled + 1e-9 * np.eye(len(products)))
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(factor))))[0]
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


@dataclass(frozen=True)
class HeldOutErrors:
    """Sums over held-out entries."""

    products: Array  # (2, configurations, configurations), of errors: of numbers, then indicators
    misses: Array  # the numbers' errors in deviations, binned
    # For each number, the products of: one, the blend's deviation, its error and the first's.
    residuals: Array

    @classmethod
    def blank(cls, n_configs: int, n_numbers: int) -> "HeldOutErrors":
        products = np.zeros((2, n_configs, n_configs))
        return cls(products, np.zeros(len(EDGES)), np.zeros((n_numbers, 4, 4)))

    def for_the_last(self) -> "HeldOutErrors":
        """Return a record that favours the last configuration, until a stream shows otherwise."""
        products = np.diag(np.r_[np.ones(len(self.products[0]) - 1), 1e-3])
        return replace(self, products=np.array([products, products]))

    @cached_property
    def weights(self) -> Array:
        """The configurations' weights, of shape (2, configurations)."""
        return np.array([_best_blend(products) for products in self.products])

    @cached_property
    def widening(self) -> float:
        """The factor on deviations with which 1.96 of them cover 95% of the errors."""
        covered = np.cumsum(self.misses + NORMAL_ERRORS)
        return float(np.interp(0.95 * covered[-1], covered, EDGES) / 1.96)

    @cached_property
    def tails(self) -> float:
        """The errors' root mean square, in widened deviations. Heavy tails raise it above one."""
        sizes = np.minimum(EDGES / np.sqrt(EDGES[1] / EDGES[0]) / self.widening, FARTHEST_MISS)
        return float(np.sqrt(np.average(sizes**2, weights=self.misses + NORMAL_ERRORS)))

    @cached_property
    def biases(self) -> Array:
        """How far each number's fills fall short, in deviations. Mixtures neglect rare values.

        The errors of the first configuration, one Gaussian, add up to zero over all the entries.
        So they take most of the chance out of the blend's mean error, as a control variate.
        """
        sums = self.residuals + 1e-100 * np.eye(4)
        (n, stds, errors, controls), slopes = sums[:, 0].T, sums[:, 2, 3] / sums[:, 3, 3]
        left = np.maximum(1 - slopes * sums[:, 2, 3] / sums[:, 2, 2], 0)
        belief = n / (n + FEW_ENTRIES + left / USUAL_BIAS**2)
        return np.asarray(belief * (errors - slopes * controls) / (stds + 1e-100))

    def with_errors(self, trial: Trial) -> "HeldOutErrors":
        errors, is_number = trial.moments[:, 0] - trial.truth, trial.columns < len(self.residuals)
        products = [part @ part.T for part in (errors[:, is_number], errors[:, ~is_number])]
        return replace(self, products=self.products + products)

    def with_misses(self, trial: Trial) -> "HeldOutErrors":
        """Add how far the present blend is from these entries."""
        truth, moments, columns = (a[..., trial.columns < len(self.residuals)] for a in trial)
        mean, variance = blend(self.weights[0][:, None], moments)
        stds, residuals = np.sqrt(variance + 1e-300), self.residuals.copy()
        bins = np.searchsorted(EDGES[:-1], np.abs(mean - truth) / stds)
        terms = np.c_[np.ones(len(truth)), stds, truth - mean, truth - moments[0, 0]]
        np.add.at(residuals, columns, terms[:, :, None] * terms[:, None])
        misses = self.misses + np.bincount(bins, None, len(EDGES))
        return HeldOutErrors(self.products, misses, residuals)

    def discounted(self, factor: float) -> "HeldOutErrors":
        return HeldOutErrors(self.products * factor, self.misses * factor, self.residuals * factor)

    def selected(self, keep: Array) -> "HeldOutErrors":
        return replace(self, products=self.products[:, keep][:, :, keep])
