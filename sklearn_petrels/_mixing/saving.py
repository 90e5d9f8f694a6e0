"""An ensemble as builtin values and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._fitting import Subspace
from .._input import Array
from .._model.saving import (
    checked_array,
    damaged,
    opened,
    renamed,
    upgraded_schema,
    upgraded_subspace,
)
from .._screening import Screen
from .coding import Coding, Warp
from .ensemble import Ensemble
from .gaussians import Mixture, Prior
from .members import Config, Member, Subset
from .stacking import EDGES, HeldOutErrors


def _fields(record: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in record.__dataclass_fields__}


def _saved_member(member: Member) -> dict[str, Any]:
    subsets = [
        {"columns": columns, "owned": owned, "sums": mixture.sums, "counts": mixture.counts}
        for columns, owned, mixture in member.subsets
    ]
    config = member.config._asdict() | {"prior": member.config.prior._asdict()}
    return {"config": config, "subsets": subsets}


def save(model: Ensemble) -> dict[str, Any]:
    return {
        "coding": _fields(model.coding),
        "knots": model.warp.knots,
        "groups": [[_saved_member(member) for member in group] for group in model.groups],
        "subspace": model.subspace and model.subspace.saved(),
        "record": _fields(model.record),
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


def restore(saved: dict[str, Any]) -> Ensemble:
    """Undo `save`, checking everything that a kernel relies on."""
    try:
        coding = Coding(**{name: np.array(array) for name, array in saved["coding"].items()})
        warp = Warp({column: np.array(knots) for column, knots in saved["knots"].items()})
        groups = [[_member(member, coding.floors) for member in group] for group in saved["groups"]]
        subspace = saved["subspace"] and Subspace.restored(saved["subspace"], len(coding.numbers))
        n = len(groups) + (subspace is not None)
        shapes = {"products": (2, n, n), "counts": (2,), "misses": EDGES.shape}
        record = HeldOutErrors(
            *(checked_array(saved["record"], *item, float) for item in shapes.items())
        )
    except (KeyError, IndexError, TypeError) as error:
        raise damaged(f"its mixtures cannot be read ({error!r})") from error
    return Ensemble(coding, warp, groups, subspace, record)


def upgraded(stamped: Mapping[str, Any]) -> dict[str, Any]:
    """Return an imputer's saved attributes as today's format has them."""
    state, version = opened(stamped)
    if version == 2 and "_model" in state:
        names = {"teams": "groups", "recipe": "config", "panels": "subsets"}
        state["_model"] = model = renamed(state["_model"], names)
        model["subspace"] = model["subspace"] and upgraded_subspace(model["subspace"])
        # It kept no entries, so nothing is wild to it until it has learned from more.
        is_number = np.isin(range(len(state["_low"])), model["coding"]["numbers"])
        state["_effects"], state["_schema"] = [], upgraded_schema(state)
        state["_screen"] = Screen.blank(is_number).saved()
    return state
