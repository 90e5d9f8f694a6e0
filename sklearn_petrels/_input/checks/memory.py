"""Raise a MemoryError before allocating more RAM than the machine has."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

CONTAINER_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


@cache
def total_ram() -> float:
    """Return the RAM of the machine or its container in bytes, or infinity if it is unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes > total_ram():
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of RAM, but this machine has only "
            f"{total_ram() / 2**30:,.1f} GiB. {remedy}"
        )


def require_dense(shape: tuple[int, int], bytes_per_cell: int) -> None:
    """Check that a dense result would fit in RAM."""
    if shape[0] * shape[1] * bytes_per_cell > total_ram():
        require_memory(
            shape[0] * shape[1] * bytes_per_cell,
            f"The dense result for {shape[0]:,} rows of {shape[1]:,} columns",
            "Pass fewer rows at a time, pass a Dask array, or keep only the coefficients "
            "that transform returns.",
        )
