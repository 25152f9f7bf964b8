"""Gramians as square roots, which span half the decades. A stiff loop's Gramian spans too many."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, schur, solve_triangular

from lpvlift.model.arrays import Array


def gramian_root(A: Array, B: Array) -> Array:
    """A square L with He(A L L') + B B' = 0, by Hammarling's method. An unstable A is a LinAlgError."""
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise np.linalg.LinAlgError("the system overflows")
    if not len(A):
        return A
    balanced, (units, _) = matrix_balance(A, permute=False, separate=True)
    T, Q = schur(balanced, output="complex")
    if not T.diagonal().real.max() < 0:
        raise np.linalg.LinAlgError("the system is not stable")
    rest, U = Q.conj().T @ (B / units[:, None]), np.zeros_like(T)
    for k in reversed(range(len(A))):
        rate, size = np.sqrt(-2 * T[k, k].real), np.linalg.norm(rest[k])
        if size:
            U[k, k], along = size / rate, rest[k] * (rate / size)
            shifted, drive = T[:k, :k] + T[k, k].conj() * np.eye(k), rest[:k] @ along.conj()
            if k:
                U[:k, k] = -solve_triangular(shifted, drive + T[:k, k] * U[k, k], check_finite=False)
            rest[:k] -= np.outer(U[:k, k], along)
    root = units[:, None] * (Q @ U)
    return joined(root.real, root.imag)


def joined(*roots: Array) -> Array:
    """A root of the sum of L L' over these roots, with no more columns than rows."""
    return np.asarray(np.linalg.qr(np.hstack(roots).T, mode="r")).T


def balanced_basis(LX: NDArray[np.floating], LY: NDArray[np.floating]) -> tuple[Array, Array]:
    """T and sigma with T' X T = T^-1 Y T^-T = diag(sigma), for X = LX LX' and Y = LY LY'."""
    _, sigma, Vt = np.linalg.svd(LX.T @ LY)
    return LY @ Vt.T / np.sqrt(sigma), sigma
