"""Bad input leaves a model as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def unchanged_on_error(estimator: Any) -> Iterator[None]:
    """Put the estimator's attributes back if the body fails."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException as error:
        # Ctrl-C keeps a model that has been adopted, but not new labels on the old model.
        adopted = vars(estimator).get("_tracker") is not before.get("_tracker")
        if isinstance(error, Exception) or not adopted:
            vars(estimator).clear()
            vars(estimator).update(before)
        raise
