"""A weighted average of Gaussian mixtures and of one subspace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._input import Array, Rows
from .._tracking import Subspace
from .coding import Coding
from .members import CodedRows, Member, batches
from .randomness import draw_index
from .stacking import HeldOutErrors, Trial, blend
from .warp import Warp


@dataclass(frozen=True)
class Ensemble:
    """The members and their weights. Its methods take coded rows, with NaN for missing values."""

    coding: Coding
    warp: Warp
    groups: list[list[Member]]  # one group for each configuration, with equal weights within it
    subspace: Subspace | None  # of the numeric columns; it counts as the last configuration
    record: HeldOutErrors  # gives the weights and the calibration

    @cached_property
    def weights(self) -> Array:
        """Each configuration's weight in each coded column."""
        return self.record.weights[self.coding.is_indicator.astype(int)].T

    def prediction(self, config: int, coded: CodedRows) -> Array:
        """Return one configuration's means and variances for the missing values, stacked."""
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
        if n < coded.Z.shape[1]:  # take the categorical columns from the first configuration
            moments[:, :, n:] = self.prediction(0, coded)[:, :, n:]
        return moments

    def moments(self, Z: Array) -> tuple[Array, Array]:
        """Return the means and the standard deviations of the missing values."""
        coded, used = CodedRows(Z, self.warp), np.flatnonzero(self.weights.any(axis=1)).tolist()
        moments = np.array([self.prediction(config, coded) for config in used])
        means, variances = blend(self.weights[used, None], moments)
        stds, n = np.sqrt(variances), len(self.coding.numbers)
        means[:, :n] += self.record.biases * stds[:, :n]
        return means, self.record.inflation * stds

    def drawn(self, Z: Array, uniform: Array) -> Array:
        """Draw a member for each row, and then one of the member's components.

        `uniform` has one number for the member, and two for each column. Return three arrays: the
        component's means minus the member's, the component's standard deviations, and standard
        normal noise with the component's correlations. The first two are divided by the member's
        standard deviations.
        """
        members = [member for group in self.groups for member in group]
        sizes = [len(group) for group in self.groups]
        weights = np.repeat(self.record.weights[0, : len(sizes)] / sizes, sizes)
        weights[0] += 1e-9
        choices, result = draw_index(weights[None], uniform[:, 0]), np.zeros((3, *Z.shape))
        for choice in np.unique(choices):
            coded = CodedRows(Z[choices == choice], self.warp)
            first, second = np.split(uniform[choices == choice, 1:], 2, axis=1)
            (centres, own_variances), normals = members[choice].drawn(coded, first, ndtri(second))
            means, variances = members[choice].predict(coded)
            units = np.sqrt(variances + 1e-300)
            # Divide by the inflation, so that it widens the modes but does not move them.
            offsets = (centres - means) / (self.record.inflation * units)
            result[:, choices == choice] = offsets, np.sqrt(own_variances) / units, normals
        return result

    def _held_out(self, hidden: Array) -> Array:
        return np.asarray(hidden[:, self.coding.sources] & ~self.coding.is_mean)

    def trial(self, Z: Array, hidden: Array) -> Trial:
        """Hide the entries of the table that `hidden` marks, and predict them."""
        rows = hidden.any(axis=1)
        Z, hidden = Z[rows], hidden[rows]
        Z_train, cells = np.where(hidden[:, self.coding.sources], np.nan, Z), self._held_out(hidden)
        parts = [np.empty((len(self.weights), 2, 0))]
        for span in batches(*cells.shape):
            coded, configs = CodedRows(Z_train[span], self.warp), range(len(self.weights))
            parts.append(np.array([self.prediction(i, coded)[:, cells[span]] for i in configs]))
        return Trial(Z[cells], np.concatenate(parts, axis=2), cells.nonzero()[1])

    def blended(self, trial: Trial, hidden: Array) -> Array:
        """Return the ensemble's means for the entries of a trial, placed in their coded rows."""
        cells = self._held_out(hidden)
        means, weights = np.zeros(cells.shape), self.weights[:, trial.columns]
        means[cells] = blend(weights, trial.moments)[0]
        return means
