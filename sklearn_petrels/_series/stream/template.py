"""Record the layout of the training data for forecasts, and find the times that follow it.

A template holds only builtin values and arrays, so it can be saved as it is.
"""

from typing import Any

import numpy as np

from ..._input import Array, Data, Key, Kind
from ..._input.columns.dates import as_cftime, as_text
from ..._input.columns.schema import plain
from ..axis.clock import Unit
from ..axis.hours import Hours
from ..axis.keys import Keys
from ..axis.times import as_values, offsets
from .stream import Stream

Template = dict[str, Any]


def _label(label: Any) -> Any:
    if type(label) is str:
        return label
    return (
        tuple(map(_label, label))
        if isinstance(label, tuple)
        else None
        if label is None
        else plain(label)
    )


def _described(key: Key, index: list[Key]) -> dict[str, Any]:
    level = next((i for i, other in enumerate(index) if other is key), None)
    described = key._asdict() | {"label": _label(key.label), "level": level}
    del described["kind"], described["values"]
    return described | {"dtype": key.values.dtype.str}


def _simple(attributes: dict[Any, Any]) -> dict[Any, Any]:
    return {k: v for k, v in attributes.items() if isinstance(v, str | int | float | np.number)}


def _of_xarray(X: Any) -> Template:
    stacks = {dim: list(X.indexes[dim].names) for dim in X.dims if dim in X.indexes}
    stacks = {dim: names for dim, names in stacks.items() if len(names) > 1}
    coords = {
        name: (coord.dims, coord.to_numpy(), _simple(coord.attrs))
        for name, coord in X.coords.items()
        if X.dims[0] not in coord.dims and name not in stacks
    }
    named = {"dims": X.dims, "shape": X.shape[1:], "name": X.name, "attrs": _simple(X.attrs)}
    return named | {"coords": coords, "stacks": stacks}


def _of_pandas(X: Any, labels: list[Any]) -> Template:
    from ..._input.readers.dataframe.pandas import levels_of

    template = {"attrs": _simple(X.attrs), "freq": getattr(X.index, "freqstr", None)}
    if X.columns.name is not None or not all(isinstance(label, str) for label in labels):
        template["axis"] = [
            _described(key, [])
            | {"cells": key.values if key.kind == Kind.DATE else list(map(_label, key.values))}
            for key in levels_of(X.columns)
        ]
    return template


def template_of(data: Data, keys: Keys) -> Template:
    """Describe an input: its library, its labels and where its keys are."""
    template: Template = {
        "library": data.library,
        "dtype": data.dtype.str,
        "time": keys.time and _described(keys.time, keys.levels),
        "groups": [_described(key, keys.levels) for key in keys.groups],
    }
    if data.library == "xarray":
        template |= _of_xarray(data.X)  # type: ignore[attr-defined]
    elif data.library != "numpy":
        table = data.tabular().adapter
        unnamed = table.is_series and data.library == "pandas" and table.given.name is None
        labels = [None] if unnamed else table.labels
        template |= {"labels": list(map(_label, labels)), "series": table.is_series}
        if data.library == "pandas":
            template |= _of_pandas(table.native, table.labels)
    return template


def next_times(template: Template, stream: Stream, n_steps: int) -> tuple[Array, Array, Any]:
    """Return how many steps ahead each series' next rows are, their times, and the key's values."""
    key, window, latest = template["time"], stream.window, stream.latest
    clock = window.best_clock
    steps = np.tile(np.arange(1, n_steps + 1), (len(latest), 1))
    if key is None or not clock.step or np.isnan(latest[:, 0]).any():
        return steps, np.full((steps.size, 3), np.nan), None
    if hours := Hours.of(clock, window.times[: window.n_rows]):  # these use local time
        steps, clock = hours.steps(latest, steps), clock._replace(unit=Unit.LOCAL)
    times = clock.after(latest, steps)
    local = times[:, 0] + times[:, 2]
    if key["zone"] and clock.unit != Unit.ELAPSED:  # keep the local time when the clocks change
        times[:, 0] = local - offsets(local - offsets(times[:, 0], key["zone"]), key["zone"])
    if key["zone"]:
        times[:, 2] = offsets(times[:, 0], key["zone"])
    values: Any = as_values(times, np.dtype(key["dtype"]))
    if key.get("calendar"):
        last = as_values(latest, values.dtype).repeat(n_steps)
        values = as_cftime(values, key["calendar"], None if clock.unit == Unit.MONTHS else last)
    elif key.get("example"):
        values = as_text(values, key["example"])
    return steps, times, values
