"""Checking the keywords that the synthesis functions share, and the size of the problem."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.lmi.external import require_available
from lpvlift.lmi.solvers import Monitor
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import count, positive_number, positive_time
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.objectives import H2, Objective
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Constraint, separated
from lpvlift.model.values import Box, ValueSet
from lpvlift.proof.check import MAX_VERTICES
from lpvlift.search.synthesis import SynthesisTask

Cells = int | Sequence[int] | Mapping[str, int]

MAX_BYTES = 4e9
MAX_CELLS = 1024


def fixed_time_scale(time_scale: Any) -> float | None:
    """The number, or None for "auto"."""
    if isinstance(time_scale, str) and time_scale == "auto":
        return None
    return positive_number("time_scale", time_scale, " or 'auto'")


def listed_constraints(constraints: Any) -> list[Any]:
    """Several, one or None, as a list."""
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]


def require_plant(plant: Any) -> None:
    if not isinstance(plant, Plant):
        raise InputError(f"expected a Plant, not {quoted(plant)}; read a file with load_plant")


def make_task(
    plant: Plant,
    objective: Objective | None = None,
    constraints: Iterable[Constraint] = (),
    scalings: str = "full",
    cells: Cells = 1,
    solver: str = "builtin",
    time_limit: float | None = None,
    progress: bool = False,
    lifted: bool = True,
) -> SynthesisTask:
    """Unless it is `lifted`, the task is only the common part of others, and its size does not matter."""
    require_plant(plant)
    objectives = [H2() if objective is None else objective, *separated(listed_constraints(constraints))[0]]
    for i, each in enumerate(objectives):
        if not isinstance(each, Objective):
            raise InputError(f"expected an objective such as H2() or L2Gain(), not {quoted(each)}")
        if i and each.bound is None:
            raise InputError(f"the constraint on the {each} needs a bound, as in L2Gain(bound=2)")
        if each.supply(plant).kind == "h2":
            require_no_feedthrough(plant, *each.channel(plant))
    if not isinstance(scalings, str) or scalings not in ("full", "dg"):
        raise unknown("class of scalings", scalings, ("full", "dg"))
    if scalings == "dg" and not isinstance(plant.value_set, Box):
        raise InputError("D/G scalings need a box of repeated parameters; use scalings='full' for a polytope")
    if not isinstance(solver, str):
        raise InputError(f"solver must be a name such as 'builtin' or 'clarabel', not {quoted(solver)}")
    monitor = Monitor(None if time_limit is None else positive_time("time_limit", time_limit), progress)
    values, solver = plant.value_set, solver.lower()
    counts = cell_counts(values, cells, values.active if isinstance(values, Box) else ())
    if lifted:
        require_size(plant, len(objectives), scalings, math.prod(counts), solver)
    if solver != "builtin":
        require_available(solver)
    parts: Sequence[ValueSet] = (
        values.split(counts) if isinstance(values, Box) and math.prod(counts) > 1 else [values]
    )
    return SynthesisTask(plant, objectives, parts, scalings, solver=solver, monitor=monitor)


def cell_counts(values: ValueSet, cells: Any, active: Sequence[bool]) -> list[int]:
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    if not isinstance(values, Box):
        if not isinstance(cells, numbers.Integral) or cells != 1:
            raise InputError(
                "cells split the ranges of parameters, and this plant has a polytope; use cells=1"
            )
        return []
    if isinstance(cells, Mapping):
        for name in cells:
            if name not in values.names:
                raise unknown("parameter", name, values.names)
        counts = [cells.get(name, 1) for name in values.names]
    elif isinstance(cells, Iterable) and not isinstance(cells, str):
        counts = list(cells)
        if len(counts) != len(values.names):
            raise InputError(f"cells needs one count for each of {list(values.names)}, not {len(counts)}")
    else:
        counts = [count("cells", cells)] * len(values.names)
    counts = [count("cells", each) for each in counts]
    return [each if used else 1 for each, used in zip(counts, active, strict=True)]


def estimated_bytes(plant: Plant, objectives: int, scalings: str, cells: int, solver: str) -> float:
    """Peak memory of a solve. For the built-in solver it is mostly Schur complements, one a cell."""
    sizes = plant.sizes
    n, r, u, y = sizes["x"], sizes["w"] + sizes["z"], sizes["u"], sizes["y"]
    unknowns = n * (n + 1) + sizes["zp"] ** 2 / 2 + n * y + u * (n + r) + r * (2 * n + 4.5 * r + y)
    unknowns += n * (n + 2 * r) * (objectives > 1)
    side = 2 * n + 3 * r + sizes["wp"] + sizes["zp"]
    vertices = plant.value_set.vertex_count if scalings == "full" else 1
    if solver != "builtin":  # an interior-point solver that vectorises holds a dense block an inequality
        return cells * (32 * objectives * side**4 + 12 * vertices * r**4 + 1e5 * vertices)
    per_cell = 24 * unknowns**2 + 3000 * objectives * side**2 + vertices * (2e4 + 400 * r**2 + 6 * r**4)
    return 24 * unknowns**2 + cells * per_cell


def require_size(plant: Plant, objectives: int, scalings: str, cells: int, solver: str) -> None:
    sizes, vertices = plant.sizes, plant.value_set.vertex_count
    if cells > MAX_CELLS:
        raise TooLargeError(
            f"{cells} cells are past the limit of {MAX_CELLS}; split fewer parameters, or use gap="
        )
    if scalings == "full" and vertices > MAX_VERTICES:
        raise TooLargeError(
            f"the value set has {vertices} vertices, past the limit of {MAX_VERTICES}; reduce the number of "
            "parameters or vertices, or use scalings='dg', which needs no vertices"
        )
    needed = estimated_bytes(plant, objectives, scalings, cells, solver)
    if needed > MAX_BYTES:
        parts = [f"the {sizes['x']} states", f"the {sizes['w']} x {sizes['z']} block"] + [
            f"the {cells} cells"
        ] * (cells > 1)
        other = ", or use solver='builtin'" * (solver != "builtin")
        raise TooLargeError(
            f"the LMIs need about {needed / 1e9:.3g} GB of memory, past the limit of {MAX_BYTES / 1e9:g} GB; "
            f"reduce {' or '.join(parts)}{other}"
        )
