"""From a point inside the LMIs to a checked controller in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import CertificateError, SolverError
from lpvlift.lmi.expressions import Values, affine
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.values import ValueSet
from lpvlift.theory.attempts import Attempt, attempt, refined_units
from lpvlift.theory.certificate import Certificate, check
from lpvlift.theory.controller import Controller, ControllerLFR, directions
from lpvlift.theory.lifting import lifted_block
from lpvlift.theory.reconstruction import Reconstruction, coupling, reconstruct, separated, state_factors
from lpvlift.theory.synthesis import Unknowns
from lpvlift.theory.units import Units

AIM = 0.4  # the share of the back-off that is tried first
_SHARES = (AIM, 0.95, 2.5, 10.0, 50.0)  # those above 1 are a last resort
_DISTANCES = (1e-3, 1e-5, 1e-7)  # of T1 and T2 from singularity


class Certified(NamedTuple):
    controller: Controller
    certificate: Certificate
    margins: dict[str, float]


def certify(best: Attempt, backoff: float) -> Certified:
    """The first controller that passes the check, with gamma as little above the optimum as that allows."""
    objective, supply = best.task.objectives[0], best.task.supplies[0]
    size = max(abs(best.gamma), abs(supply.gamma(best.settings.zero * best.units.level)))
    fault = "no point inside the LMIs was found"
    for share in _SHARES:
        gamma = best.gamma + (share * backoff if share < 1 else share * max(backoff, 1e-3)) * size
        if objective.bound is not None:
            gamma = min(gamma, objective.bound - (objective.bound - best.gamma) * 0.25 / max(share, 0.5))
        level = supply.level(gamma - (gamma - best.gamma) / 100)
        for source, values in _points(best, level):
            for distance in _DISTANCES:
                try:
                    controller, certificate = assemble(source, values, gamma, distance)
                    margins = check(best.task.plant, best.task.objectives, controller, certificate)
                    return Certified(controller, certificate, margins)
                except (CertificateError, np.linalg.LinAlgError) as error:
                    fault = str(error)
    raise SolverError(f"the LMIs are feasible, but no controller passed the check ({fault}); raise backoff")


def _points(best: Attempt, level: float) -> Iterator[tuple[Attempt, Values]]:
    """Points inside the LMIs at this level: first from the solve that is done, then from new ones."""
    for values in best.solution.interior(level / best.units.level):
        yield best, values
    for units, size in ((best.units, 1.0), (refined_units(best), 1.0), (best.units, 1e3)):
        new = attempt(best.task, units, best.time_scale, size=size, stop_below=level / units.level)
        for values in new.solution.interior(level / units.level):
            yield new, values


def assemble(
    source: Attempt, values: Values, gamma: float, distance: float
) -> tuple[Controller, Certificate]:
    """The controller and the certificate for a point of the LMIs, unchecked."""
    task, units, lmis = source.task, source.units, source.lmis
    level = affine(lmis.level).value(values).item()
    factors = state_factors(lmis.X1.value(values), lmis.Y1.value(values))
    weight = task.supplies[0].weight(gamma)
    parts, scalings = [], []
    for index, cell in enumerate(task.cells):
        task.monitor.seconds_left()
        v = lmis.recovered(index, separated(lmis.solved(index, values), distance), level)
        plant = lmis.cells[index].plant
        found = reconstruct(plant, v, factors)
        parts.append(_in_user_units(found, v, plant.Dyu, cell, units))
        channel = np.concatenate([*units.channel(cell), np.ones(len(found.left))])
        scalings.append(weight * he(found.scaling / np.outer(channel, channel)) / 2)

    to_scaled = block_diag(np.linalg.inv(units.states), np.eye(len(factors.U1)))
    lyapunov = weight * units.time * he(to_scaled.T @ factors.lyapunov @ to_scaled) / 2
    gammas = (gamma, *(objective.bound or 0.0 for objective in task.objectives[1:]))
    Z = tuple(
        lmis.Z[i].value(values) * unit / gammas[i] if i in lmis.Z else np.zeros((0, 0))
        for i, unit in enumerate(task.level_units(units))
    )
    time_scale = source.time_scale if task.has_time_scale else 1.0
    controller = Controller(task.plant.value_set, tuple(parts))
    return controller, Certificate(lyapunov, gammas, Z, tuple(scalings), time_scale)


def _in_user_units(
    found: Reconstruction, v: Unknowns, Dyu: Array, cell: ValueSet, units: Units
) -> ControllerLFR:
    n, r = len(v.X1), len(found.left)
    K = (
        found.matrices - found.matrices[:, n + r :] @ Dyu @ found.matrices[n + r :]
    )  # it is given y, not y - Dyu u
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
