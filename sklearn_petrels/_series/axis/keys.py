"""Find the time and the groups of a table, and put its rows in order."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._input import Array, Data, InputWarning, Key, Kind
from ..._input.checks.caller import user_stacklevel
from ..._input.columns.dates import as_time, unparsed_time
from ..._input.columns.schema import plain
from ..._input.internal.markers import NONE
from .timeline import carry
from .times import as_times


class Keys(NamedTuple):
    """The columns or index levels that hold each row's time and series."""

    time: Key | None
    groups: list[Key]
    named: bool  # whether the user named the time; a problem with it is then an error
    levels: list[Key]  # all levels of the index

    @property
    def positions(self) -> list[int]:
        return [k.position for k in (self.time, *self.groups) if k and k.position is not None]


class OrderedRows(NamedTuple):
    """Rows in time order, with series interleaved."""

    X: Array
    series: Array
    times: Array
    order: Array | None  # each row's position in the input, or None if that was sorted
    names: dict[tuple[Any, ...], int]  # the number of every known series, including these

    @property
    def is_panel(self) -> bool:
        return () not in self.names

    def take(self, rows: slice) -> "OrderedRows":
        return OrderedRows(self.X[rows], self.series[rows], self.times[rows], None, self.names)

    def completed(self, estimates: Array) -> Array:
        """Return the rows with estimates for their missing values, in the order of the input."""
        return self.unsorted(np.where(np.isnan(self.X), estimates, self.X))

    def unsorted(self, values: Array) -> Array:
        """Return values for these rows in the order of the input."""
        if self.order is None:
            return values
        result = np.empty_like(values)
        result[self.order] = values
        return result


def _named(name: Any, parameter: str, data: Data, levels: Sequence[Key]) -> Key:
    labels = list(range(data.n_features) if data.labels is None else data.labels)
    if data.library != "xarray" and name in labels:
        return data.key(labels.index(name))
    for level in levels:
        if level.label == name:
            return level
    known = [level.label for level in levels if level.label is not None] + labels[:20]
    raise ValueError(
        f"{parameter}={name!r} is not a column or an index level of X, which has {known}."
    )


def _equals(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


def _as_time(key: Key, data: Data, levels: list[Key]) -> Key:
    """Convert text or cftime objects to dates. If `key` is in `levels`, replace it there too."""
    time = as_time(key, getattr(data, "markers", NONE).texts)
    levels[:] = [time if level is key else level for level in levels]
    return time


def _columns(data: Data, *kinds: Kind) -> list[Key]:
    if data.is_numeric or data.library == "xarray":
        return []
    return [data.key(j) for j, column in enumerate(data.columns) if column.kind in kinds]


def _dates_from_text(data: Data, levels: list[Key], groups: list[Any]) -> list[Key]:
    def is_constant(time: Key) -> bool:
        """A date that is the same in all rows of a series is metadata, such as an export date."""
        return not groups and len(levels) < 2 < len(time.values) and len(set(time.values)) == 1

    def dates(keys: list[Key]) -> list[Key]:
        times = (_as_time(key, data, levels) for key in keys if key.label not in groups)
        return [time for time in times if time.kind == Kind.DATE and not is_constant(time)]

    return dates(levels[:]) or dates(_columns(data, Kind.TEXT, Kind.CATEGORY))


def warn_of_seeming_times(data: Data, keys: Keys) -> None:
    """Warn about a column or an index that looks like a time but was not recognised as one."""
    taken = [key.label for key in keys.groups]
    for key in keys.levels + _columns(data, Kind.TEXT, Kind.CATEGORY, Kind.NUMBER):
        if key.kind == Kind.DATE or key.label in taken or (cell := unparsed_time(key)) is None:
            continue
        place = f"Column {key.label!r}" if key.position is not None else f"The index {key.label!r}"
        remedy = (
            f"Pass time={key.label!r} to use it"
            if key.kind == Kind.NUMBER
            else "Convert it with pandas.to_datetime or polars' str.to_datetime, giving its format"
        )
        warnings.warn(
            f"{place} looks like a time (for example {cell!r}), but is not used as one, so the "
            f"rows are treated as evenly spaced. {remedy}, or pass time=None.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )
        return


def find_keys(data: Data, time: Any, group: Any) -> Keys:
    """Resolve the parameters `time` and `group`."""
    levels, key = data.index(), None
    names = [] if group is None or _equals(group, "auto") else group
    names = list(names) if isinstance(names, list | tuple | np.ndarray) else [names]
    groups = [_named(name, "group", data, levels) for name in names]
    if data.library == "xarray" and time is not None:
        _dates_from_text(data, levels, names)  # converts text in `levels` to dates
        _check_axes(data.X, time)  # type: ignore[attr-defined]
    if _equals(time, "auto") and not (data.library == "numpy" and data.is_numeric):
        dates = [k for k in levels if k.kind == Kind.DATE and k.label not in names]
        dates = dates or [k for k in _columns(data, Kind.DATE) if k.label not in names]
        dates = dates or _dates_from_text(data, levels, names)
        if len(dates) > 1 and data.library != "xarray":  # xarray lists the index first
            warnings.warn(
                f"X has several date columns, {[k.label for k in dates]}, so its rows are treated "
                "as evenly spaced. Choose one with time=..., or pass time=None.",
                InputWarning,
                stacklevel=user_stacklevel(),
            )
        elif dates:
            key = dates[0]
    elif time is not None and not _equals(time, "auto"):
        if time in names:
            raise ValueError(f"{time!r} cannot be both the time and a group.")
        key = _as_time(_named(time, "time", data, levels), data, levels)
    if _equals(group, "auto") and key and key.position is None:
        stacked = _stacked(data, levels)
        if any(level is key for level in stacked):
            groups = [level for level in stacked if level is not key]
    return Keys(key, groups, not _equals(time, "auto"), levels)


def _check_axes(X: Any, time: Any) -> None:
    """Raise if the named time is a dimension of the DataArray other than the first."""
    if isinstance(time, str) and time in X.dims[1:]:
        raise ValueError(
            f"The time {time!r} is not the first dimension of X. Use X.transpose({time!r}, ...)."
        )


def _stacked(data: Data, levels: list[Key]) -> list[Key]:
    """Return the levels of the index itself, without a DataArray's other coordinates."""
    if data.library != "xarray":
        return levels
    X = data.X  # type: ignore[attr-defined]
    return [level for level in levels if level.label in X.get_index(X.dims[0]).names]


def _codes(key: Key) -> tuple[Array, list[Any]]:
    """Return an integer code for each row, and the distinct values. Nulls count as a value."""
    if key.values.dtype.kind != "O":
        values, codes = np.unique(key.values, return_inverse=True)
        values = values.astype(f"{values.dtype.kind}8[us]") if values.dtype.kind in "mM" else values
        found = values.tolist()
    else:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(value, len(seen)) for value in key.values.tolist()])
        found = list(seen)
    return codes, [
        None if v is None or str(v) in ("nan", "<NA>", "NaT") else plain(v) for v in found
    ]


def _series(groups: Sequence[Key], order: Any, n_rows: int, names: dict) -> tuple[Array, dict]:
    """Number the series of the sorted rows. New series are numbered in order of arrival."""
    joint, parts = np.zeros(n_rows, np.int64), list(map(_codes, groups))
    if not groups:
        names = names if () in names else {**names, (): len(names)}
        return joint + names[()], names
    for codes, values in parts:
        joint = np.unique(joint * len(values) + codes, return_inverse=True)[1]
    rows = np.arange(n_rows)[order]
    first = rows[np.sort(np.unique(joint[order], return_index=True)[1])]
    found = [tuple(values[codes[row]] for codes, values in parts) for row in first]
    if new := dict.fromkeys(name for name in found if name not in names):
        names = {**names, **{name: len(names) + i for i, name in enumerate(new)}}
    numbers = np.empty(len(first), np.int64)
    numbers[joint[first]] = [names[name] for name in found]
    return numbers[joint[order]], names


def _raise_or_warn(named: bool, problem: str, remedy: str, fallback: str) -> None:
    """Raise if the user named the time column. If it was found automatically, only warn."""
    if named:
        raise ValueError(f"{problem}. {remedy}.")
    warnings.warn(
        f"{problem}. {fallback}. {remedy}, or pass time=None.",
        InputWarning,
        stacklevel=user_stacklevel(),
    )


def arrange(X: Array, keys: Keys, names: dict, latest: Array | None = None) -> OrderedRows:
    """Sort rows by time. They must follow `latest`, each series' last time, if it is given."""
    if keys.time is None:
        series, names = _series(keys.groups, slice(None), len(X), names)
        return OrderedRows(X, series, np.full((len(X), 3), np.nan), None, names)
    times = as_times(keys.time)
    whole, fraction = times[:, 0], times[:, 1]
    undated = np.isnan(whole)
    if undated.any():
        _raise_or_warn(
            keys.named,
            f"X has {undated.sum()} row(s) with no date, the first at position {undated.argmax()}",
            "Drop these rows or give them dates",
            "Each is placed one step after the row above it",
        )
        above = np.maximum.accumulate(np.where(undated, undated.argmin(), np.arange(len(X))))
        whole, fraction = whole[above], fraction[above]
    order = None
    if len(X) > 1 and (np.diff(whole) + np.diff(fraction) < 0).any():
        order = np.lexsort((fraction, whole))
        X, times = X[order], times[order]
    series, names = _series(keys.groups, slice(None) if order is None else order, len(X), names)
    _check_order(keys, series, times, np.empty((0, 3)) if latest is None else latest)
    return OrderedRows(X, series, times, order, names)


def _check_order(keys: Keys, series: Array, times: Array, latest: Array) -> None:
    dated = ~np.isnan(times[:, 0])
    series, times = series[dated], times[dated, :2]
    last = np.zeros((max(series.max(initial=0) + 1, len(latest)), 2))
    last[:, 0] = -1e300
    last[: len(latest)] = np.where(np.isnan(latest[:, :2]), last[: len(latest)], latest[:, :2])
    gaps = np.sum(times - carry(times, 0, series, last), axis=1)
    if (gaps < 0).any():
        _raise_or_warn(
            keys.named,
            "X has rows that are older than the stream's last row",
            "Use transform to impute past rows, or call fit to start again",
            "They are treated as the next rows",
        )
    if (gaps == 0).any():
        warnings.warn(
            f"X has {np.sum(gaps == 0)} row(s) that repeat a time. They are treated as one "
            "series. If X holds several series, pass the columns that identify them as group.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )
