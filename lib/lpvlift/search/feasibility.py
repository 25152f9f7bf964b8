"""Whether the synthesis LMIs have a solution for some gamma, decided without gamma.

Near a limit of feasibility gamma grows without bound, and a solver's status on the LMIs themselves means
nothing. But scale the variables up, and only two homogeneous systems remain: one in Y1 and the dual scaling,
and one in X1 and the primal scalings.
"""

from __future__ import annotations

from contextlib import suppress

from lpvlift.errors import InfeasibleError, LpvliftError, SolverError
from lpvlift.lmi.expressions import Affine, identity_times, scalar, trace
from lpvlift.lmi.problem import Inequality, Problem, Settings, positive
from lpvlift.lmi.solvers import Monitor, solve
from lpvlift.search.hidden import hidden_unstable_mode
from lpvlift.search.task import Task
from lpvlift.search.units import Units
from lpvlift.theory.inequalities import dissipation_inequality
from lpvlift.theory.synthesis import SynthesisLMIs

_ZERO = 1e-9  # a margin that is provably below this, with slacks of 1 on average, counts as none


def homogeneous_systems(lmis: SynthesisLMIs, time_scale: float | None) -> list[list[list[Affine]]]:
    """The two systems, a group a cell, as matrices G with He(G) < 0. None stands for some time scale."""
    control, estimation = [], []
    for cell in lmis.cells:
        second = dissipation_inequality(cell.loop, lmis.supplies[0], 1.0)
        on_Y, on_X, on_all_X = cell.xY + cell.w1, cell.xX + cell.w3, cell.xX + cell.w2 + cell.w3
        if (
            time_scale is None or not lmis.Z[0]
        ):  # what is left of the first inequality as the time scale vanishes
            first_Y, first_X = [-lmis.Y1], [-lmis.X1, second[cell.w2, cell.w2]]
        else:
            first = lmis.first(0, cell.loop, time_scale)[0]
            first_Y, first_X = [first[on_Y, on_Y]], [first[on_all_X, on_all_X]]
        control.append([*first_Y, second[on_Y, on_Y], *(each.G for each in cell.dual)])
        estimation.append([*first_X, second[on_X, on_X], *(each.G for each in cell.primal)])
    return [control, estimation]


def is_solvable(groups: list[list[Affine]], monitor: Monitor) -> bool:
    """Minimise t subject to He(G) < t I, with slacks that are at least 1 on average.

    Yes means that a strict solution was found and checked, no that the dual bounds t from below by zero.
    """
    groups = [kept for group in groups if (kept := [G for G in group if G.shape[0]])]
    if not groups:
        return True
    t, relaxed = scalar(), []
    shares = [scalar() for _ in groups]  # keeps the normalisation from tying the cells together
    for group, share in zip(groups, shares, strict=True):
        mean = sum((trace(G) for G in group[1:]), trace(group[0])) * (-2 / sum(G.shape[0] for G in group))
        shifted = [Inequality(G - identity_times(t / 2, G.shape[0])) for G in group]
        relaxed.append([*shifted, positive(mean + t - share)])
    problem = Problem(t, *relaxed, [positive(sum(shares[1:], shares[0]) - len(groups)), positive(t + 1.0)])
    for start in (10.0, 1e3, 1.0):  # another path, if rounding ends one early
        settings = Settings(0.1, _ZERO, start, stop_below=-_ZERO / 1000, report=monitor.report)
        solution = solve(problem, "builtin", settings)
        if solution.value < 0 and all(
            Inequality(G).holds(solution.values) for group in groups for G in group
        ):
            return True
        if solution.value - solution.error > -100 * _ZERO:
            return False
    raise SolverError("the solver broke down in the test of feasibility; check the plant for extreme numbers")


def is_feasible(task: Task, time_scale: float | None) -> bool:
    """At this time scale, or at some if None. Poor units can hide a thin margin, so a no is tried twice."""

    def in_units(units: Units) -> bool:
        systems = homogeneous_systems(task.lmis(units), time_scale and time_scale / units.time)
        return all(is_solvable(system, task.monitor) for system in systems)

    try:
        if in_units(task.natural_units):
            return True
    except SolverError:
        if task.lqg_units is None:
            raise
        return in_units(task.lqg_units)
    with suppress(SolverError):
        return task.lqg_units is not None and in_units(task.lqg_units)
    return False


def failure(task: Task, reason: str) -> LpvliftError:
    """The error for LMIs that seemed feasible. With a hidden mode on the axis, only rounding made them so."""
    if cause := hidden_unstable_mode(task.plant):
        return InfeasibleError(f"the LMIs are infeasible: {cause}")
    return SolverError(f"the LMIs are feasible, but {reason}")
