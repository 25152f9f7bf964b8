"""The optimum of a task's LMIs, or the reason that there is none."""

from __future__ import annotations

from dataclasses import replace

from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.search.attempts import TOLERANCE, Attempt, attempt, improved, refined_units
from lpvlift.search.feasibility import failure, is_feasible
from lpvlift.search.feedthrough import feedthrough_cause
from lpvlift.search.hidden import hidden_unstable_mode
from lpvlift.search.task import Task
from lpvlift.search.timescale import SEARCH_TOLERANCE, search
from lpvlift.search.units import Units

_FIRST_SCALE = 0.25  # of the natural unit of time: the best is mostly lower, and lower is more often feasible


def minimise(
    task: Task, time_scale: float | None, near: tuple[Units, float] | None = None, rough: bool = False
) -> Attempt:
    """The best attempt at the given time scale, or at the best one if that is None.

    `near` holds units and a time scale from a similar task. A `rough` result has the search's tolerance.

    Raises
    ------
    InfeasibleError
        If the homogeneous test, or the least excess over the constraints' bounds, rules a solution out.
    SolverError
        If a solution exists but was not found.
    """
    if task.solver != "builtin":
        return _by_other_solver(task, time_scale, near)
    units = near[0] if near else task.natural_units
    searching = time_scale is None and task.has_time_scale
    tolerance = SEARCH_TOLERANCE if searching or rough else TOLERANCE
    start = time_scale or (near[1] if near else units.time * _FIRST_SCALE)
    best = attempt(task, units, start, tolerance)
    if not best.found:
        lowered = _feasible_time_scale(task, start, searching)
        if len(task.objectives) > 1 and not task.relaxed:
            within = _within_bounds(task, time_scale)
            units, lowered = replace(within.units, level=units.level), within.time_scale
        if lowered != start or len(task.objectives) > 1:
            best = attempt(task, units, lowered, tolerance)
    best = improved(best)
    if not best.found and searching and task.lqg_units:  # its unit of time may be the better guess too
        best = improved(attempt(task, task.lqg_units, task.lqg_units.time * _FIRST_SCALE, tolerance))
    if not best.found:
        raise failure(task, "the solver found no solution; look for extreme numbers")
    if not searching or best.vanishes or (task.relaxed and best.level < 0.9):
        return best

    found, printed_is_worse = search(best)
    if rough or found.vanishes:
        return found
    best = improved(found.again(found.time_scale, warm=True, tolerance=TOLERANCE))
    best = best if best.level <= found.level else found
    if not printed_is_worse:
        printed = attempt(task, units, 1.0)
        if printed.found and printed.level - (printed.error + 1e-3) * abs(printed.level) < best.level:
            printed = improved(printed)
        if printed.found and printed.level < best.level:
            return printed
    return best


def _by_other_solver(task: Task, time_scale: float | None, near: tuple[Units, float] | None) -> Attempt:
    """The built-in solver settles feasibility, the time scale and the units; the named one solves afresh.

    Such a solver may call a point optimal that is not, so its error is measured against the built-in's.
    """
    try:
        guide = minimise(replace(task, solver="builtin"), time_scale, near)
        choices = [(guide.units, guide.time_scale), (refined_units(guide), guide.time_scale)]
    except SolverError:
        guide, units = None, task.natural_units
        choices = [(units, time_scale or units.time)]
    tried = []
    for choice in choices:
        done = attempt(task, *choice)
        if done.found and guide:
            error = abs(done.solution.value - guide.level / done.units.level) + done.solution.error
            done = replace(done, solution=replace(done.solution, error=error))
        tried.append(done)
        if done.error < 1e-4:
            break
    best = min(tried, key=lambda each: each.error)
    if not best.found:
        remedy = "the built-in one did, so use solver='builtin'" if guide else "nor did the built-in one"
        raise SolverError(f"the solver {task.solver} found no solution; {remedy}")
    return best


def _feasible_time_scale(task: Task, start: float, searching: bool) -> float:
    """A time scale at which the homogeneous test passes. Lowering it never hurts feasibility."""
    if task.has_time_scale and is_feasible(task, start):
        return start
    if not is_feasible(task, None):
        cause = (task.explain and hidden_unstable_mode(task.plant)) or (
            "no controller with a certificate of this form stabilises the plant; narrow the ranges, "
            + ("or use scalings='full'" if task.scalings == "dg" else "or split them with cells=")
        )
        raise InfeasibleError(f"the LMIs are infeasible: {cause}")
    if not task.has_time_scale:
        return start
    if not searching:
        raise InfeasibleError(
            f"the LMIs are infeasible at time_scale={start:g}, but only for that unit of time; "
            "use time_scale='auto'"
        )
    for power in range(1, 13):
        if is_feasible(task, start / 10**power):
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
    claims = zip(task.objectives, task.supplies, task.level_units(least.units), strict=True)
    for i, (objective, supply, unit) in list(enumerate(claims))[1:]:
        bound = objective.bound or 0.0
        others = [each for k, each in enumerate(task.objectives) if k != i]
        without = replace(task, objectives=others, relaxed=True)
        if len(others) == 1 or minimise(without, time_scale).level < 0.999 * least.level:  # it is to blame
            reached = supply.gamma(supply.level(bound) + unit * (least.level - 1))
            needed.append(f"the bound {bound:g} on the {objective} to {reached:.6g}")
    remedy = f"raise {' and '.join(needed)}" if needed else "raise their bounds"
    raise InfeasibleError(f"the constraints cannot be met with one Lyapunov matrix; {remedy}")
