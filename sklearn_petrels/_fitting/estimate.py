"""What a static fit finds, and the state that a stream can go on from."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from .._input import Array
from .._model import Settings, State
from .problem import Problem

LEAST_NOISE = 1e-28  # of an entry's variance: rounding error
FEW_ENTRIES, RARE = 10, 0.995  # that give a column its unit; and a quantile of a new entry


def _doubt_of_units(problem: Problem) -> Array | float:
    """Return a factor on the noise of columns whose unit comes from far fewer entries than most.

    Two close entries make a tiny unit, in which a new one would dictate its row. Student's t
    says how far out that may be. A sparse matrix has a prior for this instead.
    """
    summary, settings = problem.summary, problem.settings
    if summary.is_sparse or not (settings.scale or settings.per_feature):
        return 1.0
    usual = min(np.median(summary.count), FEW_ENTRIES)
    if not (thin := summary.varies & (summary.count < usual) & (summary.count > 1)).any():
        return 1.0
    factors = np.ones(len(thin))
    factors[thin] = special.stdtrit(summary.count[thin] - 1, RARE) / special.stdtrit(
        usual - 1, RARE
    )
    return factors**2


@dataclass(frozen=True)
class Estimate:
    """Rows are ``offset + directions @ a`` plus noise, in the units of a `Problem`."""

    offset: Array
    directions: Array  # (n_features, rank), linearly independent
    variances: Array  # of the independent coefficients, falling
    noise: Array  # each feature's variance
    trust: Array | float = 1.0  # each feature's mean Huber weight
    is_near: bool = False  # a start that is near to where passes would end
    shrinkage: float | None = None  # of the prior, if left-out errors have set it and the noise

    @property
    def rank(self) -> int:
        return len(self.variances)

    def orthonormal(self) -> "Estimate":
        """Return nearly the same model, on orthonormal directions."""
        roots = self.directions * np.sqrt(self.variances + self.noise.min())
        directions, sizes, _ = linalg.svd(roots, full_matrices=False)
        return replace(self, directions=directions, variances=sizes**2)

    def leading(self, rank: int) -> "Estimate":
        """Count all but the first components as noise. The directions must be orthonormal."""
        spare = self.variances[rank:].sum() / max(len(self.noise) - rank, 1)
        variances = np.maximum(self.variances[:rank] - spare, 0)
        kept = self.directions[:, :rank]
        return replace(self, directions=kept, variances=variances, noise=self.noise + spare)

    def bind(self, settings: Settings, scale: Array, count: Array) -> State:
        """Return just enough of a state to solve rows, with the directions as they are."""
        rank, state = self.rank, State.start(self.directions.T, settings, memory=False)
        state.basis[:, rank], state.scale[:] = self.offset.conj(), scale
        state.features["count"], state.features["trust"] = count, self.trust
        state.features["noise"] = settings.per_feature * self.noise
        state.tally["noise"] = count @ self.noise / count.sum()
        state.moments[range(rank), range(rank)] = self.variances
        state.moments[rank, rank] = settings.center
        state.set_prior(state.covariance)
        return state

    def state(self, problem: Problem) -> State:
        """Return the model, as if each row had been streamed once."""
        settings, summary, unit = problem.settings, problem.summary, problem.unit
        noise = np.maximum(self.noise, LEAST_NOISE) * _doubt_of_units(problem)
        if not settings.scale:  # back to the data's units
            factor = unit
        elif settings.per_feature:
            factor = np.ones_like(unit)
        else:  # to units in which the noise is one level
            factor = np.sqrt(np.exp(np.mean(np.log(noise))) / noise)
        size = np.sqrt(np.mean(factor**2))
        energy = summary.count @ (problem.variances * factor**2) / summary.n_entries
        state = Estimate(
            self.offset * factor,
            self.directions * (factor / size)[:, None],
            self.variances * size**2 * (energy > 0),
            noise * factor**2 * (energy > 0),
            self.trust,
        ).bind(settings, unit / factor, summary.count)
        state.orthonormalise(state.kernel(settings))
        state.set_prior(state.covariance / (self.shrinkage or 1))
        tally, n_rows, n_entries = state.tally, summary.n_rows, summary.n_entries
        tally["steps"] = tally["age"] = tally["weight"] = n_rows
        tally["entries"], tally["energy"] = n_entries, energy
        tally["freedom"] = max(n_entries - n_rows * self.rank, n_rows)
        tally["ridge"] = state.features["ridge"] = settings.ridges(problem.rows.shape[0] - 1, 1)[0]
        return state
