"""A stream as builtin values and arrays, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._fitting import Subspace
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
from .axis.clock import EVERY_DAY, Clock, Unit
from .axis.timeline import Timeline
from .model.model import KEEP, Beliefs, Model
from .model.processes import N_BELIEFS, N_PARAMETERS, Processes, padded
from .model.seasons import QUORUM, History, Seasons
from .model.warp import Warp
from .screening import SeriesScreen
from .stream.stream import Refit, Stream
from .stream.window import Window

PROCESSES = ("univariate", "joint", "seasonal")


def save(stream: Stream) -> dict[str, Any]:
    """Return the stream as builtin values and arrays."""
    window, model, refit = stream.window, stream.window.model, stream.refit
    ticks = np.zeros(len(window.rows))
    ticks[window.index.order] = window.index.keys.imag
    saved = {
        **model.warp._asdict(),
        **model.seasons._asdict(),
        **{name: getattr(model, name).parameters for name in PROCESSES},
        **{f"{name}_beliefs": array for name, array in window.beliefs._asdict().items()},
        "loadings": model.joint.loadings,
        "blend": model.blend,
        "clock": np.array(window.clock, float),
        "positions": window.positions,
        "history": window.rows,
        "observed": window.observed,
        "series": window.series,
        "times": window.times,
        "ticks": ticks,
        "n_rows": window.n_rows,
        "names": list(stream.names),
        "plain_tracker": stream.plain_tracker.saved(),
        **{name: getattr(stream, name) for name in ("seen", "sums", "losses", "latest")},
    }
    if stream.pooled is not None:
        saved["pooled"] = stream.pooled
    if refit is not None:
        subspace = np.vstack(refit.subspace)
        saved |= {"refit": refit.n_rows, "refit_seen": refit.seen, "refit_subspace": subspace}
    return saved


def restore(saved: Mapping[str, Any], rank: Any, d: Any) -> Stream:
    """Undo `save` for `d` features, checking everything that the kernel relies on."""
    if not (isinstance(rank, int) and isinstance(d, int) and d > 0):
        raise damaged(f"it has rank {rank} and {d} features")

    def array(name: str, *shape: int, dtype: type = np.float64) -> Array:
        return checked_array(saved, name, shape, dtype)

    def times(name: str, n: int) -> Array:  # NaN stands for no time
        given: Any = saved.get(name)
        checked_array({name: np.nan_to_num(given)}, name, (n, 3), float)
        return np.array(given, float)

    def number(name: str, kind: type, low: float, high: float) -> Any:
        if not (isinstance(value := saved.get(name), kind) and low <= value <= high):  # type: ignore[operator]
            raise damaged(f"its {name!r} is {value}")
        return value

    names = saved.get("names")
    if not (isinstance(names, list) and names and all(isinstance(n, tuple) for n in names)):
        raise damaged("its series have no names")
    n_series, n_lags = len(names), np.size(saved.get("lags", ()))
    length = np.size(saved.get("history", ())) // d
    loadings, n_rows = array("loadings", rank, d), number("n_rows", int, 0, length)
    lags, weights = array("lags", n_lags, dtype=np.int64), array("weights", n_lags)
    model = Model(
        Warp(array("mean", d), array("scale", d), array("bend", d)),
        Processes(loadings[:0], array("univariate", d, N_PARAMETERS)),
        Processes(loadings, array("joint", rank + d, N_PARAMETERS)),
        Processes(loadings, array("seasonal", rank + d, N_PARAMETERS)),
        Seasons(
            lags,
            weights,
            number("quorum", float, 0, 1),
            number("cycle", int, 0, lags.max(initial=0)),
        ),
        array("blend", d),
    )
    step, unit, origin, regular, week, day, dated = array("clock", len(Clock._fields)).tolist()
    rows, series = array("history", length, d), array("series", length, dtype=np.int64)
    if np.any(model.warp.scale <= 0) or np.any(lags <= 0):
        raise damaged("its scales and lags are not all positive")
    if np.any((series < 0) | (series >= n_series)):
        raise damaged("it has rows of unknown series")
    if step < 0 or unit not in list(Unit) or not 0 < week <= EVERY_DAY:
        raise damaged("its clock is unknown")
    priors = model.prior(n_series)._asdict().items()
    window = Window(
        model,
        Clock(step, int(unit), origin, bool(regular), int(week), int(day), bool(dated)),
        Beliefs(*(array(f"{name}_beliefs", *prior.shape) for name, prior in priors)),
        array("positions", 2, n_series, 1),
        rows,
        array("observed", length, d, dtype=bool),
        series,
        times("times", length),
        History.of(rows, Timeline(series, array("ticks", length), series).take(slice(n_rows))),
    )
    refit = None
    if "refit" in saved:
        subspace = array("refit_subspace", rank + 2, d)
        refit = Refit(
            FactorModel(subspace[0], subspace[1:-1], subspace[-1]),
            array("refit_seen", d, dtype=bool),
            number("refit", int, 1, n_rows),
        )
    return Stream(
        window,
        array("seen", d, dtype=bool),
        array("pooled", 1, 2 * d) if "pooled" in saved else None,
        array("sums", n_series, 2 * d),
        array("losses", n_series, d, N_SUMS),
        times("latest", n_series),
        Subspace.restored(saved.get("plain_tracker"), d),
        {name: i for i, name in enumerate(names)},
        refit,
    )


# Earlier formats

RENAMED = {
    "lone": "univariate",
    "lone_beliefs": "univariate_beliefs",
    "hands": "positions",
    "scout": "plain_tracker",
    "lesson": "refit",
    "lesson_seen": "refit_seen",
    "lesson_subspace": "refit_subspace",
}


def _from_format_1(saved: Mapping[str, Any], rank: int, d: int) -> dict[str, Any]:
    """Format 1 held one series with no times, a straight warp and no experts."""
    length, n_rows = np.size(saved.get("history", ())) // d, saved.get("n_rows")
    beliefs = {}
    for name, n in zip(PROCESSES, (d, rank + d, rank + d), strict=True):
        old = checked_array(saved, f"{name}_beliefs", (n, N_BELIEFS), float)
        beliefs[f"{name}_beliefs"] = padded(old.T)[None]
    evidence = checked_array(saved, "evidence_beliefs", (1, 2, d), float).reshape(1, -1) / KEEP
    added = {
        **beliefs,
        "evidence_beliefs": evidence,
        "bend": np.zeros(d),
        "quorum": QUORUM,
        "cycle": 0,
        "clock": np.array(Clock(), float),
        "positions": np.array([0, n_rows], float).reshape(2, 1, 1),
        "series": np.zeros(length, np.int64),
        "times": np.full((length, 3), np.nan),
        "ticks": np.arange(1.0, length + 1),
        "names": [()],
        "sums": np.zeros((1, 2 * d)),
        "losses": np.zeros((1, d, N_SUMS)),
        "plain_tracker": Subspace().saved(),
        "latest": np.full((1, 3), np.nan),
    }
    stream = restore({**saved, **added}, rank, d)
    window = stream.window
    empty = Window.empty(window.model, window.clock, 1, window.n_rows)
    stream.judge_experts(empty, *window.given(slice(window.n_rows)))
    # The filter served alone. Where it has also done best, the others have to catch up with it.
    records = stream.losses[0, :, 6:].reshape(d, 5, 6)  # see `Column` in the experts' kernel
    records[:, 4] = records[:, 3]  # the plain tracker stands in for the wrapped one
    records[records[:, :, 2].argmin(axis=1) == 0, 1:, 1:3] *= 10
    return save(stream)


def _screen_of(saved: Mapping[str, Any]) -> SeriesScreen:
    """Learn a screen from the window. A panel's has lost its levels, so that one starts blank."""
    n_rows = 0 if "pooled" in saved else saved["n_rows"]
    screen = SeriesScreen.of(np.where(saved["observed"], saved["history"], np.nan)[:n_rows])
    return replace(screen, first=None)


def upgraded(stamped: Mapping[str, Any]) -> dict[str, Any]:
    """Return an imputer's saved attributes as today's format has them."""
    state, version = opened_wrapper(stamped)
    if version == 1:  # which read no dates
        state |= dict.fromkeys(("time", "group", "min_value", "max_value"))
        state["add_indicator"] = False
    state.setdefault("missing_values", None)
    if version >= 3 or "_model" not in state:
        return state
    model = renamed(state["_model"], RENAMED)
    state["_screen"] = _screen_of(model).saved()
    if version == 2:
        model["plain_tracker"] = upgraded_subspace(model["plain_tracker"])
        return state | {"_model": model, "_schema": upgraded_schema(state)}
    d = state["n_features_in_"]
    return state | {
        "_model": _from_format_1(model, state["estimator_"].n_components_, d),
        "_schema": {"modelled": list(range(d)), "levels": {}},
        "_template": {"library": "numpy", "dtype": "float64", "time": None, "groups": []},
        "_low": np.full(d, np.inf),
        "_high": np.full(d, -np.inf),
        "_had_holes": np.zeros(d, bool),
    }
