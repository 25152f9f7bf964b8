"""A plant with further actuators and sensors, which can only make it easier to stabilise.

If u reaches the block only through a chain of states, high gains make those states act as inputs, as in
backstepping. The LMIs come arbitrarily near to that and never reach it, so they may be infeasible with a
margin of 0, which no ray can show. Once those states are inputs, the margin is positive.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space, orth

from lpvlift.model.arrays import Array
from lpvlift.theory.synthesis import Cell

_RANK = 1e-9


def _further_inputs(A: Array, B: Array, C: Array, D: Array) -> list[Array]:
    """The columns that [B; D] gains, with the states that an input moves unseen by D as further inputs."""
    given = whole = orth(np.vstack([B, D]), _RANK)
    for _ in range(len(A)):
        unseen = whole[: len(A)] @ null_space(whole[len(A) :], _RANK)
        moved = np.vstack([A, C]) @ unseen
        whole = orth(np.hstack([whole, moved / (np.linalg.norm(moved, axis=0) + 1e-300)]), _RANK)
    return np.vsplit(whole @ null_space(given.T @ whole, _RANK), [len(A)])


def with_virtual_signals(cell: Cell) -> Cell:
    """The same cell, with the further u and y after its own. They have no effect on the objectives."""
    P = cell.plant
    Bu, Dzu = _further_inputs(P.A, P.Bu, P.Cz, P.Dzu)
    Cy, Dyw = (each.T for each in _further_inputs(P.A.T, P.Cy.T, P.Bw.T, P.Dyw.T))
    none, u, y = (0, 0), (0, Bu.shape[1]), (0, len(Cy))
    plant = P.replace(
        Bu=np.hstack([P.Bu, Bu]),
        Dzu=np.hstack([P.Dzu, Dzu]),
        Cy=np.vstack([P.Cy, Cy]),
        Dyw=np.vstack([P.Dyw, Dyw]),
        Dpu=np.pad(P.Dpu, (none, u)),
        Dyp=np.pad(P.Dyp, (y, none)),
        Dyu=np.pad(P.Dyu, (y, u)),
    )
    return Cell(plant, cell.scalings, np.pad(cell.feedback, (u, none)), np.pad(cell.injection, (none, y)))
