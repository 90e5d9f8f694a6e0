"""Helpers for the benchmarks: command-line arguments, timing and Markdown tables."""

import argparse
import platform
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

from joblib import cpu_count


def choose(description: str | None, parts: Iterable[Callable], data: bool = False) -> Any:
    """Parse the command line. The result's `parts` are those asked for, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        description=description,
        epilog="parts:\n" + "\n".join(f"  {k:<12}{v.__doc__}" for k, v in by_name.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help="which to run (default: all)")
    if data:
        parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of real data")
        parser.add_argument("--masks", type=int, default=3, help="number of masks (default: 3)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in by_name]:
        parser.error(f"no part {', '.join(unknown)}; choose from {', '.join(by_name)}")
    arguments.parts = [by_name[name] for name in arguments.parts or by_name]
    return arguments


def hardware() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    return f"{name}, {cpu_count()} cores, Python {platform.python_version()}"


def timed(function: Callable, *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def race(runners: Mapping[Any, Callable[[], Any]], rounds: int = 15) -> dict[Any, float]:
    """Return each runner's median time. Runs are interleaved, so that noise affects all equally.

    The minimum would favour short single-threaded runs, which can finish while the machine is idle.
    """
    times = [[timed(runner)[1] for runner in runners.values()] for _ in range(rounds)]
    return dict(zip(runners, map(median, zip(*times, strict=True)), strict=True))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""

    def line(cells: Iterable[Any]) -> None:
        print("|", " | ".join(map(_text, cells)), "|", flush=True)

    line(header)
    line("---" for _ in header)
    for row in rows:
        line(row)
    print()


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 999.5 else f"{cell:#.3g}".rstrip(".")
    return f"{cell:,}" if isinstance(cell, int) else str(cell)
