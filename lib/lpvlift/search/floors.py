"""Lower bounds from frozen plants."""

from __future__ import annotations

from typing import Any

import numpy as np

from lpvlift.errors import SolverError
from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant
from lpvlift.search.ladder import minimise
from lpvlift.search.lqg import lqg_cost
from lpvlift.search.synthesis import SynthesisTask, singularity
from lpvlift.search.task import Attempt

_POINTS = 121  # 11 a parameter for two parameters
_MOVED, _HOLDING = 12, 1e-4  # at most so many points move, each with this share of the heaviest one's weight
_STEPS = 0.5 ** np.arange(3, 11)  # shares of the ranges
_GAIN = 1e-3  # the moves end once two in a row have gained less than this share


def _grid(plant: Plant, budget: int) -> list[Array]:
    return [plant.value_set.block(point) for point in plant.value_set.spread(budget)]


def floor(task: SynthesisTask) -> float:
    """The synthesis LMIs with a frozen plant for each cell. Large plants get fewer points, down to 9.

    Any points give a lower bound. The hardest often lie between those of a grid, as where an actuator loses
    its grip on a mode, so the points that hold the bound up are then moved in ever smaller steps.
    """
    values, budget = task.plant.value_set, int(np.clip(6e6 / (task.plant.sizes["x"] ** 4 + 1), 9, _POINTS))
    best = minimise(task.on_points(points := values.spread(9)), None)  # a few find the units for the many
    if len(more := values.spread(budget)) > 9:
        best = minimise(task.on_points(points := more), None, (best.refined_units(), 1.0))
    lowest, idle = best.lowest, 0
    for share in _STEPS if len(points) > 1 else ():
        if best.vanishes or not best.solution.duals or idle == 2:
            break
        kept = [points[k] for k in _holding(best, len(points))]
        around = [each for point in kept for each in values.neighbours(point, share)]
        points = [*{values.block(each).tobytes(): each for each in kept + around}.values()][:budget]
        try:
            best = minimise(task.on_points(points), None, (best.refined_units(), 1.0))
        except SolverError:
            break  # what is known so far holds
        idle = 0 if best.lowest > lowest + _GAIN * best.size else idle + 1
        lowest = max(lowest, best.lowest)
    return lowest


def _holding(done: Attempt, count: int) -> list[int]:
    """The points that carry the dual solution, heaviest first."""
    weights = done.dual_weights(count)
    return [k for k in np.argsort(-weights)[:_MOVED] if weights[k] > _HOLDING * weights.max()]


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
