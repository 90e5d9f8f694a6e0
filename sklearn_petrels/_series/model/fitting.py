"""Learn a model: from all rows to smooth them, or from the latest to filter the next."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._input import Array
from ..._model.view import FactorModel
from ..axis.timeline import Timeline
from .incremental import ROWS_PER_STEP, Incremental, finish, pieces
from .model import SWEEPS, Model, filled
from .processes import PERSISTENT, Estimates, Processes, first_guess
from .seasons import NO_SEASONS, History, find_seasons
from .warp import Warp

# The sizes of the rounds of `Processes.learn`: enough to choose a warp and a basis, then to settle.
ROUGH_STEPS, FINE_STEPS = (1.0, 1.0), (1.0, 0.7, 0.5, 0.3)
# A series with rows to spare ends with these rounds on a larger sample. They settle the small
# white noise of smooth processes, which few rows cannot tell from none.
LAST_STEPS, MOST_STRETCHES = (0.5, 0.3, 0.2), 32
STREAM_STEPS = (0.7,)  # one round follows a drift, since each starts from the last
STRETCH = 512  # rows: long enough to show how persistent a process is
N_STRETCHES = 8  # bring the four parameters of a process near to their best
TRIAL = 256  # the latest rows, on which a stream compares estimates
SEASONAL_FEATURES = 32  # in which a stream looks for seasons; they are common to all
WORTHWHILE = 0.002  # of the squared error, which seasons must save to double a smoother's cost


def _typical(values: Array) -> float:
    """Return the best guess for a feature never seen, from the levels of the others.

    It is their median as far as they agree. Features in different units share only zero.
    """
    median = float(np.median(values)) if len(values) else 0.0
    if median == 0:
        return median
    discord = min(float(np.median(np.abs(values - median))), abs(median)) / median
    return median * (1 - discord**2)


def _first_model(mean: Array, scale: Array, factors: Array, noise: Array, flat: Array) -> Model:
    univariate = first_guess(factors[:0], np.ones_like(mean), flat)
    joint, zeros = first_guess(factors, noise, flat), np.zeros_like(mean)
    return Model(Warp(mean, scale, zeros), univariate, joint, joint, NO_SEASONS, zeros)


def blank_model(row: Array, rank: int) -> Model:
    """Return the model of a stream that begins with `row`: every feature keeps its value."""
    ones = np.ones(len(row))
    mean = _typical(row[~np.isnan(row)]) * ones
    return _first_model(mean, ones, np.zeros((rank, len(row))), ones, ones > 0)


def static_model(X: Array, subspace: FactorModel, seen: Array) -> Model:
    """Return the subspace's model of X, with a guess at the time structure."""
    mean, factors, noise = subspace
    mean, factors = np.where(seen, mean, _typical(mean[seen])), seen * factors
    spread = np.nansum((X - mean) ** 2, axis=0) / np.maximum(np.sum(~np.isnan(X), axis=0), 1)
    scale = np.sqrt(np.maximum(spread, np.sum(factors**2, axis=0)))
    flat = scale <= 1e-13 * np.abs(mean) + 1e-50  # mere rounding, or too small to divide by
    scale[flat] = 1
    noise = np.minimum(noise, scale**2) / scale**2
    return _first_model(mean, scale, factors / scale, noise, flat)


def fit(
    X: Array, line: Timeline, subspace: FactorModel, cycles: Sequence[float]
) -> tuple[Model, Estimates]:
    """Learn to smooth X about a subspace. Return its `smooth_plain` too."""
    guess = static_model(X, subspace, np.count_nonzero(~np.isnan(X), axis=0) > 0)
    rows, sample = line.stretches(N_STRETCHES, STRETCH)
    model = finish(_learn_plain(guess.warp.forward(X[rows]), sample, guess, guess, ROUGH_STEPS))
    warp = finish(_best_warp(X[rows], sample, model, model.warp.bent(X, line)))
    Y = warp.forward(X)
    loadings = _by_speed(Y[rows], sample, guess.joint, model.joint)
    guess = guess._replace(warp=warp, joint=Processes(loadings, guess.joint.parameters))
    start = np.vstack(
        [guess.joint.parameters[: len(loadings)], model.joint.parameters[len(loadings) :]]
    )
    model = model._replace(joint=Processes(loadings, start))
    model = finish(_learn_plain(Y[rows], sample, guess, model, FINE_STEPS))
    more, larger = line.stretches(MOST_STRETCHES, STRETCH)
    if len(more) > len(rows):
        model = finish(_learn_plain(Y[more], larger, guess, model, LAST_STEPS))
    plain = model.smooth_plain(Y, line)
    completed = model.completed(X, plain)
    seasons = finish(find_seasons(completed, model.warp, line, cycles))
    if not len(seasons.lags):
        return model, plain
    model = model._replace(seasons=seasons)
    rest = Y[rows] - model.seasonal_mean(History.of(completed, line), line.take(rows), causal=False)
    seasonal = finish(guess.joint.learn(rest, sample, model.joint, FINE_STEPS))
    errors = rest - seasonal.smooth(rest, sample, SWEEPS).values
    misses = (Y - plain.values)[rows]
    blend = _blend(misses, errors)
    if np.nansum((blend * (misses - errors)) ** 2) >= WORTHWHILE * np.nansum(misses**2):
        return model._replace(seasonal=seasonal, blend=blend), plain
    if model.has_profile(line):
        rest = (Y - model.baseline(Y, line, plain))[more]
        seasonal = finish(guess.joint.learn(rest, larger, model.joint, LAST_STEPS))
    return model._replace(seasonal=seasonal), plain


def _by_speed(Y: Array, line: Timeline, guess: Processes, learned: Processes) -> Array:
    """Return loadings whose coefficients are uncorrelated, and so are their changes.

    Each process then has one speed of its own, where a principal component mixes several.
    """
    loadings, identity = guess.loadings, np.eye(len(guess.loadings))
    weighted = loadings * np.exp(-2 * (guess.parameters[len(loadings) :, 3] - PERSISTENT[3]))
    completed = filled(Y, learned.smooth(Y, line, sweeps=2).values)
    Z = completed @ np.linalg.solve(weighted @ loadings.T + identity, weighted).T
    changes = np.diff(Z, axis=0)[np.diff(line.series) == 0]
    # The ridge keeps a component that the rows do not use from being blown up.
    _, basis = linalg.eigh(changes.T @ changes / len(Z), Z.T @ Z / len(Z) + 1e-3 * identity)
    return np.linalg.solve(basis, loadings)


def refit_model(
    previous: Model,
    X: Array,
    history: Array,
    line: Timeline,
    subspace: FactorModel,
    seen: Array,
    cycles: Sequence[float],
) -> Incremental[Model]:
    """Learn to filter X, the last rows of the completed `history`, from a previous model."""
    recent = line.take(slice(len(history) - len(X), None))
    rows, sample = recent.stretches(N_STRETCHES, STRETCH // 4)
    guess, X = static_model(X, subspace, seen), X[rows]
    trial = slice(max(len(X) - TRIAL, 0), None)
    bent = yield from _bent(guess.warp, X, sample)
    model = guess._replace(joint=Processes(guess.joint.loadings, previous.joint.parameters))
    warp = yield from _best_warp(X[trial], sample.take(trial), model, bent)
    guess = guess._replace(warp=warp)
    yield
    Y = guess.warp.forward(X)
    model = yield from _learn_plain(Y, sample, guess, previous, STREAM_STEPS)
    some = slice(None, None, -(-X.shape[1] // SEASONAL_FEATURES))
    seasons = yield from find_seasons(history[:, some], model.warp.of(some), line, cycles)
    if not len(seasons.lags):
        return model
    model, index = model._replace(seasons=seasons), History.of(history, line)
    rest = np.empty_like(Y)
    for span in pieces(len(Y), 2 * ROWS_PER_STEP):
        yield
        rest[span] = Y[span] - model.seasonal_mean(index, recent.take(rows[span]), causal=True)
    seasonal = yield from guess.joint.learn(rest, sample, previous.seasonal, STREAM_STEPS)
    model = model._replace(seasonal=seasonal)
    Y, rest, sample = Y[trial], rest[trial], sample.take(trial)
    beliefs, errors = model.prior(sample.n_series), np.empty((2, *Y.shape))
    for span in pieces(len(Y)):
        yield
        errors[0, span] = Y[span] - model.filter_plain(Y[span], sample.take(span), beliefs).values
        yield
        estimates = seasonal.filter(rest[span], sample.take(span), beliefs.seasonal)
        errors[1, span] = rest[span] - estimates.values
    return model._replace(blend=_blend(*errors))


def _bent(warp: Warp, X: Array, line: Timeline) -> Incremental[Warp]:
    parts = []
    for features in pieces(X.shape[1]):
        yield
        parts.append(warp.of(features).bent(X[:, features], line))
    return Warp(*map(np.concatenate, zip(*parts, strict=True)))


def _best_warp(X: Array, line: Timeline, model: Model, bent: Warp) -> Incremental[Warp]:
    """Return the bent warp, if it leaves less error. It may spoil the features' relations."""
    if not bent.bend.any():
        return model.warp
    errors = np.full((2, X.shape[1]), 1e-12)
    for warp, total in zip((model.warp, bent), errors, strict=True):
        beliefs = model.joint.prior(line.n_series)
        for span in pieces(len(X)):
            yield
            estimates = model.joint.filter(warp.forward(X[span]), line.take(span), beliefs)
            misses = (warp.backward(estimates).values - X[span]) / model.warp.scale
            total += np.nansum(misses**2, axis=0)
    return bent if np.mean(np.log(errors[1] / errors[0])) < 0 else model.warp


def _learn_plain(
    Y: Array, line: Timeline, guess: Model, start: Model, steps: Sequence[float]
) -> Incremental[Model]:
    univariate = yield from guess.univariate.learn(Y, line, start.univariate, steps)
    joint = yield from guess.joint.learn(Y, line, start.joint, steps)
    return guess._replace(univariate=univariate, joint=joint, seasonal=joint)


def _blend(plain: Array, seasonal: Array) -> Array:
    """Return the share of the seasonal estimate that leaves least error, from both errors."""
    gain = plain - seasonal
    return np.clip(np.nansum(gain * plain, axis=0) / (np.nansum(gain**2, axis=0) + 1e-30), 0, 1)
