"""The model of variational PCA (Ilin and Raiko 2010), with the priors that follow from it.

A row is D a + μ + noise, for a standard normal a. Each feature's loadings dₘ have a normal prior,
whose mean and variances are learned from all features. So a feature with few entries borrows from
the others, and a component that the data does not support fades.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._input import Array
from ...._model import State
from ...._model.state import EXACT
from ...estimate import Estimate
from ...problem import Problem

TINY = 1e-100  # keeps a variance from zero
FEW = 16  # features, among which two may well make a true component
LEAST_SHARE = 0.1  # of the noise that new components leave, and of a dropped one that joins it
# Rows leave a direction undetermined if its posterior variance is this many times what its
# strength explains, and this much besides.
UNEVEN, UNDETERMINED = 4, 0.03


@dataclass(frozen=True)
class Posterior:
    """The posterior means of the loadings and offsets. The rest is worked out from them."""

    problem: Problem
    basis: Array  # D, and then μ as the last column
    noise: Array  # each feature's variance

    @classmethod
    def of(cls, problem: Problem, start: Estimate) -> "Posterior":
        loadings = start.directions * np.sqrt(start.variances)
        return cls(problem, np.c_[loadings, start.offset], start.noise)

    def estimate(self) -> Estimate:
        """Return the model. Its variances count those of the loadings, which predict nothing."""
        U, sizes, V = np.linalg.svd(self.loadings, full_matrices=False)
        variances = sizes**2 + np.abs(V) ** 2 @ self.variances.sum(axis=0)
        shrinkage = (variances + TINY) / (sizes**2 + TINY)
        estimate = Estimate(self.basis[:, -1], U, variances, self.noise, shrinkage)
        return replace(estimate, prior_rows=float(np.median(self.ridges)))

    @cached_property
    def state(self) -> State:
        """The model as the kernels take it."""
        ones = np.ones(self.rank)
        estimate = Estimate(self.basis[:, -1], self.loadings, ones, self.noise)
        state = estimate.bind(
            self.problem.row_settings, self.problem.unit, self.problem.summary.count
        )
        state.prior[: self.rank, : self.rank] = np.diag(ones)
        return state

    @property
    def rank(self) -> int:
        return self.basis.shape[1] - 1

    @property
    def loadings(self) -> Array:
        return self.basis[:, :-1]

    @cached_property
    def noise_level(self) -> float:
        """The noise of an average entry."""
        summary = self.problem.summary
        return float(summary.count @ self.noise / summary.n_entries)

    @cached_property
    def evidence(self) -> Array:
        """The precision that each feature's entries give to one of its loadings."""
        summary = self.problem.summary
        return np.asarray(self.problem.varies * summary.count / self.noise)

    def relative_size(self, columns: Array) -> float:
        """Return what such columns of the basis add to the variance of an entry, over its noise."""
        squares = np.einsum("ij,ij->i", columns, columns.conj()).real
        return float(self.evidence @ squares / self.problem.summary.n_entries)

    @cached_property
    def prior_mean(self) -> Array:
        """Of each feature's loadings. It is taken as if one more feature had zeros."""
        alike = self.problem.likeness
        weights = alike.conj() * self.noise_level / self.noise
        return alike[:, None] * (weights @ self.loadings / ((weights @ alike).real + 1))

    @cached_property
    def ridges(self) -> Array:
        """Each component's prior precision times the noise. So the prior is the conjugate one.

        At the likeliest ridge, the loadings' squared deviations from their prior mean, over the
        noise, add up to Σ count / (count + ridge) / ridge.
        """
        summary, strength = self.problem.summary, self.problem.strength
        stds, count = self.loadings - self.prior_mean, summary.count[self.problem.varies]
        mean = (self.problem.varies / self.noise) @ np.abs(stds) ** 2 / len(count) + TINY
        variance = mean / 2 + np.sqrt(mean**2 / 4 + strength * mean / count.mean())
        # That is exact for equal counts. A step of Newton's method allows for others.
        shares = count / (count + strength / variance[:, None])
        first, second = shares.sum(axis=1), np.einsum("ij,ij->i", shares, shares)
        variance *= (len(count) * mean / (variance * first)) ** (first / (2 * first - second))
        return np.asarray(strength / variance)

    @cached_property
    def variances(self) -> Array:
        """The posterior variance of each loading."""
        summary = self.problem.summary
        noise = self.problem.strength * self.problem.varies * self.noise
        return noise[:, None] / (np.maximum(summary.count, 1)[:, None] + self.ridges)

    @cached_property
    def _row_evidence(self) -> tuple[Array, Array]:
        """What the loadings' means and variances add to the precision of a row's coefficients."""
        evidence = self.evidence / self.problem.summary.n_rows
        return evidence @ np.abs(self.loadings) ** 2, evidence @ self.variances

    def strengths(self) -> Array:
        """Return each component's signal-to-noise ratio in a row, times that in a column.

        Below one, a component cannot be told from noise (Baik, Ben Arous and Péché 2005).
        """
        signal, uncertainty = self._row_evidence
        if self.problem.per_feature:  # what a column or two alone show could be their own noise
            each = np.sort(self.evidence[:, None] * np.abs(self.loadings) ** 2, axis=0)
            signal = each[: -2 if len(each) > FEW else -1].sum(axis=0) / self.problem.summary.n_rows
        signal = signal * min(1, self.noise_level / (100 * EXACT))  # less is the fit's own error
        return np.asarray((signal + uncertainty) * signal / (uncertainty + TINY))

    def undetermined(self, covariance: Array, rotation: Array) -> Array | None:
        """Return a direction of the coefficients that is strong, yet that many rows say nothing of.

        `covariance` is the rows' mean posterior one. The direction is for the rotated basis.
        """
        usual = np.diag(1 / (1 + np.add(*self._row_evidence)))
        values, vectors = np.linalg.eigh(covariance[: self.rank, : self.rank] - UNEVEN * usual)
        if self.rank == 1 or values[-1] < UNDETERMINED:
            return None
        return np.asarray(rotation[:-1, :-1].conj().T @ vectors[:, -1])

    def rotated(self) -> tuple["Posterior", Array]:
        """Return the same model on the axes where its prior is diagonal, and that rotation."""
        stds = self.loadings - self.prior_mean
        rotation = np.eye(self.rank + 1, dtype=self.basis.dtype)
        rotation[:-1, :-1] = np.linalg.eigh((stds.conj().T / self.noise) @ stds)[1]
        return replace(self, basis=self.basis @ rotation), rotation

    def with_more(self, loadings: Array) -> "Posterior":
        """Add components, whose variance comes out of the noise."""
        noise = self.noise * max(1 - self.relative_size(loadings), LEAST_SHARE)
        return replace(self, basis=np.c_[self.loadings, loadings, self.basis[:, -1]], noise=noise)

    def without(self, direction: Array) -> "Posterior":
        """Drop a direction of the coefficients."""
        others = np.linalg.qr(direction[:, None], mode="complete")[0][:, 1:]
        noise = self.noise + LEAST_SHARE * np.mean(np.abs(self.loadings @ direction) ** 2)
        basis = np.c_[self.loadings @ others, self.basis[:, -1]]
        return replace(self, basis=basis, noise=noise).rotated()[0]
