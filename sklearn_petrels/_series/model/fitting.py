"""Fit a model: to all rows for smoothing, or to a stream's latest rows for filtering."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from ..._input import Array
from ..._model.view import FactorModel
from ..axis.timeline import Timeline, cadences
from .cycles import find_seasons
from .dynamics import WANDERING
from .held_out import best_odds, held_out
from .incremental import ROWS_PER_STEP, Incremental, finish, pieces
from .model import Model, filled
from .processes import Estimates, Processes, first_guess
from .scoring import Round
from .seasons import History, Season, Seasons
from .warp import Warp

# Schedules of optimisation. Rough rounds suffice to choose a warp and a basis. Fine rounds find the
# kind of each process. All processes are updated at once and so overshoot together, which small
# rounds correct. A long series ends on a larger sample, which is needed to estimate the small white
# noise of smooth processes.
ROUGH_ROUNDS = [Round(1.5, 2)] * 2
SMALL_ROUNDS = [Round(0.5, 1), Round(0.3, 1), Round(0.3, 1)]
FINE_ROUNDS = [Round(1.5, 2), Round(1.0, 1, restarts=True), *SMALL_ROUNDS]
LAST_ROUNDS = [Round(1.0, 2), Round(0.5, 2)]
SEASONAL_ROUNDS = [Round(1.5, 2)], [Round(1.0, 2), Round(0.5, 1)]  # start from `plain`
# For `Model.own`.
OWN_QUICK_ROUNDS, OWN_FULL_ROUNDS = [Round(1.5, 2)], [Round(1.5, 4, restarts=True)]
STREAM_ROUNDS = [Round(1.0, 1)]  # one step is enough, since each refit starts from the last
ROUGH_SWEEPS = 2  # of the smoother, when its estimates are only averaged or compared
UNIT_ROOT = 5.0  # the first parameter of a level that persists for thousands of steps
CLEAR_ERROR_RATIO = 0.8  # a ratio of squared errors below this is not put down to chance
STRETCH = 512  # rows in a sampled stretch: enough to show how persistent a process is
N_STRETCHES, MAX_STRETCHES = 8, 32  # stretches for most rounds, and for LAST_ROUNDS
VALIDATION_ROWS = 2**12  # rows on which `fit` compares estimates with and without the season
STREAM_VALIDATION_ROWS = 256  # the latest rows, on which a stream compares candidate models
SEASONAL_FEATURES = 32  # the most features searched for seasons, which all features share


def _typical_level(values: Array) -> float:
    """Guess the level of a feature that was never observed, from the levels of the others.

    The guess is their median, shrunk towards zero if they disagree, as features in different units
    do.
    """
    median = float(np.median(values)) if len(values) else 0.0
    if median == 0:
        return median
    disagreement = min(float(np.median(np.abs(values - median))), abs(median)) / median
    return median * (1 - disagreement**2)


def _first_model(mean: Array, scale: Array, factors: Array, noise: Array, flat: Array) -> Model:
    warp, plain, d = Warp.straight(mean, scale), first_guess(factors, noise, flat), len(mean)
    own = first_guess(factors[:0], np.ones(d), flat)
    return Model(warp, plain, plain, own, Seasons.none(d), np.zeros(d))


def blank_model(row: Array, rank: int) -> Model:
    """Return the first model of a stream that begins with `row`: one random walk per feature."""
    ones = np.ones(len(row))
    mean = _typical_level(row[~np.isnan(row)]) * ones
    return _first_model(mean, ones, np.zeros((rank, len(row))), ones, ones > 0)


def batch_model(X: Array, subspace: FactorModel, seen: Array) -> Model:
    """Return a model of X with the given subspace, and an initial guess for the dynamics."""
    mean, factors, noise = subspace
    mean, factors = np.where(seen, mean, _typical_level(mean[seen])), seen * factors
    variance = np.nansum((X - mean) ** 2, axis=0) / np.maximum(np.sum(~np.isnan(X), axis=0), 1)
    scale = np.sqrt(np.maximum(variance, np.sum(factors**2, axis=0)))
    flat = scale <= 1e-13 * np.abs(mean) + 1e-50  # constant to rounding, or too small to divide by
    scale[flat] = 1
    noise = np.minimum(noise, scale**2) / scale**2
    return _first_model(mean, scale, factors / scale, noise, flat)


def fit(
    X: Array,
    line: Timeline,
    subspace: FactorModel,
    cycles: Sequence[float],
    log: Callable[[str], None],
) -> Model:
    """Fit a model for smoothing X, given its subspace. `log` reports progress."""
    log("fitting trends and autoregressions")
    model = batch_model(X, subspace, np.count_nonzero(~np.isnan(X), axis=0) > 0)
    (rows, sample), guess = line.stretches(N_STRETCHES, STRETCH), model.plain
    plain = finish(guess.learn(model.warp.forward(X[rows]), sample, guess, ROUGH_ROUNDS))
    warps = model.warp.candidates(X, line)
    warp = finish(_best_warp(X[rows], sample, model._replace(plain=plain), warps))
    Y, rank = warp.forward(X), len(guess.loadings)
    guess = Processes(_decorrelated_loadings(Y[rows], sample, guess, plain), guess.parameters)
    plain = Processes(guess.loadings, np.vstack([guess.parameters[:rank], plain.parameters[rank:]]))
    plain = finish(guess.learn(Y[rows], sample, plain, FINE_ROUNDS))
    cadence = cadences(Y[rows], sample)
    slow = cadence > cadence.min()
    own = finish(
        model.own.learn(
            Y[rows], sample, model.own, OWN_FULL_ROUNDS if slow.any() else OWN_QUICK_ROUNDS
        )
    )
    if slow.any() and (apart := slow & ~_subspace_helps(Y[rows], sample, plain, own)).any():
        guess, plain = guess.without(apart, model.own), plain.without(apart, own)
        plain = finish(guess.learn(Y[rows], sample, plain, SMALL_ROUNDS))
    more, larger = line.stretches(MAX_STRETCHES, STRETCH)
    if len(more) > len(rows):
        plain = finish(guess.learn(Y[more], larger, plain, LAST_ROUNDS))
    model = model._replace(warp=warp, plain=plain, seasonal=plain, own=own)
    log("looking for seasons")
    return _with_seasons(model, guess, Y, line, cycles)


def _subspace_helps(Y: Array, line: Timeline, plain: Processes, own: Processes) -> Array:
    """Mark the features for which the subspace is clearly better than their own processes.

    A rarely sampled feature stays in the subspace only then. If it shares a trend with frequently
    sampled features by chance, the subspace would pass their noise on to it.
    """
    errors = [np.nansum((Y - p.smooth(Y, line).values) ** 2, axis=0) for p in (plain, own)]
    return np.asarray(errors[0] < CLEAR_ERROR_RATIO * errors[1])


def _with_seasons(
    model: Model, guess: Processes, Y: Array, line: Timeline, cycles: Sequence[float]
) -> Model:
    """Learn the season of warped rows twice: imputed without a season, and then with the first."""
    rows, sample = line.stretches(N_STRETCHES, STRETCH)
    imputed = model.plain.smooth(Y, line, ROUGH_SWEEPS).values
    for rounds in SEASONAL_ROUNDS:
        if len(model.seasons.lags):
            imputed = filled(_seasonal_estimates(model, Y, line, imputed).values, imputed)
        history = History.of(filled(Y, imputed), line)
        seasons = finish(_find_seasons(history, line, cycles, Y[rows], sample))
        if not len(seasons.lags):
            break
        rest = Y[rows] - seasons.mean(history, line.take(rows), causal=False).values
        seasonal = finish(guess.learn(rest, sample, model.seasonal, rounds))
        model = model._replace(seasons=seasons, seasonal=seasonal)
    if not len(model.seasons.lags):
        return model
    rows, line = line.stretches(1, max(VALIDATION_ROWS, 4 * model.seasons.lags[0]))
    hidden = held_out(Y[rows], line)
    known = np.where(hidden, np.nan, Y[rows])
    plain = model.plain.smooth(known, line, ROUGH_SWEEPS)
    with_season = _seasonal_estimates(model, known, line, plain.values)
    return model._replace(odds=best_odds(model, Y[rows], hidden, plain, with_season))


def _seasonal_estimates(model: Model, Y: Array, line: Timeline, imputed: Array) -> Estimates:
    season = model.season(filled(Y, imputed), line)
    return season.added_to(model.seasonal.smooth(Y - season.values, line, ROUGH_SWEEPS))


def _find_seasons(
    history: History, line: Timeline, cycles: Sequence[float], Y: Array, sample: Timeline
) -> Incremental[Seasons]:
    cadence, every = int(cadences(Y, sample).min()), -(-Y.shape[1] // SEASONAL_FEATURES)
    return find_seasons(history, line, cycles, cadence, every)


def _decorrelated_loadings(Y: Array, line: Timeline, guess: Processes, learned: Processes) -> Array:
    """Return loadings whose coefficients are uncorrelated, and have uncorrelated changes.

    Each process then has a single time scale, whereas a principal component mixes several.
    """
    loadings, identity = guess.loadings, np.eye(len(guess.loadings))
    weighted = loadings * np.exp(-2 * (guess.parameters[len(loadings) :, 4] - WANDERING[4]))
    completed = filled(Y, learned.smooth(Y, line, ROUGH_SWEEPS).values)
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
    """Update the `previous` model for filtering. X is the last rows of the completed `history`."""
    recent = line.take(slice(len(history) - len(X), None))
    rows, sample = recent.stretches(N_STRETCHES, STRETCH // 4)
    guess, X = batch_model(X, subspace, seen), X[rows]
    validation = slice(max(len(X) - STREAM_VALIDATION_ROWS, 0), None)
    warps = yield from _candidate_warps(guess.warp, X, sample)
    model = guess._replace(plain=Processes(guess.plain.loadings, previous.plain.parameters))
    warp = yield from _best_warp(X[validation], sample.take(validation), model, warps)
    yield
    Y = warp.forward(X)
    plain = yield from guess.plain.learn(Y, sample, previous.plain, STREAM_ROUNDS)
    own = yield from guess.own.learn(
        Y[validation], sample.take(validation), previous.own, STREAM_ROUNDS
    )
    model = guess._replace(warp=warp, plain=plain, seasonal=plain, own=own)
    yield
    index = History.of(warp.forward(history), line)
    seasons = yield from _find_seasons(index, line, cycles, Y, sample)
    if not len(seasons.lags):
        return model
    season, inflation = np.empty_like(Y), np.empty((len(Y), 1))
    for span in pieces(len(Y), 2 * ROWS_PER_STEP):
        yield
        season[span], inflation[span] = seasons.mean(index, recent.take(rows[span]), causal=True)
    seasonal = yield from guess.plain.learn(Y - season, sample, previous.seasonal, STREAM_ROUNDS)
    Y, season, sample = Y[validation], season[validation], sample.take(validation)
    hidden, estimates = held_out(Y, sample), np.empty((2, 2, *Y.shape))
    known = np.where(hidden, np.nan, Y)
    for processes, rest, out in zip(
        (plain, seasonal), (known, known - season), estimates, strict=True
    ):
        beliefs = processes.prior(sample.n_series)
        for span in pieces(len(Y)):
            yield
            out[:, span] = processes.filter(rest[span], sample.take(span), beliefs)
    yield
    with_season = Season(season, inflation[validation]).added_to(Estimates(*estimates[1]))
    odds = best_odds(model, Y, hidden, Estimates(*estimates[0]), with_season)
    return model._replace(seasonal=seasonal, seasons=seasons, odds=odds)


def own_processes(Y: Array, line: Timeline) -> tuple[Processes, Array]:
    """Fit a univariate process to each scaled feature. Return the processes and the scales."""
    rows, sample = line.stretches(N_STRETCHES, STRETCH)
    Y = Y[rows]
    scale = np.sqrt(np.nansum(Y**2, axis=0) / np.maximum(np.sum(~np.isnan(Y), axis=0), 1))
    flat = scale < 1e-9
    scale[flat] = 1
    guess = first_guess(np.empty((0, len(scale))), np.ones(len(scale)), flat)
    guess.parameters[~flat, 0] = UNIT_ROOT
    return finish(guess.learn(Y / scale, sample, guess, OWN_FULL_ROUNDS)), scale


def _candidate_warps(warp: Warp, X: Array, line: Timeline) -> Incremental[list[Warp]]:
    parts = []
    for features in pieces(X.shape[1]):
        yield
        parts.append(warp.of(features).candidates(X[:, features], line))
    return [
        Warp(*map(np.concatenate, zip(*kind, strict=True))) for kind in zip(*parts, strict=True)
    ]


def _best_warp(
    X: Array, line: Timeline, model: Model, candidates: Sequence[Warp]
) -> Incremental[Warp]:
    """Return the warp with the smallest error. A nonlinear one can spoil linear relations."""
    warps = [model.warp, *(warp for warp in candidates if warp.bend.any())]
    errors = np.full((len(warps), X.shape[1]), 1e-12)
    for warp, total in zip(warps, errors, strict=True) if len(warps) > 1 else ():
        beliefs = model.plain.prior(line.n_series)
        for span in pieces(len(X)):
            yield
            estimates = model.plain.filter(warp.forward(X[span]), line.take(span), beliefs)
            residuals = (warp.backward(estimates).values - X[span]) / model.warp.scale
            total += np.nansum(residuals**2, axis=0)
    return warps[np.argmin(np.log(errors).mean(axis=1))]
