"""The built-in solver against the printed LMIs in cvxpy with Clarabel, on the same plants."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from pathlib import Path

import lpvlift as ll
from benchmarks.baseline import printed_lmis
from benchmarks.measure import table, timed
from benchmarks.plants import regular_plant

SHAPES = [(2, (2, 1)), (10, (3, 3)), (20, (2, 2))]
SEEDS = range(3)

# In a process of its own, so that the peak is this solve's, interpreter included.
LARGE = """
import resource, sys
import lpvlift as ll
from benchmarks.measure import timed
from benchmarks.plants import regular_plant
plant = regular_plant({seed}, 40, (2, 2))
seconds, _ = timed(lambda: ll.synthesize(plant, time_scale=1), budget=0)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
print(seconds, peak)
"""


def run() -> str:
    alone = [_large(seed) for seed in SEEDS]  # first, for a child inherits the peak of its parent
    rows, large = [], []
    for states, repeats in SHAPES:
        for seed in SEEDS:
            plant = regular_plant(seed, states, repeats)
            baseline, (status, theirs) = timed(partial(printed_lmis, plant))
            plain, ours = timed(partial(ll.optimal_gamma, plant, time_scale=1))
            certified, _ = timed(partial(ll.synthesize, plant, time_scale=1))
            auto, _ = timed(partial(ll.optimal_gamma, plant))
            times = f"{baseline:.2f} s ({status})", f"{plain:.3f} s", f"{ours / theirs - 1:+.0e}"
            ratios = (f"{ratio:.1f}x" for ratio in (baseline / plain, baseline / certified, auto / plain))
            rows.append((f"{states}, {sum(repeats)} x {sum(repeats)}", seed, *times, *ratios))
            if states == 20:
                seconds, megabytes = alone[seed]
                large.append((seed, f"{seconds:.1f} s", f"{seconds / baseline:.2f}", f"{megabytes:.0f} MB"))
    header = ["states, block", "seed", "baseline", "optimal_gamma", "gamma against the baseline's"]
    header += ["speed-up", "with synthesize", "cost of auto"]
    header_large = ["seed", "synthesize, 40 states", "of the baseline's time for 20", "peak of the process"]
    return table(header, rows) + "\n\n" + table(header_large, large)


def _large(seed: int) -> tuple[float, float]:
    command = [sys.executable, "-c", LARGE.format(seed=seed)]
    output = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True
    )
    seconds, megabytes = map(float, output.stdout.split())
    return seconds, megabytes
