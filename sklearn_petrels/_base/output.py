"""Look up the output format that `set_output` or `set_config` has chosen."""

from typing import Any

from sklearn import get_config


def output_library(estimator: Any) -> str:
    """Return the configured output of `transform`: "pandas", "polars" or "default"."""
    own = getattr(estimator, "_sklearn_output_config", {})
    return str(own.get("transform") or get_config()["transform_output"])
