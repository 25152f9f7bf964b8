"""One BLAS thread against one a core."""

from __future__ import annotations

from functools import partial

from joblib import cpu_count
from threadpoolctl import threadpool_limits

from benchmarks.measure import table, timed
from benchmarks.plants import regular_plant
from lpvlift.options import make_task
from lpvlift.search.ladder import minimise


def run() -> str:
    rows, cores = [], cpu_count()
    for states, repeats in [(2, (2, 1)), (10, (2, 2)), (20, (2, 2)), (40, (2, 2))]:
        solve, times = partial(minimise, make_task(regular_plant(1, states, repeats)), 1.0), []
        for threads in (1, cores):
            with threadpool_limits(threads, "blas"):
                times.append(timed(solve)[0])
        rows.append((states, f"{times[1] / times[0]:.2f}"))
    return table(["states", f"time on {cores} threads / time on one"], rows)
