"""LQG control of a frozen plant: its optimal cost, and units in which its loop is balanced."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are

from lpvlift.model.arrays import Array
from lpvlift.model.gramians import balanced_basis, gramian_root, joined
from lpvlift.model.realization import Realization
from lpvlift.model.supply import Supply
from lpvlift.search.units import PlantUnits

_FLOOR = 1e-4  # further noise and cost on everything, so that there is an optimal loop
_PASSES = 8  # at most; each time the floor is smaller, because the units are better


class _Optimal(NamedTuple):
    """The optimal loop in the state and its estimation error, its gains, and its squared H2 norm."""

    A: Array
    B: Array
    C: Array
    F: Array
    L: Array
    cost: float


def _riccati(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The stabilising solution and its feedback. Raises LinAlgError or ValueError if there is none.

    What the input can cancel of the output is taken out before anything is squared.
    """
    if not len(A):
        raise ValueError("there are no states")
    m, R = D.shape[1], joined(np.hstack([D, C]).T).T
    inverse = np.linalg.inv(R[:m, :m])
    cancelling, into, rest = -inverse @ R[:m, m:], B @ inverse, R[m:, m:]
    X = np.asarray(solve_continuous_are(A + B @ cancelling, into, rest.T @ rest, np.eye(m)), float)
    return X, cancelling - inverse @ into.T @ X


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
    """The least squared H2 norm of a regular plant, if its Riccati equations and their loop agree on it."""
    with suppress(np.linalg.LinAlgError, ValueError):
        A, B, C, _, _, cost = _optimal(frozen, supply, 0.0)
        if abs(np.sum((C @ gramian_root(A, B)) ** 2) - cost) <= 1e-5 * cost:
            return cost
    return None


def lqg_units(units: PlantUnits, around: Realization, supply: Supply) -> PlantUnits | None:
    """Units in which the LQG loop at the centre is balanced and has the cost 1, if there is such a loop.

    They suit a stiff plant, and one whose weights are many decades apart. There, balanced entries give no
    balanced solution.
    """
    found, fall = None, 0.0
    with (
        suppress(np.linalg.LinAlgError, FloatingPointError, ValueError, Warning),
        np.errstate(all="raise", under="ignore"),
        warnings.catch_warnings(action="error"),
    ):
        for count in range(_PASSES):
            scaled = units.apply(around, units.w, units.z)
            found = _balanced(units, scaled, supply.in_units(units.level, units.time))
            units, fall = found, np.log(units.level / found.level)
            if count and abs(fall) < 0.5:
                break
    return found if fall < 2 else None  # else the cost is on its way to 0


def _balanced(units: PlantUnits, plant: Realization, supply: Supply) -> PlantUnits:
    n, (A, B, C, F, L, level) = len(plant.A), _optimal(plant, supply, _FLOOR)
    poles = np.abs(np.linalg.eigvals(A))
    rate = float(np.sort(poles)[(len(poles) - 1) // 2])
    if supply.kind != "h2":
        responses = C @ np.linalg.solve(1j * poles[:: 1 + n // 5, None, None] * np.eye(2 * n) - A, B)
        peak = np.abs(responses).max() + np.abs(supply.outputs @ plant.Dpp @ supply.inputs).max(initial=0.0)
        level = 1.0 if supply.kind == "quadratic" else float(peak) ** 2

    # In the new unit of time, the Gramians have the sizes of the LMIs' Y and X. For H2, X must also bound zp.
    weight, both = (rate if supply.kind == "h2" else 1.0) / level, np.vstack([np.eye(n), np.eye(n)])
    reached, seen = gramian_root(A, B) / rate**0.5, gramian_root(A.T, C.T) * (weight * rate) ** 0.5
    if supply.kind == "h2":
        seen = joined(seen, C.T * weight**0.5)
    states, sigma = balanced_basis(joined(both.T @ seen), joined(reached[:n]))

    # A scaling is near 1 when w weighs as much under X as z does under Y.
    into = np.vstack([plant.Bw, plant.Bw + L @ plant.Dyw]) / rate
    out_of = np.hstack([plant.Cz + plant.Dzu @ F, -plant.Dzu @ F])
    from_w = np.sum((seen.T @ into) ** 2) + weight * np.sum((supply.outputs @ plant.Dpw) ** 2)
    to_z = np.sum((out_of @ reached) ** 2) + np.sum((plant.Dzp @ supply.inputs) ** 2)
    channel = ((to_z + 1e-12) / (from_w + 1e-12)) ** 0.25

    # In these units u has the size 1 in the loop, and noise of the size 1 on y would cost 1.
    u = np.linalg.norm(np.hstack([F, -F]) @ reached, axis=1)
    y = np.linalg.norm(seen[n:].T @ L, axis=0) / rate
    u, y = np.where(u > 0, u, 1.0), 1 / np.where(y > 0, y, 1.0)
    moved = units.moved(states, sigma, F / u[:, None], L * y / rate)
    signals = {"w": units.w * channel, "z": units.z * channel, "u": units.u * u, "y": units.y * y}
    return replace(moved, **signals, time=units.time / rate, level=units.level * level)
