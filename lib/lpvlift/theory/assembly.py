"""From a point inside the LMIs to a checked controller in the user's units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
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
_LAST_SHARE = 0.85
_BEYOND = (0.02, 0.04, 0.08, 0.16, 0.5, 1.0)  # a last resort: further shares of gamma, past the back-off
_COMFORTABLE = 1e-10  # a smaller margin is a reason to use more of the back-off
_DISTANCES = (1e-3, 1e-5, 1e-7)  # of T1 and T2 from singularity


class Certified(NamedTuple):
    controller: Controller
    certificate: Certificate
    margins: dict[str, float]


def certify(best: Attempt, backoff: float) -> Certified:
    """A controller that passes the check, with gamma as little above the optimum as that allows."""
    passed: list[Certified] = []
    for source in _sources(best, backoff):
        for share in (AIM, _LAST_SHARE):
            passed += _certified(source, _above(best, share * backoff, share))
            if passed and min(passed[-1].margins.values()) >= _COMFORTABLE:
                return passed[-1]
        if passed:
            return max(passed, key=lambda each: min(each.margins.values()))
    for extra in _BEYOND:
        for source in _sources(best, backoff + extra):
            for found in _certified(source, _above(best, backoff + extra, 0.99)):
                return found
    raise SolverError("the LMIs are feasible, but no controller passed the check; the plant is too ill-conditioned")


def _above(best: Attempt, backoff: float, share: float) -> float:
    """gamma at this back-off, but at most this share of the way to the objective's bound."""
    size = max(abs(best.gamma), best.task.supplies[0].gamma(best.settings.zero * best.units.level))
    bound = best.task.objectives[0].bound
    return best.gamma + min(backoff * size, math.inf if bound is None else share * (bound - best.gamma))


def _sources(best: Attempt, backoff: float) -> Iterator[Attempt]:
    """The solve that is done, and then new ones, whose paths lead through other points."""
    yield best
    level = best.task.supplies[0].level(_above(best, AIM * backoff, AIM / 2))
    for units, size in ((refined_units(best), 1e3), (refined_units(best), 1e2), (best.units, 1e4)):
        yield attempt(best.task, units, best.time_scale, size=size, stop_below=level / units.level)


def _certified(source: Attempt, gamma: float) -> list[Certified]:
    """The first controller from this solve that passes the check at gamma, if there is one."""
    task = source.task
    level = task.supplies[0].level(gamma) / source.units.level
    for values in source.solution.interior(level - (level - source.solution.value) / 50):
        for distance in _DISTANCES:
            with suppress(CertificateError, np.linalg.LinAlgError):
                controller, certificate = assemble(source, values, gamma, distance)
                return [Certified(controller, certificate, check(task.plant, task.objectives, controller, certificate))]
    return []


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
