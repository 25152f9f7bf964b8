"""What a user would write for rate bounds: the frozen LMIs on a grid, in cvxpy, solved by Clarabel.

It proves nothing between its points. It shares no inequality with the library, so the tests use it too.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import lpvlift as ll

Basis = Callable[[np.ndarray], np.ndarray]  # from the parameters to the values of the basis functions


def gridded_lmis(
    plant: ll.Plant, kind: str, count: int, varying: str = "", basis: Basis | None = None
) -> float:
    """gamma for "h2" or "l2" on `count` points a parameter. Those of X and Y in `varying` use the basis."""
    box: Any = plant.value_set
    n, u, y, wp, zp = (plant.sizes[name] for name in ("x", "u", "y", "wp", "zp"))
    functions = basis or (lambda p: np.r_[1, (p - box.low) / (box.high - box.low)])
    terms = {
        half: [
            cp.Variable((n, n), symmetric=True)
            for _ in range(len(functions(box.low)) if half in varying else 1)
        ]
        for half in "XY"
    }
    gamma, constraints, eye = cp.Variable(), [], np.eye

    def combined(half: str, weights: np.ndarray) -> Any:
        return sum(weight * term for weight, term in zip(weights, terms[half], strict=False))

    def dissipation(A: Any, B: Any, C: Any, D: np.ndarray) -> Any:
        if kind == "h2":
            return cp.bmat([[A + A.T, B], [B.T, -eye(wp)]]) << 0
        return cp.bmat([[A + A.T, B, C.T], [B.T, -gamma * eye(wp), D.T], [C, D, -gamma * eye(zp)]]) << 0

    for point in box.grid(count):
        G, p = plant.at(point), box.coordinates(point)
        X, Y, L, M = (
            combined("X", functions(p)),
            combined("Y", functions(p)),
            cp.Variable((n, y)),
            cp.Variable((u, n)),
        )
        C, rates = G.Cp @ Y + G.Dpu @ M, [set(each.rate or [0]) for each in box.parameters]
        slopes = [
            (functions(p + 1e-6 * v) - functions(p - 1e-6 * v)) / 2e-6
            for v in map(np.array, itertools.product(*rates))
        ]
        for slope in slopes if "X" in varying else [np.zeros(1)]:
            constraints.append(
                dissipation(X @ G.A + L @ G.Cy + combined("X", slope) / 2, X @ G.Bp + L @ G.Dyp, G.Cp, G.Dpp)
            )
        for slope in slopes if "Y" in varying else [np.zeros(1)]:
            constraints.append(dissipation(G.A @ Y + G.Bu @ M - combined("Y", slope) / 2, G.Bp, C, G.Dpp))
        if kind == "h2":
            Z = cp.Variable((zp, zp), symmetric=True)
            constraints += [
                cp.bmat([[Y, eye(n), C.T], [eye(n), X, G.Cp.T], [C, G.Cp, Z]]) >> 0,
                cp.trace(Z) <= gamma,
            ]
        else:
            constraints.append(cp.bmat([[Y, eye(n)], [eye(n), X]]) >> 0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Minimize(gamma), constraints).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return math.nan
    return math.inf if gamma.value is None else float(gamma.value)
