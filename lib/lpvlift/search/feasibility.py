"""Whether LMIs have a solution, decided on evidence that is checked: a point, or a dual ray.

Near a limit of feasibility gamma grows without bound, and a solver's status on the LMIs themselves means
nothing. But scale the variables up, and only homogeneous systems remain, which hold no gamma.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, tee

import numpy as np

from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.lmi.expressions import Values, identity_times, scalar, trace, valued
from lpvlift.lmi.problem import Inequality, Problem, Settings, negative, positive
from lpvlift.lmi.solvers import Monitor, solve
from lpvlift.model.arrays import Array
from lpvlift.search.rays import is_refuted
from lpvlift.search.task import Attempt, System, Task, Units

_ZERO = 1e-9  # a margin below this, with slacks of 1 on average, is as good as none to the solver

Doubt = tuple[Sequence[Inequality], Sequence[Array]]  # inequalities, and duals that may be near a ray


def is_feasible(task: Task, time_scale: float | None) -> bool | None:
    """For some gamma, at this time scale or at some if None. The answer None is undecided."""
    doubts = [*_doubts(task, time_scale)]
    if not doubts:
        return True
    if helped := task.helped():
        doubts = [*_doubts(helped, time_scale), *doubts]
    return False if any(is_refuted(*each, task.monitor) for each in doubts) else None


def has_point(task: Task, time_scale: float | None) -> bool:
    """Whether `is_feasible` is True. This spares the search for a ray."""
    return not any(_doubts(task, time_scale))


def _doubts(task: Task, time_scale: float | None) -> Iterator[Doubt]:
    """What the solver leaves of the systems that it solves in none of the task's units."""

    def stated(units: Units) -> tuple[list[System], Values]:
        lmis = task.lmis(units)
        return task.homogeneous(lmis, time_scale and time_scale / units.time), valued(
            *task.typical(lmis, units)
        )

    forms = map(stated, task.starts())
    first = next(forms)
    for k, each in enumerate(tee(forms, len(first[0]))):
        doubts = []
        for systems, typical in chain([first], each):
            if not (doubt := unsolved(systems[k], task.monitor, typical)):
                break
            doubts.append(doubt)
        else:
            yield from doubts


def unsolved(system: System, monitor: Monitor, typical: Values) -> Doubt | None:
    """Minimise t subject to He(G) < t I, with slacks that are at least 1 on average."""
    strict = Problem(t := scalar(), *([*map(Inequality, group)] for group in system)).paced(typical)
    if not strict.groups:
        return None
    shares, relaxed = [scalar() for _ in strict.groups], []  # so that the mean ties no cells together
    for group, share in zip(strict.groups, shares, strict=True):
        total = sum((trace(each.G) for each in group[1:]), trace(group[0].G))
        shifted = [Inequality(each.G - identity_times(t / 2, each.size)) for each in group]
        relaxed.append([*shifted, positive(total * (-2 / sum(each.size for each in group)) + t - share)])
    problem = Problem(t, *relaxed, [positive(sum(shares[1:], shares[0]) - len(shares)), positive(t + 1.0)])
    settings = Settings(0.1, _ZERO, 10.0, stop_below=-_ZERO / 1000, report=monitor.report)
    solution = solve(problem, "builtin", settings)
    if solution.value < 0 and all(each.holds(solution.values) for each in strict.inequalities):
        return None
    duals = [
        solution.duals[each] + solution.duals[mean] / sum(one.size for one in shifted) * np.eye(each.size)
        for *shifted, mean in relaxed
        for each in shifted
    ]
    return strict.inequalities, duals


def require_below(best: Attempt, bound: float, message: str) -> None:
    """Raise unless the attempt's gamma is below the bound: with this message, if a ray shows that none is."""
    if best.gamma < bound:
        return
    task = best.task
    if not best.solution.duals:
        best = replace(best, task=replace(task, solver="builtin")).again(best.time_scale)
    own = best.problem.inequalities
    below = negative(best.problem.objective - task.supply.level(bound) / best.units.level)
    if is_refuted([*own, below], [*(best.solution.duals[each] for each in own), np.eye(1)], task.monitor):
        raise InfeasibleError(message)
    raise SolverError(f"the solver could not decide, as it has no proof, but it seems that {message}")
