"""What no design can beat: lower bounds, and the limit of feasibility."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from lpvlift.corner_options import uses_corners
from lpvlift.corner_solve import corner_floor
from lpvlift.errors import InfeasibleError, InputError, SolverError
from lpvlift.model.arrays import positive_number, real_array
from lpvlift.model.integral import seen_by_inner
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Constraint, Law
from lpvlift.options import Cells, fixed_time_scale, make_task
from lpvlift.search.feasibility import has_point, is_feasible
from lpvlift.search.floors import worst_frozen_optimum
from lpvlift.search.synthesis import SynthesisTask


def _or_infinity(bound: Callable[[SynthesisTask], float], task: SynthesisTask) -> float:
    with task.monitor.running():
        try:
            return float(bound(task))
        except InfeasibleError:
            return math.inf


def lower_bound(
    plant: Plant,
    objective: Objective | None = None,
    *,
    constraints: Iterable[Constraint] = (),
    solver: str = "builtin",
    time_limit: float | None = None,
) -> float:
    """The floor: no strictly proper controller has a lower gamma with one constant Lyapunov matrix.

    It is the optimum over a grid of frozen plants that share only that matrix. More cells bring a design's
    bound down toward it. It is inf if the grid has no common Lyapunov matrix.

    With rate bounds the matrix may vary, and the floor is the worst optimum of a frozen plant.
    """
    return floor_for(Law(), plant, objective, constraints, solver, time_limit)


def floor_for(
    law: Law,
    plant: Plant,
    objective: Objective | None,
    constraints: Iterable[Constraint],
    solver: str = "builtin",
    time_limit: float | None = None,
) -> float:
    plant = seen_by_inner(plant, law.integral)
    task = make_task(plant, objective, constraints, _any_class(plant), solver=solver, time_limit=time_limit)
    return _or_infinity(partial(corner_floor, law=law), task)


def frozen_optimum(
    plant: Plant, objective: Objective | None = None, *, time_limit: float | None = None
) -> float:
    """The worst optimum over a grid of frozen plants. No strictly proper controller does better."""
    task = make_task(plant, objective, scalings=_any_class(plant), time_limit=time_limit)
    return _or_infinity(worst_frozen_optimum, task)


def _any_class(plant: Plant) -> str:
    """Frozen plants need no scalings, so the limit on vertices need not apply."""
    return "dg" if hasattr(getattr(plant, "value_set", None), "repeats") else "full"


def feasibility_limit(
    family: Callable[[float], Plant],
    low: float,
    high: float,
    *,
    objective: Objective | None = None,
    scalings: str = "full",
    time_scale: float | str = "auto",
    cells: Cells = 1,
    tolerance: float = 1e-4,
) -> float:
    """The value between `low` and `high` at which the LMIs for `family(value)` cease to be feasible.

    The LMIs must be feasible for some gamma at one end, and infeasible at the other. The result is the last
    feasible value of a bisection on the homogeneous test, to the relative `tolerance`.

    Examples
    --------
    >>> from lpvlift import example_plant
    >>> stand_in = lambda a: example_plant("academic", {"a": a})
    >>> round(feasibility_limit(stand_in, 1, 3, time_scale=1), 2)
    2.21
    """
    scale, tolerance = fixed_time_scale(time_scale), positive_number("tolerance", tolerance)
    ends = real_array("low and high", [low, high])
    if not callable(family):
        raise InputError("family must be a function from a number to a Plant")

    def feasible(value: float, test: Callable[..., bool | None] = is_feasible) -> bool | None:
        task = make_task(family(value), objective, scalings=scalings, cells=cells)
        uses_corners("lifting", [task.plant.value_set], None)
        with task.monitor.running():
            return test(task, scale)

    inside, outside = map(float, ends)
    at_low, at_high = feasible(inside), feasible(outside)
    if not (at_low or at_high) and None in (at_low, at_high):
        raise SolverError(
            f"the solver found the LMIs feasible at neither {low:g} nor {high:g}; widen the interval"
        )
    if at_low == at_high:
        state = "feasible" if at_low else "infeasible"
        raise InputError(f"the LMIs are {state} at both {low:g} and {high:g}; widen the interval")
    if not at_low:
        inside, outside = outside, inside
    for _ in range(60):
        if abs(outside - inside) <= tolerance * abs(inside):
            break
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if feasible(middle, has_point) else (inside, middle)
    return inside
