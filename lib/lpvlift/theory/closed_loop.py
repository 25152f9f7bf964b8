"""The interconnection of a plant and a controller."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.model.arrays import Array
from lpvlift.model.realization import Realization
from lpvlift.theory.controller import ControllerLFR, Frozen
from lpvlift.theory.inequalities import Loop


class ClosedLoop(NamedTuple):
    """The paper's calligraphic matrices. The plant's part of each signal comes first::

    dx/dt = A11 x + A12 w + B1 wp
    z     = A21 x + A22 w + B2 wp
    zp    = C1  x + C2  w + D  wp
    """

    A11: Array
    A12: Array
    B1: Array
    A21: Array
    A22: Array
    B2: Array
    C1: Array
    C2: Array
    D: Array

    def weighted(self, X: Array, P: Array) -> Loop:
        """The loop as the inequalities take it, for the Lyapunov matrix X and the passive scaling P."""
        A: list = [[X @ self.A11, X @ self.A12], [P @ self.A21, P @ self.A22]]
        return Loop(X, A, [X @ self.B1, P @ self.B2], [self.C1, self.C2], self.D)

    def magnitudes(self) -> ClosedLoop:
        return ClosedLoop(*map(np.abs, self))


def close(plant: Realization, controller: Array, states: int) -> ClosedLoop:
    """The loop with [dx/dt; z; u] = controller @ [x; w; y], where the controller's x has `states` entries."""
    (z, n), w, (y, u) = plant.Cz.shape, plant.Bw.shape[1], plant.Dyu.shape
    rows, columns = len(controller) - u, controller.shape[1] - y
    own = np.block(
        [[plant.A, plant.Bw, plant.Bp], [plant.Cz, plant.Dzw, plant.Dzp], [plant.Cp, plant.Dpw, plant.Dpp]]
    )
    into = block_diag(np.eye(rows), np.vstack([plant.Bu, plant.Dzu, plant.Dpu]))
    out_of = block_diag(np.eye(columns), np.hstack([plant.Cy, plant.Dyw, plant.Dyp]))
    if plant.Dyu.any():
        to_u, from_y = controller[rows:], controller[:, columns:] @ plant.Dyu
        controller = controller + from_y @ np.linalg.solve(np.eye(u) - from_y[rows:], to_u)
    whole = into @ controller @ out_of
    whole[rows:, columns:] += own

    def signals(theirs: int, channel: int, total: int) -> list[Array]:
        x = np.r_[theirs : theirs + n, :states]
        return [
            x,
            np.r_[theirs + n : theirs + n + channel, states:theirs],
            np.r_[theirs + n + channel : total],
        ]

    down, across = signals(rows, z, len(whole)), signals(columns, w, whole.shape[1])
    return ClosedLoop(*(whole[i][:, j] for i in down for j in across))


def interconnect(plant: Realization, K: ControllerLFR) -> ClosedLoop:
    """The loop with the channels of both the plant and the controller left open."""
    matrices = np.block([[K.A, K.Bw, K.By], [K.Cz, K.Dzw, K.Dzy], [K.Cu, K.Duw, np.zeros(plant.Dyu.T.shape)]])
    return close(plant, matrices, len(K.A))


def frozen_loop(plant: Realization, K: Frozen) -> ClosedLoop:
    """The loop with a time-invariant controller. For a frozen plant it is (A11, B1, C1, D)."""
    return close(plant, np.block([[K.A, K.B], [K.C, K.D]]), len(K.A))
