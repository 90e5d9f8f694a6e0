"""The result of a batch solver, and its conversion to a `State` that a stream can continue."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from .._input import Array
from .._model import Settings, State
from .._model.initialisation import random_components
from .._model.view import unknown_variance
from .problem import Problem

MIN_NOISE = 1e-28  # as a share of an entry's variance: the size of rounding error
GUESSED_NOISE = 0.5  # the share of the variance that is taken as noise for a basis not yet fitted


def student_factor(freedom: Array | float) -> Array:
    """Return (t / z)² at 95%: the inflation of a variance with these degrees of freedom."""
    return np.asarray((special.stdtrit(np.maximum(freedom, 2), 0.975) / special.ndtri(0.975)) ** 2)


def _undetermined_variance(problem: Problem, variances: Array) -> Array:
    """Return the variance of the components that each column has too few entries to determine.

    The unit of such a column is uncertain too. Unless all this counts as noise, the column would
    dominate the coefficients of new rows.
    """
    count = problem.summary.count
    unknown = unknown_variance(variances, count - problem.settings.center) / len(count)
    unknown *= problem.summary.varies | (count == 1)
    few = np.flatnonzero(unknown)
    unknown[few] *= student_factor(count[few])
    return np.asarray(unknown)


@dataclass(frozen=True)
class Estimate:
    """Rows are ``offset + directions @ a`` plus noise, in the units of a `Problem`."""

    offset: Array
    directions: Array  # (n_features, rank), linearly independent
    variances: Array  # of the independent coefficients, in decreasing order
    noise: Array  # each feature's variance
    shrinkage: Array | None = None  # the prior is variances / shrinkage; see `calibrate`
    is_calibrated: bool = False  # the noise already comes from leave-one-out errors
    prior_rows: float = 0.0  # the weight of the prior on a feature's loadings, in rows

    @classmethod
    def blank(cls, problem: Problem) -> "Estimate":
        """Return the model of rank zero: the columns' means."""
        directions = np.empty((problem.n_features, 0), problem.offset.dtype)
        return cls(problem.offset, directions, np.empty(0), np.ones(problem.n_features))

    @classmethod
    def guessed(cls, problem: Problem, components: Array) -> "Estimate":
        """Return a model with the data's mean and total variance, along these components."""
        rank, n_features = components.shape
        directions = linalg.qr(components.T, mode="economic")[0]
        variances = np.full(rank, (1 - GUESSED_NOISE) * n_features / rank)
        return cls(problem.offset, directions, variances, np.full(n_features, GUESSED_NOISE))

    @property
    def rank(self) -> int:
        return len(self.variances)

    def padded(self, problem: Problem) -> "Estimate":
        """Pad the model to the requested rank, with components that have no variance."""
        rank = max(self.rank, 1 if problem.finds_rank else problem.rank)
        if rank == self.rank:
            return self
        spare = random_components(rank - self.rank, problem.rows, problem.random).T
        idle = linalg.qr(np.c_[self.directions, spare], mode="economic")[0][:, self.rank :]
        return self._with(np.c_[self.directions, idle], np.pad(self.variances, (0, idle.shape[1])))

    def leading(self, rank: int, n_seen: int) -> "Estimate":
        """Count all but the first components as noise. The directions must be orthonormal."""
        spare = self.variances[rank:].sum() / max(n_seen - rank, 1)
        kept = self._with(self.directions[:, :rank], np.maximum(self.variances[:rank] - spare, 0))
        return replace(kept, noise=self.noise + spare)

    def _with(self, directions: Array, variances: Array) -> "Estimate":
        shrinkage = self.shrinkage
        if shrinkage is not None:
            shrinkage = np.r_[shrinkage, np.ones(len(variances))][: len(variances)]
        return replace(self, directions=directions, variances=variances, shrinkage=shrinkage)

    def bind(self, settings: Settings, scale: Array, count: Array) -> State:
        """Return a minimal state for solving rows, without orthonormalising the directions."""
        rank, state = self.rank, State.start(self.directions.T, settings, correlations=False)
        state.basis[:, rank], state.scale[:] = self.offset.conj(), scale
        state.features["count"] = count
        state.features["noise"] = settings.per_feature * self.noise
        state.tally["noise"] = count @ self.noise / count.sum()
        state.moments[range(rank), range(rank)] = self.variances
        state.moments[rank, rank] = settings.center
        state.set_prior(state.covariance)
        return state

    def state(self, problem: Problem) -> State:
        """Return the model, as if each row had been streamed once."""
        settings, summary, unit = problem.settings, problem.summary, problem.unit
        noise = np.maximum(self.noise, MIN_NOISE)
        if settings.scale or settings.per_feature:
            noise += _undetermined_variance(problem, self.variances)
        if not settings.scale:  # back to the data's units
            factor = unit
        elif settings.per_feature:
            factor = np.ones_like(unit)
        else:  # to units in which all features have the same noise
            factor = np.sqrt(np.exp(np.mean(np.log(noise))) / noise)
        size = np.sqrt(np.mean(factor**2))
        energy = summary.count @ (problem.variances * factor**2) / summary.n_entries
        rank, noise = self.rank, noise * factor**2 * (energy > 0)
        state = Estimate(
            self.offset * factor,
            self.directions * (factor / size)[:, None],
            self.variances * size**2 * (energy > 0),
            noise,
        ).bind(settings, unit / factor, summary.count)
        prior = state.covariance / (1 if self.shrinkage is None else self.shrinkage)
        state.basis[:], change = state.orthonormal_form()
        state.moments[:], R = change @ state.moments @ change.conj().T, change[:rank, :rank]
        state.set_prior(R @ prior @ R.conj().T)
        if not settings.learns_alpha:  # unshrunken coefficients include noise
            state.moments[:rank, :rank] += (state.basis[:, :rank].T * noise) @ state.directions
        tally, n_rows, n_entries = state.tally, summary.n_rows, summary.n_entries
        tally["steps"] = tally["age"] = tally["weight"] = n_rows
        tally["entries"], tally["energy"], tally["borrows"] = n_entries, energy, settings.center
        tally["complete"] = summary.is_complete and settings.ridge == 0
        tally["usual_weight"] = problem.unit_weight
        tally["freedom"] = max(n_entries - n_rows * rank, n_rows)
        tally["ridge"] = state.features["ridge"] = settings.ridges(problem.rows.shape[0] - 1, 1)[0]
        return state
