"""What a user would write today: the printed LMIs in cvxpy, solved by Clarabel.

It shares no inequality with the library, so the tests use it as a second formulation.
"""

from __future__ import annotations

import math
import warnings

import cvxpy as cp
import numpy as np

import lpvlift as ll


def printed_lmis(plant: ll.Plant) -> tuple[str, float]:
    """Clarabel's status and gamma for H2 with full-block scalings, around the centre of the value set."""
    centre = plant.value_set.block(plant.value_set.centre)
    G, sizes = plant.shifted(centre), plant.sizes
    n, w, z, u, y, wp, zp = (sizes[name] for name in ("x", "w", "z", "u", "y", "wp", "zp"))
    r, eye, zeros = w + z, np.eye, lambda *shape: np.zeros(shape)

    A22 = np.block([[eye(w), zeros(w, z)], [2 * G.Dzw, -eye(z)]])
    A = [[G.A, np.hstack([G.Bw, zeros(n, z)])], [np.vstack([zeros(w, n), 2 * G.Cz]), A22]]
    Bp, B = [G.Bp, np.vstack([zeros(w, wp), 2 * G.Dzp])], [G.Bu, np.vstack([zeros(w, u), 2 * G.Dzu])]
    Cp, C = [G.Cp, np.hstack([G.Dpw, zeros(zp, z)])], [G.Cy, np.hstack([G.Dyw, zeros(y, z)])]

    X1, Y1, Q2, Q3, Qd, Z = (cp.Variable((size, size), symmetric=True) for size in (n, n, r, r, r, zp))
    gamma, free = cp.Variable(), lambda *shape: cp.Variable(shape)
    X, Y = [X1, cp.hstack([Q2, Q3])], [Y1, cp.hstack([Qd, eye(r)])]
    K22 = cp.bmat([[free(r, r), Q2.T @ A22], [free(r, r), free(r, r)]])
    K = [[free(n, n), free(n, 2 * r)], [free(2 * r, n), K22]]
    L = [free(n, y), cp.vstack([zeros(r, y), free(r, y)])]
    M = [free(u, n), cp.hstack([free(u, r), zeros(u, r)])]

    def bold(i: int, j: int) -> cp.Expression:
        return cp.bmat([[A[i][j] @ Y[j] + B[i] @ M[j], A[i][j]], [K[i][j], X[i].T @ A[i][j] + L[i] @ C[j]]])

    A11, A12, A21, A22b = bold(0, 0), bold(0, 1), bold(1, 0), bold(1, 1)
    B1, B2 = (cp.vstack([Bp[i], X[i].T @ Bp[i] + L[i] @ G.Dyp]) for i in (0, 1))
    C1, C2 = (cp.hstack([Cp[j] @ Y[j] + G.Dpu @ M[j], Cp[j]]) for j in (0, 1))
    XB = cp.bmat([[Y1, eye(n)], [eye(n), X1]])
    first = cp.bmat([[-XB, A21.T, C1.T], [A21, A22b + A22b.T, C2.T], [C1, C2, -Z]])
    second = cp.bmat(
        [[A11 + A11.T, A12 + A21.T, B1], [A21 + A12.T, A22b + A22b.T, B2], [B1.T, B2.T, -gamma * eye(wp)]]
    )
    constraints = [first << 0, second << 0, cp.trace(Z) <= 1]
    constraints += [Q2[:w, :w] << 0, Q3[:w, :w] << 0, Qd[w:, w:] >> 0]
    for V in plant.value_set.vertices - centre:
        primal, dual = np.vstack([V, eye(z)]), np.vstack([eye(w), -V.T])
        constraints += [primal.T @ Q2 @ primal >> 0, primal.T @ Q3 @ primal >> 0, dual.T @ Qd @ dual << 0]

    problem = cp.Problem(cp.Minimize(gamma), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic of Clarabel is no Exception
        return "solver_error", math.inf
    return str(problem.status), math.inf if gamma.value is None else float(gamma.value)
