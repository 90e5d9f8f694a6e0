"""An ensemble as builtin values and arrays."""

from typing import Any

import numpy as np

from .._input import Array
from .._model.saving import checked_array, damaged
from .coding import Coding, Warp
from .ensemble import Ensemble
from .gaussians import Mixture, Prior
from .members import Member, Panel, Recipe
from .stacking import EDGES, Record


def _fields(record: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in record.__dataclass_fields__}


def _saved_member(member: Member) -> dict[str, Any]:
    panels = [
        {"columns": columns, "owned": owned, "sums": mixture.sums, "counts": mixture.counts}
        for columns, owned, mixture in member.panels
    ]
    recipe = member.recipe._asdict() | {"prior": member.recipe.prior._asdict()}
    return {"recipe": recipe, "panels": panels}


def save(model: Ensemble) -> dict[str, Any]:
    return {
        "coding": _fields(model.coding),
        "knots": model.warp.knots,
        "teams": [[_saved_member(member) for member in team] for team in model.teams],
        "subspace": model.subspace,
        "record": _fields(model.record),
    }


def _member(saved: dict[str, Any], floors: Array) -> Member:
    recipe = Recipe(**saved["recipe"] | {"prior": Prior(**saved["recipe"]["prior"])})
    panels = []
    for panel in saved["panels"]:
        columns, size = np.array(panel["columns"], np.intp), max(len(panel["counts"]), 1)
        sums = checked_array(panel, "sums", (size, len(columns) + 1, len(columns) + 1), float)
        counts = checked_array(panel, "counts", (size,), float)
        owned = checked_array(panel, "owned", columns.shape, bool)
        panels.append(Panel(columns, owned, Mixture(sums, counts, floors[columns], recipe.prior)))
    return Member(recipe, panels)


def restore(saved: dict[str, Any]) -> Ensemble:
    """Undo `save`, checking everything that a kernel relies on."""
    try:
        coding = Coding(**{name: np.array(array) for name, array in saved["coding"].items()})
        warp = Warp({column: np.array(knots) for column, knots in saved["knots"].items()})
        teams = [[_member(member, coding.floors) for member in team] for team in saved["teams"]]
        n = len(teams) + (saved["subspace"] is not None)
        shapes = {"products": (2, n, n), "counts": (2,), "misses": EDGES.shape}
        record = Record(*(checked_array(saved["record"], *item, float) for item in shapes.items()))
    except (KeyError, IndexError, TypeError) as error:
        raise damaged(f"its mixtures cannot be read ({error!r})") from error
    return Ensemble(coding, warp, teams, saved["subspace"], record)
