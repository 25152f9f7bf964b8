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
_DAMPING = 1e-3  # times the root of the error, which is how fast the Jacobian loses rank near a ray
_STEPS, _PATIENCE = 40, 6  # the steps end if so many in a row have not halved the error


def is_refuted(inequalities: Sequence[Inequality], duals: Sequence[Array], monitor: Monitor) -> bool:
    """Whether Gauss-Newton steps on the roots of the duals lead to a ray. Roots keep it semidefinite."""
    if not all(np.isfinite(Z).all() for Z in duals):
        return False
    op = Operator(Problem(affine(0.0), inequalities))
    adjoint = sparse.vstack([op.half[op.offset[each] :][: each.size**2] for each in inequalities]).T.tocsr()
    spectra = [np.linalg.eigh(Z) for Z in duals]
    top = max(d[-1] for d, _ in spectra)
    by_rank = {sum(np.sum(d > share * top) for d, _ in spectra): share for share in _KEPT}
    for share in by_rank.values() if top > 0 else ():
        roots = [U[:, d > share * top] * np.sqrt(d[d > share * top] / top) for d, U in spectra]
        errors: list[float] = []
        for _ in range(_STEPS):
            monitor.seconds_left()
            sizes = [np.linalg.norm(R, axis=1) for R in roots]
            faint = 1e-2 * share**0.5 * max(size.max() for size in sizes)
            roots = [R * (size > faint)[:, None] for R, size in zip(roots, sizes, strict=True)]
            if refutes(inequalities, roots):
                return True
            error, roots = _step(adjoint, roots)
            errors.append(error)
            if not roots or min(errors[-_PATIENCE:]) > min(errors[1:-_PATIENCE], default=np.inf) / 2:
                break  # the first step may well raise the error, so the count begins after it
    return False


def _step(adjoint: sparse.csr_array, roots: list[Array]) -> tuple[float, list[Array]]:
    """The error, and the roots after the least change that cancels it to first order, if there is one."""
    sizes = [np.linalg.norm(R, axis=1) for R in roots]
    residual = adjoint @ np.concatenate([(R @ R.T).ravel() for R in roots])
    terms = abs(adjoint) @ np.concatenate([np.outer(size, size).ravel() for size in sizes])
    weights = np.divide(1.0, terms, out=np.zeros_like(terms), where=terms > 0)
    error = float(np.abs(weights * residual).max(initial=0.0))
    if not error > ROUNDING / 4:
        return error, []
    blocks = []
    for R, size in zip(roots, sizes, strict=True):  # the derivative of R R' by the rows of R that are alive
        one = sparse.kron(sparse.diags_array(1.0 * (size > 0)), R, format="csr")
        blocks.append(one + one[np.arange(len(R) ** 2).reshape(len(R), -1).T.ravel()])
    J = sparse.diags_array(weights) @ adjoint @ sparse.block_diag(blocks, format="csr")
    lengths = np.sqrt(J.multiply(J).sum(axis=1))
    lengths[lengths == 0] = 1.0
    J, (m, n) = sparse.diags_array(1 / lengths) @ J, J.shape
    # The normal equations would square a condition that is already poor.
    damping = _DAMPING * error**0.5
    both = sparse.block_array([[damping * sparse.eye_array(n), J.T], [J, -damping * sparse.eye_array(m)]])
    try:
        change = splu(both.tocsc()).solve(np.r_[np.zeros(n), weights * residual / lengths])[:n]
    except RuntimeError:  # singular
        return error, []
    changes = np.split(change, np.cumsum([R.size for R in roots]))
    return error, [R - each.reshape(R.shape) for R, each in zip(roots, changes, strict=False)]
