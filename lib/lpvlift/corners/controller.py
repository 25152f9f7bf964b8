"""The controller at one point, from the frozen plant and the variables' values there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.supply import Supply


class Solved(NamedTuple):
    """The variables at a point, and the time derivatives of X and Y."""

    X: Array
    Y: Array
    L: Array
    M: Array
    dX: Array
    dY: Array
    K: Array | None = None


def _eliminated(G: Realization, v: Solved, supply: Supply, level: float) -> Array:
    """The K that uncouples the two halves of the dissipation inequality."""
    S, T = supply.S, supply.outputs[:0] if supply.kind == "h2" else supply.outputs
    shift, divisor = (level, 1.0) if supply.kind == "quadratic" else (0.0, level)
    D, C_Y = G.Dpp @ supply.inputs, G.Cp @ v.Y + G.Dpu @ v.M
    of_X = np.vstack([((v.X @ G.Bp + v.L @ G.Dyp) @ supply.inputs).T + S @ G.Cp, T @ G.Cp])
    of_Y = np.vstack([(G.Bp @ supply.inputs).T + S @ C_Y, T @ C_Y])
    on_v = S @ D + (S @ D).T + supply.Q - shift * np.eye(len(S))
    return (
        of_X.T @ np.linalg.solve(np.block([[on_v, (T @ D).T], [T @ D, -divisor * np.eye(len(T))]]), of_Y)
        - G.A.T
    )


def controller(G: Realization, v: Solved, supply: Supply, level: float, varying: str) -> Frozen:
    """With X Y + U V' = I. The rates drop out with U = X if X is constant, and with V = Y if Y is."""
    K = _eliminated(G, v, supply, level) if v.K is None else v.K
    K = K - v.X @ (G.A @ v.Y + G.Bu @ v.M) - v.L @ G.Cy @ v.Y
    if varying == "Y":
        U, V = v.X, np.linalg.inv(v.X) - v.Y
    else:
        U, V, K = np.linalg.inv(v.Y) - v.X, v.Y, K + np.linalg.solve(v.Y, v.dY)
    B: np.ndarray = np.linalg.solve(U, v.L)
    C: np.ndarray = np.linalg.solve(V.T, v.M.T).T
    A = np.linalg.solve(U, np.linalg.solve(V.T, K.T).T) - B @ G.Dyu @ C
    return Frozen(A, B, C, np.zeros(G.Dyu.T.shape))


def lyapunov(v: Solved, varying: str) -> tuple[Array, Array]:
    """The Lyapunov matrix of the loop with that controller, and its time derivative."""
    W: np.ndarray
    if varying == "Y":
        W, zero = np.linalg.inv(v.Y - np.linalg.inv(v.X)), np.zeros_like(v.X)
        pair = [[v.X, v.X], [v.X, v.X + W]], [[zero, zero], [zero, -W @ v.dY @ W]]
    else:
        W = np.linalg.inv(v.Y)
        U, dU = W - v.X, -W @ v.dY @ W - v.dX
        pair = [[v.X, U], [U, -U]], [[v.dX, dU], [dU, -dU]]
    X, dX = map(np.block, pair)
    return (X + X.T) / 2, (dX + dX.T) / 2
