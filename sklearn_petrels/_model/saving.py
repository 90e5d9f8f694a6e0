"""The saved form of a model: plain arrays under a format version.

A release that changes the form raises `FORMAT` and migrates older ones on loading.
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
from .settings import Method, Settings
from .state import STREAM_ARRAYS, State, dtype_of, shapes
from .tracker import Tracker

FORMAT = 3
DTYPES = ("float32", "float64", "complex64", "complex128")
# The records' fields in earlier formats. Format 1 held them by position, in arrays of doubles.
FIELDS = {
    1: {
        "features": "stamp count trust noise ridge energy",
        "tally": "steps entries growth weight energy noise freedom ridge step age surprises "
        "unchecked",
    },
    2: {
        "features": "stamp count trust noise ridge energy waiting",
        "tally": "steps entries growth weight energy noise freedom ridge step age surprises "
        "caution unchecked oriented plain",
    },
}


def check_format(version: Any) -> int:
    """Return a saved format's number, if this release can read it."""
    if version not in range(1, FORMAT + 1):
        raise ValueError(
            f"This model was saved in format {version}, and this release of sklearn-petrels "
            f"reads formats up to {FORMAT}. Upgrade sklearn-petrels."
        )
    return int(version)


def damaged(problem: str) -> ValueError:
    return ValueError(f"The saved model is damaged: {problem}. Load another copy, or fit again.")


def checked_array(saved: Mapping[str, Any], name: str, shape: tuple[int, ...], dtype: Any) -> Array:
    """Return a private, writable copy of a saved array, if it is what it should be."""
    array = saved.get(name)
    if not isinstance(array, np.ndarray):
        raise damaged(f"its array {name!r} is missing")
    if array.shape != shape or array.dtype.newbyteorder("=") != dtype:
        raise damaged(
            f"its array {name!r} is {array.dtype} of shape {array.shape}, "
            f"not {np.dtype(dtype)} of shape {shape}"
        )
    if not np.isfinite(structured_to_unstructured(array) if array.dtype.names else array).all():
        raise damaged(f"its array {name!r} is not finite")
    return aligned_copy(array, dtype)


def save(tracker: Tracker, dtype: np.dtype) -> dict[str, Any]:
    """Return a fitted model as builtin values and arrays."""
    return {
        "method": int(tracker.settings.method),
        "center": tracker.settings.center,
        "scaled": tracker.settings.scale,
        "dtype": dtype.name,
        "reference": tracker.reference,
        **dict.fromkeys(STREAM_ARRAYS),
        **tracker.state.arrays(),
    }


def _records(saved: Mapping[str, Any], version: int, name: str, shape: tuple[int, ...]) -> Array:
    """Return the records of an earlier format as today's. Zero starts any new field."""
    fields = FIELDS[version][name].split()
    dtype = np.dtype([(field, float) for field in fields])
    if version == 1:
        old = checked_array(saved, name, (*shape, len(fields)), float).view(dtype)[..., 0]
    else:
        old = checked_array(saved, name, shape, dtype)
    return require_fields(old, dtype_of(name, float))


def _migrated(saved: Mapping[str, Any], version: int, n_features: int) -> dict[str, Any]:
    migrated: dict[str, Any] = {
        **saved,
        "features": _records(saved, version, "features", (n_features,)),
        "tally": _records(saved, version, "tally", ()),
        "lagged": None,
    }
    if version == 1:
        migrated["tally"]["plain"] = 1
        migrated |= {"columns": np.zeros(n_features, COLUMN), "pending": None}
        migrated |= {"scaled": False, "scale": np.ones(n_features)}
    return migrated


def restore(
    saved: Mapping[str, Any], version: int, settings: Settings, rank: Any, n_features: Any
) -> tuple[Tracker, np.dtype]:
    """Undo `save`, checking everything that a kernel relies on."""
    if not (isinstance(rank, int) and isinstance(n_features, int) and 0 < rank <= n_features):
        raise damaged(f"it has rank {rank} and {n_features} features")
    if saved.get("method") not in list(Method) or saved.get("dtype") not in DTYPES:
        raise damaged("its method or its dtype is unknown")
    if version < FORMAT:
        saved = _migrated(saved, version, n_features)
    settings = replace(
        settings,
        method=Method(saved["method"]),
        center=bool(saved.get("center")),
        scale=bool(saved.get("scaled")),
    )
    dtype = np.dtype(saved["dtype"])
    working = working_type(dtype)
    arrays: dict[str, Any] = {
        name: None
        if name in STREAM_ARRAYS and saved.get(name, ...) is None
        else checked_array(saved, name, shape, dtype_of(name, working))
        for name, shape in shapes(settings.method, n_features, rank, settings.center).items()
    }
    if (arrays["scale"] <= 0).any():
        raise damaged("its scale is not positive")
    reference = saved.get("reference")
    if reference is not None:
        reference = checked_array(saved, "reference", (rank, n_features), working)
    return Tracker(State(rank, **arrays), settings, reference), dtype
