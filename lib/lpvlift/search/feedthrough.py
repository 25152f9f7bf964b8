"""What it costs that the controller is strictly proper.

At infinite frequency such a controller does nothing, so gamma cannot go below what the plant's own
feedthrough Dpp has. Below that frequency a fast filter imitates any direct term, so there is no other cost
on a frozen plant.
"""

from __future__ import annotations

import math

import numpy as np

from lpvlift.lmi.expressions import full, scalar
from lpvlift.lmi.problem import Inequality, Problem, Settings, he, positive
from lpvlift.lmi.solvers import solve
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Realization
from lpvlift.model.supply import Supply
from lpvlift.theory.inequalities import Loop, dissipation_inequality


def feedthrough_limit(plant: Plant, supply: Supply) -> tuple[float, Realization]:
    """The gamma of the feedthrough alone at its worst point of a grid, and the frozen plant there."""

    def gamma(frozen: Realization) -> float:
        D = frozen.Dpp @ supply.inputs
        squares = (supply.outputs @ D).T @ (supply.outputs @ D)
        form = squares + (supply.Q + he(supply.S @ D) if supply.kind == "quadratic" else 0.0)
        return supply.gamma(float(np.linalg.eigvalsh(form)[-1]))

    worst = max(map(plant.at, plant.value_set.spread(32)), key=gamma)
    return gamma(worst), worst


def direct_term_would_help(frozen: Realization, supply: Supply, gamma: float) -> bool:
    """Whether some direct term of the controller brings the feedthrough's gamma below this one."""
    into, out_of = frozen.Dpu, frozen.Dyp
    if not (into.any() and out_of.any()):
        return False
    into, out_of = (
        into / (np.abs(into).max(axis=0) + 1e-300),
        out_of / (np.abs(out_of).max(axis=1)[:, None] + 1e-300),
    )
    zp, wp = frozen.Dpp.shape
    D = frozen.Dpp + into @ full(into.shape[1], len(out_of)) @ out_of
    none = np.zeros((0, 0))
    static = Loop(none, [[none] * 2] * 2, [np.zeros((0, wp))] * 2, [np.zeros((zp, 0))] * 2, D)
    unit, level = abs(supply.level(gamma)) or 1.0, scalar()
    target = supply.level(gamma) / unit - 1e-3
    G = dissipation_inequality(static, supply.in_units(unit, 1.0), level)
    problem = Problem(level, [Inequality(G), positive(level + 2.0)])
    return solve(problem, "builtin", Settings(stop_below=target)).value < target


def feedthrough_cause(plant: Plant, objective: Objective, gamma: float = math.inf) -> str | None:
    """One line on a feedthrough that breaks the objective's bound, or else accounts for `gamma`."""
    supply = objective.supply(plant)
    if supply.kind == "h2":
        return None
    limit, frozen = feedthrough_limit(plant, supply)
    breaks = objective.bound is not None and limit >= objective.bound
    if not breaks and not (limit and math.isfinite(gamma) and gamma - limit < 1e-2 * abs(gamma)):
        return None
    fact = f"the feedthrough from wp to zp keeps the {objective} at {limit + 0.0:.6g} or more"
    if direct_term_would_help(frozen, supply, limit):
        return (
            f"{fact}, because the controller is strictly proper and cannot cancel it; "
            "let the weights roll off at high frequency, or use direct=True"
        )
    return f"{fact}, whatever the controller" if breaks else None
