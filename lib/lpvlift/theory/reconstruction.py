"""From a solution of the synthesis LMIs to the controller, its Lyapunov matrix and its scaling.

This is the sufficiency part of Appendix A, the proof of Theorem 5. Step 1 builds the Lyapunov matrix and the
scaling from the factors (A.2), step 2 the scheduling function (5), and step 3 the controller's matrices (4).
All of it happens in the units of the LMIs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.lmi.expressions import affine
from lpvlift.model.arrays import Array
from lpvlift.model.gramians import balanced_basis
from lpvlift.model.realization import Realization
from lpvlift.theory.synthesis import Unknowns, structured


class StateFactors(NamedTuple):
    """The factors in (A.2), with U1' V1 = I - X1 Y1, and the loop's Lyapunov matrix as root' root."""

    U1: Array
    V1: Array
    root: Array


class Reconstruction(NamedTuple):
    """The controller (4), [dx/dt; z; u] = matrices @ [x; w; y] with w = Delta_c z, and the scaling (A.3).

    The scheduling function (5) is affine in the lifted block.
    """

    matrices: Array
    scaling: Array
    left: Array  # Delta_c = left @ coupling(Delta_l) @ right
    right: Array


def state_factors(X1: Array, Y1: Array) -> StateFactors:
    """Step 1, for the Lyapunov matrix.

    Beyond the paper, which takes U1 = I: an SVD of I - X1 Y1 in balanced coordinates, so that no product
    X1 Y1 is formed or inverted.
    """
    T, sigma = balanced_basis(np.linalg.cholesky(X1), np.linalg.cholesky(Y1))
    if not np.all(sigma > 1):
        raise np.linalg.LinAlgError("[Y1, I; I, X1] is not positive definite")
    root = np.sqrt((sigma - 1) * (sigma + 1))[:, None]
    U1, V1 = root * (X1 @ T / sigma).T, -root * T.T
    upper = np.hstack([(X1 @ T).T, np.diag(root[:, 0])]) / np.sqrt(sigma)[:, None]
    return StateFactors(U1, V1, np.vstack([upper, np.hstack([0 * X1, np.diag(sigma**-0.5)])]))


def _spectrum(first: Array, second: Array) -> tuple[Array, Array]:
    """first - second = R' diag(d) R, where d is relative to the sizes of the two."""
    sizes = np.sqrt(np.abs(first.diagonal()) + np.abs(second.diagonal()))
    d, directions = np.linalg.eigh((first - second) / np.outer(sizes, sizes))
    return d, directions.T * sizes


def separated(v: Unknowns, distance: float) -> Unknowns:
    """The perturbation of step 1, which makes T1 = Q2 - Q~1^-1 and T2 = Q3 - Q2 invertible.

    Beyond the paper is its size: Q2 and Q3 move as little as keeps T1 and T2 that far from singular.
    """

    def moved(first: Array, second: Array) -> Array:
        d, R = _spectrum(first, second)
        change = np.where(np.abs(d) < distance, np.copysign(distance, d) - d, 0.0)
        return first + R.T @ (change[:, None] * R)

    Q2 = moved(v.Q2, np.linalg.inv(v.Qd))
    return v._replace(Q2=Q2, Q3=moved(v.Q3, Q2))


def coupling(v: Unknowns, Delta_l: Array) -> Array:
    """Step 2: the blocks below the diagonal of (A.7), which the scheduling function cancels."""
    return np.block(
        [
            [v.Q2 @ Delta_l @ v.Qd + Delta_l.T, np.zeros_like(Delta_l)],
            [v.Q3 @ Delta_l @ v.Qd + Delta_l.T, v.Q3 @ Delta_l + Delta_l.T @ v.Q2],
        ]
    )


def reconstruct(plant: Realization, v: Unknowns, factors: StateFactors) -> Reconstruction:
    """Steps 1 to 3 for the lifted `plant` (13), whose u -> y feedthrough is taken as zero."""
    (r, n), (y, u) = plant.Cz.shape, plant.Dyu.shape
    zero = np.zeros((r, r))

    # Step 1: the scaling (A.3), with R21 = 0. Any invertible S13 and S23 will do. Square roots of |T1| and
    # |T2| make R11 and R22 matrices of signs.
    (d1, E1), (d2, E2) = _spectrum(v.Q2, np.linalg.inv(v.Qd)), _spectrum(v.Q3, v.Q2)
    S13, S23 = np.sqrt(np.abs(d1))[:, None] * E1, np.sqrt(np.abs(d2))[:, None] * E2
    R11, R22 = np.diag(np.sign(d1)), np.diag(np.sign(d2))
    scaling = np.block([[v.Q3, S13.T, S23.T], [S13, R11, zero], [S23, zero, R22]])

    # The factors (A.5), which step 2 needs inverted: Delta_c = -U2^-T coupling V2^-1.
    # U2 = [S13, S13; 0, S23] and V2 = -[R11 S13 Q~1, 0; R22 S23 Q~1, R22 S23].
    inverse13, inverse23 = np.linalg.inv(S13), np.linalg.inv(S23)
    U2_inverse = np.block([[inverse13, -inverse23], [zero, inverse23]])
    V2_inverse = np.block(
        [[-np.linalg.solve(v.Qd, inverse13 @ R11), zero], [inverse13 @ R11, -inverse23 @ R22]]
    )

    # Step 3: (K, L; M, N) from (A.10), and the substitution (A.9) solved for the controller's matrices.
    K, L, M = structured(plant, v)
    Ks = np.block([[affine(each).constant for each in row] for row in K])
    Ls, Ms = (
        np.vstack([affine(each).constant for each in L]),
        np.hstack([affine(each).constant for each in M]),
    )
    Xt, Y = block_diag(v.X1, np.vstack([v.Q2, v.Q3])), block_diag(v.Y1, np.hstack([v.Qd, np.eye(r)]))
    A = np.block([[plant.A, plant.Bw], [plant.Cz, plant.Dzw]])
    B, C = np.vstack([plant.Bu, plant.Dzu]), np.hstack([plant.Cy, plant.Dyw])
    core = Ks - Xt @ (A @ Y + B @ Ms) - Ls @ C @ Y
    core[n : n + r, n + r :] = 0.0  # the fixed block of K22 cancels here, but for rounding
    left = block_diag(np.linalg.inv(factors.U1), U2_inverse).T
    right = block_diag(np.linalg.inv(factors.V1), V2_inverse)
    matrices = np.block([[left @ core @ right, left @ Ls], [Ms @ right, np.zeros((u, y))]])
    return Reconstruction(matrices, scaling, -U2_inverse.T, V2_inverse)
