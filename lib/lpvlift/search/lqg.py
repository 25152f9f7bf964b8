"""LQG control of a frozen plant: its optimal cost, and units in which its loop is balanced."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Realization
from lpvlift.model.supply import Supply
from lpvlift.search.units import Units
from lpvlift.theory.reconstruction import balancing


class _Optimal(NamedTuple):
    """The optimal loop in the state and its estimation error, its gains, and its squared H2 norm."""

    A: Array
    B: Array
    C: Array
    F: Array
    L: Array
    cost: float


def _riccati(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The stabilising solution and its feedback. Raises LinAlgError or ValueError if there is none."""
    X = solve_continuous_are(A, B, C.T @ C, D.T @ D, s=C.T @ D)
    F = -np.linalg.solve(D.T @ D, B.T @ X + D.T @ C)
    if not np.linalg.eigvals(A + B @ F).real.max() < 0:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    return np.asarray(X, float), np.asarray(F, float)


def _optimal(plant: Realization, supply: Supply, floor: float) -> _Optimal:
    """With further noise on each state and measurement, and cost on each state and input, of size `floor`."""
    n, (y, u), seen = len(plant.A), plant.Dyu.shape, np.vstack([supply.outputs, supply.S])
    noise = np.hstack([np.vstack([plant.Bp, plant.Dyp]) @ supply.inputs, floor * np.eye(n + y)])
    cost = np.vstack([seen @ np.hstack([plant.Cp, plant.Dpu]), floor * np.eye(n + u)])
    (B, Dy), (C, Du) = np.vsplit(noise, [n]), np.hsplit(cost, [n])
    (X, F), (Y, Lt) = _riccati(plant.A, plant.Bu, C, Du), _riccati(plant.A.T, plant.Cy.T, B.T, Dy.T)
    A = np.block([[plant.A + plant.Bu @ F, -plant.Bu @ F], [np.zeros((n, n)), plant.A + Lt.T @ plant.Cy]])
    total = float(np.trace(B.T @ X @ B) + np.trace(Du @ F @ Y @ F.T @ Du.T))
    return _Optimal(A, np.vstack([B, B + Lt.T @ Dy]), np.hstack([C + Du @ F, -Du @ F]), F, Lt.T, total)


def lqg_cost(frozen: Realization, supply: Supply) -> float | None:
    """The least squared H2 norm of a regular plant; None if its Riccati equations do not give it."""
    try:
        return _optimal(frozen, supply, 0.0).cost
    except (np.linalg.LinAlgError, ValueError):
        return None


def lqg_units(units: Units, around: Realization, supply: Supply) -> Units | None:
    """Units in which the LQG loop at the centre has equal Gramians and the cost 1, if there is such a loop.

    They suit a plant whose weights are many decades apart, where balanced entries give no balanced solution.
    """
    try:
        with np.errstate(all="raise", under="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error")
            for _ in range(2):  # the second time, the floor is small in better units
                scaled = units.apply(around, units.w, units.z)
                units = _balanced(units, scaled, supply.in_units(units.level, units.time))
    except (np.linalg.LinAlgError, FloatingPointError, ValueError, Warning):
        return None
    return units


def _balanced(units: Units, plant: Realization, supply: Supply) -> Units:
    n, (A, B, C, F, L, level) = len(plant.A), _optimal(plant, supply, 1e-4)
    poles = np.abs(np.linalg.eigvals(A))
    rate = float(np.exp(np.log(poles).mean()))
    if supply.kind != "h2":
        responses = C @ np.linalg.solve(1j * poles[:: 1 + n // 5, None, None] * np.eye(2 * n) - A, B)
        peak = np.abs(responses).max() + np.abs(supply.outputs @ plant.Dpp @ supply.inputs).max(initial=0.0)
        level = 1.0 if supply.kind == "quadratic" else float(peak) ** 2

    # In the new unit of time, the Gramians have the sizes of the LMIs' Y and X.
    weight, both = (rate if supply.kind == "h2" else 1.0) / level, np.vstack([np.eye(n), np.eye(n)])
    Wc = solve_continuous_lyapunov(A, -B @ B.T) / rate
    Wo = solve_continuous_lyapunov(A.T, -C.T @ C) * weight * rate
    gramians: list[Array] = [np.asarray(M, float) for M in (both.T @ Wo @ both, Wc[:n, :n])]
    states, _ = balancing(*(he(M) / 2 + 1e-9 * np.diag(M.diagonal()) for M in gramians))

    # A scaling is near 1 when w weighs as much under X as z does under Y.
    into = np.vstack([plant.Bw, plant.Bw + L @ plant.Dyw]) / rate
    out_of = np.hstack([plant.Cz + plant.Dzu @ F, -plant.Dzu @ F])
    from_w = np.sum(into * (Wo @ into)) + weight * np.sum((supply.outputs @ plant.Dpw) ** 2)
    to_z = np.sum(out_of @ Wc * out_of) + np.sum((plant.Dzp @ supply.inputs) ** 2)
    channel = ((to_z + 1e-12) / (from_w + 1e-12)) ** 0.25
    u, y = np.abs(np.linalg.solve(states, plant.Bu) / rate).max(axis=0), np.abs(plant.Cy @ states).max(axis=1)
    return replace(
        units,
        states=units.states @ states,
        w=units.w * channel,
        z=units.z * channel,
        u=units.u / np.where(u > 0, u, 1.0),
        y=units.y * np.where(y > 0, y, 1.0),
        time=units.time / rate,
        level=units.level * level,
    )
