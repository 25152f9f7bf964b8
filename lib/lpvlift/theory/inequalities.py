"""The paper's two inequalities: (18) in analysis and in the check of a certificate, and (25) in synthesis.

The two pairs have one form, as (A.1) and (A.8) show, so it is stated once. Each function returns G, and the
inequality is He(G) < 0. All are in Schur form, and are divided by the weight that (9) puts on wp, so that
several objectives can share one Lyapunov matrix. For H2 this turns the printed (gamma, trace Z < 1) into
(1, trace Z < gamma).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Affine, Matrix, block, identity_times
from lpvlift.model.supply import Supply


class Loop(NamedTuple):
    """A closed loop in passive form, with its rows multiplied by the Lyapunov matrix and the scaling.

    In analysis A[i][j] is X_i A_ij and B[i] is X_i B_i, as in (A.1), where X_1 is the Lyapunov matrix and X_2
    the scaling. In synthesis they are the bold matrices (26). Indices count from 0 here, and from 1 there.
    """

    X: Matrix
    A: list[list[Matrix]]
    B: list[Matrix]
    C: list[Matrix]
    D: Matrix


def output_inequality(loop: Loop, supply: Supply, Z: Matrix, time_scale: float) -> Affine:
    """The first inequality of (18) and (25), on (x, w, zp), with P_Z of (9). Only H2 has it.

    Beyond the paper: the scaling is multiplied by `time_scale`, which is 1 as printed.
    """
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
    """The second inequality of (18) and (25), on (x, w, wp), with P_gamma of (9) for H2.

    Beyond the paper, which only suggests it in Remark 6: other supplies replace P_gamma, and add a row on zp.
    """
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
