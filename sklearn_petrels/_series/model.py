"""The time-series model behind TemporalImputer, on float64 arrays with NaN for holes.

Three sets of chains estimate every entry, and their leave-one-out errors weigh them:

- *joint* chains follow the subspace's coefficients and each feature's residual;
- *lone* chains follow each feature by itself, and take over where the subspace fails;
- *seasonal* chains are joint chains on what is left of the rows after the echo of other
  cycles is taken away.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._base import SubspaceTransformer, factor_model
from .._input import Array
from .chains import Chains, Estimates, first_guess
from .seasons import NO_SEASONS, Seasons, find_seasons

FIT_STEPS = (1.0, 1.0, 1.0, 0.5, 0.5, 0.3)
INCREDIBLE = 6.0  # standard deviations between two estimates of an entry
DISCOUNT = ([0.1], [1, -0.9])  # as a linear filter: the mean of the last ten rows or so


class Beliefs(NamedTuple):
    """What a filter carries from one row to the next."""

    lone: Array
    joint: Array
    seasonal: Array
    evidence: Array  # (1, 2, n_features): the state of the DISCOUNT filter on `_evidence`


class Model(NamedTuple):
    """Everything that is learned from the rows."""

    mean: Array  # (n_features,)
    scale: Array  # (n_features,)
    lone: Chains
    joint: Chains
    seasonal: Chains
    seasons: Seasons
    blend: Array  # (n_features,): the share of the seasonal estimate

    def prior(self) -> Beliefs:
        """Return the beliefs before any row."""
        evidence = np.zeros((1, 2, len(self.mean)))
        return Beliefs(self.lone.prior(), self.joint.prior(), self.seasonal.prior(), evidence)

    def smooth(self, X: Array) -> Array:
        """Estimate each row from all rows."""
        estimates = self._smooth_plain(X)
        if self.blend.any():
            echo = self.seasons.echo(_filled(X, estimates), causal=False)
            rest = self.seasonal.smooth((X - echo) / self.scale).values
            estimates += self.blend * _change(estimates, echo + self.scale * rest)
        return estimates

    def filter(self, X: Array, beliefs: Beliefs, history: Array) -> Array:
        """Estimate each row from the rows up to it, updating `beliefs` and `history`.

        `history` holds the earlier rows, completed, and ends with room for X.
        """
        estimates, start = self._filter_plain(X, beliefs), len(history) - len(X)
        history[start:] = _filled(X, estimates)
        if self.blend.any():
            echo = self.seasons.echo(history, causal=True, start=start)
            rest = self.seasonal.filter((X - echo) / self.scale, beliefs.seasonal).values
            estimates += self.blend * _change(estimates, echo + self.scale * rest)
        return estimates

    def _smooth_plain(self, X: Array) -> Array:
        X = (X - self.mean) / self.scale
        lone, joint = self.lone.smooth(X), self.joint.smooth(X).values
        evidence = _evidence(X, lone.values, joint)
        before, after = (lfilter(*DISCOUNT, e, axis=0) for e in (evidence, evidence[::-1]))
        return self.mean + self.scale * _guarded(lone, joint, (before + after[::-1]) / 2)

    def _filter_plain(self, X: Array, beliefs: Beliefs) -> Array:
        X = (X - self.mean) / self.scale
        lone, joint = self.lone.filter(X, beliefs.lone), self.joint.filter(X, beliefs.joint).values
        # Scales from the past can be far too small, and the joint chains then run away.
        joint = np.where(np.abs(joint - lone.values) > INCREDIBLE, lone.values, joint)
        evidence = _evidence(X, lone.values, joint)
        recent, beliefs.evidence[:] = lfilter(*DISCOUNT, evidence, axis=0, zi=beliefs.evidence)
        return self.mean + self.scale * _guarded(lone, joint, recent)


def _filled(X: Array, estimates: Array) -> Array:
    return np.where(np.isnan(X), estimates, X)


def _change(old: Array, new: Array) -> Array:
    """Return new - old, or zero where either is unknown."""
    return _filled(new - old, np.zeros(1))


def _evidence(X: Array, old: Array, new: Array) -> Array:
    """Return pairs whose sums' ratio is how far it pays to go from `old` towards `new`."""
    offered = _change(old, new) * ~np.isnan(X)
    return np.stack([offered * _change(old, X), offered**2], axis=1)


def _guarded(lone: Estimates, joint: Array, evidence: Array) -> Array:
    """Fall back on the lone estimates as far as the joint ones have been wrong nearby.

    The lone chain's own doubt counts for the joint one, and decides in a long outage.
    """
    trust = (evidence[:, 0] + lone.doubts) / (evidence[:, 1] + lone.doubts)
    return lone.values + np.clip(trust, 0, 1) * (joint - lone.values)


def _typical(values: Array) -> float:
    """Return the best guess for a feature never seen, from the values of the others."""
    return float(np.median(values)) if len(values) else 0.0


def _first_model(mean: Array, scale: Array, factors: Array, noise: Array, flat: Array) -> Model:
    lone = first_guess(factors[:0], np.ones_like(mean), flat)
    joint = first_guess(factors, noise, flat)
    return Model(mean, scale, lone, joint, joint, NO_SEASONS, np.zeros_like(mean))


def blank_model(row: Array, rank: int) -> Model:
    """Return the model of a stream that begins with `row`: every feature keeps its value."""
    ones = np.ones(len(row))
    mean = _typical(row[~np.isnan(row)]) * ones
    return _first_model(mean, ones, np.zeros((rank, len(row))), ones, ones > 0)


def _static_model(X: Array, estimator: SubspaceTransformer, seen: Array) -> Model:
    """Return the estimator's model of X, with a guess at the time structure."""
    mean, factors, noise = factor_model(estimator)
    mean, factors = np.where(seen, mean, _typical(mean[seen])), seen * factors
    spread = np.nansum((X - mean) ** 2, axis=0) / np.maximum(np.sum(~np.isnan(X), axis=0), 1)
    scale = np.sqrt(np.maximum(spread, np.sum(factors**2, axis=0)))
    flat = scale <= 1e-13 * np.abs(mean) + 1e-50  # mere rounding, or too small to divide by
    scale[flat] = 1
    noise = np.minimum(noise, scale**2) / scale**2
    return _first_model(mean, scale, factors / scale, noise, flat)


def fit(X: Array, estimator: SubspaceTransformer, seen: Array) -> Model:
    """Learn to smooth X about the estimator's subspace, given the features ever `seen`."""
    guess = _static_model(X, estimator, seen)
    model = _learn_plain(X, guess, guess, FIT_STEPS)
    estimates = model._smooth_plain(X)
    completed = _filled(X, estimates)
    seasons = find_seasons((completed - model.mean) / model.scale)
    if not len(seasons.lags):
        return model
    rest = (X - seasons.echo(completed, causal=False)) / model.scale
    seasonal = guess.joint.learn(rest, model.joint, FIT_STEPS)
    blend = _blend((X - estimates) / model.scale, rest - seasonal.smooth(rest).values)
    return model._replace(seasonal=seasonal, seasons=seasons, blend=blend)


def update(
    previous: Model,
    X: Array,
    history: Array,
    estimator: SubspaceTransformer,
    seen: Array,
    steps: Sequence[float],
) -> Model:
    """Learn to filter X, the last rows of the completed `history`, from a previous model."""
    guess = _static_model(X, estimator, seen)
    model = _learn_plain(X, guess, previous, steps)
    seasons = find_seasons((history - model.mean) / model.scale)
    if not len(seasons.lags):
        return model
    rest = (X - seasons.echo(history, causal=True, start=len(history) - len(X))) / model.scale
    seasonal = guess.joint.learn(rest, previous.seasonal, steps)
    blend = _blend(
        (X - model._filter_plain(X, model.prior())) / model.scale,
        rest - seasonal.filter(rest, seasonal.prior()).values,
    )
    return model._replace(seasonal=seasonal, seasons=seasons, blend=blend)


def _learn_plain(X: Array, guess: Model, start: Model, steps: Sequence[float]) -> Model:
    X = (X - guess.mean) / guess.scale
    joint = guess.joint.learn(X, start.joint, steps)
    return guess._replace(lone=guess.lone.learn(X, start.lone, steps), joint=joint, seasonal=joint)


def _blend(plain: Array, seasonal: Array) -> Array:
    """Return the share of the seasonal estimate that leaves least error, from both errors."""
    gain = plain - seasonal
    return np.clip(np.nansum(gain * plain, axis=0) / (np.nansum(gain**2, axis=0) + 1e-30), 0, 1)
