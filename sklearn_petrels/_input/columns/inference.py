"""Decide which columns of a table to model, and learn the levels of its categories."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..internal.data import Data
from ..internal.dtypes import EXACT
from .kinds import EMPTY, Kind
from .schema import Schema, plain

# Each level costs a model as much as a column does. Text with more is taken for free text,
# and a category that has more stops growing.
MANY_LEVELS = 64
FEW_LEVELS = 4  # these are a category even in a handful of rows, where none need repeat


class _Finding(NamedTuple):
    """What one chunk shows of a column."""

    kind: Kind | None  # None if it shows nothing
    is_numeric: bool
    counts: Counter  # of the levels, if it may be a category

    @property
    def levels(self) -> list[Any]:
        if self.kind == Kind.FLAG:
            return [False, True]
        if self.kind == Kind.CATEGORY:  # which has an order of its own
            return list(+self.counts)
        return sorted(+self.counts, key=lambda level: (isinstance(level, str), level))


def _levels(frame: Any, j: int) -> Counter:
    """Count the cells of each level, in the column's own order."""
    codes, levels = frame.factorize(j)
    counts = np.bincount(codes + 1, minlength=len(levels) + 1)[1:]
    return Counter(dict(zip(map(plain, levels), counts.tolist(), strict=True)))


def _is_identifier(frame: Any, j: int) -> bool:
    """Whether a column holds integers too long for a double, and no holes."""
    dtype = frame.columns[j].dtype
    if dtype.kind not in "iu" or dtype.itemsize < 8 or frame.library == "numpy":
        return False
    integers = frame.adapter.integers(j)
    return max(int(integers.max()), -int(integers.min())) > EXACT and not frame.holes(j).any()


def _survey(chosen: Collection[int] | None, data: Data) -> list[_Finding]:
    frame, findings = data.tabular(), []
    for j, column in enumerate(frame.columns):
        kind, is_numeric = column.kind, column.dtype is not None
        wanted = kind in (Kind.FLAG, Kind.CATEGORY, Kind.TEXT) if chosen is None else j in chosen
        counts = _levels(frame, j) if wanted else Counter()
        if kind == Kind.NUMBER and not wanted and _is_identifier(frame, j):
            kind, is_numeric = Kind.OTHER, False
        findings.append(_Finding(None if column is EMPTY else kind, is_numeric, counts))
    return findings


def _merged(findings: Sequence[_Finding]) -> _Finding:
    shown = [finding for finding in findings if finding.kind] or findings
    first = min(shown, key=lambda finding: finding.is_numeric)
    counts: Counter = Counter()
    for finding in shown:
        counts.update(finding.counts)
    return first._replace(counts=counts)


def _is_category(finding: _Finding) -> bool:
    n_levels = len(+finding.counts)
    repeats = n_levels <= max(finding.counts.total() / 2, FEW_LEVELS)
    if finding.kind == Kind.TEXT:
        return repeats and n_levels <= MANY_LEVELS
    return finding.kind in (Kind.FLAG, Kind.CATEGORY) and (repeats or n_levels <= MANY_LEVELS)


def _positions(features: Any, data: Data) -> set[int]:
    """Turn names, positions or a mask into positions."""
    features, n = [] if features is None else list(map(plain, features)), data.n_features
    if features and all(isinstance(feature, bool) for feature in features):
        if len(features) != n:
            raise ValueError(
                f"categorical_features is a mask of {len(features)} columns, but X has {n}."
            )
        return set(np.flatnonzero(features).tolist())
    names = {label: j for j, label in enumerate(data.labels or ()) if isinstance(label, str)}
    places: dict[Any, int] = {j: j % n for j in range(-n, n)}
    places.update(names)
    if unknown := [feature for feature in features if feature not in places]:
        raise ValueError(
            f"categorical_features has {unknown}, which are not among the names or the "
            f"positions of the {n} columns of X."
        )
    return {places[feature] for feature in features}


def learn_schema(data: Data, categorical: Any, excluded: Collection[int] = ()) -> Schema:
    """Describe the first data. `categorical` is "auto", None, names, positions or a mask."""
    chosen = None if isinstance(categorical, str) else _positions(categorical, data)
    everything = range(data.n_features)
    if data.library in ("numpy", "xarray") and not chosen:
        return Schema([j for j in everything if j not in excluded], {})
    chunks = data.gather(partial(_survey, chosen))
    if not chunks:
        raise ValueError("Found array with 0 sample(s) while a minimum of 1 is required.")
    findings = list(map(_merged, zip(*chunks, strict=True)))
    levels = {
        j: finding.levels
        for j, finding in enumerate(findings)
        if j not in excluded and (_is_category(finding) if chosen is None else j in chosen)
    }
    modelled = [
        j for j in everything if j in levels or (findings[j].is_numeric and j not in excluded)
    ]
    if not modelled:
        raise ValueError(
            "X has no column to learn from: only dates, identifiers or free text. Numbers "
            "written with decimal commas stay text unless the file is read with decimal=',' "
            "(pandas) or decimal_comma=True (polars)."
        )
    return Schema(modelled, levels, not all(finding.is_numeric for finding in findings))


def _new_levels(schema: Schema, data: Data) -> dict[int, list[Any]]:
    frame = data.tabular()
    return {j: list(+_levels(frame, j)) for j in schema.levels}


def grown(schema: Schema, data: Data) -> Schema:
    """Return the schema with the levels that more data shows. Codes keep their meaning."""
    if not schema.levels:
        return schema
    levels = dict(schema.levels)
    for chunk in data.gather(partial(_new_levels, schema)):
        for j, known in levels.items():
            levels[j] = list(dict.fromkeys(known + chunk[j]))[: max(len(known), MANY_LEVELS)]
    return replace(schema, levels=levels)
