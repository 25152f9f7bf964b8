"""One solve of a task's LMIs, and further ones in better units while the result is poor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpvlift.lmi.expressions import affine, trace
from lpvlift.lmi.problem import Problem, Settings, Solution, negative
from lpvlift.lmi.solvers import solve
from lpvlift.search.task import Task
from lpvlift.search.units import Units
from lpvlift.theory.reconstruction import balancing
from lpvlift.theory.synthesis import SynthesisLMIs

TOLERANCE = 2e-6
_RETRIES = 3


@dataclass(frozen=True)
class Attempt:
    task: Task
    units: Units
    lmis: SynthesisLMIs
    time_scale: float
    problem: Problem
    settings: Settings
    solution: Solution

    @property
    def found(self) -> bool:
        return math.isfinite(self.solution.value)

    @property
    def level(self) -> float:
        """The least level found, in the user's units."""
        return self.solution.value * (1.0 if self.task.relaxed else self.units.level)

    @property
    def gamma(self) -> float:
        return self.task.supplies[0].gamma(self.level)

    @property
    def scale(self) -> float:
        """What the solver's error is measured against."""
        return abs(self.solution.value) + self.settings.zero

    @property
    def size(self) -> float:
        """What a back-off is a share of: gamma, unless that is as good as 0."""
        return max(abs(self.gamma), self.task.supplies[0].gamma(self.settings.zero * self.units.level))

    @property
    def error(self) -> float:
        return self.solution.error / self.scale if self.found else math.inf

    @property
    def vanishes(self) -> bool:
        """Whether the optimum is a norm that cannot be told from 0."""
        if not self.found or self.task.relaxed or self.task.supplies[0].kind == "quadratic":
            return False
        return self.gamma < self.size or (
            self.error > 0.25 and self.level < 1e-4 * self.task.natural_units.level
        )

    def again(self, time_scale: float, warm: bool = False, **changes: Any) -> Attempt:
        """Another solve in the same units, with some settings changed."""
        settings = replace(self.settings, **changes)
        same = time_scale == self.time_scale
        problem = self.problem if same else self.lmis.problem(time_scale / self.units.time)
        solution = solve(problem, self.task.solver, settings, self.solution.checkpoint if warm else None)
        return replace(self, time_scale=time_scale, problem=problem, settings=settings, solution=solution)


def attempt(
    task: Task, units: Units, time_scale: float, tolerance: float = TOLERANCE, **more: Any
) -> Attempt:
    if not task.has_time_scale:
        time_scale = units.time
    lmis = task.lmis(units)
    problem = lmis.problem(time_scale / units.time)
    settings = Settings(tolerance, task.supplies[0].zero, report=task.monitor.report, **more)
    return Attempt(task, units, lmis, time_scale, problem, settings, solve(problem, task.solver, settings))


def improved(first: Attempt) -> Attempt:
    """The best of a few attempts. The later ones are for the rare task that the earlier ones leave open."""
    best, task, tolerance = _repeated(first), first.task, first.settings.tolerance
    for lqg in (False, True):
        if best.error <= max(1e-3, 20 * tolerance):
            break
        if units := task.lqg_units if lqg else best.units:
            other = _repeated(attempt(task, units, first.time_scale, tolerance, yielding=True))
            best = other if other.level < best.level else best
    return best


def _repeated(first: Attempt) -> Attempt:
    """Each attempt is in units taken from the one before."""
    best = last = first
    tolerance, yielding = first.settings.tolerance, first.settings.yielding
    for count in range(_RETRIES):
        tiny = 10 * best.solution.error < best.solution.value < 100 * best.settings.zero < 1
        if best.error <= 20 * tolerance and not tiny:
            break
        start = Settings.start * (1 if last.found else 100 ** (count + 1))
        last = attempt(
            last.task, refined_units(last), last.time_scale, tolerance, start=start, yielding=yielding
        )
        gained = (best.level - last.level) / abs(last.level or 1.0) if last.found else 0.0
        if gained > 0 or (last.found and (tiny or last.error < best.error) and gained > -last.error):
            best = last
        if best.found and gained < 20 * tolerance:
            break
    return best


def refined_units(done: Attempt) -> Units:
    """Units in which the last iterate has X1 = Y1, scalings of like size, and the level 1."""
    units, values = done.units, done.solution.values
    if not values:
        return units
    v = done.lmis.solved(0, values)
    try:
        states = balancing(v.X1, v.Y1)[0]
    except np.linalg.LinAlgError:
        states = np.eye(len(v.X1))
    level = abs(affine(done.lmis.level).value(values).item())
    if done.task.supplies[0].kind == "quadratic" or not level > 0:
        level = max(level, 1.0)
    w, z = units.w, units.z
    if len(v.Qd) == len(w) + len(z):
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(np.abs(v.Qd.diagonal() / v.Q3.diagonal()), nan=1.0)
        factors = (ratios**0.25).clip(1e-2, 1e2)
        w, z = w * factors[: len(w)], z * factors[len(w) :]
    return replace(units, states=units.states @ states, w=w, z=z, level=units.level * max(level, 1e-3))


def tamed(done: Attempt, level: float, gains: bool) -> Attempt:
    """A rough solve at the given level, in units taken from `done`. Its objective is not gamma.

    It is the size of the controller's gains, or else of X1 and Y1, which sets the certificate's condition.
    """
    task, units = done.task, refined_units(done)
    lmis = task.lmis(units)
    lmis.shared.append(negative(lmis.level - level / units.level))
    lmis.cost = lmis.bound_gains() if gains else trace(lmis.X1 + lmis.Y1)
    problem = lmis.problem(done.time_scale / units.time)
    settings = Settings(0.3, 1.0, report=task.monitor.report)
    solution = solve(problem, task.solver, settings)
    return Attempt(task, units, lmis, done.time_scale, problem, settings, solution)
