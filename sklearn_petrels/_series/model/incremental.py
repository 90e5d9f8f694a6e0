"""Work that can be paused, so that a stream may do a little of it with each row.

It is written as a generator, which yields between steps of like cost and returns its result.
"""

from collections.abc import Generator, Iterator
from typing import TypeVar, cast

T = TypeVar("T")
Incremental = Generator[None, None, T]

ROWS_PER_STEP = 64  # filtering these takes about as long as the rest of a one-row call


def advance(work: Incremental[T], n_steps: int | None) -> tuple[T | None, int]:
    """Do some steps, or all. Return the result, if that was the end, and the steps done."""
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
