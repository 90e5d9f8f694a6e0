"""Where a warning should point."""

import sys

INSIDE = ("sklearn_petrels.", "sklearn.utils._set_output")  # the second wraps `transform`


def user_level() -> int:
    """Return the `stacklevel` of the code that called this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(INSIDE):
        level, frame = level + 1, frame.f_back
    return level
