"""The slowest controller that meets a target: a bisection on the radius of the closed loop's poles."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.model.regions import Poles
from lpvlift.search.ladder import certify
from lpvlift.search.meshes import rough
from lpvlift.search.task import Attempt, Certified

_STEP, _STEPS, _CLOSE = 4.0, 10, 1.1  # the radius moves by this factor, so often at most, and ends this close
_ROOM = 0.005  # the share below the target that an optimum must be, so that its certificate has margins


def slowest(best: Attempt, target: float) -> tuple[Attempt, Certified] | None:
    """`best` is the optimum with no further limit on the radius. None if no radius meets the target."""
    task: Any = best.task
    given = task.law.poles
    met: list[Attempt] = []

    def meets(radius: float) -> bool:
        if given and radius <= (given.decay or 0.0):
            return False
        poles = replace(given, radius=radius) if given else Poles(radius=radius)
        limited = replace(task, law=task.law._replace(poles=poles))
        done = None if limited.obstacle() else rough(limited, met[-1].refined_units() if met else None)
        if done and done.gamma + _ROOM * done.size < target:
            met.append(done)
            return True
        return False

    low, high, radius = 0.0, 0.0, given.radius if given and given.radius else _STEP * task.fastest_rate
    for _ in range(_STEPS):
        low, high = (low, radius) if meets(radius) else (radius, high)
        if (low and high) or (low and given and given.radius):
            break
        radius = high / _STEP if high else low * _STEP
    while low and high > _CLOSE * low:
        radius = (low * high) ** 0.5
        low, high = (low, radius) if meets(radius) else (radius, high)
    for done in reversed(met):
        room = (target - done.gamma) / done.size
        with suppress(InfeasibleError, SolverError):
            if (found := certify(done, (room / 2, room * 0.8))).gamma <= target:
                return done, found
    return None
