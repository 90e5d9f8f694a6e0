"""Stacking: weight the configurations, and calibrate their average, on held-out entries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from .._input import Array

HELD_OUT = 0.1  # the largest fraction of the entries that is held out
MIN_WEIGHT = 0.03  # a configuration with less weight is not worth its time
# Bins for the histogram of standardised errors. As a prior, it starts with 20 normal errors.
EDGES = np.geomspace(0.02, 200, 81)
NORMAL_ERRORS = 20 * np.diff(2 * ndtr(np.r_[0, EDGES]))
MAX_ERROR = 20  # standard deviations; a single larger error would widen every draw
BIAS_PRIOR_STD = 0.1  # the prior size of a column's bias, in standard deviations
BIAS_PRIOR_ENTRIES = 10  # further shrinks the estimated bias, with a weight of this many entries


class Trial(NamedTuple):
    """Coded entries that were held out, and each configuration's means and variances for them."""

    truth: Array
    moments: Array  # (configurations, 2, entries)
    columns: Array


def blend(weights: Array, moments: Array) -> tuple[Array, Array]:
    """Return the mean and variance of a weighted mixture. `moments` is (configs, 2, ...)."""
    mean = (weights * moments[:, 0]).sum(axis=0)
    return mean, (weights * (moments[:, 1] + (moments[:, 0] - mean) ** 2)).sum(axis=0)


def _best_blend(products: Array) -> Array:
    """Minimise wᵀ products w over non-negative weights that add up to one."""
    scaled = products / (np.trace(products) + 1e-300)
    factor = np.linalg.cholesky(scaled + 1e-9 * np.eye(len(products)))
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(factor))))[0]
    weights[weights < MIN_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


@dataclass(frozen=True)
class HeldOutErrors:
    """Sums over held-out entries."""

    # (2, configurations, configurations): products of errors, for numeric columns and for
    # indicators.
    products: Array
    misses: Array  # the histogram of the numeric columns' standardised errors, on EDGES
    # (numeric columns, 4, 4): products of 1, the ensemble's standard deviation, the ensemble's
    # error, and the first configuration's error.
    residuals: Array

    @classmethod
    def blank(cls, n_configs: int, n_numbers: int) -> "HeldOutErrors":
        products = np.zeros((2, n_configs, n_configs))
        return cls(products, np.zeros(len(EDGES)), np.zeros((n_numbers, 4, 4)))

    def favouring_last(self) -> "HeldOutErrors":
        """Return sums that favour the last configuration, until a stream shows otherwise."""
        products = np.diag(np.r_[np.ones(len(self.products[0]) - 1), 1e-3])
        return replace(self, products=np.array([products, products]))

    @cached_property
    def weights(self) -> Array:
        """The configurations' weights, of shape (2, configurations)."""
        return np.array([_best_blend(products) for products in self.products])

    @cached_property
    def inflation(self) -> float:
        """The factor on the standard deviations with which ±1.96 of them cover 95% of errors."""
        covered = np.cumsum(self.misses + NORMAL_ERRORS)
        return float(np.interp(0.95 * covered[-1], covered, EDGES) / 1.96)

    @cached_property
    def rms_error(self) -> float:
        """The errors' root mean square, in inflated standard deviations. Heavy tails raise it."""
        sizes = np.minimum(EDGES / np.sqrt(EDGES[1] / EDGES[0]) / self.inflation, MAX_ERROR)
        return float(np.sqrt(np.average(sizes**2, weights=self.misses + NORMAL_ERRORS)))

    @cached_property
    def biases(self) -> Array:
        """The correction to each numeric column's imputed values, in standard deviations.

        Mixtures are biased because they neglect rare values. The errors of the first configuration,
        a single Gaussian, add up to zero over all entries. So they serve as a control variate,
        which removes most of the noise from the ensemble's mean error.
        """
        sums = self.residuals + 1e-100 * np.eye(4)
        (n, stds, errors, controls), slopes = sums[:, 0].T, sums[:, 2, 3] / sums[:, 3, 3]
        unexplained = np.maximum(1 - slopes * sums[:, 2, 3] / sums[:, 2, 2], 0)
        shrinkage = n / (n + BIAS_PRIOR_ENTRIES + unexplained / BIAS_PRIOR_STD**2)
        return np.asarray(shrinkage * (errors - slopes * controls) / (stds + 1e-100))

    def with_errors(self, trial: Trial) -> "HeldOutErrors":
        """Add the errors of each configuration, which determine the weights."""
        errors, is_number = trial.moments[:, 0] - trial.truth, trial.columns < len(self.residuals)
        products = [part @ part.T for part in (errors[:, is_number], errors[:, ~is_number])]
        return replace(self, products=self.products + products)

    def with_calibration(self, trial: Trial) -> "HeldOutErrors":
        """Add the errors of the ensemble with its current weights, which calibrate it."""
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
