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
COMPARED = 100  # the first so many are also solved as printed, and by the slow baseline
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


def with_defaults(seed: int) -> str:
    return _outcome(mixed_plant(seed))[0]


def as_printed(seed: int) -> tuple[str, str]:
    """The outcomes of synthesize at time_scale=1, and of the baseline."""
    plant = mixed_plant(seed)
    printed = _outcome(plant, time_scale=1)
    return printed[0], _baseline(plant, *printed)


def run(seeds: Sequence[int] = SEEDS) -> str:
    defaults = Parallel(n_jobs=-1)(map(delayed(with_defaults), seeds))
    printed, baseline = zip(*Parallel(n_jobs=-1)(map(delayed(as_printed), seeds[:COMPARED])), strict=True)
    columns = {"defaults": defaults, "time_scale=1": printed}
    header = ["outcome of synthesize", *(f"{name}, {len(each)} plants" for name, each in columns.items())]
    parts = [
        table(header, [(name, defaults.count(name), printed.count(name)) for name in OUTCOMES]),
        table(["outcome of the baseline", "plants"], Counter(baseline).most_common()),
    ]
    short = [
        (seed, name, outcome)
        for name, outcomes in columns.items()
        for seed, outcome in zip(seeds, outcomes, strict=False)
        if outcome not in (OUTCOMES[0], "infeasible")
    ]
    return "\n\n".join(parts + [table(["seed", "options", "outcome"], short)] * bool(short))
