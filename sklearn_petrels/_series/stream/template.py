"""Remember what the rows learned from looked like, and lay out a forecast like them.

A template holds only builtin values and arrays, so it is saved as it is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._input import Array, Data, Key
from ..._input.columns.schema import plain
from ..axis.clock import Unit, find_clock
from ..axis.keys import Keys
from ..axis.times import as_values, as_zone, offsets
from .stream import Stream

Template = dict[str, Any]


def _label(label: Any) -> Any:
    return tuple(map(_label, label)) if isinstance(label, tuple) else label and plain(label)


def _described(key: Key, index: list[Key]) -> dict[str, Any]:
    level = next((i for i, other in enumerate(index) if other is key), None)
    place = {"label": _label(key.label), "position": key.position, "level": level}
    return {**place, "dtype": key.values.dtype.str, "zone": key.zone, "period": key.period}


def template_of(data: Data, keys: Keys) -> Template:
    """Describe an input: its library, its labels and where its keys are."""
    template: Template = {
        "library": data.library,
        "dtype": data.dtype.str,
        "time": keys.time and _described(keys.time, keys.levels),
        "groups": [_described(key, keys.levels) for key in keys.groups],
    }
    if data.library == "xarray":
        X = data.X  # type: ignore[attr-defined]
        further = {dim: X[dim].to_numpy() for dim in X.dims[1:] if dim in X.coords}
        template |= {"dims": X.dims, "shape": X.shape[1:], "name": X.name, "coords": further}
    elif data.library != "numpy":
        table = data.tabular().adapter
        unnamed = _is_series(table) and data.library == "pandas" and table.given.name is None
        labels = [None] if unnamed else table.labels
        template |= {"labels": list(map(_label, labels)), "series": _is_series(table)}
    return template


def _is_series(table: Any) -> bool:
    return getattr(table, "is_series", False)


def next_times(template: Template, stream: Stream, n_steps: int) -> Array | None:
    """Return the values of the time key for the next steps of each series, if it has them."""
    key, window, latest = template["time"], stream.window, stream.latest
    clock = window.clock
    if not clock.step:  # a young stream has not set its clock yet
        clock = find_clock(window.times[: window.n_rows], window.series[: window.n_rows])
    if key is None or not clock.step or np.isnan(latest[:, 0]).any():
        return None
    times = clock.after(latest, n_steps)
    if key["zone"] and clock.unit != Unit.ELAPSED:  # keep the local time when the clocks change
        local = times[:, 0] + times[:, 2]
        times[:, 0] = local - offsets(local - offsets(times[:, 0], key["zone"]), key["zone"])
    return as_values(times, np.dtype(key["dtype"]))


def _pandas_times(values: Array, key: dict[str, Any]) -> Any:
    import pandas as pd

    times = pd.Index(values)
    if key["period"]:
        return pd.PeriodIndex(times, freq=key["period"])
    return times.tz_localize("UTC").tz_convert(as_zone(key["zone"])) if key["zone"] else times


def laid_out(
    template: Template,
    values: Array,
    modelled: Sequence[int],
    times: Array | None,
    names: Sequence[tuple[Any, ...]],
) -> Any:
    """Return rows of the modelled columns, series by series, with their times and groups."""
    library, n_steps, time = template["library"], len(values) // len(names), template["time"]
    keys: list[tuple[Any, Any]] = [
        (key, [(*name, *[None] * (i + 1))[i] for name in names for _ in range(n_steps)])
        for i, key in enumerate(template["groups"])
    ]
    if times is not None:
        keys.append(
            (time, _pandas_times(times, time) if library in ("pandas", "xarray") else times)
        )
    columns: dict[int, Any] = dict(zip(modelled, values.T, strict=True))
    columns |= {key["position"]: cells for key, cells in keys if key["position"] is not None}
    columns = dict(sorted(columns.items()))
    by_level = {
        key["level"]: (key["label"], cells) for key, cells in keys if key["position"] is None
    }
    levels = [by_level[level] for level in sorted(by_level)]
    if library == "numpy":
        return np.column_stack(list(columns.values())).astype(values.dtype)
    if library == "xarray":
        import xarray as xr

        dims, cells = template["dims"], values.reshape(len(values), *template["shape"])
        coords = {name: (dims[0], level) for name, level in levels} | template["coords"]
        return xr.DataArray(cells, coords, dims, template["name"])
    labels = [template["labels"][j] for j in columns]
    if library == "pandas":
        return _as_pandas(template, columns, labels, levels)
    zone = time["zone"] if times is not None else None
    if library == "polars":
        import polars as pl

        frame = pl.DataFrame(dict(zip(labels, columns.values(), strict=True)))
        if zone:
            frame = frame.with_columns(
                pl.col(time["label"]).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
            )
        return frame.to_series() if template["series"] else frame
    import pyarrow as pa

    arrays = {j: pa.array(cells) for j, cells in columns.items()}
    if zone:
        arrays[time["position"]] = pa.array(
            times, pa.timestamp(arrays[time["position"]].type.unit, zone)
        )
    return pa.table(list(arrays.values()), labels)


def _as_pandas(template: Template, columns: dict, labels: list[Any], levels: list) -> Any:
    import pandas as pd

    frame = pd.DataFrame(columns).set_axis(pd.Index(labels), axis=1)
    if levels:
        frame = frame.set_index([pd.Index(cells, name=name) for name, cells in levels])
    return frame.iloc[:, 0].rename(labels[0]) if template["series"] else frame
