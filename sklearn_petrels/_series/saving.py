"""Convert a stream to builtin values and arrays for pickling, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._input import Array
from .._kernels.kalman._experts import N_SUMS
from .._model.saving import (
    checked_array,
    damaged,
    opened_wrapper,
    renamed,
    upgraded_schema,
    upgraded_subspace,
)
from .._model.view import FactorModel
from .._tracking import Subspace
from .axis.clock import EVERY_DAY, Clock, Unit
from .axis.keys import OrderedRows
from .axis.timeline import Timeline
from .model.dynamics import LOWEST, N_PARAMETERS
from .model.model import Beliefs, Model
from .model.processes import Processes
from .model.seasons import History, Seasons
from .model.warp import Warp
from .screening import SeriesScreen
from .stream.columns import Columns
from .stream.constraints import Constraints
from .stream.indicators import Indicators
from .stream.levels import Levels, Profiles
from .stream.refit import Refit
from .stream.stream import Stream
from .stream.window import Window


def save(stream: Stream) -> dict[str, Any]:
    """Return the stream as builtin values and arrays."""
    window, model, refit = stream.window, stream.window.model, stream.refit
    indicators = stream.columns.indicators._asdict()
    del indicators["is_number"]  # the schema has that
    saved = {
        **model.warp._asdict(),
        **model.seasons._asdict(),
        **{name: getattr(model, name).parameters for name in ("plain", "seasonal", "own")},
        **{f"{name}_beliefs": array for name, array in window.beliefs._asdict().items()},
        **indicators,
        **{
            f"constraints_{name}": array
            for name, array in stream.columns.constraints._asdict().items()
        },
        "absent": stream.columns.absent,
        "loadings": model.plain.loadings,
        **{name: getattr(model, name) for name in ("odds", "sharpness", "passes")},
        "clock": np.array(window.clock, float),
        **{name: getattr(window, name) for name in ("positions", "rows", "series", "times")},
        "history": window.history.rows,
        "ticks": window.line.ticks,
        "n_rows": window.n_rows,
        "names": list(stream.names),
        "plain_tracker": stream.plain_tracker.saved(),
        **{name: getattr(stream, name) for name in ("seen", "losses", "latest")},
    }
    if levels := stream.levels:
        saved |= {"sums": levels.sums, "pooled": levels.pooled, "profiles": levels.profiles.sums}
    if refit is not None:
        subspace = np.vstack(refit.subspace)
        saved |= {"refit": refit.n_rows, "refit_seen": refit.seen, "refit_subspace": subspace}
    return saved


class _Reader(NamedTuple):
    """Reads saved values, and checks the shapes and ranges that the kernels rely on."""

    saved: Mapping[str, Any]

    def size(self, name: str) -> int:
        return int(np.size(self.saved.get(name, ())))

    def array(self, name: str, *shape: int, dtype: type = np.float64) -> Array:
        return checked_array(self.saved, name, shape, dtype)

    def with_missing(self, name: str, *shape: int) -> Array:
        given: Any = self.saved.get(name)
        checked_array({name: np.nan_to_num(given)}, name, shape, float)
        return np.array(given, float)

    def number(self, name: str, kind: type, low: float, high: float) -> Any:
        if not (isinstance(value := self.saved.get(name), kind) and low <= value <= high):  # type: ignore[operator]
            raise damaged(f"its {name!r} is {value}")
        return value


def _columns(read: _Reader, is_number: Array, n_series: int) -> Columns:
    n, n_columns = read.size("owners"), len(is_number)
    indicators = Indicators(
        is_number,
        read.array("owners", n, dtype=np.int64),
        read.array("codes", n, dtype=np.int64),
        read.array("shown", n, dtype=bool),
        read.array("others", n_series + 1, n_columns),
    )
    if not np.isin(indicators.owners, np.flatnonzero(~is_number)).all():
        raise damaged("it has category indicators for numeric columns")
    blank = Constraints.blank(indicators.n_features, n_series, bool(read.size("constraints_table")))
    arrays = (
        read.with_missing(f"constraints_{name}", *a.shape) for name, a in blank._asdict().items()
    )
    return Columns(indicators, Constraints(*arrays), read.array("absent", n_series, n_columns))


def _model(read: _Reader, rank: int, d: int) -> Model:
    array, loadings, n_lags = read.array, read.array("loadings", rank, d), read.size("lags")
    lags, weights = array("lags", n_lags, dtype=np.int64), array("weights", n_lags)
    model = Model(
        Warp(
            array("mean", d),
            array("scale", d),
            array("bend", d),
            array("logarithmic", d, dtype=bool),
        ),
        Processes(loadings, array("plain", rank + d, N_PARAMETERS)),
        Processes(loadings, array("seasonal", rank + d, N_PARAMETERS)),
        Processes(loadings[:0], array("own", d, N_PARAMETERS)),
        Seasons(lags, weights, read.number("quorum", float, 0, 1), array("slope", d)),
        array("odds", d),
        read.number("sharpness", int, 0, 8),
        read.number("passes", int, 1, 2),
    )
    if np.any(model.warp.scale <= 0) or np.any(lags <= 0):
        raise damaged("its scales and lags are not all positive")
    return model


def _clock(read: _Reader) -> Clock:
    step, unit, origin, regular, week, day, dated = read.array("clock", len(Clock._fields)).tolist()
    if step < 0 or unit not in list(Unit) or not 0 < week <= EVERY_DAY:
        raise damaged("its time axis is invalid")
    return Clock(step, int(unit), origin, bool(regular), int(week), int(day), bool(dated))


def _window(read: _Reader, model: Model, n_series: int) -> Window:
    array, d = read.array, len(model.odds)
    length = read.size("history") // d
    n_rows, series = read.number("n_rows", int, 0, length), array("series", length, dtype=np.int64)
    if np.any((series < 0) | (series >= n_series)):
        raise damaged("it has rows of unknown series")
    line = Timeline(series[:n_rows], array("ticks", n_rows), series[:n_rows])
    priors = model.prior(n_series)._asdict().items()
    return Window(
        model,
        _clock(read),
        Beliefs(*(array(f"{name}_beliefs", *prior.shape) for name, prior in priors)),
        array("positions", 2, n_series, 1),
        read.with_missing("rows", length, d),
        series,
        read.with_missing("times", length, 3),
        History.of(array("history", length, d), line),
    )


def _levels(read: _Reader, n_series: int, d: int) -> Levels | None:
    if "pooled" not in read.saved:
        return None
    profiles = Profiles(read.array("profiles", read.size("profiles") // (2 * d), 2 * d))
    return Levels(read.array("sums", n_series, 2 * d), read.array("pooled", 1, 2 * d), profiles)


def restore(saved: Mapping[str, Any], rank: Any, is_number: Array | None) -> Stream:
    """Undo `save`. `is_number` marks the numeric columns."""
    if not (isinstance(rank, int) and is_number is not None and len(is_number)):
        raise damaged("its rank or its columns are unknown")
    names, read = saved.get("names"), _Reader(saved)
    if not (isinstance(names, list) and names and all(isinstance(n, tuple) for n in names)):
        raise damaged("its series have no names")
    array, n_series, columns = read.array, len(names), _columns(read, is_number, len(names))
    d = columns.indicators.n_features
    window, refit = _window(read, _model(read, rank, d), n_series), None
    if "refit" in saved:
        subspace = array("refit_subspace", rank + 2, d)
        refit = Refit(
            FactorModel(subspace[0], subspace[1:-1], subspace[-1]),
            array("refit_seen", d, dtype=bool),
            read.number("refit", int, 1, window.n_rows),
        )
    return Stream(
        window,
        columns,
        array("seen", d, dtype=bool),
        _levels(read, n_series, d),
        array("losses", n_series, d, N_SUMS),
        read.with_missing("latest", n_series, 3),
        Subspace.restored(saved.get("plain_tracker"), d),
        {name: i for i, name in enumerate(names)},
        refit,
    )


# Earlier formats

RENAMED = {
    "lone": "own",
    "joint": "plain",
    "scout": "plain_tracker",
    "lesson": "refit",
    "lesson_seen": "refit_seen",
    "lesson_subspace": "refit_subspace",
}


def _from_format_1(saved: Mapping[str, Any], d: int) -> dict[str, Any]:
    """Format 1 held one series, with no times, a linear warp and no experts."""
    length = np.size(saved.get("history", ())) // d
    return {
        **saved,
        "bend": np.zeros(d),
        "quorum": 0.4,
        "cycle": 0,
        "clock": np.array(Clock(), float),
        "series": np.zeros(length, np.int64),
        "times": np.full((length, 3), np.nan),
        "names": [()],
        "plain_tracker": Subspace().saved(),
        "latest": np.full((1, 3), np.nan),
    }


def _model_of_format_2(read: _Reader, rank: int, d: int) -> Model:
    """In format 2 a process had one shock, and the season had no trend and a fixed weight."""
    array, saved = read.array, {**read.saved, "logarithmic": np.zeros(d, bool)}
    for name, n in ("plain", rank + d), ("seasonal", rank + d), ("own", d):
        saved[name] = np.insert(array(name, n, N_PARAMETERS - 1), 3, LOWEST[3], axis=1)
    lags, cycle = saved["lags"], read.number("cycle", int, 0, np.inf)
    order = np.lexsort((-saved["weights"], lags != cycle))
    saved |= {"lags": lags[order], "weights": saved["weights"][order]}
    odds = array("blend", d) / np.maximum(1 - array("blend", d), 1e-9)
    saved |= {"slope": np.zeros(d), "odds": odds, "sharpness": 0, "passes": 1}
    return _model(_Reader(saved), rank, d)


def _from_format_2(saved: Mapping[str, Any], rank: int, d: int) -> Stream:
    """Rebuild a stream of format 2 by filtering the saved rows again with the saved model."""
    read, model = _Reader(saved), _model_of_format_2(_Reader(saved), rank, d)
    length, clock = read.size("history") // d, _clock(read)
    n_rows, names = read.number("n_rows", int, 0, length), saved["names"]
    X = np.where(saved["observed"], read.array("history", length, d), np.nan)[:n_rows]
    series, times = saved["series"][:n_rows], saved["times"][:n_rows]
    columns = Columns.of(Indicators.of(X, np.ones(d, bool), False)).resumed(np.full(len(names), -1))
    stream = Stream(
        Window.empty(model, clock, 0, 0),
        columns,
        saved["seen"],
        _levels(read, len(names), d),
        np.zeros((len(names), d, N_SUMS)),
        saved["latest"],
        names=dict.fromkeys(names),
    )
    stream.start_from(model, clock, X, series, times)
    stream.window.reserve(length - n_rows)
    if stream.levels is None:  # a panel's saved rows are centred, so its constraints start blank
        stream.note_columns(
            OrderedRows(X, series, times, None, stream.names), X, stream.window.line
        )
    return stream


def _finish_format_1(stream: Stream, subspace: FactorModel) -> None:
    """Start the refit and the experts' losses, which a stream of format 1 did not have."""
    stream.refit = Refit(subspace, stream.seen.copy(), stream.window.n_rows)
    records = stream.losses[0, :, 6:].reshape(-1, 5, 6)  # see `Column` in the experts' kernel
    records[:, 4] = records[:, 3]  # use the plain tracker's losses for the wrapped one
    # Format 1 used only the filter. Where that has done best, give the others little weight.
    records[records[:, :, 2].argmin(axis=1) == 0, 1:, 1:3] *= 10


def upgraded(stamped: Mapping[str, Any]) -> dict[str, Any]:
    """Convert an imputer's saved attributes to the current format."""
    state, version = opened_wrapper(stamped)
    if version == 4:
        return state
    state |= {"screen_outliers": True, "verbose": 0}
    if "pooled" in (model := state.get("_model", ())):
        state["_model"] = {**model, "profiles": model["sums"]}
    if version == 3:
        names = {f"habits_{name}": f"constraints_{name}" for name in Constraints._fields}
        return state | {"_model": renamed(state["_model"], names)} if model else state
    if version == 1:  # which read no dates
        state |= dict.fromkeys(("time", "group", "min_value", "max_value"))
        state["add_indicator"] = False
    state |= dict.fromkeys(("missing_values", "categorical_features", "max_gap"))
    if "_model" not in state:
        return state
    old, d = renamed(state["_model"], RENAMED), len(state["_model"]["seen"])
    if version == 1:
        old = _from_format_1(old, d)
        state |= {
            "_schema": {"modelled": list(range(d)), "levels": {}},
            "_template": {"library": "numpy", "dtype": "float64", "time": None, "groups": []},
            "_low": np.full(d, np.inf),
            "_high": np.full(d, -np.inf),
            "_had_missing": np.zeros(d, bool),
        }
    else:
        state["_schema"] = upgraded_schema(state)
    stream = _from_format_2(old, state["estimator_"].n_components_, d)
    if version == 1:
        _finish_format_1(stream, state["estimator_"]._view.factor_model)
    # Count the negative values from before the window too.
    stream.columns.constraints.columns[:, 0] += state["_low"] < 0
    model = save(stream) | {name: old[name] for name in old if name.startswith("refit")}
    if version == 2:
        model |= {"plain_tracker": upgraded_subspace(old["plain_tracker"]), "losses": old["losses"]}
    # A panel's saved rows are centred on their series' means, so its screen starts blank.
    rows = stream.window.rows[: 0 if "pooled" in old else stream.window.n_rows]
    screen = replace(SeriesScreen.of(rows, np.ones(d, bool)), first=None)
    return state | {"_model": model, "_screen": screen.saved()}
