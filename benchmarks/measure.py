"""Timing, memory and tables for the benchmarks."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")


def timed(function: Callable[[], T], budget: float = 3.0) -> tuple[float, T]:
    """The shortest of up to five runs that fit into `budget` seconds, and the result.

    A run counts with its processor time where that is less, so that other programs do not lengthen it.
    """
    times: list[float] = []
    while True:
        started, used = time.perf_counter(), time.process_time()
        result = function()
        times.append(min(time.perf_counter() - started, time.process_time() - used))
        if len(times) == 5 or sum(times) + min(times) > budget:
            return min(times), result


def peak_megabytes(function: Callable[[], object]) -> float:
    """The most memory that Python and NumPy hold for one run."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
