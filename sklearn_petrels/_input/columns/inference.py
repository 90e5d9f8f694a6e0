"""Build the `Schema` of a table from a summary of each column, and extend it on later data."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..checks.warnings import warn_of_columns
from ..internal.data import Data
from ..internal.dtypes import EXACT
from . import text
from .decision import EMPTY_AT_FIT, ColumnSummary, Decision, decide
from .kinds import EMPTY, Kind
from .schema import Schema, plain

# Categories per column. Beyond this, a stream only adds those that occur twice in one block.
MAX_CATEGORIES = 5000


def _count_values(frame: Any, j: int) -> Counter:
    """Count the cells of each distinct value, in the column's own order of categories."""
    codes, categories = frame.factorize(j)
    counts = np.bincount(codes + 1, minlength=len(categories) + 1)[1:]
    categories = categories if set(map(type, categories)) == {str} else map(plain, categories)
    return Counter(dict(zip(categories, counts.tolist(), strict=True)))


def _is_identifier(frame: Any, j: int) -> bool:
    """Whether a column has integers too large for a float64 to hold, and no missing values."""
    dtype = frame.columns[j].dtype
    if dtype.kind not in "iu" or dtype.itemsize < 8 or frame.library == "numpy":
        return False
    integers = frame.adapter.integers(j)
    return max(int(integers.max()), -int(integers.min())) > EXACT and not frame.missing(j).any()


def _summarise(chosen: Collection[int] | None, data: Data) -> list[ColumnSummary]:
    frame, summaries = data.tabular(), []
    for j, column in enumerate(frame.columns):
        kind, is_numeric = column.kind, column.dtype is not None
        wanted = kind in (Kind.BOOLEAN, Kind.CATEGORY, Kind.TEXT) if chosen is None else j in chosen
        counts = _count_values(frame, j) if wanted or kind == Kind.TEXT else Counter()
        if kind == Kind.NUMBER and not wanted and _is_identifier(frame, j):
            is_numeric = False
        n_missing = 0
        if not is_numeric:
            n_missing = (
                len(frame.adapter) - counts.total() if counts else int(frame.missing(j).sum())
            )
        has_markers = n_missing > 0 and n_missing > frame.adapter.nulls(j).sum()
        known_kind = None if column is EMPTY else kind
        summaries.append(ColumnSummary(known_kind, is_numeric, counts, n_missing, has_markers))
    return summaries


def _merged(summaries: Sequence[ColumnSummary]) -> ColumnSummary:
    """Combine the summaries of one column from all chunks."""
    typed = [summary for summary in summaries if summary.kind] or summaries
    first = min(typed, key=lambda summary: summary.is_numeric)
    counts: Counter = Counter()
    for summary in typed:
        counts.update(summary.counts)
    n_missing, has_markers = (
        sum(f.n_missing for f in summaries),
        any(f.has_markers for f in summaries),
    )
    return first._replace(counts=counts, n_missing=n_missing, has_markers=has_markers)


def _positions(features: Any, data: Data) -> set[int]:
    """Convert `categorical_features` (names, positions or a mask) to positions."""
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
            f"categorical_features contains {unknown}, which are neither names nor positions of "
            f"the {n} columns of X."
        )
    return {places[feature] for feature in features}


def _nothing_to_learn(labels: Sequence[Any], decisions: Sequence[Decision]) -> ValueError:
    pairs = sorted(zip(labels, decisions, strict=True), key=lambda pair: pair[1].warning is None)
    lines = [f"Column {label!r} is not used because {d.reason}." for label, d in pairs[:3]]
    if separator := next((s for s in ";\t| " if len(labels) < 3 and s in str(labels[0])), None):
        lines.append(
            f"If the file's columns are separated by {separator!r}, read it with sep={separator!r}."
        )
    return ValueError(" ".join(["X has no column to learn from.", *lines]))


def _warning_about_title(data: Data) -> dict[int, str]:
    """Detect a file whose title line was read as the header, and return a warning for it.

    If the header has too few fields, pandas moves the first columns into the index.
    """
    index = data.index() if data.n_features <= 2 and data.library == "pandas" else []
    if len(index) < 2 or any(key.label is not None or key.kind != Kind.TEXT for key in index):
        return {}
    if not any(text.is_number(key.values[len(key.values) // 2]) for key in index):
        return {}
    return {
        0: "may be a title line that was read as the header, because the numbers are in the index. "
        "Read the file with skiprows to skip that line"
    }


def learn_schema(data: Data, categorical: Any, keys: Mapping[int, str]) -> Schema:
    """Infer the schema from the first data, and warn about columns that will not be imputed.

    `categorical` is "auto", None, names, positions or a mask. `keys` maps the positions of the
    time and group columns to `TIME` or `GROUP`.
    """
    chosen = None if isinstance(categorical, str) else _positions(categorical, data)
    everything = range(data.n_features)
    if data.is_numeric and not chosen:
        return Schema([j for j in everything if j not in keys], {}, reasons=dict(keys))
    chunks = data.gather(partial(_summarise, chosen))
    if not chunks:
        raise ValueError("Found array with 0 sample(s) while a minimum of 1 is required.")
    summaries = list(map(_merged, zip(*chunks, strict=True)))
    labels = data.labels if data.labels is not None and data.has_names else everything
    decisions = [
        Decision(reason=keys[j]) if j in keys
        else decide(summary, labels[j], None if chosen is None else j in chosen)
        for j, summary in enumerate(summaries)
    ]  # fmt: skip
    reasons = {j: decision.reason for j, decision in enumerate(decisions) if decision.reason}
    if len(reasons) == len(decisions):
        raise _nothing_to_learn(labels, decisions)
    categories = {j: d.categories for j, d in enumerate(decisions) if d.categories is not None}
    warn_of_columns(
        labels,
        {j: d.warning for j, d in enumerate(decisions) if d.warning} | _warning_about_title(data),
    )
    warn_of_not_imputed(labels, {j: n for j in reasons if (n := summaries[j].n_missing)}, reasons)

    parsed = {
        j for j in everything if not (summaries[j].is_numeric or j in reasons or j in categories)
    }
    complete = (j for j in sorted(parsed) if not summaries[j].n_missing and data.library != "numpy")
    kept_text = [j for j in complete if not any(map(text.is_blank, summaries[j].counts))]
    needs_frame = any(not (summaries[j].is_numeric or j in parsed) for j in everything)
    modelled = [j for j in everything if j not in reasons]
    return Schema(
        modelled, categories, needs_frame or bool(kept_text), reasons, sorted(parsed), kept_text
    )


def warn_of_not_imputed(
    labels: Any, missing: Mapping[int, int], reasons: Mapping[int, str]
) -> None:
    """Warn about missing values that are not imputed. `missing` has their number by column."""
    messages = {
        j: f"keeps its {n:,} missing value{'s' * (n > 1)}. The column is not imputed because "
        f"{reasons.get(j, EMPTY_AT_FIT)}"
        for j, n in missing.items()
    }
    warn_of_columns(labels, messages)


def _count_categories(schema: Schema, data: Data) -> dict[int, Counter]:
    frame = data.tabular()
    return {j: +_count_values(frame, j) for j in schema.levels}


def grown(schema: Schema, data: Data) -> Schema:
    """Return the schema extended by the new categories in `data`. Existing codes do not change."""
    if not schema.levels:
        return schema
    categories = dict(schema.levels)
    for chunk in data.gather(partial(_count_categories, schema)):
        for j, known in categories.items():
            seen = set(map(text.as_string, known)) | set(known)
            new = [v for v in chunk[j] if v not in seen and text.as_string(v) not in seen]
            # Identifiers would add categories without end. They do not repeat, so they stop here.
            room = max(MAX_CATEGORIES - len(known), 0)
            new = new[:room] + [category for category in new[room:] if chunk[j][category] > 1]
            categories[j] = known + new
    return replace(schema, levels=categories)
