"""The built-in solver: a primal-dual interior-point method from an infeasible start, and when it stops."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from lpvlift.lmi.expressions import Array, Values
from lpvlift.lmi.path import Iterate, Path
from lpvlift.lmi.problem import Problem, Settings, Solution

_WARM = 0.1  # the last iterate with a larger relative error is the checkpoint
_SETTLED = 1e-3  # below this relative error, what spoils the dual's residual is rounding in stiff directions


def solve(problem: Problem, settings: Settings, checkpoint: tuple[Iterate, Array] | None = None) -> Solution:
    """Solve `problem`, starting from the checkpoint of a problem of the same shape if one is given."""
    path = Path(problem, settings)
    op = path.op
    point = path.cold_start() if checkpoint is None else path.warm_start(*checkpoint)
    data, cost = max(1.0, np.abs(op.F0).max()), np.abs(op.c).max(initial=1e-300)
    status: Literal["optimal", "stalled", "infeasible", "unbounded"] = "stalled"
    feasible: list[tuple[float, Array]] = []
    progress: list[tuple[bool, float, float]] = []
    best, bound, error, checkpoint = math.inf, -math.inf, math.inf, None
    chosen, duals = point.x, np.zeros_like(op.F0)

    with np.errstate(all="ignore"):
        while True:
            value, Z, F = float(op.c @ point.x + op.c0), path.Z(point), path.F(point.x)
            scale, pushed = abs(value) + settings.zero, op.adjoint(Z)
            dual_residual = point.dual_residual if error < _SETTLED * scale else pushed - op.c
            own_error = float(point.lam @ point.lam + abs(dual_residual @ point.x))
            if point.residual is None or path.is_feasible(F):
                feasible.append((value, point.x))
                if value < best:
                    best, chosen = value, point.x
                if own_error + value - best < error or bound > best:
                    bound, duals = value - own_error, Z
                error = abs(best - bound)
            elif not feasible:
                chosen, duals = point.x, Z
            if checkpoint is None or own_error > _WARM * scale:
                checkpoint = point, F if point.residual is None else F - point.residual
            settings.report(best, error)

            converged = (
                error <= settings.tolerance * scale and np.abs(dual_residual).max(initial=0) < 1e-3 * cost
            )
            if converged or best < settings.stop_below:
                status = "optimal"
            elif not feasible and 1e9 * data * np.abs(pushed).max(initial=0) < -(op.F0 @ Z):
                status = "infeasible"  # Z is close to a separating ray
            elif best < -1e12 * data * cost:
                status = "unbounded"
            remaining = error if feasible or point.residual is None else np.abs(point.residual).max()
            progress.append((bool(feasible), remaining, best))
            patience = 4 if error < 1e-4 * scale else 12
            if status != "stalled" or _stalled(progress, patience) or len(progress) > settings.max_iterations:
                break
            try:
                point = path.step(point)
            except np.linalg.LinAlgError:
                break

    def interior(level: float) -> Iterator[Values]:
        """The segment between the feasible iterates on either side of the level is feasible too."""
        for k, (value, x) in enumerate(feasible):
            if value <= level:
                if k:
                    above, before = feasible[k - 1]
                    yield op.values(x + (level - value) / (above - value) * (before - x))
                yield op.values(x)
                return

    return Solution(status, best, error, op.values(chosen), op.blocks(duals), interior, checkpoint)


def _stalled(progress: list[tuple[bool, float, float]], patience: int) -> bool:
    """Whether neither what remains (the residual, later the error) nor the value has moved lately."""
    if len(progress) <= patience:
        return False
    (was_feasible, before, old), (is_feasible, remaining, best) = progress[-patience - 1], progress[-1]
    return was_feasible == is_feasible and remaining > 0.7 * before and not old - best > 0.3 * remaining
