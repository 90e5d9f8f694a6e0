"""Recognise the types of optional libraries."""

import sys
from typing import Any


def is_instance(X: Any, library: str, *classes: str) -> bool:
    """Whether X is of one of a library's classes, without importing the library."""
    module = sys.modules.get(library)
    return any(isinstance(X, getattr(module, name, ())) for name in classes)
