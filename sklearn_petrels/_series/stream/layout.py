"""Put a forecast into the same type of container as the training data, using its `Template`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._input import Array
from ..axis.times import as_zone
from .template import Template

Described = dict[str, Any]  # a time or group key, as a template describes it


def _duration(text: str) -> np.timedelta64:
    days, *clock = re.findall(r"(?:(-?\d+) days?, )?(\d+):(\d+):([\d.]+)", text)[0]
    seconds = np.dot([float(days or 0), *map(float, clock)], [86400, 3600, 60, 1])
    return np.timedelta64(round(seconds * 1e6), "us")


def _group_cells(key: Described, names: list[Any]) -> Any:
    """Return a group key's values. Dates and durations are stored as text, and converted back."""
    if (dtype := np.dtype(key["dtype"])).kind not in "mM":
        return names
    cells = [_duration(name) if name and dtype.kind == "m" else name for name in names]
    return np.array(cells, f"{dtype.kind}8[us]").astype(dtype)


def _is_dates(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "mM"


def _for_pandas(key: Described, cells: Any) -> Any:
    import pandas as pd

    name, levels, ordered = key.get("type") or (None, None, False)
    index = pd.Index(cells, None if isinstance(cells, np.ndarray) or not name else object)
    if _is_dates(cells):
        if key["period"]:
            index = pd.PeriodIndex(index, freq=key["period"])
        elif key["zone"]:
            # Pass its name if it has one, so that pandas picks the class.
            zone = as_zone(key["zone"])
            index = index.tz_localize("UTC").tz_convert(getattr(zone, "key", zone))
        elif name == "date":
            index = pd.Index(index.date)
        name = name if str(name).endswith("[pyarrow]") else None
    with suppress(TypeError, ValueError, NotImplementedError):  # a type that has no such name
        index = index.astype(name) if name else index
    if levels is not None:
        known = pd.Index(levels, object).astype(index.dtype).append(index.dropna()).unique()
        index = pd.CategoricalIndex(index, known, ordered)
    return index.rename(key["label"])


def _pandas_index(levels: list[Any]) -> Any:
    import pandas as pd

    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _as_pandas(template: Template, columns: dict[int, Any], levels: list[Any]) -> Any:
    import pandas as pd

    frame = pd.DataFrame(columns)
    if axis := template.get("axis"):
        frame.columns = _pandas_index([_for_pandas(k, k["cells"]) for k in axis])[list(columns)]
    else:
        frame.columns = pd.Index([template["labels"][j] for j in columns])
    if levels:
        frame.index = _pandas_index(levels)
        with suppress(ValueError, AttributeError):  # only a single series of dates can have a freq
            frame.index.freq = template.get("freq")
    frame.attrs = dict(template.get("attrs", {}))
    if not template["series"]:
        return frame
    return frame.iloc[:, 0].rename(None if template["labels"] == [None] else frame.columns[0])


def _for_polars(key: Described, cells: Any) -> Any:
    import polars as pl

    name, levels, _ = key.get("type") or (None, None, False)
    series = pl.Series(cells, strict=False)
    if _is_dates(cells):
        zone = key["zone"]
        return series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone else series
    if levels is not None:
        return series.cast(pl.Enum(list(dict.fromkeys([*levels, *series.drop_nulls()]))))
    is_simple = re.fullmatch(r"U?Int\d+|Float\d+|Categorical|String|Boolean", name or "")
    return pl.Series(cells, dtype=getattr(pl, is_simple[0]), strict=False) if is_simple else series


def _for_arrow(key: Described, cells: Any) -> Any:
    import pyarrow as pa

    name, levels, _ = key.get("type") or ("", None, False)
    if _is_dates(cells) and key["zone"]:
        return pa.array(cells, pa.timestamp(np.datetime_data(cells.dtype)[0], key["zone"]))
    try:
        array = pa.array(cells, pa.type_for_alias(name))
    except (ValueError, TypeError, NotImplementedError):  # a type that has no such name
        array = pa.array(cells)
    return array if levels is None else array.dictionary_encode()


def _as_xarray(template: Template, values: Array, levels: list[Any]) -> Any:
    import xarray as xr

    dims, cells = template["dims"], values.reshape(len(values), *template["shape"])
    coords = {level.name: (dims[0], level) for level in levels} | template["coords"]
    array = xr.DataArray(cells, coords, dims, template["name"], template.get("attrs"))
    stacks = template.get("stacks", {}).items()
    return array.set_index({dim: parts for dim, parts in stacks if set(parts) <= set(coords)})


def laid_out(
    template: Template,
    values: Array,
    modelled: Sequence[int],
    times: Any,
    names: Sequence[tuple[Any, ...]],
) -> Any:
    """Return rows of the modelled columns, series by series, with their times and groups."""
    library, n_steps = template["library"], len(values) // len(names)
    keys = []
    for i, key in enumerate(template["groups"]):
        cells = [name[i] if i < len(name) else None for name in names for _ in range(n_steps)]
        keys.append((key, _group_cells(key, cells)))
    if times is not None:
        keys.append((template["time"], times))
    if library != "numpy":
        typed = {"polars": _for_polars, "pyarrow": _for_arrow}.get(library, _for_pandas)
        keys = [(key, typed(key, cells)) for key, cells in keys]
    columns: dict[int, Any] = dict(zip(modelled, values.T, strict=True))
    columns |= {key["position"]: cells for key, cells in keys if key["position"] is not None}
    columns = dict(sorted(columns.items()))
    by_level = {key["level"]: cells for key, cells in keys if key["position"] is None}
    levels = [by_level[level] for level in sorted(by_level)]
    if library == "numpy":
        has_text = any(isinstance(cell, str) for _, cells in keys for cell in cells)
        return np.array(list(columns.values()), object if has_text else values.dtype).T.copy()
    if library == "xarray":
        return _as_xarray(template, values, levels)
    if library == "pandas":
        return _as_pandas(template, columns, levels)
    labels = [template["labels"][j] for j in columns]
    if library == "polars":
        import polars as pl

        frame = pl.DataFrame(dict(zip(labels, columns.values(), strict=True)))
        return frame.to_series() if template["series"] else frame
    import pyarrow as pa

    return pa.table(list(columns.values()), labels)
