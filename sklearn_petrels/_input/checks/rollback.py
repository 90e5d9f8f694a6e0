"""Leave an estimator unchanged when a call fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def unchanged_on_error(estimator: Any) -> Iterator[None]:
    """Restore the estimator's attributes if the body raises."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException as error:
        # After Ctrl-C, keep a partly fitted model if it has already replaced the old one.
        # Otherwise restore everything, so that the old model does not get the new labels.
        has_new_model = vars(estimator).get("_tracker") is not before.get("_tracker")
        if isinstance(error, Exception) or not has_new_model:
            vars(estimator).clear()
            vars(estimator).update(before)
        raise
