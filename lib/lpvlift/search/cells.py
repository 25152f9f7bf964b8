"""Refining cells where they hold the bound up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.values import Box, ValueSet
from lpvlift.search.ladder import minimise
from lpvlift.search.synthesis import SynthesisTask
from lpvlift.search.task import Attempt
from lpvlift.theory.synthesis import transformed_loop

_BLUR = 0.25  # of the distance to the target: cells that would hold the bound up that much later count too
_SHARE = 0.85  # each round splits the cells that together account for this share of the expected gain


def refine(task: SynthesisTask, time_scale: float | None, target: float, max_cells: int) -> Attempt:
    """Split cells until gamma is below `target`, or there are `max_cells` of them."""
    box, near = task.plant.value_set, None
    while isinstance(box, Box) and box.repeats.any() and len(task.cells) < max_cells:
        room = max_cells - len(task.cells)
        try:
            last = minimise(replace(task, solver="builtin"), time_scale, near, rough=True)
        except (InfeasibleError, SolverError):  # nothing says where to split, so the widest cells go first
            widths = np.array([_widths(cell) / _widths(box) * (box.repeats > 0) for cell in task.cells])
            task = replace(task, cells=_split(task, widths, room, 1.0))
            continue
        near = last.units, last.time_scale
        if last.gamma <= target or last.vanishes:
            break
        tolerance = min(_BLUR * (last.gamma - target) / abs(last.gamma or 1.0), 0.05)
        blurred = last.again(last.time_scale, tolerance=max(tolerance, 5e-3))
        task = replace(task, cells=_split(task, _gains(task, blurred), room, _SHARE))
    return minimise(task, time_scale, near)


def _widths(cell: ValueSet) -> Array:
    assert isinstance(cell, Box)
    return cell.high - cell.low


def _gains(task: SynthesisTask, done: Attempt) -> Array:
    """For each cell and parameter, the slope of the bound in the log of that width, from the duals."""
    lmis, solution, box = done.lmis, done.solution, task.plant.value_set
    assert isinstance(box, Box)
    gains = np.zeros((len(lmis.cells), len(box.names)))
    for k, (cell, group) in enumerate(zip(lmis.cells, done.problem.groups, strict=False)):
        plant, scalings, *_ = task.cell(task.cells[k], done.units)
        v = lmis.solved(k, solution.values)
        for i in np.flatnonzero(box.repeats):
            wider = 1.0 + np.repeat(np.arange(len(box.names)) == i, box.repeats)
            changed = plant.replace(
                **{name: getattr(plant, name) * wider for name in ("Bw", "Dzw", "Dpw", "Dyw")}
            )
            loop = transformed_loop(scalings.passive_form(changed), v)
            matrices = lmis.first(k, loop, done.time_scale / done.units.time) + lmis.second(cell, loop)
            for G, inequality in zip(matrices, group, strict=False):
                weights = np.outer(inequality.weights, inequality.weights)
                change = weights * he(G.value(solution.values)) - inequality.value(solution.values)
                gains[k, i] += np.sum(solution.duals[inequality] * change)
    return np.where(box.repeats > 0, np.maximum(gains, 1e-300), 0.0)


def _split(task: SynthesisTask, gains: Array, room: int, share: float) -> list[ValueSet]:
    """Halve the cells with the largest gains, each along its best parameter."""
    best = gains.max(axis=1)
    order = np.argsort(-best, kind="stable")
    count = int(np.searchsorted(np.cumsum(best[order]), share * best.sum())) + 1
    chosen = set(order[: min(count, room)].tolist())
    cells: list[ValueSet] = []
    for k, cell in enumerate(task.cells):
        assert isinstance(cell, Box)
        cells += cell.split([1 + int(k in chosen and i == gains[k].argmax()) for i in range(gains.shape[1])])
    return cells
