"""Lower bounds from frozen plants."""

from __future__ import annotations

from typing import Any

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant
from lpvlift.search.ladder import minimise
from lpvlift.search.lqg import lqg_cost
from lpvlift.search.synthesis import SynthesisTask, singularity

_POINTS = 121  # 11 a parameter for two parameters


def _grid(plant: Plant, budget: int) -> list[Array]:
    return [plant.value_set.block(point) for point in plant.value_set.spread(budget)]


def floor(task: SynthesisTask) -> float:
    """The synthesis LMIs with a frozen plant for each cell. Large plants get fewer points, down to 9."""
    plant, near = task.plant, None
    for budget in (9, int(np.clip(6e6 / (plant.sizes["x"] ** 4 + 1), 9, _POINTS))):
        grid = task.on_grid(budget)
        if near and len(grid.cells) <= 9:
            break
        best = minimise(grid, None, near)
        near = best.refined_units(), 1.0  # a few points find the units for the many
    return best.lowest


def worst_frozen_optimum(task: SynthesisTask) -> float:
    """By Riccati equations where they apply, and otherwise by the LMIs of each frozen plant."""
    plant, supply, worst = task.plant, task.supplies[0], -np.inf
    units, empty = task.lqg_units or task.natural_units, np.zeros(0)
    if supply.kind == "h2" and not task.objectives[1:] and type(task) is SynthesisTask:
        scaled = supply.in_units(units.level, units.time)
        plants = [units.apply(plant.closed(V), empty, empty) for V in _grid(plant, _POINTS)]
        costs = [None if singularity(each, [scaled]) else lqg_cost(each, scaled) for each in plants]
        if None not in costs:
            return max(cost or 0.0 for cost in costs) * units.level
    for block in _grid(plant, 25):
        matrices: dict[str, Any] = plant.closed(block).matrices
        frozen = Plant(signal_names=plant.signal_names, **matrices)
        worst = max(worst, minimise(task.frozen_at(frozen), None).lowest)
    return float(worst)
