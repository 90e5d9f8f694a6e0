"""Learn a model: from all rows to smooth them, or from the latest to filter the next."""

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

# Enough to choose a warp and a basis, then to find each process's kind, then to settle: all
# processes move at once and so overshoot together, which small rounds mend. A series with rows to
# spare ends on a larger sample, which shows the small white noise of smooth processes.
ROUGH_ROUNDS = [Round(1.5, 2)] * 2
SETTLING = [Round(0.5, 1), Round(0.3, 1), Round(0.3, 1)]
FINE_ROUNDS = [Round(1.5, 2), Round(1.0, 1, restarts=True), *SETTLING]
LAST_ROUNDS = [Round(1.0, 2), Round(0.5, 2)]
SEASONAL_ROUNDS = [Round(1.5, 2)], [Round(1.0, 2), Round(0.5, 1)]  # from the plain parameters
IN_BRIEF, IN_FULL = [Round(1.5, 2)], [Round(1.5, 4, restarts=True)]  # for features by themselves
STREAM_ROUNDS = [Round(1.0, 1)]  # one step follows a drift, since each starts from the last
ROUGH = 2  # sweeps of the smoother, where its fills are only to be averaged or compared
UNIT_ROOT = 5.0  # the first parameter of a level that keeps where it is for thousands of steps
CLEARLY = 0.8  # of a squared error, below which another is smaller by more than chance
STRETCH = 512  # rows: long enough to show how persistent a process is
N_STRETCHES, MOST_STRETCHES = 8, 32  # the first bring a process's parameters near to their best
JUDGED = 2**12  # rows of a whole series, on which its estimates are compared
TRIAL = 256  # the latest rows, on which a stream compares them
SEASONAL_FEATURES = 32  # in which seasons are looked for; they are common to all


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
    warp, plain, d = Warp.straight(mean, scale), first_guess(factors, noise, flat), len(mean)
    own = first_guess(factors[:0], np.ones(d), flat)
    return Model(warp, plain, plain, own, Seasons.none(d), np.zeros(d))


def blank_model(row: Array, rank: int) -> Model:
    """Return the model of a stream that begins with `row`: every feature keeps its value."""
    ones = np.ones(len(row))
    mean = _typical(row[~np.isnan(row)]) * ones
    return _first_model(mean, ones, np.zeros((rank, len(row))), ones, ones > 0)


def batch_model(X: Array, subspace: FactorModel, seen: Array) -> Model:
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
    X: Array,
    line: Timeline,
    subspace: FactorModel,
    cycles: Sequence[float],
    say: Callable[[str], None],
) -> Model:
    """Learn to smooth X about a subspace."""
    say("fitting trends and autoregressions")
    model = batch_model(X, subspace, np.count_nonzero(~np.isnan(X), axis=0) > 0)
    (rows, sample), guess = line.stretches(N_STRETCHES, STRETCH), model.plain
    plain = finish(guess.learn(model.warp.forward(X[rows]), sample, guess, ROUGH_ROUNDS))
    warps = model.warp.bent(X, line)
    warp = finish(_best_warp(X[rows], sample, model._replace(plain=plain), warps))
    Y, rank = warp.forward(X), len(guess.loadings)
    guess = Processes(_by_speed(Y[rows], sample, guess, plain), guess.parameters)
    plain = Processes(guess.loadings, np.vstack([guess.parameters[:rank], plain.parameters[rank:]]))
    plain = finish(guess.learn(Y[rows], sample, plain, FINE_ROUNDS))
    cadence = cadences(Y[rows], sample)
    slow = cadence > cadence.min()
    own = finish(model.own.learn(Y[rows], sample, model.own, IN_FULL if slow.any() else IN_BRIEF))
    if slow.any() and (apart := slow & ~_helps(Y[rows], sample, plain, own)).any():
        guess, plain = guess.without(apart, model.own), plain.without(apart, own)
        plain = finish(guess.learn(Y[rows], sample, plain, SETTLING))
    more, larger = line.stretches(MOST_STRETCHES, STRETCH)
    if len(more) > len(rows):
        plain = finish(guess.learn(Y[more], larger, plain, LAST_ROUNDS))
    model = model._replace(warp=warp, plain=plain, seasonal=plain, own=own)
    say("looking for seasons")
    return _with_seasons(model, guess, Y, line, cycles)


def _helps(Y: Array, line: Timeline, plain: Processes, own: Processes) -> Array:
    """Mark the features for which the subspace is clearly better than their own processes.

    A slow feature needs that. If it shares a trend with quick ones by chance, it gets their noise.
    """
    errors = [np.nansum((Y - p.smooth(Y, line).values) ** 2, axis=0) for p in (plain, own)]
    return np.asarray(errors[0] < CLEARLY * errors[1])


def _with_seasons(
    model: Model, guess: Processes, Y: Array, line: Timeline, cycles: Sequence[float]
) -> Model:
    """Learn the season of warped rows twice: from the plain fills, and then from its own."""
    rows, sample = line.stretches(N_STRETCHES, STRETCH)
    imputed = model.plain.smooth(Y, line, ROUGH).values
    for rounds in SEASONAL_ROUNDS:
        if len(model.seasons.lags):
            imputed = filled(_about_season(model, Y, line, imputed).values, imputed)
        history = History.of(filled(Y, imputed), line)
        seasons = finish(_find_seasons(history, line, cycles, Y[rows], sample))
        if not len(seasons.lags):
            break
        rest = Y[rows] - seasons.mean(history, line.take(rows), causal=False).values
        seasonal = finish(guess.learn(rest, sample, model.seasonal, rounds))
        model = model._replace(seasons=seasons, seasonal=seasonal)
    if not len(model.seasons.lags):
        return model
    rows, line = line.stretches(1, max(JUDGED, 4 * model.seasons.lags[0]))
    hidden = held_out(Y[rows], line)
    known = np.where(hidden, np.nan, Y[rows])
    plain = model.plain.smooth(known, line, ROUGH)
    about = _about_season(model, known, line, plain.values)
    return model._replace(odds=best_odds(model, Y[rows], hidden, plain, about))


def _about_season(model: Model, Y: Array, line: Timeline, imputed: Array) -> Estimates:
    season = model.season(filled(Y, imputed), line)
    return season.added_to(model.seasonal.smooth(Y - season.values, line, ROUGH))


def _find_seasons(
    history: History, line: Timeline, cycles: Sequence[float], Y: Array, sample: Timeline
) -> Incremental[Seasons]:
    cadence, every = int(cadences(Y, sample).min()), -(-Y.shape[1] // SEASONAL_FEATURES)
    return find_seasons(history, line, cycles, cadence, every)


def _by_speed(Y: Array, line: Timeline, guess: Processes, learned: Processes) -> Array:
    """Return loadings whose coefficients are uncorrelated, and so are their changes.

    Each process then has one speed of its own, where a principal component mixes several.
    """
    loadings, identity = guess.loadings, np.eye(len(guess.loadings))
    weighted = loadings * np.exp(-2 * (guess.parameters[len(loadings) :, 4] - WANDERING[4]))
    completed = filled(Y, learned.smooth(Y, line, ROUGH).values)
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
    guess, X = batch_model(X, subspace, seen), X[rows]
    trial = slice(max(len(X) - TRIAL, 0), None)
    warps = yield from _bent(guess.warp, X, sample)
    model = guess._replace(plain=Processes(guess.plain.loadings, previous.plain.parameters))
    warp = yield from _best_warp(X[trial], sample.take(trial), model, warps)
    yield
    Y = warp.forward(X)
    plain = yield from guess.plain.learn(Y, sample, previous.plain, STREAM_ROUNDS)
    own = yield from guess.own.learn(Y[trial], sample.take(trial), previous.own, STREAM_ROUNDS)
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
    Y, season, sample = Y[trial], season[trial], sample.take(trial)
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
    about = Season(season, inflation[trial]).added_to(Estimates(*estimates[1]))
    odds = best_odds(model, Y, hidden, Estimates(*estimates[0]), about)
    return model._replace(seasonal=seasonal, seasons=seasons, odds=odds)


def own_processes(Y: Array, line: Timeline) -> tuple[Processes, Array]:
    """Learn a process for each feature by itself, in the scale that is returned with them."""
    rows, sample = line.stretches(N_STRETCHES, STRETCH)
    Y = Y[rows]
    scale = np.sqrt(np.nansum(Y**2, axis=0) / np.maximum(np.sum(~np.isnan(Y), axis=0), 1))
    flat = scale < 1e-9
    scale[flat] = 1
    guess = first_guess(np.empty((0, len(scale))), np.ones(len(scale)), flat)
    guess.parameters[~flat, 0] = UNIT_ROOT
    return finish(guess.learn(Y / scale, sample, guess, IN_FULL)), scale


def _bent(warp: Warp, X: Array, line: Timeline) -> Incremental[list[Warp]]:
    parts = []
    for features in pieces(X.shape[1]):
        yield
        parts.append(warp.of(features).bent(X[:, features], line))
    return [
        Warp(*map(np.concatenate, zip(*kind, strict=True))) for kind in zip(*parts, strict=True)
    ]


def _best_warp(X: Array, line: Timeline, model: Model, bent: Sequence[Warp]) -> Incremental[Warp]:
    """Return the warp that leaves least error. A bend may spoil the features' relations."""
    warps = [model.warp, *(warp for warp in bent if warp.bend.any())]
    errors = np.full((len(warps), X.shape[1]), 1e-12)
    for warp, total in zip(warps, errors, strict=True) if len(warps) > 1 else ():
        beliefs = model.plain.prior(line.n_series)
        for span in pieces(len(X)):
            yield
            estimates = model.plain.filter(warp.forward(X[span]), line.take(span), beliefs)
            misses = (warp.backward(estimates).values - X[span]) / model.warp.scale
            total += np.nansum(misses**2, axis=0)
    return warps[np.argmin(np.log(errors).mean(axis=1))]
