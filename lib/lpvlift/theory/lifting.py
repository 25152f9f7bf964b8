"""Section 3.1: w = Delta z as a relation on col(w, z), where full-block scalings become passive ones."""

from __future__ import annotations

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.realization import Realization


def lifted_block(V: Array) -> Array:
    """The lifted block (12): Delta_l(V) = [-I, 2 V; 0, I]."""
    w, z = V.shape
    result = np.diag(np.repeat([-1.0, 1.0], [w, z]))
    result[:w, w:] = 2 * V
    return result


def lift(plant: Realization) -> Realization:
    """The lifted LFR (13). With the block Delta_l(V) it gives the system that `plant`, (3), gives with V."""
    z, w = plant.Dzw.shape

    def from_w(matrix: Array) -> Array:
        return np.hstack([matrix, np.zeros((len(matrix), z))])

    def to_z(matrix: Array) -> Array:
        return np.vstack([np.zeros((w, matrix.shape[1])), 2 * matrix])

    return plant.replace(
        Bw=from_w(plant.Bw),
        Dpw=from_w(plant.Dpw),
        Dyw=from_w(plant.Dyw),
        Cz=to_z(plant.Cz),
        Dzp=to_z(plant.Dzp),
        Dzu=to_z(plant.Dzu),
        Dzw=np.block([[np.eye(w), np.zeros((w, z))], [2 * plant.Dzw, -np.eye(z)]]),
    )
