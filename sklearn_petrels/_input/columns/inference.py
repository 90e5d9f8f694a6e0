"""Decide what each column of a table is, and learn the levels of its categories."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..checks.warnings import warn_of_columns
from ..internal.data import Data
from ..internal.dtypes import EXACT
from . import text
from .dates import is_iso
from .kinds import EMPTY, Kind
from .schema import MOST_INDICATORS, Schema, plain

FEW_LEVELS = 4  # these are a category even in a handful of rows, where none need repeat
MANY_LEVELS = 64  # beyond so many, even a declared category's levels have to repeat

# Why a column passes through, and the remedy.
TIME = "it is the time. Fill it yourself, or drop those rows"
GROUP = "it tells the series apart. Rows without it are one more series; name theirs, or drop them"
DATES = "it holds dates or durations. Convert them to numbers to have them filled"
KEY = (
    "it holds keys or free text, as its values hardly repeat. Convert it to numbers, or name it "
    "in MixtureImputer's categorical_features"
)
LONG_KEY = (
    "it holds integers too long to be anything but keys. Convert it to floats to have it filled"
)
NOT_CHOSEN = "it holds levels, which only MixtureImputer fills, as its categorical_features"
OTHER = "its type is neither a number nor a level. Convert it to one, or drop it"
NEVER_SEEN = "it was empty in the rows that the model began with. Fit again, on rows that have it"


class _Finding(NamedTuple):
    """What one chunk shows of a column."""

    kind: Kind | None  # None if it shows nothing
    is_numeric: bool
    counts: Counter  # of the levels, if it may be a category
    n_holes: int  # if it is not a plain number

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
    levels = levels if set(map(type, levels)) == {str} else map(plain, levels)
    return Counter(dict(zip(levels, counts.tolist(), strict=True)))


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
        counts = _levels(frame, j) if wanted or kind == Kind.TEXT else Counter()
        if kind == Kind.NUMBER and not wanted and _is_identifier(frame, j):
            is_numeric = False
        n_holes = 0
        if not is_numeric:
            n_holes = len(frame.adapter) - counts.total() if counts else int(frame.holes(j).sum())
        findings.append(_Finding(None if column is EMPTY else kind, is_numeric, counts, n_holes))
    return findings


def _merged(findings: Sequence[_Finding]) -> _Finding:
    shown = [finding for finding in findings if finding.kind] or findings
    first = min(shown, key=lambda finding: finding.is_numeric)
    counts: Counter = Counter()
    for finding in shown:
        counts.update(finding.counts)
    return first._replace(counts=counts, n_holes=sum(finding.n_holes for finding in findings))


class _Decision(NamedTuple):
    """A column is a number, unless it has levels or a reason to pass through."""

    levels: list[Any] | None = None
    reason: str | None = None
    doubt: str | None = None  # what the user should know, holes or no holes


def _repeats(counts: Counter) -> bool:
    return len(counts) <= max(counts.total() / 2, FEW_LEVELS)


def _decide_text(finding: _Finding, label: Any, finds_levels: bool) -> _Decision:
    counts = finding.counts
    if (counts or not finds_levels) and text.first_non_number(counts) is None:
        filled = Counter({level: n for level, n in counts.items() if not text.is_blank(level)})
        has_holes = finding.n_holes > 0 or len(filled) < len(counts)
        return _Decision(reason=KEY if text.is_key(filled, has_holes) else None)
    if counts and is_iso(level for level in counts if not text.is_blank(level)):
        return _Decision(reason=DATES)
    is_category = finds_levels and _repeats(counts)
    if cell := text.misspelt_number(counts, label):
        if is_category and len(counts) <= MANY_LEVELS:
            return _Decision(finding.levels, doubt=f"is taken as levels, since it has {cell}")
        reason = f"it cannot be read as numbers, since it has {cell}"
        return _Decision(reason=reason, doubt=f"is left out of the model: {reason}")
    if not is_category:
        return _Decision(
            reason=NOT_CHOSEN if _repeats(counts) else KEY, doubt=text.total_row(counts)
        )
    doubt = text.doubt_about_levels(counts, label) or text.total_row(counts)
    return _Decision(finding.levels, doubt=doubt)


def _decide(finding: _Finding, label: Any, is_chosen: bool | None) -> _Decision:
    """`is_chosen` as a category is None if that is to be found."""
    if finding.kind == Kind.TEXT and not is_chosen:
        return _decide_text(finding, label, is_chosen is None)
    kind, counts = finding.kind, +finding.counts  # a category may have levels that no cell has
    has_levels = kind in (Kind.FLAG, Kind.CATEGORY) and (
        _repeats(counts) or len(counts) <= MANY_LEVELS
    )
    if is_chosen or (is_chosen is None and has_levels):
        return _Decision(finding.levels, doubt=text.doubt_about_levels(counts, label))
    if finding.is_numeric:
        return _Decision()
    reasons = {
        Kind.DATE: DATES,
        Kind.NUMBER: LONG_KEY,
        Kind.CATEGORY: KEY if is_chosen is None else NOT_CHOSEN,
    }
    return _Decision(reason=reasons.get(kind or Kind.OTHER, OTHER))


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


def _nothing_to_learn(labels: Sequence[Any], decisions: Sequence[_Decision]) -> ValueError:
    told = sorted(zip(labels, decisions, strict=True), key=lambda pair: pair[1].doubt is None)
    lines = [f"Column {label!r}: {decision.reason}." for label, decision in told[:3]]
    if separator := next((s for s in ";\t| " if len(labels) < 3 and s in str(labels[0])), None):
        lines.append(
            f"If the file's columns are separated by {separator!r}, read it with that sep."
        )
    return ValueError(" ".join(["X has no column to learn from.", *lines]))


def _title(data: Data) -> dict[int, str]:
    """Below a line with too few fields, pandas makes an index of most columns."""
    levels = data.index() if data.n_features <= 2 and data.library == "pandas" else []
    if len(levels) < 2 or any(key.label is not None or key.kind != Kind.TEXT for key in levels):
        return {}
    if not any(text.is_number(key.values[len(key.values) // 2]) for key in levels):
        return {}
    return {0: "may be a title, as the numbers are in the index. Read the file with skiprows"}


def learn_schema(data: Data, categorical: Any, keys: Mapping[int, str]) -> Schema:
    """Describe the first data, and warn of what will not be filled.

    `categorical` is "auto", None, names, positions or a mask. `keys` are `TIME` or `GROUP`.
    """
    chosen = None if isinstance(categorical, str) else _positions(categorical, data)
    everything = range(data.n_features)
    if data.is_numeric and not chosen:
        return Schema([j for j in everything if j not in keys], {}, reasons=dict(keys))
    chunks = data.gather(partial(_survey, chosen))
    if not chunks:
        raise ValueError("Found array with 0 sample(s) while a minimum of 1 is required.")
    findings = list(map(_merged, zip(*chunks, strict=True)))
    labels = data.labels if data.labels is not None and data.has_names else everything
    decisions = [
        _Decision(reason=keys[j]) if j in keys
        else _decide(finding, labels[j], None if chosen is None else j in chosen)
        for j, finding in enumerate(findings)
    ]  # fmt: skip
    reasons = {j: decision.reason for j, decision in enumerate(decisions) if decision.reason}
    if len(reasons) == len(decisions):
        raise _nothing_to_learn(labels, decisions)
    levels = {j: d.levels for j, d in enumerate(decisions) if d.levels is not None}
    warn_of_columns(labels, {j: d.doubt for j, d in enumerate(decisions) if d.doubt} | _title(data))
    warn_of_unfilled(labels, {j: n for j in reasons if (n := findings[j].n_holes)}, reasons)

    parsed = {j for j in everything if not (findings[j].is_numeric or j in reasons or j in levels)}
    whole = (j for j in sorted(parsed) if not findings[j].n_holes and data.library != "numpy")
    kept_text = [j for j in whole if not any(map(text.is_blank, findings[j].counts))]
    needs_frame = any(not (findings[j].is_numeric or j in parsed) for j in everything)
    modelled = [j for j in everything if j not in reasons]
    return Schema(modelled, levels, needs_frame or bool(kept_text), reasons, kept_text)


def warn_of_unfilled(labels: Any, holes: Mapping[int, int], reasons: Mapping[int, str]) -> None:
    """Name the columns whose holes stay. One without a reason is `NEVER_SEEN`."""
    said = {j: f"keeps its {n:,} hole(s): {reasons.get(j, NEVER_SEEN)}" for j, n in holes.items()}
    warn_of_columns(labels, said)


def _new_levels(schema: Schema, data: Data) -> dict[int, Counter]:
    frame = data.tabular()
    return {j: +_levels(frame, j) for j in schema.levels}


def grown(schema: Schema, data: Data) -> Schema:
    """Return the schema with the levels that more data shows. Codes keep their meaning."""
    if not schema.levels:
        return schema
    levels = dict(schema.levels)
    for chunk in data.gather(partial(_new_levels, schema)):
        for j, known in levels.items():
            spelt = set(map(text.spelling, known)) | set(known)
            new = [v for v in chunk[j] if v not in spelt and text.spelling(v) not in spelt]
            room = max(MANY_LEVELS - len(known), 0)  # keys would fill any room, but do not repeat
            new = new[:room] + [level for level in new[room:] if chunk[j][level] > 1]
            levels[j] = (known + new)[: None if len(known) > MOST_INDICATORS else MOST_INDICATORS]
    return replace(schema, levels=levels)
