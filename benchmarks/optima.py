"""The optimal H2 cost and L2 gain of a time-invariant plant, from Riccati equations.

It uses NumPy and SciPy alone, so it shares no mistake with the library. The conditions are those of Glover
and Doyle, with cross terms and feedthrough. The values are for strictly proper controllers, as the library's
are, and so do not depend on Dyu.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, matrix_balance, schur, solve_continuous_are, solve_continuous_lyapunov

ACCURACY = 1e-6  # relative, of the bisection
STEP = 3.0  # between one shift and the next
SETTLED = 1e-3  # the relative change at which a limit counts as reached


class NoRiccatiValue(Exception):
    """The Riccati equations do not apply. The message says why."""


class System(NamedTuple):
    """dx/dt = A x + Bp wp + Bu u, zp = Cp x + Dpp wp + Dpu u, y = Cy x + Dyp wp."""

    A: np.ndarray
    Bp: np.ndarray
    Bu: np.ndarray
    Cp: np.ndarray
    Cy: np.ndarray
    Dpp: np.ndarray
    Dpu: np.ndarray
    Dyp: np.ndarray

    def dual(self) -> System:
        """The transposed plant, whose control problem is this one's estimation problem."""
        A, Bp, Bu, Cp, Cy, Dpp, Dpu, Dyp = (matrix.T for matrix in self)
        return System(A, Cp, Cy, Bp, Bu, Dpp, Dyp, Dpu)

    def regularised(self, weight: float) -> System:
        """With further outputs weight * u, and further inputs that add weight * noise to y."""
        u, y = self.Bu.shape[1], len(self.Cy)
        return self._replace(
            Bp=np.pad(self.Bp, ((0, 0), (0, y))),
            Cp=np.pad(self.Cp, ((0, u), (0, 0))),
            Dpp=np.pad(self.Dpp, ((0, u), (0, y))),
            Dpu=np.vstack([self.Dpu, weight * np.eye(u)]),
            Dyp=np.hstack([self.Dyp, weight * np.eye(y)]),
        )


def h2_optimum(G: System) -> float:
    """The least squared H2 norm, or inf if no controller gives a finite one."""
    return math.inf if G.Dpp.any() else _infimum(_lqg_cost, G)


def l2_optimum(G: System) -> float:
    """The least L2 gain, or inf if no controller stabilises the plant."""
    return _infimum(_least_gamma, G)


def _infimum(optimum: Callable[[System], float], G: System) -> float:
    """A zero on the imaginary axis, such as an integrator that wp does not drive, leaves no stabilising
    solution. The infimum is then the limit for A + shift I, which is the plant with a demand on the decay.
    """
    if not _can_be_stabilised(G):
        return math.inf
    for side, fault in ((G, "a control is not penalised"), (G.dual(), "a measurement has no noise")):
        sizes = np.linalg.norm(side.Dpu, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(side.Dpu / sizes, 1e-8) < len(sizes):
            raise NoRiccatiValue(fault)
    size, values = _rate(G.A), []
    with contextlib.suppress(NoRiccatiValue):
        poles = [np.linalg.eigvals(side.A + side.Bu @ _regulator(side)[1]) for side in (G, G.dual())]
        if np.concatenate(poles).real.max(initial=-math.inf) < -1e-6 * size:
            return optimum(G)
    for shift in size * 1e-3 / STEP ** np.arange(20):
        try:
            values.append(optimum(G._replace(A=G.A + shift * np.eye(len(G.A)))))
        except NoRiccatiValue:
            values.append(math.nan)
        # The optimum falls with the shift, at last linearly. Two extrapolations to no shift must agree.
        limits = [new + (new - old) / (STEP - 1) for old, new in itertools.pairwise(values[-3:])]
        if len(limits) == 2 and abs(limits[1] - limits[0]) <= SETTLED * limits[1]:
            return limits[1]
    raise NoRiccatiValue("the Riccati equations are too ill-conditioned")


def _lqg_cost(G: System) -> float:
    (X, F), (Y, _) = _regulator(G), _regulator(G.dual())
    error = G.Dpu @ F
    return float(np.trace(G.Bp.T @ X @ G.Bp) + np.trace(error @ Y @ error.T))


def _least_gamma(G: System) -> float:
    low = max(float(np.linalg.norm(G.Dpp, 2)), 1e-12)  # no strictly proper controller changes Dpp
    high = max(1.0, 2 * low)
    while not _suffices(G, high):
        low, high = high, 10 * high
        if high > 1e15:
            raise NoRiccatiValue("no gamma satisfies the Riccati conditions")
    while high > low * (1 + ACCURACY):
        middle = max(math.sqrt(low * high), high / 10)
        low, high = (low, middle) if _suffices(G, middle) else (middle, high)
    return high


def _suffices(G: System, gamma: float) -> bool:
    """Whether both games have a stabilising solution >= 0, and X Y has a spectral radius below gamma^2."""
    X, Y = _game(G, gamma), _game(G.dual(), gamma)
    return X is not None and Y is not None and np.abs(np.linalg.eigvals(X @ Y)).max(initial=0) < gamma**2


def _game(G: System, gamma: float) -> np.ndarray | None:
    """The value x'X x of the game of u against wp, with the cost |zp|^2 - gamma^2 |wp|^2."""
    w, u = G.Bp.shape[1], G.Bu.shape[1]
    B, D = np.hstack([G.Bp / gamma, G.Bu]), np.hstack([G.Dpp / gamma, G.Dpu])
    found = _stabilising(G.A, B, G.Cp, D, D.T @ D - block_diag(np.eye(w), np.zeros((u, u))))
    if found is None:
        return None
    # X >= 0 exactly if u's strategy is stable when wp rests. That needs no tolerance where X is singular.
    X, F = found
    return X if _is_stable(G.A + G.Bu @ (F[w:] + np.linalg.pinv(G.Dpu) @ D[:, :w] @ F[:w])) else None


def _regulator(G: System) -> tuple[np.ndarray, np.ndarray]:
    """The solution and the gain of the LQ regulator. For the dual, they are those of the Kalman filter."""
    if (found := _stabilising(G.A, G.Bu, G.Cp, G.Dpu, G.Dpu.T @ G.Dpu)) is None:
        raise NoRiccatiValue("there is no stabilising solution")
    return found


def _stabilising(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, R: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """X and F with He(X A) + C'C = F'R F, R F = -(B'X + D'C) and A + B F stable, if there are any."""
    for method in (_by_pencil, _by_hamiltonian):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            X = method(A, B, C, D, R)
            # A method may answer although the Hamiltonian has imaginary eigenvalues, so it is checked.
            for _ in range(3):
                F = -np.linalg.solve(R, B.T @ X + D.T @ C)
                if not _is_stable(A + B @ F):
                    break
                terms = [X @ A, A.T @ X, C.T @ C, -F.T @ R @ F]
                if np.linalg.norm(sum(terms)) <= 1e-8 * sum(map(np.linalg.norm, terms)):
                    return X, F
                step = solve_continuous_lyapunov((A + B @ F).T, -sum(terms))  # Newton's
                X = X + (step + step.T) / 2
    return None


def _by_pencil(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, R: np.ndarray) -> np.ndarray:
    units = np.sqrt(np.abs(R.diagonal()))
    return solve_continuous_are(A, B / units, C.T @ C, R / np.outer(units, units), s=C.T @ D / units)


def _by_hamiltonian(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, R: np.ndarray) -> np.ndarray:
    """SciPy's method gives up on eigenvalues near the imaginary axis sooner than this one."""
    gain = np.linalg.solve(R, D.T @ C)
    H = np.block([[A - B @ gain, -B @ np.linalg.solve(R, B.T)], [C.T @ (D @ gain - C), (B @ gain - A).T]])
    H, (units, _) = matrix_balance(H, permute=False, separate=True)
    U, n = units[:, None] * schur(H, output="complex", sort="lhp")[1], len(A)
    X = np.linalg.solve(U[:n, :n].T, U[n:, :n].T).real
    return (X + X.T) / 2


def _is_stable(A: np.ndarray) -> bool:
    return bool(np.all(np.linalg.eigvals(A).real < 0))


def _rate(A: np.ndarray) -> float:
    return float(np.linalg.norm(matrix_balance(A, permute=False)[0], 2)) or 1.0


def _can_be_stabilised(G: System) -> bool:
    """Hautus's test of stabilizability and detectability."""
    for side in (G, G.dual()):
        A, (units, _) = matrix_balance(side.A, permute=False, separate=True)
        B, size = side.Bu / units[:, None], _rate(A)
        B = size * B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
        for mode in np.linalg.eigvals(A):
            least = np.linalg.svd(np.hstack([A - mode * np.eye(len(A)), B]), compute_uv=False)[-1]
            if mode.real > -1e-13 * size and least < 1e-13 * size:
                return False
    return True
