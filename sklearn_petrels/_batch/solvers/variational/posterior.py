"""The model of variational PCA (Ilin and Raiko 2010), and its learned priors.

A row is D a + μ + noise, for a standard normal a. Each feature's loadings dₘ have a normal prior,
whose mean and variances are learned from all features. So a feature with few entries borrows from
the others, and a component that the data does not support shrinks to zero.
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
FEW_FEATURES = 16  # with no more features than this, two alone may form a true component
# The least share of the noise that remains when components are added; also the share of a dropped
# component's variance that is added to the noise.
NOISE_SHARE = 0.1
# A direction is undetermined if its posterior variance exceeds VARIANCE_RATIO times what its
# strength implies, plus VARIANCE_EXCESS.
VARIANCE_RATIO, VARIANCE_EXCESS = 4, 0.03


@dataclass(frozen=True)
class Posterior:
    """The posterior means of the loadings and offsets. Everything else is derived from them."""

    problem: Problem
    basis: Array  # D, and then μ as the last column
    noise: Array  # each feature's variance

    @classmethod
    def of(cls, problem: Problem, start: Estimate) -> "Posterior":
        loadings = start.directions * np.sqrt(start.variances)
        return cls(problem, np.c_[loadings, start.offset], start.noise)

    def estimate(self) -> Estimate:
        """Return the model. Its variances include the loadings' uncertainty; its prior does not."""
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
        """The prior mean of each feature's loadings, shrunk as if one more feature had zeros."""
        factors = self.problem.prior_mean_factors
        weights = factors.conj() * self.noise_level / self.noise
        return factors[:, None] * (weights @ self.loadings / ((weights @ factors).real + 1))

    @cached_property
    def ridges(self) -> Array:
        """Each component's prior precision times the noise, as in a conjugate prior.

        At the maximum-likelihood ridge, the squared differences between the loadings and their
        prior mean, divided by the noise, sum to Σ count / (count + ridge) / ridge.
        """
        summary, strength = self.problem.summary, self.problem.prior_strength
        centred, count = self.loadings - self.prior_mean, summary.count[self.problem.varies]
        mean = (self.problem.varies / self.noise) @ np.abs(centred) ** 2 / len(count) + TINY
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
        noise = self.problem.prior_strength * self.problem.varies * self.noise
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
        if self.problem.per_feature:  # ignore the top one or two columns: it may be their noise
            each = np.sort(self.evidence[:, None] * np.abs(self.loadings) ** 2, axis=0)
            n_ignored = 2 if len(each) > FEW_FEATURES else 1
            signal = each[:-n_ignored].sum(axis=0) / self.problem.summary.n_rows
        signal = signal * min(1, self.noise_level / (100 * EXACT))
        return np.asarray((signal + uncertainty) * signal / (uncertainty + TINY))

    def undetermined(self, covariance: Array, rotation: Array) -> Array | None:
        """Return a strong direction of the coefficients that many rows leave undetermined, if any.

        `covariance` is the rows' mean posterior covariance. The direction is for the rotated basis.
        """
        usual = np.diag(1 / (1 + np.add(*self._row_evidence)))
        values, vectors = np.linalg.eigh(
            covariance[: self.rank, : self.rank] - VARIANCE_RATIO * usual
        )
        if self.rank == 1 or values[-1] < VARIANCE_EXCESS:
            return None
        return np.asarray(rotation[:-1, :-1].conj().T @ vectors[:, -1])

    def rotated(self) -> tuple["Posterior", Array]:
        """Return the same model on the axes where its prior is diagonal, and that rotation."""
        centred = self.loadings - self.prior_mean
        rotation = np.eye(self.rank + 1, dtype=self.basis.dtype)
        rotation[:-1, :-1] = np.linalg.eigh((centred.conj().T / self.noise) @ centred)[1]
        return replace(self, basis=self.basis @ rotation), rotation

    def with_more(self, loadings: Array) -> "Posterior":
        """Add components, whose variance comes out of the noise."""
        noise = self.noise * max(1 - self.relative_size(loadings), NOISE_SHARE)
        return replace(self, basis=np.c_[self.loadings, loadings, self.basis[:, -1]], noise=noise)

    def without(self, direction: Array) -> "Posterior":
        """Drop a direction of the coefficients."""
        others = np.linalg.qr(direction[:, None], mode="complete")[0][:, 1:]
        noise = self.noise + NOISE_SHARE * np.mean(np.abs(self.loadings @ direction) ** 2)
        basis = np.c_[self.loadings @ others, self.basis[:, -1]]
        return replace(self, basis=basis, noise=noise).rotated()[0]
