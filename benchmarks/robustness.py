"""How 500 seeded random plants of mixed size, stiffness and stability end."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

from joblib import Parallel, delayed

import lpvlift as ll
from benchmarks.baseline import printed_lmis
from benchmarks.measure import table
from benchmarks.plants import mixed_plant

SEEDS = range(10000, 10500)  # the solver was not tuned on these; keep them out of the tests
OUTCOMES = [
    "certified within 2%",
    "certified, with a larger back-off",
    "infeasible",
    "solver failure",
    "traceback",
]


def _outcome(plant: ll.Plant, **options: Any) -> tuple[str, ll.Design | None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ll.LpvliftWarning)
            design = ll.synthesize(plant, **options)
    except ll.InfeasibleError:
        return "infeasible", None
    except ll.SolverError:
        return "solver failure", None
    except Exception:
        return "traceback", None
    return OUTCOMES[design.gamma > 1.02 * design.gamma_opt], design


def _baseline(plant: ll.Plant, outcome: str, design: ll.Design | None) -> str:
    """Clarabel's answer on the printed LMIs, held against the checked one."""
    status, gamma = printed_lmis(plant)
    if status.startswith("infeasible"):
        return "infeasible, wrongly" if design else "infeasible"
    if not (status.startswith("optimal") and math.isfinite(gamma)):
        return "solver failure"
    if design is None:
        return "a gamma, but infeasible" if outcome == "infeasible" else "a gamma, not compared"
    return "gamma within 1%" if abs(gamma / design.gamma_opt - 1) < 0.01 else "gamma off by more than 1%"


def one_plant(seed: int) -> tuple[str, str, str]:
    plant = mixed_plant(seed)
    printed = _outcome(plant, time_scale=1)
    return _outcome(plant)[0], printed[0], _baseline(plant, *printed)


def run(seeds: Sequence[int] = SEEDS) -> str:
    results = Parallel(n_jobs=-1)(delayed(one_plant)(seed) for seed in seeds)
    *ours, baseline = (Counter(column) for column in zip(*results, strict=True))
    rows = [(name, *(counts[name] for counts in ours)) for name in OUTCOMES]
    parts = [table(["outcome of synthesize", "defaults", "time_scale=1"], rows)]
    parts.append(table(["outcome of the baseline", "plants"], baseline.most_common()))
    pairs = zip(seeds, results, strict=True)
    if short := [(seed, *each[:2]) for seed, each in pairs if set(each[:2]) - {OUTCOMES[0], "infeasible"}]:
        parts.append(table(["seed that falls short", "defaults", "time_scale=1"], short))
    return "\n\n".join(parts)
