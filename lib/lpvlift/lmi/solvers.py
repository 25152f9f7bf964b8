"""The choice of back end, BLAS threads, the time limit and progress."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from lpvlift.errors import TimeLimitError
from lpvlift.lmi import builtin, external
from lpvlift.lmi.problem import Problem, Settings, Solution


class Monitor:
    """Watches all the solves of one call: it counts iterations, shows them, and ends them when time is up."""

    def __init__(self, time_limit: float | None = None, progress: bool = False) -> None:
        self.time_limit = math.inf if time_limit is None else time_limit
        self.progress = progress
        self._started = time.monotonic()
        self._bar: Any = None

    def seconds_left(self) -> float:
        left = self.time_limit - (time.monotonic() - self._started)
        if left <= 0:
            raise TimeLimitError(f"the time limit of {self.time_limit:g} s ran out; raise time_limit")
        return left

    def report(self, value: float, error: float) -> float:
        if self._bar is not None:
            state = f"relative error {error / abs(value):.0e}" if 0 < abs(value) < math.inf else "searching"
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
        return self.seconds_left()

    def describe(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.set_description(f"lpvlift, {stage}")

    @contextmanager
    def running(self) -> Iterator[None]:
        """One BLAS thread: two gained nothing at any size in benchmarks/threads.py."""
        if self.progress:
            from tqdm import tqdm

            self._bar = tqdm(desc="lpvlift", unit=" iterations", leave=False)
        try:
            with _pools().limit(limits=1, user_api="blas"):
                yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = None


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def solve(problem: Problem, solver: str, settings: Settings, checkpoint: Any = None) -> Solution:
    if solver == "builtin":
        return builtin.solve(problem, settings, checkpoint)
    return external.solve(problem, solver, settings)
