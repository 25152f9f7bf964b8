"""The H2 analysis in its original form (8) and its lifted form (18), and the way between their scalings.

Theorem 3 says that (8) solves Problem 2. Theorem 4 leads from (18) to (8), and Section 3.5 leads back.
All of it is as printed: one scaling for both inequalities, trace Z < 1, and all of wp and zp.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Affine, Matrix
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.supply import Supply
from lpvlift.theory.closed_loop import ClosedLoop
from lpvlift.theory.inequalities import dissipation_inequality, output_inequality


class H2Certificate(NamedTuple):
    """A solution of (18), with a passive scaling, or of (8), with a full-block one."""

    gamma: float
    lyapunov: Array
    Z: Array
    scaling: Array


def whole_h2(loop: ClosedLoop) -> Supply:
    """The goal (G2) of Problem 2: the squared H2 norm from all of wp to all of zp."""
    p, m = loop.D.shape
    return Supply("h2", np.eye(m), np.eye(p), -np.eye(m), np.zeros((m, p)))


def _pair(loop: ClosedLoop, X: Matrix, P: Matrix, Z: Matrix) -> tuple[Affine, Affine]:
    weighted, supply = loop.weighted(X, P), whole_h2(loop)
    return output_inequality(weighted, supply, Z, 1.0), dissipation_inequality(weighted, supply, 1.0)


def original_pair(loop: ClosedLoop, X: Matrix, P_hat: Matrix, Z: Matrix) -> tuple[Affine, Affine]:
    """(8), divided by gamma: the two inequalities with no scaling, plus the form of `P_hat` on (w, z)."""
    (z, w), (p, m) = loop.A22.shape, loop.D.shape
    first, second = _pair(loop, X, np.zeros((w, z)), Z)
    to_w = np.eye(w, len(loop.A11) + w, len(loop.A11))
    on_zp = np.block([[to_w, np.zeros((w, p))], [loop.A21, loop.A22, np.zeros((z, p))]])
    on_wp = np.block([[to_w, np.zeros((w, m))], [loop.A21, loop.A22, loop.B2]])
    return first + on_zp.T @ P_hat @ on_zp / 2, second + on_wp.T @ P_hat @ on_wp / 2


def lifted_inequalities(loop: ClosedLoop, certificate: H2Certificate) -> tuple[Array, Array]:
    """The two matrices of (18), which must be negative definite. The first is in Schur form."""
    gamma, X, Z, P = certificate
    first, second = _pair(loop, X / gamma, P / gamma, gamma * Z)
    return gamma * he(first.constant), gamma * he(second.constant)


def original_inequalities(loop: ClosedLoop, certificate: H2Certificate) -> tuple[Array, Array]:
    """The same of (8), for a full-block scaling and the loop (6), which is not lifted."""
    gamma, X, Z, P_hat = certificate
    first, second = original_pair(loop, X / gamma, P_hat / gamma, gamma * Z)
    return gamma * he(first.constant), gamma * he(second.constant)


def passivity_condition(P: Array, block: Array) -> Array:
    """He(P Delta) of (16), (17) and (22), which must be positive definite. It is affine: vertices decide."""
    return he(P @ block)


def full_block_condition(P_hat: Array, block: Array) -> Array:
    """[Delta; I]' P_hat [Delta; I] of (7), which must be positive definite.

    The vertices decide only if P_hat is negative on w, and that of `full_block_scaling` never is.
    """
    graph = np.vstack([block, np.eye(block.shape[1])])
    return graph.T @ P_hat @ graph


def full_block_scaling(P: Array, shape: tuple[int, int]) -> Array:
    """Theorem 4: the scaling (20), on (w, wc, z, zc), which proves (8) where the passive P proves (18).

    `shape` is that of the plant's block. Along trajectories the lifted channel has the input (w, z, wc) and
    the output (w, z, zc), so the passive form is a form in the original signals. That is the identity (19).
    """
    w, z = shape
    c = len(P) - w - z
    of_w, of_wc, of_z, of_zc = np.vsplit(np.eye(w + z + 2 * c), np.cumsum([w, c, z]))
    return he(np.vstack([of_w, of_z, of_wc]).T @ P @ np.vstack([of_w, of_z, of_zc]))


def passive_scaling(P_hat: Array, shape: tuple[int, int], controller_shape: tuple[int, int]) -> Array:
    """Section 3.5: the scaling of (22), on (w, z, wc, zc), which proves (18) with both parts lifted.

    P_hat must prove (8) and satisfy (21): negative on (w, wc) and positive on (z, zc). The paper permutes
    P_hat. Here it is also halved, to keep X and gamma, because [0, P; P, 0] counts P twice.
    """
    (w, z), (wc, zc) = shape, controller_shape
    of_w, of_wc, of_z, of_zc = np.split(np.arange(w + wc + z + zc), np.cumsum([w, wc, z]))
    order = np.concatenate([of_w, of_z, of_wc, of_zc])
    return P_hat[np.ix_(order, order)] / 2
