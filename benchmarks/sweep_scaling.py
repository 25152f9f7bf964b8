"""How much faster a long sweep is on all cores than on one. Starting the workers is included."""

from __future__ import annotations

import statistics
import tempfile
import time

import numpy as np
from joblib import cpu_count

from lpvlift.sweeps import sweep


def _seconds(workers: int, values: int) -> float:
    grid = {"a": np.linspace(0.4, 1.4, values), "scalings": ["full", "dg"]}
    with tempfile.TemporaryDirectory() as store:
        started = time.perf_counter()
        table = sweep("academic", grid, time_scale=1, workers=workers, store=store, progress=False)
        seconds = time.perf_counter() - started
    if not (table["status"] == "ok").all():
        raise RuntimeError(f"not every point was solved: {table['status'].value_counts().to_dict()}")
    return seconds


def run(values: int = 120, repeats: int = 3) -> str:
    """A Markdown table of the median times for certified designs of the stand-in, in both classes."""
    _seconds(1, 1)  # imports and the file cache
    times: dict[int, list[float]] = {count: [] for count in (1, min(2, cpu_count()), cpu_count())}
    for _ in range(repeats):  # interleaved, so that a busy moment does not fall on one count alone
        for count, samples in times.items():
            samples.append(_seconds(count, values))
    medians = {count: statistics.median(samples) for count, samples in times.items()}
    rows = [f"| {n} | {2 * values} | {t:.1f} s | {medians[1] / t:.2f}x |" for n, t in medians.items()]
    return "\n".join(
        ["| workers | points (stand-in) | time | speed-up |", "| --- | --- | --- | --- |", *rows]
    )


if __name__ == "__main__":
    print(run())
