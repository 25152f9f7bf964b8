"""The loop of a plant and the controller (4): it is (6) for the plant (3), and (14) for the lifted one (13).

Beyond the paper: the plant may feed u through to y, and neither part needs the zero blocks of (3) and (4).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.lmi.expressions import Indices, Matrix
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization, padded
from lpvlift.theory.inequalities import Loop

_LOOP = ("A", "Bw", "Bp", "Cz", "Dzw", "Dzp", "Cp", "Dpw", "Dpp")


class ClosedLoop(NamedTuple):
    """The calligraphic matrices of (6) and (14). The plant's part of each signal comes first::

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

    def weighted(self, X: Matrix, P: Matrix) -> Loop:
        """The products in (A.1), for the Lyapunov matrix X and the passive scaling P."""
        A: list = [[X @ self.A11, X @ self.A12], [P @ self.A21, P @ self.A22]]
        return Loop(X, A, [X @ self.B1, P @ self.B2], [self.C1, self.C2], self.D)

    def magnitudes(self) -> ClosedLoop:
        """Beyond the paper: the sizes of the entries, by which the check bounds its rounding."""
        return ClosedLoop(*map(np.abs, self))

    def realization(self) -> Realization:
        """The loop as a plant with no u and no y."""
        return padded(dict(zip(_LOOP, self, strict=True)))

    @classmethod
    def of(cls, plant: Realization) -> ClosedLoop:
        """The plant with u = 0."""
        return cls(*(getattr(plant, name) for name in _LOOP))

    def at(self, block: Array) -> ClosedLoop:
        """The frozen loop for w = block z, which is (A11, B1, C1, D)."""
        return ClosedLoop.of(self.realization().closed(block))


def close(plant: Realization, controller: Array, states: int) -> ClosedLoop:
    """The formula after (15), for [dx/dt; z; u] = controller @ [x; w; y], where x has `states` entries."""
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

    def signals(theirs: int, channel: int, total: int) -> list[Indices]:
        x = np.r_[theirs : theirs + n, :states]
        return [
            x,
            np.r_[theirs + n : theirs + n + channel, states:theirs],
            np.r_[theirs + n + channel : total],
        ]

    down, across = signals(rows, z, len(whole)), signals(columns, w, whole.shape[1])
    return ClosedLoop(*(whole[i][:, j] for i in down for j in across))


def interconnect(plant: Realization, K: Realization) -> ClosedLoop:
    """The loop (6) or (14), with the channels of both the plant and the controller left open.

    The channel u -> y of K is the controller: its u is the plant's y.
    """
    matrices = np.block([[K.A, K.Bw, K.Bu], [K.Cz, K.Dzw, K.Dzu], [K.Cy, K.Dyw, K.Dyu]])
    return close(plant, matrices, len(K.A))


def frozen_loop(plant: Realization, K: Frozen) -> ClosedLoop:
    """The loop with a time-invariant controller, such as (2) frozen. With (1) it is (A11, B1, C1, D)."""
    return close(plant, np.block([[K.A, K.B], [K.C, K.D]]), len(K.A))
