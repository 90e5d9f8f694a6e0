"""Computations that can be paused, so that a stream can do a small part with each row.

Each is a generator, which yields between steps of similar cost and returns its result.
"""

from collections.abc import Generator, Iterator
from typing import TypeVar, cast

T = TypeVar("T")
Incremental = Generator[None, None, T]

ROWS_PER_STEP = 64  # filtering this many takes about as long as the rest of a one-row call


def advance(work: Incremental[T], n_steps: int | None) -> tuple[T | None, int]:
    """Run `n_steps` steps, or all if None. Return the result (None if unfinished) and the count."""
    n_done = 0
    try:
        while n_done != n_steps:
            next(work)
            n_done += 1
    except StopIteration as end:
        return end.value, n_done
    return None, n_done


def finish(work: Incremental[T]) -> T:
    """Do all of the work."""
    return cast(T, advance(work, None)[0])


def pieces(length: int, size: int = ROWS_PER_STEP) -> Iterator[slice]:
    """Cut a range into slices of at most `size`."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))
