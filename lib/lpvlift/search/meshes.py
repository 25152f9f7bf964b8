"""Choosing the mesh of the corner form, and which of X and Y varies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.search.corners import CornerAnalysisTask, CornerTask
from lpvlift.search.feasibility import has_point
from lpvlift.search.ladder import minimise, polished
from lpvlift.search.task import Attempt, Task, Units

SETTLED = 0.01  # a round that gains less than this share is the last
_BEHIND = 0.1  # a choice of what varies is dropped this far behind one that has nearly settled
_ROOM = 0.2  # a cell that would hold the bound up once it has fallen by this share is refined too

Choice = Callable[[Mesh], CornerTask | CornerAnalysisTask]


def best_choice(
    choices: Sequence[Choice], mesh: Mesh, fits: Callable[[Mesh], bool] | None, enough: float = -math.inf
) -> tuple[Attempt, float]:
    """The best attempt, and if the budget ended the refinement, the share that the last one gained.

    The mesh is refined while the result `fits`, until gamma has settled or is low `enough`. With None it
    stays.
    """
    near: dict[Choice, Units | None] = dict.fromkeys(choices)
    first, last, gained = mesh, None, math.inf if fits and any(mesh.degrees) else 0.0
    while fits or len(near) > 1:
        tried = {choice: rough(choice(mesh), units) for choice, units in near.items()}
        found = {choice: done for choice, done in tried.items() if done}
        best = min(found.values(), key=lambda each: each.level, default=None)
        if best and last:
            gained = (last.gamma - best.gamma) / best.size
        if last and not (best and gained > 0):
            gained = 0.0
            break
        if not best and mesh is first and choices[0](mesh).is_hopeless():
            break
        near |= {choice: done.refined_units() for choice, done in found.items()}
        if last := best:
            _describe(best)
            if gained < 2 * _BEHIND:
                close = (
                    choice for choice, done in found.items() if done.gamma - best.gamma < _BEHIND * best.size
                )
                near = {choice: near[choice] for choice in close}
            if gained < SETTLED or best.gamma <= enough or best.vanishes:
                gained = 0.0
                break
        if not fits or (finer := _finer(mesh, best, fits)) is None:
            break
        mesh = finer
    if last:
        return polished(last), gained
    return _first_success([choice(mesh) for choice in near]), gained


def _describe(done: Attempt) -> None:
    task: Any = done.task
    task.monitor.describe(f"gamma {done.gamma:.5g} on {len(task.mesh.patches)} cells")


def rough(task: Task, units: Units | None) -> Attempt | None:
    """None if no point is found. Why that is so matters only on the last mesh."""
    try:
        if units is None and not has_point(task, None):
            return None
        return minimise(task, None, (units, 1.0) if units else None, rough=True)
    except (InfeasibleError, SolverError):
        return None


def _first_success(tasks: Sequence[Task]) -> Attempt:
    """Infeasible only if all are."""
    errors: list[Exception] = []
    for task in tasks:
        try:
            return minimise(task, None)
        except (InfeasibleError, SolverError) as error:
            errors.append(error)
    raise min(errors, key=lambda error: isinstance(error, InfeasibleError))


def _finer(mesh: Mesh, done: Attempt | None, fits: Callable[[Mesh], bool]) -> Mesh | None:
    """Halve the intervals whose cells hold the bound up, or with no solution, the widest ones."""
    if not any(mesh.degrees):
        return None
    weights = np.ones(mesh.counts)
    if done and done.solution.duals:
        weights = done.dual_weights(weights.size).reshape(mesh.counts)
        # On the solver's path, a cell's weight times its room is about the error.
        weights = weights * (weights >= min(done.error / _ROOM, 0.1) * weights.max())
    scores = {
        (axis, i): weights.take(i, axis).sum() * width / np.ptp(edges)
        for axis, edges in enumerate(mesh.edges)
        for i, width in enumerate(np.diff(edges) if mesh.degrees[axis] else ())
    }
    order = sorted(scores, key=lambda each: -scores[each])
    wanted = sum(score > 0 for score in scores.values())
    for count in range(wanted, wanted // 4, -1):  # a round with only a few of them is not worth its time
        edges = tuple(
            np.union1d(own, [own[i : i + 2].mean() for k, i in order[:count] if k == axis])
            for axis, own in enumerate(mesh.edges)
        )
        if fits(finer := replace(mesh, edges=edges)):
            return finer
    return None
