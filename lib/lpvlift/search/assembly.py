"""From a point inside the LMIs to a checked controller in the user's units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import CertificateError
from lpvlift.lmi.expressions import Values, affine
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.values import ValueSet, directions
from lpvlift.proof.certificate import Certificate, check
from lpvlift.proof.controller import Controller, ControllerLFR
from lpvlift.search.attempts import Attempt, attempt, refined_units, tamed
from lpvlift.search.feasibility import failure
from lpvlift.search.units import Units
from lpvlift.theory.lifting import lifted_block
from lpvlift.theory.reconstruction import Reconstruction, coupling, reconstruct, separated, state_factors
from lpvlift.theory.synthesis import Unknowns

AIM = 0.4  # the share of the back-off that is tried first
_LAST_SHARE = 0.85
_BEYOND = (0.02, 0.04, 0.08, 0.16, 0.5, 1.0, 3.0, 30.0)  # a last resort: further shares of gamma
_COMFORTABLE = 1e-10  # a smaller margin calls for more back-off, and a hundredth of it for new solves
_FAST = 100  # a pole this many times the plant's fastest is a reason to look for lower gains
_DECADES = 8  # below the plant's scale, at most, where the optimum is 0
_DISTANCES = (1e-3, 1e-5, 1e-7, 1e-10, 0.0)  # of T1 and T2 from singularity


class Certified(NamedTuple):
    controller: Controller
    certificate: Certificate
    margins: dict[str, float]


def certify(best: Attempt, backoff: float) -> Certified:
    """A controller that passes the check, with gamma as little above the optimum as that allows."""
    for way in (_toward_zero, _near_optimum) if best.vanishes else (_near_optimum, _toward_zero):
        if found := way(best, backoff):
            return found
    raise failure(best.task, "too ill-conditioned for a controller to pass the check")


def _calm(done: Attempt) -> float:
    rates = np.abs(np.linalg.eigvals(done.lmis.cells[0].plant.A))
    return float(_FAST * rates.max(initial=1.0) / done.units.time)


def _near_optimum(best: Attempt, backoff: float) -> Certified | None:
    near, far = _above(best, AIM * backoff, AIM), _above(best, _LAST_SHARE * backoff, _LAST_SHARE)
    calm, passed = _calm(best), list(_on_path(best, near))
    if passed and _margin(passed[0]) >= _COMFORTABLE:
        if passed[0].controller.fastest_pole > calm:
            passed += _tamed(best, near, gains=True)
        return max(passed, key=_merit)
    for found in chain(_on_path(best, far), _tamed(best, far, gains=True), _tamed(best, far, gains=False)):
        passed.append(found)
        if _margin(found) >= _COMFORTABLE / 100 and found.controller.fastest_pole <= calm:
            break
    for extra in _BEYOND:
        if passed:
            break
        gamma = _above(best, backoff + extra, 0.99)
        passed = list(_on_path(best, gamma)) or list(_tamed(best, gamma, gains=False))
    return max(passed, key=_merit, default=None)


def _toward_zero(best: Attempt, backoff: float) -> Certified | None:
    """Lower gamma from the plant's own scale, a decade at a time, until the poles get too fast.

    An optimum of 0 has no share to back off by, and the points near it hold absurd gains.
    """
    task, units, lowest = best.task, best.task.natural_units, None
    supply, bound = task.supplies[0], task.objectives[0].bound
    if supply.kind == "quadratic":  # its gamma has either sign, so 0 is nothing special
        return None
    scale = supply.gamma(units.level)
    highest = scale if bound is None else min(scale, 0.99 * bound)
    approach = math.floor(math.log10(scale / highest))  # decades that only lead the units to the bound
    for gamma in (highest / 10**k for k in range(-approach, _DECADES + 1)):
        if gamma <= best.gamma:
            break
        source = attempt(task, units, best.time_scale, stop_below=supply.level(gamma) / units.level / 2)
        passed = []
        if gamma <= highest and source.level < supply.level(gamma):
            passed = [*_on_path(source, gamma), *_tamed(source, gamma, gains=True)]
        found = max(passed, key=_merit, default=None)
        if lowest and not (found and _merit(found) > _COMFORTABLE * backoff / _calm(source)):
            break
        lowest, units = found, refined_units(source)
    return lowest


def _margin(found: Certified) -> float:
    return min(found.margins.values())


def _merit(found: Certified) -> float:
    """A slower controller is better, unless its margin is thin and narrower by the same factor."""
    return min(_margin(found), _COMFORTABLE) / (found.controller.fastest_pole or 1.0)


def _above(best: Attempt, backoff: float, share: float) -> float:
    """gamma at this back-off, but at most this share of the way to the objective's bound."""
    bound = best.task.objectives[0].bound
    return best.gamma + min(backoff * best.size, math.inf if bound is None else share * (bound - best.gamma))


def _just_below(best: Attempt, gamma: float) -> float:
    level = best.task.supplies[0].level(gamma)
    return level - (level - best.level) / 50


def _on_path(best: Attempt, gamma: float) -> Iterator[Certified]:
    """From the solve that is done: its iterates are well centred."""
    return _checked(best, _just_below(best, gamma) / best.units.level, gamma)


def _tamed(best: Attempt, gamma: float, gains: bool) -> Iterator[Certified]:
    source = best
    for _ in range(1 if gains else 3):
        source = tamed(source, _just_below(best, gamma), gains)
        for factor in (10.0, 2.0) if source.found else ():
            yield from _checked(source, factor * source.solution.value, gamma)


def _checked(source: Attempt, cost: float, gamma: float) -> Iterator[Certified]:
    """The first controller that passes the check at gamma, from the solve's points at this cost."""
    task = source.task
    for values in source.solution.interior(cost):
        for distance in _DISTANCES:
            with suppress(CertificateError, np.linalg.LinAlgError):
                controller, certificate = assemble(source, values, gamma, distance)
                margins = check(task.plant, task.objectives, controller, certificate)
                yield Certified(controller, certificate, margins)
                return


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
    Z, *further = (
        tuple(
            own[i].value(values) * unit / gammas[i] if i in own else np.zeros((0, 0))
            for i, unit in enumerate(task.level_units(units))
        )
        for own in lmis.Z
    )
    time_scale = source.time_scale if task.has_time_scale else 1.0
    controller = Controller(task.plant.value_set, tuple(parts))
    return controller, Certificate(
        lyapunov, gammas, Z, tuple(scalings), time_scale, tuple(further) * bool(lmis.Z[0])
    )


def _in_user_units(
    found: Reconstruction, v: Unknowns, Dyu: Array, cell: ValueSet, units: Units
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
