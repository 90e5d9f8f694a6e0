"""A blend of mixtures and of one subspace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._input import Array, Rows
from .._tracking import Subspace
from .coding import Coding
from .members import CodedRows, Member, batches
from .randomness import chosen
from .stacking import HeldOutErrors, Trial, blend
from .warp import Warp


@dataclass(frozen=True)
class Ensemble:
    """Its methods take coded rows, with NaN in the holes."""

    coding: Coding
    warp: Warp
    groups: list[list[Member]]  # each follows one configuration, and its members count alike
    subspace: Subspace | None  # on the numbers; it comes last among the configurations
    record: HeldOutErrors

    @cached_property
    def weights(self) -> Array:
        """Each configuration's weight in each coded column."""
        return self.record.weights[self.coding.is_indicator.astype(int)].T

    def prediction(self, config: int, coded: CodedRows) -> Array:
        """Return one configuration's means and variances for the holes, stacked."""
        if config < len(self.groups):
            group = self.groups[config]
            moments = np.array([member.predict(coded) for member in group])
            if len(group) == 1:
                return np.asarray(moments[0])
            return np.array(blend(np.array(1 / len(group)), moments))
        assert self.subspace is not None
        coding, n = self.coding, len(self.coding.numbers)
        view, rows = self.subspace.view, Rows(coding.compressed(coded.Z), coded.Z.dtype)
        means, stds = view.completed(rows), view.stds(rows)
        moments = np.zeros((2, *coded.Z.shape))
        moments[0, :, :n] = coding.rescaled(means)
        moments[1, :, :n] = (stds / np.where(coding.units, coding.units, np.inf)) ** 2
        if n < coded.Z.shape[1]:  # it says nothing of levels, and borrows one
            moments[:, :, n:] = self.prediction(0, coded)[:, :, n:]
        return moments

    def moments(self, Z: Array) -> tuple[Array, Array]:
        """Return the holes' means and deviations."""
        coded, used = CodedRows(Z, self.warp), np.flatnonzero(self.weights.any(axis=1)).tolist()
        moments = np.array([self.prediction(config, coded) for config in used])
        means, variances = blend(self.weights[used, None], moments)
        stds, n = np.sqrt(variances), len(self.coding.numbers)
        means[:, :n] += self.record.biases * stds[:, :n]
        return means, self.record.widening * stds

    def drawn(self, Z: Array, uniform: Array) -> Array:
        """Draw a member for each row, and a component of that. `uniform` has two for each column.

        Return the component's means and deviations, both in the member's own deviations and the
        first from its own means, and standard normal noise with the component's correlations.
        """
        members = [member for group in self.groups for member in group]
        sizes = [len(group) for group in self.groups]
        odds = np.repeat(self.record.weights[0, : len(sizes)] / sizes, sizes)
        odds[0] += 1e-9
        lots, result = chosen(odds[None], uniform[:, 0]), np.zeros((3, *Z.shape))
        for lot in np.unique(lots):
            coded = CodedRows(Z[lots == lot], self.warp)
            first, second = np.split(uniform[lots == lot, 1:], 2, axis=1)
            (centres, spreads), normals = members[lot].drawn(coded, first, ndtri(second))
            means, variances = members[lot].predict(coded)
            units = np.sqrt(variances + 1e-300)
            offsets = (centres - means) / (self.record.widening * units)  # the modes stay put
            result[:, lots == lot] = offsets, np.sqrt(spreads) / units, normals
        return result

    def _held_out(self, hidden: Array) -> Array:
        return np.asarray(hidden[:, self.coding.sources] & ~self.coding.is_mean)

    def trial(self, Z: Array, hidden: Array) -> Trial:
        """Hide the entries of the table that `hidden` marks, and predict them."""
        rows = hidden.any(axis=1)
        Z, hidden = Z[rows], hidden[rows]
        thinned, cells = np.where(hidden[:, self.coding.sources], np.nan, Z), self._held_out(hidden)
        parts = [np.empty((len(self.weights), 2, 0))]
        for span in batches(*cells.shape):
            coded, configs = CodedRows(thinned[span], self.warp), range(len(self.weights))
            parts.append(np.array([self.prediction(i, coded)[:, cells[span]] for i in configs]))
        return Trial(Z[cells], np.concatenate(parts, axis=2), cells.nonzero()[1])

    def blended(self, trial: Trial, hidden: Array) -> Array:
        """Return the blend's means for the entries of a trial, in their coded rows."""
        cells = self._held_out(hidden)
        means, weights = np.zeros(cells.shape), self.weights[:, trial.columns]
        means[cells] = blend(weights, trial.moments)[0]
        return means
