"""From a solver's dual, which is a ray only to the solver's tolerance, to one that passes the check."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lpvlift.lmi.expressions import affine
from lpvlift.lmi.operator import Operator
from lpvlift.lmi.problem import Inequality, Problem
from lpvlift.lmi.solvers import Monitor
from lpvlift.model.arrays import Array
from lpvlift.proof.rays import ROUNDING, refutes

_KEPT = (1e-7, 1e-4, 1e-10)  # eigenvalues of the dual below this share of the largest are taken for noise
_STEPS = 30


def is_refuted(inequalities: Sequence[Inequality], duals: Sequence[Array], monitor: Monitor) -> bool:
    """Whether Gauss-Newton steps on the roots of the duals lead to a ray. Roots keep it semidefinite."""
    if not all(np.isfinite(Z).all() for Z in duals):
        return False
    op = Operator(Problem(affine(0.0), inequalities))
    rows = sparse.vstack([op.half[op.offset[each] :][: each.size**2] for each in inequalities])
    spectra = [np.linalg.eigh(Z) for Z in duals]
    top = max(d[-1] for d, _ in spectra)
    for share in _KEPT if top > 0 else ():
        roots = [U[:, d > share * top] * np.sqrt(d[d > share * top] / top) for d, U in spectra]
        for _ in range(_STEPS):
            monitor.seconds_left()
            sizes = [np.linalg.norm(R, axis=1) for R in roots]
            faint = 1e-2 * share**0.5 * max(size.max() for size in sizes)
            roots = [R * (size > faint)[:, None] for R, size in zip(roots, sizes, strict=True)]
            if refutes(inequalities, roots):
                return True
            if not (roots := _step(rows.T.tocsr(), roots)):
                break
    return False


def _step(adjoint: sparse.csr_array, roots: list[Array]) -> list[Array]:
    """The least change that cancels the coefficients to first order, or no roots if that is done."""
    sizes = [np.linalg.norm(R, axis=1) for R in roots]
    residual = adjoint @ np.concatenate([(R @ R.T).ravel() for R in roots])
    terms = abs(adjoint) @ np.concatenate([np.outer(size, size).ravel() for size in sizes])
    if not (np.abs(residual) > ROUNDING / 4 * terms).any():
        return []
    blocks = []
    for R, size in zip(roots, sizes, strict=True):  # the derivative of R R' by the rows of R that are alive
        one = sparse.kron(sparse.diags_array(1.0 * (size > 0)), R, format="csr")
        blocks.append(one + one[np.arange(len(R) ** 2).reshape(len(R), -1).T.ravel()])
    weights = np.divide(1.0, terms, out=np.zeros_like(terms), where=terms > 0)
    J = sparse.diags_array(weights) @ adjoint @ sparse.block_diag(blocks, format="csr")
    normal = J @ J.T
    normal = normal + sparse.diags_array(1e-15 * normal.diagonal() + (normal.diagonal() == 0))
    try:
        change = J.T @ splu(normal.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(weights * residual)
    except RuntimeError:  # singular
        return []
    changes = np.split(change, np.cumsum([R.size for R in roots]))
    return [R - each.reshape(R.shape) for R, each in zip(roots, changes, strict=False)]
