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
    N: Array
    dX: Array
    dY: Array
    K: Array | None = None


def _eliminated(G: Realization, v: Solved, supply: Supply, level: float) -> Array:
    """The K that uncouples the two halves of the dissipation inequality."""
    S, T = supply.S, supply.outputs[:0] if supply.kind == "h2" else supply.outputs
    shift, divisor = (level, 1.0) if supply.kind == "quadratic" else (0.0, level)
    C_X, C_Y, D = (
        G.Cp + G.Dpu @ v.N @ G.Cy,
        G.Cp @ v.Y + G.Dpu @ v.M,
        (G.Dpp + G.Dpu @ v.N @ G.Dyp) @ supply.inputs,
    )
    of_X = np.vstack([((v.X @ G.Bp + v.L @ G.Dyp) @ supply.inputs).T + S @ C_X, T @ C_X])
    of_Y = np.vstack([((G.Bp + G.Bu @ v.N @ G.Dyp) @ supply.inputs).T + S @ C_Y, T @ C_Y])
    on_v = S @ D + (S @ D).T + supply.Q - shift * np.eye(len(S))
    middle = np.block([[on_v, (T @ D).T], [T @ D, -divisor * np.eye(len(T))]])
    return of_X.T @ np.linalg.solve(middle, of_Y) - (G.A + G.Bu @ v.N @ G.Cy).T


def controller(G: Realization, v: Solved, supply: Supply, level: float, varying: str) -> Frozen:
    """With X Y + U V' = I. The rates drop out with U = X if X is constant, and with V = Y if Y is."""
    K = _eliminated(G, v, supply, level) if v.K is None else v.K
    L, M = v.L - v.X @ G.Bu @ v.N, v.M - v.N @ G.Cy @ v.Y
    K = K - v.X @ (G.A @ v.Y + G.Bu @ v.M) - L @ G.Cy @ v.Y
    if varying == "Y":
        U, V = v.X, np.linalg.inv(v.X) - v.Y
    else:
        U, V, K = np.linalg.inv(v.Y) - v.X, v.Y, K + np.linalg.solve(v.Y, v.dY)
    A, B, C = (
        np.linalg.solve(U, np.linalg.solve(V.T, K.T).T),
        np.linalg.solve(U, L),
        np.linalg.solve(V.T, M.T).T,
    )
    # That controller is for y - Dyu u.
    C, D = np.hsplit(np.linalg.solve(np.eye(len(M)) + v.N @ G.Dyu, np.hstack([C, v.N])), [len(A)])
    return Frozen(*(np.asarray(each, float) for each in (A - B @ G.Dyu @ C, B - B @ G.Dyu @ D, C, D)))


def state_feedback(G: Realization, v: Solved) -> Frozen:
    """u = M Y^-1 x, for a plant whose y is Cy x with an invertible Cy. The Lyapunov matrix is Y^-1."""
    y, u = G.Dyu.shape
    gain = np.asarray(np.linalg.solve((G.Cy @ v.Y).T, v.M.T).T, float)
    return Frozen(np.zeros((0, 0)), np.zeros((0, y)), np.zeros((u, 0)), gain)


def lyapunov(v: Solved, varying: str, state: bool) -> tuple[Array, Array]:
    """The Lyapunov matrix of the loop with that controller, and its time derivative."""
    W: np.ndarray
    pair: tuple[list[list[np.ndarray]], ...]
    if state:
        W = np.linalg.inv(v.Y)
        pair = [[W]], [[-W @ v.dY @ W]]
    elif varying == "Y":
        W, zero = np.linalg.inv(v.Y - np.linalg.inv(v.X)), np.zeros_like(v.X)
        pair = [[v.X, v.X], [v.X, v.X + W]], [[zero, zero], [zero, -W @ v.dY @ W]]
    else:
        W = np.linalg.inv(v.Y)
        U, dU = W - v.X, -W @ v.dY @ W - v.dX
        pair = [[v.X, U], [U, -U]], [[v.dX, dU], [dU, -dU]]
    X, dX = (np.asarray(np.block(each), float) for each in pair)
    return (X + X.T) / 2, (dX + dX.T) / 2
