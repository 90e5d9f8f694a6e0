"""The saved form of a model: plain arrays and a format version.

A release that changes the form increases `FORMAT`, and upgrades older models as they are loaded.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.recfunctions import require_fields, structured_to_unstructured

from .._input import Array
from .._input.internal.rows import working_type
from .._kernels import COLUMN
from .alignment import aligned_copy
from .axes import Span
from .settings import Method, Settings
from .state import STREAM_ARRAYS, State, dtype_of, shapes

FORMAT = 4
DTYPES = ("float32", "float64", "complex64", "complex128")


def stamped(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes, marked with the current format."""
    return {**state, "_format": FORMAT}


def _in_native_order(saved: Any) -> Any:
    """Return nested containers whose arrays have this machine's byte order."""
    if isinstance(saved, np.ndarray) and not saved.dtype.isnative:
        return saved.astype(saved.dtype.newbyteorder("="))
    if type(saved) is dict:
        return {key: _in_native_order(value) for key, value in saved.items()}
    return type(saved)(map(_in_native_order, saved)) if type(saved) in (list, tuple) else saved


def opened(stamped: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """Return an estimator's saved attributes and their format, if this release can read it."""
    state = _in_native_order(dict(stamped))
    if (version := state.pop("_format", None)) not in range(1, FORMAT + 1):
        raise ValueError(
            f"This model was saved in format {version}, and this release of sklearn-petrels "
            f"reads formats up to {FORMAT}. Upgrade sklearn-petrels."
        )
    if version < 4:
        state = _with_new_names(state)
    return _with_new_fields(state) if version == 3 else state, version


def damaged(problem: str) -> ValueError:
    return ValueError(f"The saved model is damaged: {problem}. Load another copy, or fit again.")


def checked_array(saved: Mapping[str, Any], name: str, shape: tuple[int, ...], dtype: Any) -> Array:
    """Check a saved array's shape, dtype and values, and return a writable copy."""
    array = saved.get(name)
    if not isinstance(array, np.ndarray):
        raise damaged(f"its array {name!r} is missing")
    if array.shape != shape or array.dtype != dtype:
        raise damaged(
            f"its array {name!r} is {array.dtype} of shape {array.shape}, "
            f"not {np.dtype(dtype)} of shape {shape}"
        )
    if not np.isfinite(structured_to_unstructured(array) if array.dtype.names else array).all():
        raise damaged(f"its array {name!r} is not finite")
    return aligned_copy(array, dtype)


def save(state: State, settings: Settings, dtype: np.dtype) -> dict[str, Any]:
    """Return a fitted model as builtin values and arrays."""
    return {
        "method": int(settings.method),
        "center": settings.center,
        "scaled": settings.scale,
        "lasting": settings.lasting,
        "dtype": dtype.name,
        "gained": state.rank - state.n_components,
        **dict.fromkeys(STREAM_ARRAYS),
        **state.arrays(),
    }


def save_subspace(rank: Any, scale: bool, seed: int, tracker: Any) -> dict[str, Any]:
    """Like `save`, for an imputer's internal `Subspace`, whose `Tracker` may be None."""
    model = tracker and save(tracker.state, tracker.settings, np.dtype(float))
    found = tracker and tracker.state.rank
    return {"rank": rank, "scale": scale, "seed": seed, "model": model, "n_components": found}


def restore(
    saved: Mapping[str, Any], settings: Settings, n_components: Any, n_features: Any
) -> tuple[State, Settings, np.dtype]:
    """Undo `save`, checking everything that a kernel relies on."""
    sizes = n_components, saved.get("gained"), n_features
    if not all(isinstance(size, int) for size in sizes):
        raise damaged("its rank or its number of features is missing")
    rank = n_components + saved["gained"]
    if not 0 < n_components <= rank <= n_features:
        raise damaged(f"it has rank {rank} and {n_features} features")
    if saved.get("method") not in list(Method) or saved.get("dtype") not in DTYPES:
        raise damaged("its method or its dtype is unknown")
    settings = replace(
        settings,
        method=Method(saved["method"]),
        center=bool(saved.get("center")),
        scale=bool(saved.get("scaled")),
        lasting=bool(saved.get("lasting")),
    )
    dtype = np.dtype(saved["dtype"])
    working = working_type(dtype)
    layout = shapes(settings.method, n_features, rank, settings.center)
    layout["axes"] = n_components, rank
    arrays: dict[str, Any] = {
        name: None
        if name in STREAM_ARRAYS and saved.get(name, ...) is None
        else checked_array(saved, name, shape, dtype_of(name, working))
        for name, shape in layout.items()
    }
    if (arrays["scale"] <= 0).any():
        raise damaged("its scale is not positive")
    state = State(rank, n_components, **arrays)
    if saved.get("reference") is not None:  # up to format 3: the components that were last read
        last = checked_array(saved, "reference", (rank, n_features), working)
        span = Span.of(state, settings)
        state.set_signs(span.coefficients_of(span.Q.conj().T @ last.T))
    return state, settings, dtype


# Earlier formats

# The records' fields in earlier formats. Format 1 held them by position, in arrays of doubles.
FIELDS = {
    1: {
        "features": "stamp count trust noise ridge energy",
        "tally": "steps entries growth weight energy noise freedom ridge step age surprises "
        "unchecked",
    },
    2: {
        "features": "stamp count trust noise ridge energy waiting",
        "columns": "count mean mean_imaginary variance gauge agreement spread error baseline",
        "tally": "steps entries growth weight energy noise freedom ridge step age surprises "
        "caution unchecked oriented plain",
    },
}
NEW_ARRAYS = ("scatter", "frame", "axes", "signs", "first", "inverses")  # in format 4
# What format 4 renamed: keys anywhere in a saved model, and fields of its records.
RENAMED_KEYS = {"memory": "correlations", "caution": "ridge"}
RENAMED_FIELDS = {
    "caution": "variance_inflation",
    "leniency": "threshold_scale",
    "memory": "window",
}


def _with_new_names(state: dict[str, Any]) -> dict[str, Any]:
    if "_had_holes" in state:
        state["_had_missing"] = state.pop("_had_holes")
    if "_model" in state:
        state["_model"] = renamed(state["_model"], RENAMED_KEYS)
    return state


def _with_current_fields(records: Array, name: str) -> Array:
    """Return records with the current fields. Any new field starts at zero."""
    names = [RENAMED_FIELDS.get(field, field) for field in records.dtype.names or ()]
    return require_fields(records.view([(field, float) for field in names]), dtype_of(name, float))


def _records(saved: Mapping[str, Any], version: int, name: str, shape: tuple[int, ...]) -> Array:
    """Convert the records of format 1 or 2 to the current format."""
    fields = FIELDS[version][name].split()
    dtype = np.dtype([(field, float) for field in fields])
    if version == 1:
        old = checked_array(saved, name, (*shape, len(fields)), float).view(dtype)[..., 0]
    else:
        old = checked_array(saved, name, shape, dtype)
    return _with_current_fields(old, name)


def _with_new_fields(saved: Any) -> Any:
    """Add format 4's fields to each subspace in an older model. New fields start at zero."""
    if not isinstance(saved, dict):
        return saved
    upgraded = {key: _with_new_fields(value) for key, value in saved.items()}
    if "tally" not in saved:
        return upgraded
    for name in ("tally", "features", "columns"):
        if isinstance(records := saved.get(name), np.ndarray) and records.dtype.names:
            upgraded[name] = _with_current_fields(records, name)
            if name == "tally":
                upgraded[name]["usual_weight"] = upgraded[name]["usual_precision"] = 1
    return upgraded | {"lasting": False, "gained": 0} | dict.fromkeys(NEW_ARRAYS)


def upgraded_transformer(stamped: Mapping[str, Any]) -> dict[str, Any]:
    """Return a transformer's saved attributes in the current format."""
    state, version = opened(stamped)
    if version == 1:
        state |= {"scale": False, "whiten": False}
    if version < 4:
        state |= {"solver": "auto", "axes": "principal"}
        if "_model" in state:  # only a stream has correlation matrices
            state["solver_"] = "batch" if state["_model"].get("correlations") is None else "stream"
    if version < 3 and "_model" in state:
        old, n_features = state["_model"], state.get("n_features_in_", 0)
        state["_model"] = model = {**old, "lagged": None}
        for name in FIELDS[version]:
            model[name] = _records(old, version, name, () if name == "tally" else (n_features,))
        if version == 1:  # a stream rebuilds its column statistics from the subspace
            model |= {"columns": np.zeros(n_features, COLUMN), "pending": None}
            model |= {"scaled": False, "scale": np.ones(n_features)}
        state = _with_new_fields(state)
    return state


def opened_wrapper(stamped: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """Like `opened`, for an estimator that wraps another. The inner one is already upgraded."""
    state, version = opened(stamped)
    if version < 3 and "estimator_" in state:
        state["estimator_"]._steady = True
    return state, version


def upgraded_detector(stamped: Mapping[str, Any]) -> dict[str, Any]:
    """Return a detector's saved attributes in the current format."""
    state, version = opened_wrapper(stamped)
    if version >= 3 or "estimator_" not in state:
        return state
    state |= {"_latest": np.empty(0), "_warm_up": 0}
    if state.get("_calibration") is None:
        # Reproduce format 1's score: normal tails, and no term for the distance inside the
        # subspace.
        levels, typical = np.ones(state["estimator_"].n_features_in_), np.array([1, 1e100])
        state["_calibration"] = dict(levels=levels, typical=typical, tails=1e200, head_start=1e3)
    return state


def upgraded_schema(state: Mapping[str, Any]) -> dict[str, Any]:
    """Add the reasons why an imputer passes columns through, which format 2 did not store."""
    others = set(range(state["n_features_in_"])).difference(state["_schema"]["modelled"])
    reasons = dict.fromkeys(others, "it was left out when the model was fitted")
    return {**state["_schema"], "reasons": reasons}


def upgraded_subspace(transformer: Any) -> dict[str, Any]:
    """Convert format 2's internal subspace of an imputer, which was a `PETRELSTransformer`."""
    rank, scale = transformer.n_components, transformer.scale is True
    return save_subspace(rank, scale, transformer.random_state, vars(transformer).get("_tracker"))


def renamed(saved: Any, names: Mapping[str, str]) -> Any:
    """Return nested lists and dicts with some of their keys changed."""
    if isinstance(saved, dict):
        return {names.get(key, key): renamed(value, names) for key, value in saved.items()}
    return [renamed(value, names) for value in saved] if isinstance(saved, list) else saved
