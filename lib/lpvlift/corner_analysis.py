"""Analysis by the corner form: of any controller on a mesh, or of a design by its own certificate."""

from __future__ import annotations

from dataclasses import astuple, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpvlift.corner_options import (
    budget,
    estimated_bytes,
    first_mesh,
    has_rates,
    mesh_notes,
)
from lpvlift.corners.mesh import Mesh
from lpvlift.design import Design
from lpvlift.files.plants import plant_to_dict
from lpvlift.lmi.solvers import Monitor
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.integral import seen_by_inner, twin_states
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.supply import Supply
from lpvlift.options import Cells
from lpvlift.proof.corner_certificate import CornerController
from lpvlift.proof.corner_check import check_corner_design
from lpvlift.proof.corner_parts import (
    Given,
    closed_parts,
    dependence,
    require_no_direct_path,
    require_strictly_proper,
)
from lpvlift.search.analysis import BACKOFFS, analysing
from lpvlift.search.corners import CornerAnalysisTask
from lpvlift.search.ladder import certify
from lpvlift.search.meshes import best_choice
from lpvlift.search.task import Attempt, Certified

_MAX_CELLS = 100  # at which the corner form stops refining
_SMALL = 2e8  # bytes


class Result(NamedTuple):
    """What either method of analysis returns."""

    best: Attempt | None
    found: Certified
    how: tuple[str, str]
    notes: list[str]


def analyse_by_corners(
    plant: Plant,
    K: Given,
    objective: Objective,
    cells: Cells | None,
    degree: int | None,
    common: dict[str, Any],
) -> Result:
    values, (active, breaks) = plant.value_set, dependence(plant, K)
    if isinstance(K, CornerController) and twin_states(plant, integral := K.certificate.law.integral):
        plant, K = seen_by_inner(plant, integral), K.inner  # as in the design, one state stands for both
    if objective.kind == "h2" and not isinstance(K, Plant):
        require_no_feedthrough(plant, *objective.channel(plant))
    mesh = first_mesh(values, active, breaks, cells, degree)
    if objective.kind == "h2" and isinstance(K, CornerController):
        require_no_direct_path(plant, K, mesh, common["objective"])

    def task(mesh: Mesh) -> CornerAnalysisTask:
        parts, blocks = closed_parts(plant, K, mesh)
        if objective.kind == "h2" and isinstance(K, Plant):
            require_strictly_proper(parts, blocks, common["objective"])
        return CornerAnalysisTask(parts, mesh=mesh, blocks=blocks, **common)

    coarse = task(first_mesh(values, active, breaks, None, None))
    sizes, remainders = coarse.parts[0].loop.realization().sizes, len(coarse.blocks[0].remainders)
    estimate = partial(estimated_bytes, sizes=sizes, remainders=remainders, objectives=1, design=False)
    fits = budget(estimate, mesh, _MAX_CELLS)
    if degree is None and has_rates(values) and sum(active) <= 2:  # there it converges far faster
        mesh = higher if estimate(higher := first_mesh(values, active, breaks, cells, 2)) < _SMALL else mesh
    with analysing(coarse):
        best, gained = best_choice([task], mesh, fits if cells is None else None)
        found = certify(best, BACKOFFS)
    return Result(best, found, ("method", found.certificate.description), mesh_notes(values, best, gained))


def is_own(plant: Plant, K: CornerController, design: Design | None, supply: Supply) -> bool:
    """Whether the controller's own certificate answers the question."""
    own = K.certificate.supply
    is_same = own.kind == supply.kind and all(map(np.array_equal, astuple(own)[1:], astuple(supply)[1:]))
    is_whole = design is not None or not K.certificate.gammas[1:]
    return is_same and is_whole and plant_to_dict(plant) == plant_to_dict(K.plant)


def own_result(
    plant: Plant, K: CornerController, design: Design | None, objective: Objective, monitor: Monitor
) -> Result:
    objectives = [replace(objective, bound=None), *(design.objectives[1:] if design else ())]
    margins = check_corner_design(plant, objectives, K.certificate, monitor.seconds_left)
    return Result(None, Certified(K.certificate, margins), ("method", K.certificate.description), [])
