"""The paper's two inequalities, stated once for synthesis, analysis and the check of a certificate.

Each function returns G, and the inequality is He(G) < 0. All are in Schur form, and are divided by the
weight that the paper puts on wp, so that several objectives can share one Lyapunov matrix. For H2 this turns
the printed (gamma, trace Z < 1) into (1, trace Z < gamma).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Affine, Matrix, block, identity_times
from lpvlift.model.arrays import Array


class Loop(NamedTuple):
    """A closed loop in passive form, with its rows multiplied by the Lyapunov matrix and the scaling.

    In analysis A[i][j] is X_i A_ij and B[i] is X_i B_i, where X_1 is the Lyapunov matrix and X_2 the scaling.
    In synthesis they are the paper's bold matrices.
    """

    X: Matrix
    A: list[list[Matrix]]
    B: list[Matrix]
    C: list[Matrix]
    D: Matrix


@dataclass(frozen=True)
class Supply:
    """An objective as matrices. With wp = inputs v and e = outputs zp, the loop must dissipate

    - "h2": -|v|^2, and e has a variance below the level;
    - "l2": -|v|^2 + |e|^2 / level;
    - "quadratic": v'(Q - level I) v + 2 v'S zp + |e|^2.
    """

    kind: Literal["h2", "l2", "quadratic"]
    inputs: Array
    outputs: Array
    Q: Array
    S: Array

    @property
    def zero(self) -> float:
        """A scaled level that is as good as 0. A quadratic one may pass through 0, so it gets more room."""
        return 1e-2 if self.kind == "quadratic" else 1e-6

    def level(self, gamma: float) -> float:
        return gamma**2 if self.kind == "l2" else gamma

    def gamma(self, level: float) -> float:
        return max(level, 0.0) ** 0.5 if self.kind == "l2" else level

    def weight(self, gamma: float) -> float:
        """The factor that takes X and the scaling to the printed form of the inequalities."""
        return 1.0 if self.kind == "quadratic" else gamma

    def magnitudes(self) -> Supply:
        return Supply(self.kind, *map(np.abs, (self.inputs, self.outputs, self.Q, self.S)))

    def in_units(self, level: float, time: float) -> Supply:
        """The same demand, with its level counted in units of `level` and time in units of `time`."""
        if self.kind == "quadratic":
            return replace(self, inputs=self.inputs / level**0.5, Q=self.Q / level, S=self.S / level**0.5)
        return replace(self, outputs=self.outputs / (level * (time if self.kind == "h2" else 1)) ** 0.5)


def output_inequality(loop: Loop, supply: Supply, Z: Matrix, time_scale: float) -> Affine:
    """The first inequality of H2, on (x, w, zp), with the scaling multiplied by `time_scale`."""
    A, (C1, C2) = loop.A, (supply.outputs @ C for C in loop.C)
    G = block(
        [
            [loop.X / (-2 * time_scale), 0, 0],
            [A[1][0], A[1][1], 0],
            [C1, C2, Z * (-time_scale / 2)],
        ]
    )
    # A congruence leaves X and Z with the factor 1, whatever the time scale.
    sizes = loop.X.shape[0], A[1][1].shape[0], Z.shape[0]
    factors = np.diag(np.repeat([time_scale**0.5, 1.0, time_scale**-0.5], sizes))
    return factors @ G @ factors


def dissipation_inequality(loop: Loop, supply: Supply, level: Affine | float) -> Affine:
    """The second inequality, on (x, w, wp) and, but for H2, zp."""
    A, (B1, B2), (C1, C2), D = loop.A, (B @ supply.inputs for B in loop.B), loop.C, loop.D @ supply.inputs
    S, T = supply.S, supply.outputs[:0] if supply.kind == "h2" else supply.outputs
    shift, divisor = (level, 1.0) if supply.kind == "quadratic" else (0.0, level)
    return block(
        [
            [A[0][0], A[0][1], B1, 0],
            [A[1][0], A[1][1], B2, 0],
            [S @ C1, S @ C2, S @ D + (supply.Q - identity_times(shift, len(S))) / 2, 0],
            [T @ C1, T @ C2, T @ D, identity_times(divisor, len(T)) / -2],
        ]
    )
