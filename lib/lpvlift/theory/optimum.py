"""The optimum of a task's LMIs, or the reason that there is none."""

from __future__ import annotations

from dataclasses import replace

from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.model.checks import hidden_unstable_mode
from lpvlift.theory.attempts import TOLERANCE, Attempt, attempt, improved
from lpvlift.theory.feasibility import is_feasible
from lpvlift.theory.feedthrough import feedthrough_cause
from lpvlift.theory.reference import working_units
from lpvlift.theory.task import Task
from lpvlift.theory.timescale import SEARCH_TOLERANCE, search
from lpvlift.theory.units import Units


def minimise(
    task: Task, time_scale: float | None, near: Attempt | None = None, rough: bool = False
) -> Attempt:
    """The best attempt at the given time scale, or at the best one if that is None.

    `near` is an attempt at a similar task, to start from. A `rough` result has the search's tolerance.

    Raises
    ------
    InfeasibleError
        If the homogeneous test, or the least excess over the constraints' bounds, rules a solution out.
    SolverError
        If a solution exists but was not found.
    """
    units = near.units if near else working_units(task.plant, task.supplies)
    searching = time_scale is None and task.has_time_scale
    tolerance = SEARCH_TOLERANCE if searching or rough else TOLERANCE
    start = time_scale or (near.time_scale if near else units.time)
    if task.solver != "builtin":  # its iterates are not known to be feasible, so this comes first
        start = _feasible_time_scale(task, units, start, searching)
    best = attempt(task, units, start, tolerance)
    if not best.found:
        lowered = start if task.solver != "builtin" else _feasible_time_scale(task, units, start, searching)
        if len(task.objectives) > 1 and not task.relaxed:
            within = _within_bounds(task, time_scale)
            units, lowered = replace(within.units, level=units.level), within.time_scale
        if lowered != start or len(task.objectives) > 1:
            best = attempt(task, units, lowered, tolerance)
    best = improved(best)
    if not best.found:
        remedy = "check the plant for extreme numbers" if task.solver == "builtin" else "try solver='builtin'"
        raise SolverError(f"the LMIs are feasible, but the solver {task.solver} found no solution; {remedy}")
    if not searching:
        return best

    found, printed_is_worse = search(best)
    if rough:
        return found
    best = improved(found.again(found.time_scale, warm=True, tolerance=TOLERANCE))
    best = best if best.level <= found.level else found
    if not printed_is_worse:
        printed = attempt(task, units, 1.0)
        if printed.found and printed.level * (1 - printed.error) < best.level:
            printed = improved(printed)
        if printed.found and printed.level < best.level:
            return printed
    return best


def _feasible_time_scale(task: Task, units: Units, start: float, searching: bool) -> float:
    """A time scale at which the homogeneous test passes. Lowering it never hurts feasibility."""
    lmis = task.lmis(units)
    if task.has_time_scale and is_feasible(lmis, start / units.time, task.monitor):
        return start
    if not is_feasible(lmis, None, task.monitor):
        remedy = "narrow the ranges, or split them with cells=" + ", or use scalings='full'" * (
            task.scalings == "dg"
        )
        general = f"no controller with a certificate of this form stabilises the plant; {remedy}"
        raise InfeasibleError(f"the LMIs are infeasible: {hidden_unstable_mode(task.plant) or general}")
    if not task.has_time_scale:
        return start
    if not searching:
        raise InfeasibleError(
            f"the LMIs are infeasible at time_scale={start:g}, but only for that unit of time; "
            "use time_scale='auto'"
        )
    for power in range(1, 13):
        if is_feasible(lmis, start / 10**power / units.time, task.monitor):
            return start / 10**power / 3
    raise InfeasibleError(
        "the LMIs are infeasible to working precision: the plant is at the limit of feasibility"
    )


def _within_bounds(task: Task, time_scale: float | None) -> Attempt:
    """An attempt that shows that the constraints can be met."""
    for objective in task.objectives[1:]:
        if cause := feedthrough_cause(task.plant, objective):
            raise InfeasibleError(f"the constraints cannot be met: {cause}")
    least = minimise(replace(task, relaxed=True), time_scale)
    if least.level < 1:
        return least
    if least.level - least.solution.error < 1 - 1e-4:
        raise SolverError(
            "the solver could not decide whether the constraints can be met; loosen their bounds"
        )
    needed = []
    pairs = zip(task.objectives, task.supplies, task.level_units(least.units), strict=True)
    for objective, supply, unit in list(pairs)[1:]:
        reached = supply.gamma(supply.level(objective.bound or 0.0) + unit * (least.level - 1))
        needed.append(f"the bound {objective.bound:g} on the {objective} to {reached:.6g}")
    raise InfeasibleError(
        f"the constraints cannot be met with one Lyapunov matrix; raise {' and '.join(needed)}"
    )
