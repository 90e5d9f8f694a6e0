"""A stream as builtin values and arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import SubspaceTransformer
from .._base.wrapping import FactorModel
from .._input import Array
from .._model.saving import checked_array, damaged
from .axis.clock import EVERY_DAY, Clock, Unit
from .axis.timeline import Timeline
from .model.model import KEEP, Beliefs, Model
from .model.processes import N_BELIEFS, N_PARAMETERS, Chains, padded
from .model.seasons import QUORUM, History, Seasons
from .model.warp import Warp
from .stream.experts import N_SUMS, new_scout
from .stream.stream import Lesson, Stream
from .stream.window import Window

CHAINS = ("lone", "joint", "seasonal")
MAX_SWEEPS = 100  # far more than any release uses


def save(stream: Stream) -> dict[str, Any]:
    """Return the stream as builtin values and arrays."""
    window, model, lesson = stream.window, stream.window.model, stream.lesson
    ticks = np.zeros(len(window.rows))
    ticks[window.index.order] = window.index.keys.imag
    saved = {
        **model.warp._asdict(),
        **model.seasons._asdict(),
        **{name: getattr(model, name).parameters for name in CHAINS},
        **{f"{name}_beliefs": array for name, array in window.beliefs._asdict().items()},
        "loadings": model.joint.loadings,
        "blend": model.blend,
        "sweeps": model.sweeps,
        "clock": np.array(window.clock, float),
        "hands": window.hands,
        "history": window.rows,
        "observed": window.observed,
        "series": window.series,
        "times": window.times,
        "ticks": ticks,
        "n_rows": window.n_rows,
        "names": list(stream.names),
        "scout": stream.scout,
        **{name: getattr(stream, name) for name in ("seen", "sums", "losses", "latest", "classic")},
    }
    if stream.pooled is not None:
        saved["pooled"] = stream.pooled
    if lesson is not None:
        subspace = np.vstack(lesson.subspace)
        saved |= {"lesson": lesson.n_rows, "lesson_seen": lesson.seen, "lesson_subspace": subspace}
    return saved


def _migrated(saved: Mapping[str, Any], rank: int, d: int) -> dict[str, Any]:
    """Format 1 held one series with no times, and a straight warp."""
    length, n_rows = np.size(saved.get("history", ())) // d, saved.get("n_rows")
    beliefs = {
        f"{name}_beliefs": padded(checked_array(saved, f"{name}_beliefs", (n, N_BELIEFS), float).T)[
            None
        ]
        for name, n in zip(CHAINS, (d, rank + d, rank + d), strict=True)
    }
    evidence = checked_array(saved, "evidence_beliefs", (1, 2, d), float).reshape(1, -1) / KEEP
    return {
        **saved,
        **beliefs,
        "evidence_beliefs": evidence,
        "bend": np.zeros(d),
        "quorum": QUORUM,
        "cycle": 0,
        "sweeps": 6,
        "clock": np.array(Clock(), float),
        "hands": np.array([0, n_rows], float).reshape(2, 1, 1),
        "series": np.zeros(length, np.int64),
        "times": np.full((length, 3), np.nan),
        "ticks": np.arange(1.0, length + 1),
        "names": [()],
        "sums": np.zeros((1, 2 * d)),
        "losses": np.zeros((1, d, N_SUMS)),
        "scout": new_scout(),
        "latest": np.full((1, 3), np.nan),
        "classic": True,
    }


def restore(saved: Mapping[str, Any], version: int, rank: Any, d: Any) -> Stream:
    """Undo `save` for `d` features, checking everything that the kernel relies on."""
    if not (isinstance(rank, int) and isinstance(d, int) and d > 0):
        raise damaged(f"it has rank {rank} and {d} features")
    saved = _migrated(saved, rank, d) if version == 1 else saved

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
        Chains(loadings[:0], array("lone", d, N_PARAMETERS)),
        Chains(loadings, array("joint", rank + d, N_PARAMETERS)),
        Chains(loadings, array("seasonal", rank + d, N_PARAMETERS)),
        Seasons(
            lags,
            weights,
            number("quorum", float, 0, 1),
            number("cycle", int, 0, lags.max(initial=0)),
        ),
        array("blend", d),
        number("sweeps", int, 2, MAX_SWEEPS),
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
        array("hands", 2, n_series, 1),
        rows,
        array("observed", length, d, dtype=bool),
        series,
        times("times", length),
        History.of(rows, Timeline(series, array("ticks", length), series).take(slice(n_rows))),
    )
    scout = saved.get("scout")
    if not isinstance(scout, SubspaceTransformer) or getattr(scout, "n_features_in_", d) != d:
        raise damaged("its plain tracker is missing")
    lesson = None
    if "lesson" in saved:
        subspace = array("lesson_subspace", rank + 2, d)
        lesson = Lesson(
            FactorModel(subspace[0], subspace[1:-1], subspace[-1]),
            array("lesson_seen", d, dtype=bool),
            number("lesson", int, 1, n_rows),
        )
    return Stream(
        window,
        array("seen", d, dtype=bool),
        array("pooled", 1, 2 * d) if "pooled" in saved else None,
        array("sums", n_series, 2 * d),
        array("losses", n_series, d, N_SUMS),
        times("latest", n_series),
        scout,
        {name: i for i, name in enumerate(names)},
        lesson,
        number("classic", bool, 0, 1),
    )
