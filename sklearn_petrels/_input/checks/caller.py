"""Make warnings point to the user's code."""

import sys

# Prefixes of the modules to skip. scikit-learn's `_set_output` wraps `transform`.
INTERNAL_MODULES = ("sklearn_petrels.", "sklearn.utils._set_output")


def user_stacklevel() -> int:
    """Return the `stacklevel` of the code that called this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(INTERNAL_MODULES):
        level, frame = level + 1, frame.f_back
    return level
