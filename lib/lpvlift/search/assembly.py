"""From a point inside the synthesis LMIs to a controller and its certificate in the user's units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lpvlift.lmi.expressions import Values, affine
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.values import ValueSet, directions
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.controller import Controller, ControllerLFR
from lpvlift.search.task import Attempt, lyapunov_forms
from lpvlift.search.units import PlantUnits
from lpvlift.theory.lifting import lifted_block
from lpvlift.theory.reconstruction import Reconstruction, coupling, reconstruct, separated, state_factors
from lpvlift.theory.synthesis import Unknowns


def assemble(
    done: Attempt, values: Values, gammas: Sequence[float], distance: float
) -> Iterator[tuple[Controller, Certificate]]:
    """The controller with each form of its certificate, unchecked. `distance` is that of `separated`."""
    task: Any = done.task
    units, lmis = done.units, done.lmis
    level = affine(lmis.level).value(values).item()
    factors = state_factors(lmis.X1.value(values), lmis.Y1.value(values))
    weight = task.supply.weight(gammas[0])
    parts, scalings = [], []
    for index, cell in enumerate(task.cells):
        task.monitor.seconds_left()
        v = lmis.recovered(index, separated(lmis.solved(index, values), distance), level)
        plant = lmis.cells[index].plant
        found = reconstruct(plant, v, factors)
        parts.append(_in_user_units(found, v, plant.Dyu, cell, units))
        channel = np.concatenate([*units.channel(cell), np.ones(len(found.left))])
        scalings.append(weight * he(found.scaling / np.outer(channel, channel)) / 2)

    # An eased task has further outputs, which come last.
    sizes = [len(supply.outputs) * (supply.kind == "h2") for supply in task.supplies]
    claims = list(enumerate(zip(sizes, task.level_units(units), gammas, strict=True)))
    Z, *further = (
        tuple(
            own[i].value(values)[:p, :p] * unit / gamma if p else np.zeros((0, 0))
            for i, (p, unit, gamma) in claims
        )
        for own in lmis.Z
    )
    time_scale = done.time_scale if task.has_time_scale else 1.0
    controller = Controller(task.plant.value_set, tuple(parts))
    to_scaled = block_diag(np.linalg.inv(units.states), np.eye(len(factors.U1)))
    for X, factor in lyapunov_forms((weight * units.time) ** 0.5 * factors.root @ to_scaled):
        own_Z = tuple(further) * any(sizes)
        yield controller, Certificate(X, tuple(gammas), Z, tuple(scalings), time_scale, own_Z, factor)


def _in_user_units(
    found: Reconstruction, v: Unknowns, Dyu: Array, cell: ValueSet, units: PlantUnits
) -> ControllerLFR:
    n, r = len(v.X1), len(found.left)
    # The controller is given y, and the LMIs were for y - Dyu u.
    K = found.matrices - found.matrices[:, n + r :] @ Dyu @ found.matrices[n + r :]
    K[:n] /= units.time
    K[n + r :] *= units.u[:, None]
    K[:, n + r :] /= units.y
    (A, Bw, By), (Cz, Dzw, Dzy), (Cu, Duw, _) = (
        np.hsplit(rows, [n, n + r]) for rows in np.vsplit(K, [n, n + r])
    )

    w, z = units.channel(cell)
    at_centre = lifted_block(np.zeros(cell.shape))
    changes = [lifted_block(V * z / w[:, None]) - at_centre for V in directions(cell)]
    constant, *slopes = (found.left @ coupling(v, Delta) @ found.right for Delta in (at_centre, *changes))
    return ControllerLFR(
        cell, A, Bw, By, Cz, Dzw, Dzy, Cu, Duw, constant, np.reshape(slopes, (len(slopes), r, r))
    )
