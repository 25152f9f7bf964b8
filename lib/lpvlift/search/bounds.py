"""Lower bounds from frozen plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Realization
from lpvlift.model.supply import Supply
from lpvlift.model.values import Polytope
from lpvlift.search.attempts import Attempt, refined_units
from lpvlift.search.lqg import lqg_cost
from lpvlift.search.optimum import minimise
from lpvlift.search.task import Task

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
    units, empty = task.natural_units, np.zeros(0)
    if supply.kind == "h2":
        scaled = supply.in_units(units.level, units.time)
        plants = [units.apply(plant.closed(V), empty, empty) for V in _grid(plant, _POINTS)]
        costs = [None if singularity(each, [scaled]) else lqg_cost(each, scaled) for each in plants]
        if None not in costs:
            return max(cost or 0.0 for cost in costs) * units.level
    for block in _grid(plant, 25):
        matrices: dict[str, Any] = plant.closed(block).matrices
        frozen = Plant(signal_names=plant.signal_names, **matrices)
        worst = max(worst, _from_below(minimise(replace(task, plant=frozen, cells=[frozen.value_set]), None)))
    return float(worst)


def singularity(frozen: Realization, supplies: Sequence[Supply]) -> str | None:
    """Why the frozen problem is singular, if it is: something that acts on the loop at no price."""

    def rank(*parts: Array) -> int:
        columns = np.vstack(parts)
        scaled = columns / (np.abs(columns).max(axis=0, initial=0.0) + 1e-300)
        scaled = scaled / (np.abs(scaled).max(axis=1, initial=0.0, keepdims=True) + 1e-300)
        return int(np.linalg.matrix_rank(scaled, 1e-9)) if scaled.size else 0

    seen = np.vstack([rows for supply in supplies for rows in (supply.outputs, supply.S)])
    driven = np.hstack([supply.inputs for supply in supplies])
    faults = {
        "a control input has no direct penalty": (seen @ frozen.Dpu, frozen.Bu),
        "a measurement is free of noise": ((frozen.Dyp @ driven).T, frozen.Cy.T),
    }
    return (
        " and ".join(k for k, (price, effect) in faults.items() if rank(price) < rank(price, effect)) or None
    )
