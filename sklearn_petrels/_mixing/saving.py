"""Convert a `Model` to and from builtin values and arrays, and upgrade older formats."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._input import Array
from .._input.columns.schema import Schema
from .._model.saving import (
    checked_array,
    damaged,
    opened,
    renamed,
    upgraded_schema,
    upgraded_subspace,
)
from .._outliers import Screen
from .._tracking import Subspace
from .categories import CategoricalColumn
from .coding import NONE, Coding
from .ensemble import Ensemble
from .gaussians import Mixture, Prior
from .members import Config, Member, Subset
from .model import Model
from .relations import Relation, Relations
from .stacking import EDGES, HeldOutErrors
from .uncertainty import WIDTH, ParameterUncertainty
from .warp import Warp


def _fields(record: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in record.__dataclass_fields__}


def _saved_member(member: Member) -> dict[str, Any]:
    subsets = [
        {"columns": columns, "owned": owned, "sums": mixture.sums, "counts": mixture.counts}
        for columns, owned, mixture in member.subsets
    ]
    config = member.config._asdict() | {"prior": member.config.prior._asdict()}
    return {"config": config, "subsets": subsets}


def _saved_categorical(categorical: CategoricalColumn) -> dict[str, Any]:
    pairs = categorical.pairs.tocoo()
    return _fields(categorical) | {"pairs": (pairs.data, (pairs.row, pairs.col))}


def save(model: Model) -> dict[str, Any]:
    ensemble = model.ensemble
    return {
        "coding": _fields(model.coding),
        "knots": ensemble.warp.knots,
        "groups": [[_saved_member(member) for member in group] for group in ensemble.groups],
        "subspace": ensemble.subspace and ensemble.subspace.saved(),
        "record": _fields(ensemble.record),
        "categories": [_saved_categorical(categorical) for categorical in model.categoricals],
        "relations": [relation._asdict() for relation in model.relations.members],
        "grams": model.uncertainty.grams,
    }


def _member(saved: dict[str, Any], floors: Array) -> Member:
    config = Config(**saved["config"] | {"prior": Prior(**saved["config"]["prior"])})
    subsets = []
    for subset in saved["subsets"]:
        columns, size = np.array(subset["columns"], np.intp), max(len(subset["counts"]), 1)
        sums = checked_array(subset, "sums", (size, len(columns) + 1, len(columns) + 1), float)
        counts = checked_array(subset, "counts", (size,), float)
        owned = checked_array(subset, "owned", columns.shape, bool)
        subsets.append(Subset(columns, owned, Mixture(sums, counts, floors[columns], config.prior)))
    return Member(config, subsets)


def _ensemble(saved: dict[str, Any]) -> Ensemble:
    coding = Coding(**{name: np.array(array) for name, array in saved["coding"].items()})
    warp = Warp({column: np.array(knots) for column, knots in saved["knots"].items()})
    groups = [[_member(member, coding.floors) for member in group] for group in saved["groups"]]
    subspace = saved["subspace"] and Subspace.restored(saved["subspace"], len(coding.numbers))
    n = len(groups) + (subspace is not None)
    shapes = {
        "products": (2, n, n),
        "misses": EDGES.shape,
        "residuals": (len(coding.numbers), 4, 4),
    }
    record = (checked_array(saved["record"], *item, float) for item in shapes.items())
    return Ensemble(coding, warp, groups, subspace, HeldOutErrors(*record))


def _categorical(saved: dict[str, Any], blank: CategoricalColumn) -> CategoricalColumn:
    names = "counts", "moments", "weights", "information"
    arrays = {name: checked_array(saved, name, getattr(blank, name).shape, float) for name in names}
    pairs = sparse.csr_array(saved["pairs"], blank.pairs.shape)
    return CategoricalColumn(blank.column, blank.is_number, pairs=pairs, **arrays)


def restore(saved: dict[str, Any], n_categories: Array) -> Model:
    """Undo `save`, checking everything that a kernel relies on."""
    try:
        pairs = zip(saved["categories"], CategoricalColumn.blanks(n_categories), strict=True)
        categoricals = [_categorical(each, blank.grown(n_categories)) for each, blank in pairs]
        relations = Relations([Relation(**each) for each in saved["relations"]])
        grams = checked_array(saved, "grams", (len(n_categories), WIDTH, WIDTH), float)
        return Model(_ensemble(saved), categoricals, relations, ParameterUncertainty(grams))
    except (KeyError, IndexError, TypeError) as error:
        raise damaged(f"its mixtures cannot be read ({error!r})") from error


def _from_indicators(blank: CategoricalColumn, model: dict[str, Any]) -> dict[str, Any]:
    """Recover a categorical column's sums from the simplest mixture of a format 2 model.

    Its logit model leaves the mixtures' probabilities unchanged.
    """
    coding, counts, moments = Coding(**model["coding"]), blank.counts.copy(), blank.moments.copy()
    n, pairs, others = len(coding.numbers), blank.pairs.tolil(), blank.predictors[1]
    for subset in model["groups"][0][0]["subsets"]:
        columns, sums = subset["columns"], subset["sums"].sum(axis=0)
        own = np.flatnonzero(coding.sources[columns] == blank.column)
        levels, sizes = coding.levels[columns[own] - n], np.maximum(sums[own, -1], 0)
        counts[levels] = sizes
        for i, j in enumerate(columns.tolist()):
            if j < n:
                squares = sums[own, i] ** 2 / np.maximum(sizes, 1)
                within = max(sums[i, i] - squares.sum(), 0) / max(sums[-1, -1], 1)
                moments[:, levels, j] = sizes, sums[own, i], squares + sizes * within
            else:
                for slot in np.flatnonzero(others == coding.owners[j - n]):
                    row = (coding.levels[j - n] + 1) * len(others) + slot
                    pairs[row, levels] = np.rint(np.maximum(sums[own, i], 0))
    weights = np.eye(len(blank.weights))[0]
    sums = {"counts": counts, "moments": moments, "pairs": sparse.csr_array(pairs)}
    return _saved_categorical(replace(blank, weights=weights, **sums))


def _from_format_2(state: dict[str, Any]) -> None:
    """Upgrade in place. Format 2 had an indicator for every category, and no column statistics."""
    names = {"teams": "groups", "recipe": "config", "panels": "subsets"}
    state["_model"] = model = renamed(state["_model"], names)
    model["subspace"] = model["subspace"] and upgraded_subspace(model["subspace"])
    state["_schema"] = upgraded_schema(state)
    coding, n_categories = model["coding"], Schema(**state["_schema"]).n_categories
    coding["knees"] = np.zeros(len(coding["numbers"]))
    coding["averaged"] = np.full(len(coding["owners"]), NONE)
    halved = np.r_[np.ones(len(coding["numbers"])), np.full(len(coding["owners"]), 0.5)]
    for subset in (s for group in model["groups"] for member in group for s in member["subsets"]):
        scales = np.r_[halved[subset["columns"]], 1]  # its indicators were 0 and 2
        subset["sums"] = subset["sums"] * np.outer(scales, scales)
    record = model["record"]  # format 2 smoothed the weights, as if with three more entries
    products, counts = record["products"], np.maximum(record["counts"], 1)[:, None, None]
    record["products"] = products * (1 + 3 * np.eye(len(products[0])) / counts) / [[[1]], [[4]]]
    record["residuals"] = np.zeros((len(coding["numbers"]), 4, 4))
    blanks = (blank.grown(n_categories) for blank in CategoricalColumn.blanks(n_categories))
    model["categories"] = [_from_indicators(blank, model) for blank in blanks]
    model["relations"] = []
    model["grams"] = ParameterUncertainty.of_rows(state["n_samples_seen_"], len(n_categories)).grams
    # The model finds no outliers until it has learned from more rows.
    state["_screen"] = Screen.blank(n_categories == 0).saved()


def upgraded(stamped: Mapping[str, Any]) -> dict[str, Any]:
    """Return an imputer's saved attributes in the current format."""
    state, version = opened(stamped)
    if version < 4:
        state["screen_outliers"] = True
    if version == 2 and "_model" in state:
        _from_format_2(state)
    return state
