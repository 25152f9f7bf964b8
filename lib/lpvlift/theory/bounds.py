"""Lower bounds from frozen plants."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are

from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Realization
from lpvlift.model.values import Polytope
from lpvlift.theory.attempts import Attempt, refined_units
from lpvlift.theory.inequalities import Supply
from lpvlift.theory.optimum import minimise
from lpvlift.theory.task import Task

_POINTS = 121  # 11 a parameter for two parameters


def _grid(plant: Plant, budget: int) -> list[Array]:
    return [plant.value_set.block(point) for point in plant.value_set.spread(budget)]


def floor(task: Task) -> float:
    """The synthesis LMIs with a frozen plant for each cell. Large plants get fewer points, down to 9."""
    plant, near = task.plant, None
    for budget in (9, int(np.clip(6e6 / (plant.sizes["x"] ** 4 + 1), 9, _POINTS))):
        cells = [Polytope([block]) if block.size else plant.value_set for block in _grid(plant, budget)]
        if near and len(cells) <= 9:
            break
        best = minimise(replace(task, cells=cells, scalings="frozen"), None, near)
        near = refined_units(best), 1.0  # a few points find the units for the many
    return _from_below(best)


def _from_below(best: Attempt) -> float:
    """gamma less the solver's error, which matters only where the optimum is not attained."""
    supply, level = best.task.supplies[0], best.level - best.solution.error * best.units.level
    return level if supply.kind == "quadratic" else supply.gamma(max(level, 0.0))


def worst_frozen_optimum(task: Task) -> float:
    """By Riccati equations where they apply, and otherwise by the LMIs of each frozen plant."""
    plant, supply, worst = task.plant, task.supplies[0], -np.inf
    units, empty = task.natural_units(), np.zeros(0)
    if supply.kind == "h2":
        scaled = supply.in_units(units.level, units.time)
        costs = [
            riccati_optimum(units.apply(plant.closed(V), empty, empty), scaled) for V in _grid(plant, _POINTS)
        ]
        if None not in costs:
            return max(cost or 0.0 for cost in costs) * units.level
    for block in _grid(plant, 25):
        matrices: dict[str, Any] = plant.closed(block).matrices
        frozen = Plant(signal_names=plant.signal_names, **matrices)
        worst = max(worst, _from_below(minimise(replace(task, plant=frozen, cells=[frozen.value_set]), None)))
    return float(worst)


def singularity(frozen: Realization, supply: Supply) -> str | None:
    """Why the frozen problem is singular, if it is."""

    def deficient(columns: Array) -> bool:
        columns = columns / (np.abs(columns).max(axis=0, initial=0.0) + 1e-300)
        return columns.shape[1] > 0 and (
            not columns.size or np.linalg.matrix_rank(columns, 1e-9) < columns.shape[1]
        )

    faults = {
        "a control input has no direct penalty": np.vstack([supply.outputs, supply.S]) @ frozen.Dpu,
        "a measurement is free of noise": (frozen.Dyp @ supply.inputs).T,
    }
    return " and ".join(fault for fault, columns in faults.items() if deficient(columns)) or None


def riccati_optimum(frozen: Realization, supply: Supply) -> float | None:
    """The least squared H2 norm of a time-invariant plant; None if its Riccati equations do not give it."""
    if singularity(frozen, supply) or not (frozen.Bu.size and frozen.Cy.size):
        return None
    A, Bu, Cy = frozen.A, frozen.Bu, frozen.Cy
    B, Dy, C, Du = (
        frozen.Bp @ supply.inputs,
        frozen.Dyp @ supply.inputs,
        supply.outputs @ frozen.Cp,
        supply.outputs @ frozen.Dpu,
    )
    try:
        X = solve_continuous_are(A, Bu, C.T @ C, Du.T @ Du, s=C.T @ Du)
        Y = solve_continuous_are(A.T, Cy.T, B @ B.T, Dy @ Dy.T, s=B @ Dy.T)
    except (np.linalg.LinAlgError, ValueError):
        return None
    F = -np.linalg.solve(Du.T @ Du, Bu.T @ X + Du.T @ C)
    L = -np.linalg.solve(Dy @ Dy.T, Cy @ Y + Dy @ B.T).T
    if max(np.linalg.eigvals(each).real.max() for each in (A + Bu @ F, A + L @ Cy)) >= 0:
        return None
    return float(np.trace(B.T @ X @ B) + np.trace(Du @ F @ Y @ F.T @ Du.T))
