"""What the search works on: LMIs that can be stated in any units, and one solve of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from lpvlift.lmi.expressions import Affine, Values, valued
from lpvlift.lmi.problem import Problem, Settings, Solution, he, negative
from lpvlift.lmi.solvers import Monitor, solve
from lpvlift.model.arrays import Array
from lpvlift.model.supply import Supply

TOLERANCE = 2e-6

System = list[list[Affine]]  # groups of matrices G, linear in the variables, with He(G) < 0


class Units(Protocol):
    """Time and the objective's level are their unit times the scaled one. The rest is the task's own."""

    @property
    def time(self) -> float: ...

    @property
    def level(self) -> float: ...


class Certified(NamedTuple):
    """A certificate that has passed the check. An analysis has no controller of its own."""

    certificate: Any
    margins: dict[str, float]
    controller: Any = None
    speed: float = 0.0  # the controller's fastest pole, in multiples of the plant's
    faster_gamma: float | None = None  # a lower one that passed the check too, but with poles too fast

    @property
    def gamma(self) -> float:
        return self.certificate.gammas[0]


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """A synthesis, an analysis or a floor. The ladder knows no more of it than this."""

    solver: str = "builtin"
    monitor: Monitor = field(default_factory=Monitor)

    @property
    @abstractmethod
    def supply(self) -> Supply:
        """The objective."""

    @property
    @abstractmethod
    def has_time_scale(self) -> bool:
        """Whether the time scale can change the result."""

    @abstractmethod
    def starts(self) -> Iterator[Units]:
        """Units to begin in, the most promising first."""

    @abstractmethod
    def lmis(self, units: Any) -> Any:
        """The LMIs in these units. They have a `level`, and a `problem` for each scaled time scale."""

    @abstractmethod
    def typical(self, lmis: Any, units: Any) -> list[tuple[Affine, Array]]:
        """The Lyapunov matrices, each with the value that it is expected to have, if that is known."""

    @abstractmethod
    def refined(self, done: Attempt, values: Values) -> Units:
        """Units that suit this point of the attempt's LMIs."""

    @abstractmethod
    def checked(self, done: Attempt, values: Values, gamma: float) -> Certified | None:
        """What this point proves for gamma in the user's units, if that passes the check."""

    @abstractmethod
    def homogeneous(self, lmis: Any, time_scale: float | None) -> list[System]:
        """What is left of the LMIs as gamma grows without bound. None stands for some time scale."""

    @abstractmethod
    def obstacle(self) -> str | None:
        """A message on a frozen mode that rules out every certificate, if there is one."""

    @abstractmethod
    def cause(self, time_scale: float | None) -> str:
        """The message for LMIs that are infeasible at this time scale only, or if None, at every one."""

    @property
    def bound(self) -> float | None:
        """What gamma must stay below."""
        return None

    @property
    def is_singular(self) -> bool:
        """Whether only infinite gains reach the optimum."""
        return False

    @property
    def stops_at_bound(self) -> bool:
        return self.is_singular and self.bound is not None and self.supply.kind != "quadratic"

    def helped(self) -> Task | None:
        """An easier task, whose rays hold for this one, and may have a margin where this one's have none."""
        return None

    def narrowed(self, share: float) -> Task | None:
        """If there are parameters, the task for this share of each cell, around its centre."""
        return None

    def relaxed(self) -> Task | None:
        """If there are constraints, the task to minimise the factor by which they exceed their bounds."""
        return None

    def unmet(self, least: Attempt) -> str:
        """The message for constraints that the best attempt at the relaxed task leaves exceeded."""
        raise NotImplementedError

    def gains(self, lmis: Any) -> Affine | None:
        """If there is a controller to design, the size of its gains. This may add to the LMIs."""
        return None

    def eased(self) -> Task | None:
        """A harder but more regular task, whose certificates hold for this one. Each next one is closer."""
        return None

    @property
    def is_eased_slightly(self) -> bool:
        """Whether no regular form that a user would write is closer to the original task."""
        return True


@dataclass(frozen=True)
class Attempt:
    task: Task
    units: Any
    lmis: Any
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
        return self.solution.value * self.units.level

    @property
    def gamma(self) -> float:
        return self.task.supply.gamma(self.level)

    @property
    def lowest(self) -> float:
        """gamma less the solver's error, which matters only where the optimum is not attained."""
        level, supply = self.level - self.solution.error * self.units.level, self.task.supply
        return level if supply.kind == "quadratic" else supply.gamma(max(level, 0.0))

    @property
    def scale(self) -> float:
        """What the solver's error is measured against."""
        return abs(self.solution.value) + self.settings.zero

    @property
    def size(self) -> float:
        """What a back-off is a share of: gamma, unless that is as good as 0."""
        return max(abs(self.gamma), self.task.supply.gamma(self.settings.zero * self.units.level))

    @property
    def error(self) -> float:
        return self.solution.error / self.scale if self.found else math.inf

    @property
    def vanishes(self) -> bool:
        """Whether the optimum is a norm that cannot be told from 0."""
        if not self.found or self.task.supply.kind == "quadratic":
            return False
        if self.gamma < self.size or self.error <= 0.25:
            return self.gamma < self.size
        expected = [each.level for each in self.task.starts()]
        return self.level < min(1e-2 * min(expected), 1e-4 * max(expected))

    def dual_weights(self, count: int) -> Array:
        """How much of the dual solution each of the first `count` groups of inequalities carries."""
        duals = self.solution.duals
        return np.array([sum(np.trace(duals[each]) for each in own) for own in self.problem.groups[:count]])

    def refined_units(self) -> Any:
        """Units from a point well inside, since X or a scaling may be singular at the optimum."""
        inside = self.solution.interior(self.solution.value + 0.02 * self.scale) if self.found else iter(())
        values = next(inside, self.solution.values)
        return self.task.refined(self, values) if values else self.units

    def again(self, time_scale: float, warm: bool = False, **changes: Any) -> Attempt:
        """Another solve in the same units, with some settings changed."""
        settings, task = replace(self.settings, **changes), self.task
        same = time_scale == self.time_scale
        problem = self.problem if same else _problem(task, self.lmis, self.units, time_scale)
        solution = solve(problem, task.solver, settings, self.solution.checkpoint if warm else None)
        return replace(self, time_scale=time_scale, problem=problem, settings=settings, solution=solution)


def lyapunov_forms(root: Array) -> Iterator[tuple[Array, Array | None]]:
    """X = root' root as a plain matrix, and then with its factor, for where rounding spoils the product."""
    X = he(root.T @ root) / 2
    return iter([(X, None), (X, root)])


def attempt(
    task: Task, units: Units, time_scale: float, tolerance: float = TOLERANCE, **more: Any
) -> Attempt:
    if not task.has_time_scale:
        time_scale = units.time
    lmis = task.lmis(units)
    problem = _problem(task, lmis, units, time_scale)
    settings = Settings(tolerance, task.supply.zero, report=task.monitor.report, **more)
    return Attempt(task, units, lmis, time_scale, problem, settings, solve(problem, task.solver, settings))


def tamed(best: Attempt, units: Units, level: float) -> Attempt | None:
    """A rough solve for the lowest gains at this level, if there are gains to choose."""
    task, scale = best.task, best.time_scale if best.task.has_time_scale else units.time
    if (cost := task.gains(lmis := task.lmis(units))) is None:
        return None
    problem = _problem(task, lmis, units, scale)
    problem = Problem(cost, *problem.groups, [negative(problem.objective - level / units.level)])
    settings = Settings(0.3, 1.0, report=task.monitor.report)
    return Attempt(task, units, lmis, scale, problem, settings, solve(problem, task.solver, settings))


def _problem(task: Task, lmis: Any, units: Units, time_scale: float) -> Problem:
    return lmis.problem(time_scale / units.time).paced(valued(*task.typical(lmis, units)))
