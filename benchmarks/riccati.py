"""lpvlift against Riccati equations, on a folder of time-invariant plant files.

Each plant is solved as given and in a regular form, for H2 and for the L2 gain.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import lpvlift as ll
from benchmarks.measure import table
from benchmarks.optima import NoRiccatiValue, System, h2_optimum, l2_optimum

WEIGHT = 0.1  # of each control and each noise in the regular form
TOLERANCE = 0.01
BACKOFF = 0.02
TIME_LIMIT = 120
OBJECTIVES = {"H2": (ll.H2(), h2_optimum), "L2": (ll.L2Gain(), l2_optimum)}
COLUMNS = [(form, kind) for form in ("regular", "as given") for kind in OBJECTIVES]

AGREES = "certified, within 1% of Riccati"
BACKED_OFF = "certified, within 3% of Riccati"
INFEASIBLE = "infeasible, rightly"
BELOW_REGULAR = "singular: certified, no worse than with the weights"
FEEDTHROUGH = "refused, rightly: feedthrough makes the H2 cost infinite"
SOUND = [AGREES, BELOW_REGULAR, INFEASIBLE, FEEDTHROUGH]


class Reference(NamedTuple):
    """An optimum from Riccati equations, or NaN. It is only an upper bound if it is not `exact`."""

    gamma: float
    exact: bool


class Result(NamedTuple):
    name: str
    column: tuple[str, str]
    outcome: str
    gamma: float
    reference: float


def reference(G: System, kind: str) -> Reference:
    """Where the equations do not apply, the weights make the problem harder and so give an upper bound."""
    for form in (G, G.regularised(WEIGHT)):
        try:
            gamma = OBJECTIVES[kind][1](form)
        except NoRiccatiValue:
            continue
        return Reference(gamma, form is G)
    return Reference(math.nan, False)


def verdict(gamma: float, riccati: Reference) -> str:
    """What a certified gamma, or inf for "infeasible", amounts to."""
    if math.isnan(riccati.gamma):
        return "no Riccati value to compare with"
    if math.isinf(gamma):
        return INFEASIBLE if math.isinf(riccati.gamma) else "infeasible, wrongly"
    if math.isinf(riccati.gamma) or (riccati.exact and gamma < (1 - TOLERANCE) * riccati.gamma):
        return "certified below the optimum"
    if gamma > (1 + TOLERANCE + BACKOFF) * riccati.gamma:
        return "certified, but too high"
    if not riccati.exact:
        return BELOW_REGULAR
    return AGREES if gamma <= (1 + TOLERANCE) * riccati.gamma else BACKED_OFF


def compare(path: Path) -> list[Result] | str:
    """A result for each column, or why the file is left out."""
    try:
        given = ll.load_plant(path)
    except ll.LpvliftError as error:
        return str(error)
    if given.sizes["w"]:
        return f"{path.name} has parameters, and Riccati equations need a time-invariant plant"
    G = System(*(getattr(given, name) for name in System._fields))
    regular = G._replace(Dpp=np.zeros_like(G.Dpp)).regularised(WEIGHT)
    forms = {"regular": (regular, ll.Plant(**regular._asdict(), Dyu=given.Dyu)), "as given": (G, given)}
    results = []
    for form, kind in COLUMNS:
        system, plant = forms[form]
        with warnings.catch_warnings(action="ignore"):
            riccati = reference(system, kind)
            gamma, failure = _synthesis(plant, kind)
        outcome = failure or verdict(gamma, riccati)
        results.append(Result(path.stem, (form, kind), outcome, gamma, riccati.gamma))
    return results


def _synthesis(plant: ll.Plant, kind: str) -> tuple[float, str | None]:
    try:
        return ll.synthesize(plant, OBJECTIVES[kind][0], backoff=BACKOFF, time_limit=TIME_LIMIT).gamma, None
    except ll.InfeasibleError:
        return math.inf, None
    except Exception as error:
        if isinstance(error, ll.InputError) and kind == "H2" and plant.Dpp.any():
            return math.inf, FEEDTHROUGH
        return math.nan, f"no controller: {type(error).__name__}"


def plant_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.suffix.lower() in (".json", ".mat", ".npz"))


def run(folder: Path) -> str:
    """The counts, then each case that falls short, then the files that were left out."""
    found = Parallel(n_jobs=-1)(delayed(compare)(path) for path in plant_files(folder))
    results = [result for each in found if isinstance(each, list) for result in each]
    counts = Counter((result.outcome, result.column) for result in results)
    short = [result for result in results if result.outcome not in SOUND]
    outcomes = [*SOUND, *sorted({result.outcome for result in short})]
    rows = [(outcome, *(counts[outcome, column] for column in COLUMNS)) for outcome in outcomes]
    parts = [table(["outcome of synthesize", *map(", ".join, COLUMNS)], rows)]
    if short:
        cases = [
            (r.name, ", ".join(r.column), r.outcome, f"{r.gamma:.5g}", f"{r.reference:.5g}") for r in short
        ]
        parts.append(table(["plant", "case", "outcome", "gamma", "Riccati"], cases))
    return "\n\n".join([*parts, *(f"Left out: {each}" for each in found if isinstance(each, str))])
