"""What `set_output` asks of `transform`."""

from typing import Any

from sklearn import get_config


def output_library(estimator: Any) -> str:
    """Return "pandas" or "polars" if `transform` is to give such a frame, or else "default"."""
    own = getattr(estimator, "_sklearn_output_config", {})
    return str(own.get("transform") or get_config()["transform_output"])
